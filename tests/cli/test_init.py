"""What `init` refuses."""

import re

import numpy as np
import pandas as pd
import pytest

from datumgrid import RefusalError
from tests.support import RAW, build_here, call, read_raw, run


def square(**changes):
    return pd.DataFrame({"name": [*"ABCDE"], "lat": [13, 13, 14, 14, 13.4], "lon": [50, 51, 50, 51, 50.3]}).assign(
        **changes
    )


@pytest.mark.parametrize(
    ("source", "target", "message"),
    [
        (square(), square(), "Nothing moves"),
        (square()[:3], square(lat=square()["lat"] + 1e-5), "at least 4"),
        (square(lat=13, lon=range(5)), square(lat=13.00001, lon=range(5)), "on one line"),
        (square(lat=range(5), lon=range(5)), square(lat=np.arange(5) + 1e-5, lon=range(5)), "on one line"),
        (square(), square(name=[*"VWXYZ"]), "no names in common"),
        (square(), square()[:0], "holds no points"),
        (square(), square().drop(columns="name"), "no names to match"),
        (square(), square().rename(columns={"lat": "lon", "lon": "lat"}), "cannot be the same points"),
        (square(), square(lat=[13.03, 12.98, 13.97, 14.03, 13.35]), "most misfit"),
    ],
)
def test_stations_that_cannot_serve(tmp_path, monkeypatch, source, target, message):
    source.to_csv(tmp_path / "a.csv", index=False)
    target.to_csv(tmp_path / "b.csv", index=False)
    arguments = (
        "init",
        "model",
        "--source",
        "a.csv",
        "--target",
        "b.csv",
        "--source-crs",
        "EPSG:4326",
        "--target-crs",
        "EPSG:4326",
    )
    monkeypatch.chdir(tmp_path)
    assert message in call(*arguments, status=2).stderr
    assert not (tmp_path / "model").exists()


def test_init_never_overwrites_a_config(tmp_path):
    arguments = "init", tmp_path, "--source", RAW / "stations_itrf2005.csv", "--target", RAW / "stations_itrf2008.csv"
    arguments += "--source-crs", "EPSG:8998", "--target-crs", "EPSG:8999"
    assert "Spacing:  600 arc-seconds" in run(*arguments).stdout
    assert "exists already" in run(*arguments, status=2).stderr


@pytest.mark.slow
def test_both_frames_side_by_side_in_one_file(tmp_path):
    old, new = (read_raw(f"stations_itrf{year}.csv")[["name", "latitude", "longitude"]] for year in (2005, 2008))
    old.merge(new, on="name", suffixes=(" ITRF2005", " ITRF2008")).to_csv(both := tmp_path / "both.csv", index=False)
    given = (
        "init",
        tmp_path,
        "--source",
        both,
        "--target",
        both,
        "--source-crs",
        "EPSG:8998",
        "--target-crs",
        "EPSG:8999",
    )
    assert "--source-columns 'latitude=2,longitude=3'" in call(*given, status=2).stderr
    assert "nothing would move" in call(*given, "--columns", "lat=B,lon=C", status=2).stderr
    swapped = call(*given, "--source-columns", "lat=D,lon=E", "--columns", "lat=B,lon=C", status=2)
    assert swapped.stderr.count("files look swapped") == 2
    assert "Warning" not in call(*given, "--columns", "lat=B,lon=C", "--target-columns", "lat=4,lon=5").stderr

    config = tmp_path / "datumgrid.toml"
    config.write_text(
        re.sub(
            r"\[methods\][^[]*\n",
            '[methods]\nuse = ["idw_2"]\nrecommended = "idw_2"\n',
            config.read_text().replace("use = [", "# "),
        )
    )
    release = build_here(config, tmp_path / "out", report=True)
    reading = "Read 229 points: latitude and longitude from columns D and E (degrees, minutes, seconds); no height"
    assert release.manifest["inputs"][1] == {
        "purpose": "stations",
        "side": "target",
        "file": "both.csv",
        "reading": reading,
    }
    assert reading in (release.folder / "report.html").read_text()
    config.write_text(config.read_text().replace("lat=4,lon=5", "lat=2,lon=3"))
    with pytest.raises(RefusalError, match="Nothing moves"):
        build_here(config, tmp_path / "out")


def test_a_crs_in_grads_from_paris(tmp_path):
    """The source is written once in its CRS's own terms, and once in degrees that could as well be grads."""
    target = square(lat=[47, 47, 49, 49, 48.1], lon=[1, 4, 1, 4, 2.2])
    target.to_csv(tmp_path / "b.csv", index=False)
    files = (
        "--source",
        tmp_path / "a.csv",
        "--target",
        tmp_path / "b.csv",
        "--source-crs",
        "EPSG:4807",
        "--target-crs",
        "EPSG:4171",
        "--accept=no-shift",
        "--accept=wrong-crs",
    )
    target.assign(lat=target["lat"] / 0.9, lon=(target["lon"] - 2.33722917) / 0.9).to_csv(
        tmp_path / "a.csv", index=False
    )
    done = call("init", tmp_path / "grads", *files)
    assert "(grads, from Paris)" in done.stderr and "latitude 45.6° to 50.4°, longitude -1.06" in done.stdout
    target.assign(lon=target["lon"] - 2.33722917).to_csv(tmp_path / "a.csv", index=False)
    advice = re.findall(r"--source-columns '(.*?)'", call("init", tmp_path / "degrees", *files, status=2).stderr)
    assert (
        "latitude 45.6° to 50.4°, longitude -1.06"
        in call("init", tmp_path / "degrees", *files, "--source-columns", advice[1]).stdout
    )
