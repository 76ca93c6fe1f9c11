"""What `init` refuses."""

import pandas as pd
import pytest

from tests.support import RAW, run


def square(**changes):
    return pd.DataFrame({"name": [*"ABCDE"], "lat": [13, 13, 14, 14, 13.4], "lon": [50, 51, 50, 51, 50.3]}).assign(
        **changes
    )


@pytest.mark.parametrize(
    ("source", "target", "message"),
    [
        (square()[:3], square(), "at least 4"),
        (square(lat=13, lon=range(5)), square(lat=13, lon=range(5)), "on one line"),
        (square(lat=range(5), lon=range(5)), square(lat=range(5), lon=range(5)), "on one line"),
        (square(), square(name=[*"VWXYZ"]), "no names in common"),
        (square(), square()[:0], "holds no points"),
        (square(), square().drop(columns="name"), "no names to match"),
        (square(), square().rename(columns={"lat": "lon", "lon": "lat"}), "cannot be the same points"),
        (square(), square(lat=[13.03, 12.98, 13.97, 14.03, 13.35]), "most misfit"),
    ],
)
def test_stations_that_cannot_serve(tmp_path, source, target, message):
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
    assert message in run(*arguments, cwd=tmp_path, status=2).stderr
    assert not (tmp_path / "model").exists()


def test_init_never_overwrites_a_config(tmp_path):
    arguments = "init", tmp_path, "--source", RAW / "stations_itrf2005.csv", "--target", RAW / "stations_itrf2008.csv"
    arguments += "--source-crs", "EPSG:8998", "--target-crs", "EPSG:8999"
    assert "Spacing:  600 arc-seconds" in run(*arguments).stdout
    assert "exists already" in run(*arguments, status=2).stderr
