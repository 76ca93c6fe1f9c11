"""The full Thai build against the study's published tables. docs/data.md gives the tolerances and their source."""

import json

import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr

from datumgrid import Transformer
from tests.support import PUBLISHED, degrees, read_raw, run, table_of

STUDY = pd.read_csv(PUBLISHED / "validation.csv", index_col="case")
METHODS = list(STUDY.index[2:])


@pytest.fixture(scope="module")
def helmert(thai):
    return json.loads((thai / "helmert.json").read_text())


def test_cleaning_rounds(helmert):
    assert [(each["stations"], each["rejected"]) for each in helmert["rounds"]] == [
        (229, ["BORI", "KPNG", "LSN1", "LTRT", "PKNK", "TGSG"]),
        (223, ["MEJM", "SICN", "TNST"]),
        (220, ["AMKO", "SAMG"]),
        (218, ["ECMI"]),
        (217, []),
    ]
    centroid = helmert["fitted"]["molodensky_badekas"]["centroid_m"]
    assert centroid == pytest.approx([-1205221.4281, 6038303.4799, 1604085.3636], abs=1.5e-4)
    assert helmert["rounds"][-1]["residual_sd_m"] == pytest.approx([0.0303, 0.0760, 0.0315], abs=1e-4)


def test_every_parameter_and_sigma(helmert):
    rounds = {each["stations"]: each for each in helmert["rounds"]}
    published = pd.read_csv(PUBLISHED / "helmert_rounds.csv")
    assert len(published) == 70
    for row in published.itertuples():
        unit = row.parameter.split("_")[1]
        allowed = {"m": 0.0015 if row.model == "bursa_wolf" else 0.00015, "arcsec": 0.00005, "ppm": 0.0001}[unit]
        # The study's one misprint.
        value = 0.00381 if (row.stations, row.parameter) == (223, "rx_arcsec") else row.value
        ours = rounds[row.stations][row.model]
        assert ours[row.parameter] == pytest.approx(value, abs=allowed), row
        allowed = {"m": 0.0001, "arcsec": 0.00002, "ppm": 0.0003}[unit]
        assert ours["sigmas"][row.parameter] == pytest.approx(row.sigma, abs=allowed), row


def test_only_rx_is_zeroed(helmert):
    fitted, applied = (helmert[key]["molodensky_badekas"] for key in ("fitted", "applied"))
    assert [key for key in applied if applied[key] != fitted[key]] == ["rx_arcsec"]
    assert applied["rx_arcsec"] == 0


def test_all_residuals(thai):
    published = pd.read_csv(PUBLISHED / "station_residuals.csv", index_col="name")
    stations = pd.read_parquet(thai / "stations.parquet").set_index("name")
    assert len(published) == len(stations) == 229
    np.testing.assert_allclose(stations.loc[published.index, published.columns], published, rtol=0, atol=0.00002)
    assert list(stations.index[stations["height_filled"]]) == ["UDON", "UTTD"]
    assert stations["rejected_round"]["ECMI"] == 4
    assert not stations["excluded"].any()


@pytest.mark.parametrize("method", [method for method in METHODS if "spline" not in method])
def test_grid_statistics(thai, method):
    published = pd.read_csv(PUBLISHED / "grid_statistics.csv", index_col=["method", "component"])
    with xr.open_dataset(thai / "netcdf" / f"{method}.nc") as grid:
        for layer in ("dlat", "dlon"):
            values, row = grid[layer].to_numpy().astype(float), published.loc[method, f"{layer}_arcsec"]
            assert values.shape == (961, 541)
            assert [values.min(), values.max()] == pytest.approx([row["min"], row["max"]], abs=0.00006)
            assert [values.mean(), np.sqrt((values**2).mean())] == pytest.approx([row["mean"], row["rms"]], abs=0.00002)


def test_validation_table(thai):
    ours = table_of(thai).loc[STUDY.index]
    np.testing.assert_allclose(ours["rmse_m"], STUDY["rmse_m"], rtol=0, atol=0.0002)
    counts = ["better", "worse", "same"]
    np.testing.assert_allclose(ours.loc[METHODS, counts], STUDY.loc[METHODS, counts], rtol=0, atol=2)
    assert (ours["rmse_low_m"] < ours["rmse_m"]).all() and (ours["rmse_m"] < ours["rmse_high_m"]).all()


@pytest.mark.parametrize("method", METHODS)
def test_transformed_coordinates(thai, method):
    published = pd.read_csv(PUBLISHED / "checkpoint_results.csv").query("method == @method")
    points = read_raw("checkpoints_itrf2005.csv").set_index("name").loc[published["name"]]
    moved = Transformer.from_release(thai, method).transform(
        degrees(points["latitude"]), degrees(points["longitude"]), points["height"].astype(float)
    )
    ours = [
        pyproj.Proj(proj="utm", zone=zone, ellps="WGS84")(lon, lat)
        for zone, lat, lon in zip(published["utm_zone"], moved.latitude, moved.longitude, strict=True)
    ]
    distances = np.linalg.norm(ours - published[["easting", "northing"]].to_numpy(), axis=1)
    assert np.sqrt((distances**2).mean()) < (0.002 if "spline" in method else 0.001)


def test_collocation_and_cross_validation(thai):
    table, cross = table_of(thai), table_of(thai, "cross_validation.csv")
    assert table["rmse_m"]["collocation"] <= 0.0118
    assert table["rmse_m"]["collocation_local"] <= 0.0127
    assert table["inside_95_share"]["collocation"] >= 0.92
    assert table["height_rmse_m"]["collocation"] < 0.080
    assert table["height_points"]["collocation"] == 83
    assert table["height_rmse_m"]["helmert"] == pytest.approx(0.114, abs=0.0005)
    assert list(cross.index) == list(table.index)
    assert cross["rmse_m"]["kriging_spherical"] == pytest.approx(0.019, abs=0.001)


def test_a_good_run_is_quiet_and_ends_with_the_result(thai_home):
    output, messages = ((thai_home / name).read_text() for name in ("stdout", "stderr"))
    assert (
        "141.3" in output and "Recommended method: kriging_spherical" in output and "data/processed/releases/" in output
    )
    assert all(line.startswith(("[", "Note: ")) for line in messages.splitlines())
    assert "Wrote natural_neighbor" in messages


def test_a_release_is_whole_and_holds_no_path(thai, thai_home):
    assert "all 73 files match" in run("verify", cwd=thai_home).stdout
    listed = set(json.loads((thai / "manifest.json").read_text())["files"])
    assert listed == {str(path.relative_to(thai)) for path in thai.rglob("*") if path.is_file()} - {"manifest.json"}
    for name in [*listed, "manifest.json"]:
        content = (thai / name).read_bytes()
        assert str(thai_home).encode() not in content and str(PUBLISHED.parent.parent).encode() not in content, name
