"""Real data from other countries, against figures from an independent implementation. See docs/data.md."""

import json
import re

import numpy as np
import pandas as pd
import pyproj
import pytest

from datumgrid import Transformer
from datumgrid.geodesy.helmert import PARAMETERS
from datumgrid.project.init import Side, write_config
from tests.support import (
    OUTSIDE,
    apart_m,
    build_here,
    edit,
    latest,
    outside_data,
    run,
    table_of,
    through_proj,
    two_sides,
)

pytestmark = pytest.mark.slow

NAD = "EPSG:4267", "EPSG:4269"


def build(name, crs, folder, methods=None):
    files = "--source", OUTSIDE / name / "source.csv", "--target", OUTSIDE / name / "target.csv"
    run("init", folder, *files, "--source-crs", crs[0], "--target-crs", crs[1])
    if methods:
        edit(folder / "datumgrid.toml", "[methods]", f"[methods]\nuse = {json.dumps(methods)}")
    build_here(folder / "datumgrid.toml", folder / "out", report=True)
    release = latest(folder / "out")
    manifest, helmert = (json.loads((release / file).read_text()) for file in ("manifest.json", "helmert.json"))
    assert manifest["methods"]["collocation_local"]["largest_gaps"]["cscs_share_of_allowed"] < 1
    stations = pd.read_parquet(release / "stations.parquet")
    lat, lon = stations["source_lat_deg"].to_numpy(), stations["source_lon_deg"].to_numpy()
    for method in manifest["methods"]:
        ours = Transformer.from_release(release, method).transform(lat, lon)
        for grid in (f"ntv2/{method}.gsb", f"geotiff/{method}.tif"):
            assert apart_m(ours.latitude, ours.longitude, *through_proj(release / grid, lat, lon)).max() < 0.001
    return manifest, [helmert["rounds"][0]["bursa_wolf"][key] for key in PARAMETERS]


def agency_rejected(name):
    return set(pd.read_csv(OUTSIDE / name / "ngs_rejected.csv")["name"])


@outside_data
def test_stuttgart(tmp_path):
    _, parameters = build("stuttgart", ("+proj=geocent +ellps=bessel", "EPSG:4978"), tmp_path)
    assert parameters[:3] == pytest.approx([641.880, 68.655, 416.398], abs=0.0006)
    assert parameters[3:] == pytest.approx([-0.9985, 0.8937, 0.9931, 5.5825], abs=0.00006)


@outside_data
def test_us_cors(tmp_path):
    _, parameters = build("us_cors", ("EPSG:6319", "EPSG:9013"), tmp_path, ["kriging_spherical", "collocation_local"])
    # EPSG:7807, in metres, milliarc-seconds and parts per billion at 1997.0, then their rates.
    published = np.array([each.value for each in pyproj.crs.CoordinateOperation.from_epsg(7807).params])
    expected = -(published[:7] + published[7:14] * (2010.0 - published[14])) * [1, 1, 1, 1e-3, 1e-3, 1e-3, 1e-3]
    assert parameters[:3] == pytest.approx(expected[:3], abs=0.0003)
    assert parameters[3:6] == pytest.approx(expected[3:6], abs=0.0001)


@outside_data
@pytest.mark.parametrize(("name", "others"), [("wyoming", 0), ("aleutians", 4)])
def test_the_screen_finds_what_the_agency_rejected(tmp_path, name, others):
    excluded = set(
        build(name, NAD, tmp_path, None if name == "aleutians" else ["idw_2", "collocation_local"])[0]["excluded"]
    )
    assert excluded >= agency_rejected(name) and len(excluded - agency_rejected(name)) == others


@outside_data
@pytest.mark.parametrize(
    ("name", "expected_mm"),
    [
        ("wyoming", {"helmert": 868, "idw_2": 228, "kriging_spherical": 229, "collocation": 223}),
        ("aleutians", {"helmert": 3726, "kriging_spherical": 507, "collocation": 488}),
    ],
)
def test_every_fifth_row_as_a_check_point(tmp_path, name, expected_mm):
    sides = []
    for side, crs in zip(("source", "target"), NAD, strict=True):
        table = pd.read_csv(OUTSIDE / name / f"{side}.csv", dtype=str)
        table = table[~table["name"].isin(agency_rejected(name))]
        sides.append(Side(tmp_path / f"{side}.csv", crs, tmp_path / f"check_{side}.csv"))
        table[table.index % 5 != 0].to_csv(sides[-1].stations, index=False)
        table[table.index % 5 == 0].to_csv(sides[-1].checkpoints, index=False)
    config = write_config(tmp_path, two_sides(*sides)).path
    edit(config, "[methods]", f"[methods]\nuse = {json.dumps(list(expected_mm)[1:])}")
    edit(config, '"collocation_local"', '"collocation"')
    ours_mm = table_of(build_here(config, tmp_path / "out", report=True).folder)["rmse_m"] * 1000
    print(name, ours_mm.round().to_dict())
    # The reference figures read the interpolators directly, and a grid is expected within 15 % of them.
    assert ours_mm[list(expected_mm)].to_dict() == pytest.approx(expected_mm, rel=0.15)


def national(folder, name, crs, box=(-180, -90, 180, 90)):
    """The release of `init` for the set's points in a box, with the recommended method alone; and the check points."""
    paths = {}
    for file in ("source", "target", "check_source", "check_target"):
        (path,) = (OUTSIDE / name).glob(f"{file}.*")
        table = pd.read_csv(path) if path.suffix == ".csv" else pd.read_parquet(path)
        paths[file] = folder / f"{file}.parquet"
        table[table["longitude"].between(*box[::2]) & table["latitude"].between(*box[1::2])].to_parquet(
            paths[file], index=False
        )
    sides = [
        Side(paths[side], each, paths[f"check_{side}"]) for side, each in zip(("source", "target"), crs, strict=True)
    ]
    config = write_config(folder, two_sides(*sides)).path
    config.write_text(
        re.sub(r"\[methods\]\n(use.*\n)?", '[methods]\nuse = ["collocation_local"]\n', config.read_text())
    )
    release = build_here(config, folder / "out", report=True)
    assert release.manifest["methods"]["collocation_local"]["largest_gaps"]["cscs_share_of_allowed"] < 1
    points = pd.read_parquet(release.folder / "checkpoints.parquet").query("case == 'collocation_local'")
    return release, points.assign(inside=points["error_m"] < 2.4477 * points["sigma_north_m"])


@outside_data
def test_guam_keeps_saipan_and_tinian(tmp_path):
    release, points = national(tmp_path, "guam", ("EPSG:4675", "EPSG:4152"))
    assert points["error_m"].median() < 0.025 and (points["error_m"] ** 2).mean() ** 0.5 < 0.175
    islands = pd.read_csv(OUTSIDE / "guam/source.csv", index_col="name").loc[["AA4405", "AA4413", "AA4414", "AA4418"]]
    assert not release.manifest["excluded"] and set(
        Transformer.from_release(release.folder).transform(islands["latitude"], islands["longitude"]).status
    ) == {"ok"}


@outside_data
def test_the_error_bars_hold_on_each_hawaiian_island(tmp_path):
    _, points = national(tmp_path, "hawaii", ("EPSG:4135", "EPSG:4269"))
    assert points["error_m"].median() < 0.420 and (points["error_m"] ** 2).mean() ** 0.5 < 6.8
    assert 0.92 < points["inside"].mean() < 0.975
    islands = np.where(points["lat_deg"] < 20.4, 9, np.digitize(points["lon_deg"], [-159, -157.5, -156.72]))
    assert points["inside"].groupby(islands).mean().min() >= 0.88


@outside_data
def test_a_cut_of_the_usa_beats_the_official_grid(tmp_path):
    _, points = national(tmp_path, "conus27", NAD, box=(-107, 33, -103, 37))
    official = pyproj.Transformer.from_pipeline(f"+proj=gridshift +grids={OUTSIDE / 'conus27/official.tif'}")
    given, truth = (
        pd.read_parquet(tmp_path / f"check_{side}.parquet").set_index("name").loc[points["name"]]
        for side in ("source", "target")
    )
    lon, lat = official.transform(given["longitude"], given["latitude"])
    assert points["error_m"].median() < np.median(apart_m(lat, lon, truth["latitude"], truth["longitude"]))
    assert 0.92 < points["inside"].mean() < 0.975
