"""Mistakes in a config or in the stations."""

from types import SimpleNamespace

import pytest

from datumgrid import InputError
from tests.support import build_here, edit, planned, run, small_thailand

pytestmark = pytest.mark.slow

CONFIG, SOURCE, TARGET = "config/thailand.toml", "data/raw/stations_itrf2005.csv", "data/raw/stations_itrf2008.csv"


@pytest.mark.parametrize(
    ("file", "old", "new", "messages"),
    [
        (CONFIG, "stations_itrf2005*", "gone.csv", ["thailand.toml, line 19", "gone.csv", "correct the path"]),
        (CONFIG, "spacing_arcsec", "spacing_arcsecs", ["thailand.toml, line 36", "Did you mean 'spacing_arcsec'"]),
        (CONFIG, "reject_sigma = 3", "spline_weight = 3", ["belongs under [methods]"]),
        (CONFIG, 'epoch = "2013.10"', "epoch = 2013.10", ["line 25", "string"]),
        (CONFIG, '"idw_2"', '"idw2"', ["Did you mean 'idw_2'"]),
        (CONFIG, "EPSG:8998", "EPSG:0", ["line 15", "not a CRS"]),
        (CONFIG, "east_deg = 106", "east_deg = 106.01", ["whole number"]),
        (CONFIG, "spacing_arcsec = 600", "spacing_arcsec = 0.01", ["line 36", "too large", "Raise spacing_arcsec"]),
        (CONFIG, "south_deg = 5\nnorth_deg = 21", "south_deg = -21\nnorth_deg = -5", ["No station lies in the grid"]),
        (CONFIG, "format_version = 1", "format_version = 2", ["Upgrade datumgrid"]),
        (CONFIG, "[grid]", "[grid", ["not valid TOML", "line 31"]),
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
    planned(small_thailand(tmp_path / "local", spacing=3600))
    with pytest.raises(InputError, match=r"229 stations are too many.*global_station_limit"):
        planned(small_thailand(tmp_path / "global", ["kriging_spherical", "collocation"], 3600))


def test_check_points_never_influence_a_model(tmp_path, monkeypatch):
    monkeypatch.setenv("SOURCE_DATE_EPOCH", "1800000000")
    config = small_thailand(tmp_path, ["kriging_spherical", "collocation"])
    edit(config, "max_rmse_m = 0.020", "max_rmse_m = 1")
    first = build_here(config, tmp_path / "a").files
    edit(tmp_path / "data/raw/checkpoints_itrf2008.csv", "7 31 35.39975", "7 31 35.49975")
    second = build_here(config, tmp_path / "b").files
    changed = {name for name in first if first[name] != second[name]}
    stating_rmse = {"converter.html", "proj/source_crs.wkt"}
    assert changed == {"inputs/target_checkpoints.parquet", "checkpoints.parquet", "validation.csv", *stating_rmse}
