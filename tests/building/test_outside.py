"""Real data from other countries, against figures from an independent implementation. See docs/data.md."""

import json

import numpy as np
import pandas as pd
import pyproj
import pytest

from datumgrid import Transformer
from datumgrid.building.init_config import Side, write_config
from datumgrid.geodesy.helmert import PARAMETERS
from tests.support import OUTSIDE, apart_m, build_here, edit, latest, outside_data, run, table_of, through_proj

pytestmark = pytest.mark.slow

NAD = "EPSG:4267", "EPSG:4269"


def build(name, crs, folder):
    files = "--source", OUTSIDE / name / "source.csv", "--target", OUTSIDE / name / "target.csv"
    run("init", folder, *files, "--source-crs", crs[0], "--target-crs", crs[1])
    if name == "aleutians":
        run("build", folder / "datumgrid.toml", "--out", folder / "out")
    else:  # the same steps, without the wait for Prefect
        build_here(folder / "datumgrid.toml", folder / "out")
    release = latest(folder / "out")
    manifest, helmert = (json.loads((release / file).read_text()) for file in ("manifest.json", "helmert.json"))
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
    _, parameters = build("us_cors", ("EPSG:6319", "EPSG:9013"), tmp_path)
    # EPSG:7807, in metres, milliarc-seconds and parts per billion at 1997.0, then their rates.
    published = np.array([each.value for each in pyproj.crs.CoordinateOperation.from_epsg(7807).params])
    expected = -(published[:7] + published[7:14] * (2010.0 - published[14])) * [1, 1, 1, 1e-3, 1e-3, 1e-3, 1e-3]
    assert parameters[:3] == pytest.approx(expected[:3], abs=0.0003)
    assert parameters[3:6] == pytest.approx(expected[3:6], abs=0.0001)


@outside_data
@pytest.mark.parametrize(("name", "others"), [("wyoming", 0), ("aleutians", 5)])
def test_the_screen_finds_what_the_agency_rejected(tmp_path, name, others):
    excluded = set(build(name, NAD, tmp_path)[0]["excluded"])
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
    config = write_config(tmp_path, *sides).path
    edit(config, "[methods]", f"[methods]\nuse = {json.dumps(list(expected_mm)[1:])}")
    ours_mm = table_of(build_here(config, tmp_path / "out").folder)["rmse_m"] * 1000
    print(name, ours_mm.round().to_dict())
    # The reference figures read the interpolators directly, and a grid is expected within 15 % of them.
    assert ours_mm[list(expected_mm)].to_dict() == pytest.approx(expected_mm, rel=0.15)
