"""Mistakes in a config or in the stations."""

from types import SimpleNamespace

import pandas as pd
import pytest

from datumgrid import InputError
from datumgrid.job import dry_run, gather_inputs
from tests.support import RAW, build_here, edit, read_raw, run, small_thailand, table_of

CONFIG, SOURCE, TARGET = "config/thailand.toml", "data/raw/stations_itrf2005.csv", "data/raw/stations_itrf2008.csv"


@pytest.mark.parametrize(
    ("file", "old", "new", "messages"),
    [
        (CONFIG, "stations_itrf2005*", "gone.csv", ["thailand.toml, line 16", "gone.csv", "correct the path"]),
        (CONFIG, "spacing_arcsec", "spacing_arcsecs", ["thailand.toml, line 32", "Did you mean 'spacing_arcsec'"]),
        (CONFIG, "reject_sigma = 3", "spline_weight = 3", ["belongs under [methods]"]),
        (CONFIG, 'epoch = "2013.10"', "epoch = 2013.10", ["line 22", "string"]),
        (CONFIG, '"idw_2"', '"idw2"', ["Did you mean 'idw_2'"]),
        (CONFIG, "EPSG:8998", "EPSG:0", ["line 14", "not a CRS"]),
        (CONFIG, "east_deg = 106", "east_deg = 106.01", ["whole number"]),
        (CONFIG, "spacing_arcsec = 600", "spacing_arcsec = 0.01", ["line 32", "too large", "Raise spacing_arcsec"]),
        (CONFIG, "south_deg = 5\nnorth_deg = 21", "south_deg = -21\nnorth_deg = -5", ["No station lies in the grid"]),
        (CONFIG, "format_version = 1", "format_version = 2", ["Upgrade datumgrid"]),
        (CONFIG, "[grid]", "[grid", ["not valid TOML", "line 27"]),
        (SOURCE, "17 48 02.29914", "17 68 02.29914", ["stations_itrf2005.csv, line 3", "Correct the value"]),
        (TARGET, "APKN", " aksn", ["stations_itrf2008.csv, line 4", "also on line 2", "Rename or remove"]),
    ],
)
def test_a_mistake_is_named_and_nothing_is_touched(tmp_path, file, old, new, messages):
    config, out = small_thailand(tmp_path), tmp_path / "out"
    edit(tmp_path / file, old, new)
    out.mkdir()
    (out / "latest.json").write_text("as before")
    error = run("build", config, "--out", out, status=2).stderr
    assert all(message in error for message in messages), error
    assert {path.name: path.read_text() for path in out.iterdir()} == {"latest.json": "as before"}


def test_too_many_stations_for_the_memory(tmp_path, monkeypatch):
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(total=3_000_000))
    dry_run(gather_inputs(small_thailand(tmp_path / "local", spacing=3600)))
    with pytest.raises(InputError, match=r"229 stations are too many.*global_station_limit"):
        dry_run(gather_inputs(small_thailand(tmp_path / "global", ["kriging_spherical", "collocation"], 3600)))


def mistype(stations):
    stations.loc[0, "latitude"] = "16 47 52.29815"
    return ["AKSN"]


def swap(stations):
    stations.loc[[0, 2], "name"] = ["APKN", "AKSN"]
    return ["AKSN", "APKN"]


@pytest.mark.parametrize("blunder", [mistype, swap])
def test_a_blunder_is_named_and_excluded(tmp_path, blunder):
    config, stations = small_thailand(tmp_path, ["kriging_spherical"], 60), read_raw("stations_itrf2008.csv")
    culprits = blunder(stations)
    stations.to_csv(tmp_path / TARGET, index=False)
    release = build_here(config, tmp_path / "out")
    assert release.manifest["excluded"] == culprits and not release.manifest["rejected"]
    assert all(name in release.manifest["warnings"][0] for name in culprits)
    assert table_of(release.folder)["rmse_m"]["kriging_spherical"] < 0.013


def test_the_config_overrules_the_screen(tmp_path):
    config = small_thailand(tmp_path)
    edit(tmp_path / TARGET, "16 47 52.19815", "16 47 52.29815")
    edit(config, "keep = []\nexclude = []", 'keep = ["aksn"]\nexclude = ["KPNG", "NONE"]')
    manifest = build_here(config, tmp_path / "out").manifest
    assert manifest["excluded"] == ["KPNG"] and "screen.exclude names no station: NONE." in manifest["warnings"]


def test_a_mistyped_height_stays_out_of_the_height_grid(tmp_path):
    config = small_thailand(tmp_path, ["kriging_spherical", "collocation"])
    edit(tmp_path / TARGET, "173.313", "137.313")
    release = build_here(config, tmp_path / "out")
    assert "height of AKSN" in release.manifest["warnings"][0] and release.manifest["excluded"] == []
    assert table_of(release.folder)["height_rmse_m"]["collocation"] < 0.080


def test_check_points_never_influence_a_model(tmp_path, monkeypatch):
    monkeypatch.setenv("SOURCE_DATE_EPOCH", "1800000000")
    config = small_thailand(tmp_path, ["kriging_spherical", "collocation"])
    first = build_here(config, tmp_path / "a").files
    edit(tmp_path / "data/raw/checkpoints_itrf2008.csv", "7 31 35.39975", "7 31 35.49975")
    second = build_here(config, tmp_path / "b").files
    changed = {name for name in first if first[name] != second[name]}
    assert changed == {"inputs/checkpoints_itrf2008.csv", "checkpoints.parquet", "validation.csv", "report.html"}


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
