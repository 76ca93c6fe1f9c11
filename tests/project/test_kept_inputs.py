"""A release keeps the values that it used, rebuilds from them, and tells nothing else of its builder's files."""

import numpy as np
import pandas as pd
import pytest

from tests.motion.made_up import Ground, positions
from tests.project.test_any_country import Country
from tests.support import build_here, call, edit, model_files

pytestmark = pytest.mark.slow

SECRET = "ConfidentialWord"


def assert_tells_nothing(folder):
    for path in filter(lambda path: path.is_file(), folder.rglob("*")):
        content = pd.read_parquet(path).to_csv().encode() if path.suffix == ".parquet" else path.read_bytes()
        assert SECRET.encode() not in content, path


def built_twice(tmp_path, *options):
    """Returns a release, after holding the one that is built from its own inputs to it."""
    call("init", tmp_path / "model", *options)
    config = tmp_path / "model" / "datumgrid.toml"
    edit(config, "[gate]", f"# {SECRET}\n[gate]")
    edit(config, "[run]", f'[run]\npush = "../{SECRET}"')
    if "[methods]" in config.read_text():
        edit(config, "[methods]", '[methods]\nuse = ["collocation_local"]')
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SOURCE_DATE_EPOCH", "1800000000")
        first = build_here(config, tmp_path / "out", report=True)
        again = build_here(first.folder / "inputs" / "datumgrid.toml", tmp_path / "again")
    assert not first.manifest["rejected"] and model_files(again) == model_files(first)
    grids = [name for name in first.files if name.endswith((".nc", ".tif", ".gsb", "validation.csv"))]
    assert grids and [again.files[name] for name in grids] == [first.files[name] for name in grids]
    assert_tells_nothing(tmp_path / "out")
    return first


def test_stations_in_a_workbook_with_sigmas(tmp_path):
    source, target = Country(40, -100).points(40, seed=1)
    source["sigma (m)"] = np.linspace(0.002, 0.02, 40)
    source.loc[3, "name"] = target.loc[3, "name"] = "0012"
    source.loc[4, "height"] = np.nan
    with pd.ExcelWriter(tmp_path / "source.xlsx") as workbook:
        source.assign(telephone=SECRET).to_excel(workbook, sheet_name="marks", index=False)
        pd.DataFrame({"salary": [SECRET]}).to_excel(workbook, sheet_name="staff")
        workbook.sheets["staff"].sheet_state = "hidden"
    target.loc[40] = "Unpaired", 40.123456, -100.2, 5
    target.to_csv(tmp_path / "target.csv", index=False)
    sides = f"--source={tmp_path}/source.xlsx", f"--target={tmp_path}/target.csv"
    release = built_twice(
        tmp_path, *sides, "--source-crs=+proj=longlat +ellps=intl", "--target-crs=EPSG:9000", "--hold-out=8"
    )
    kept = pd.read_parquet(release.folder / "inputs" / "target_stations.parquet")
    assert sorted(kept["name"]) == sorted(source["name"])


def test_stations_in_grads_from_paris(tmp_path):
    lat, lon = np.random.default_rng(0).uniform([46, 1], [49, 4], (20, 2)).T
    pd.DataFrame({"lat": lat, "lon": lon}).to_csv(tmp_path / "new.csv", index_label="name")
    old = {"lat (grad)": (lat + 2e-5) / 0.9, "lon (grad)": (lon + 7e-4 - 2.33722917) / 0.9}
    pd.DataFrame(old).to_csv(tmp_path / "old.csv", index_label="name")
    sides = f"--source={tmp_path}/old.csv", f"--target={tmp_path}/new.csv"
    built_twice(tmp_path, *sides, "--source-crs=EPSG:4807", "--target-crs=EPSG:4171")


def write_velocities(path):
    lat, lon = Ground().places(25, seed=3)
    east, north, up = 1000 * Ground().velocity_m(lat) + np.random.default_rng(0).normal(0, 0.3, (3, 25))
    rates = {"ve (mm/yr)": east, "vn (mm/yr)": north, "vu (mm/yr)": up}
    sigmas = {"sigma ve (mm/yr)": np.linspace(0.1, 0.6, 25), "sigma vn (mm/yr)": 0.3}
    pd.DataFrame({"lat": lat, "lon": lon, **rates, **sigmas, "owner": SECRET}).to_csv(path, index_label="name")
    return path


def test_velocities(tmp_path):
    built_twice(tmp_path, "--velocities", write_velocities(tmp_path / "sites.csv"), "--crs=EPSG:9000")


def test_velocities_and_jumps(tmp_path):
    events = Ground().write_jumps(tmp_path, 20)
    built_twice(tmp_path, "--velocities", write_velocities(tmp_path / "v.csv"), "--events", events, "--crs=EPSG:9000")


def test_series_and_earthquakes(tmp_path):
    rows = positions(Ground().weeks(8, first="2012-01-04", count=200))
    rows.assign(observer=SECRET).to_csv(tmp_path / "weekly.csv", index=False)
    events = Ground().write_events(tmp_path / "events.csv")
    built_twice(tmp_path, "--series", tmp_path / "weekly.csv", "--events", events, "--crs=EPSG:9000")
