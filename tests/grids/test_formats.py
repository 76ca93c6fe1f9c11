"""The exported files, read by programs that we did not write."""

import struct
from datetime import UTC, datetime

import numpy as np
import pyproj
import pytest
import rasterio
import xarray as xr
from geodepy import ntv2reader
from geodepy.transform import ntv2_2d

from datumgrid import Transformer
from datumgrid.geodesy.frames import Frame
from datumgrid.geodesy.helmert import Helmert, HelmertStep
from datumgrid.interpolation import METHODS
from datumgrid.io.grids import cscs, netcdf, write_all
from datumgrid.io.grids.product import Product
from datumgrid.model.grid_spec import GridSpec
from datumgrid.model.nested_grids import NestedGrids
from datumgrid.model.residual_grid import ResidualGrid
from datumgrid.model.total_shift import add_residuals, helmert_shift_grid
from tests.support import apart_m, degrees, read_raw, through_proj

POINTS = read_raw("checkpoints_itrf2005.csv")
LAT, LON, HEIGHT = degrees(POINTS["latitude"]), degrees(POINTS["longitude"]), POINTS["height"].astype(float)


@pytest.mark.parametrize("method", METHODS)
def test_proj_with_only_our_grid_gives_our_result(thai, method):
    ours = Transformer.from_release(thai, method).transform(LAT, LON, HEIGHT)
    for grid in (f"ntv2/{method}.gsb", f"geotiff/{method}.tif"):
        assert apart_m(ours.latitude, ours.longitude, *through_proj(thai / grid, LAT, LON)).max() < 0.0005


def test_geodepy_reads_ntv2(thai):
    grid = ntv2reader.read_ntv2_file(str(thai / "ntv2" / "kriging_spherical.gsb"))
    theirs = np.array([ntv2_2d(grid, lat, lon, method="bilinear") for lat, lon in zip(LAT, LON, strict=True)])
    ours = Transformer.from_release(thai).transform(LAT, LON, HEIGHT)
    assert apart_m(ours.latitude, ours.longitude, *theirs.T).max() < 0.0005


def test_gdal_places_every_format_alike(thai):
    moved = Transformer.from_release(thai, "collocation").transform(13, 100, 0)
    north, east = (moved.latitude - 13) * 3600, (moved.longitude - 100) * 3600
    accuracies = [moved.sigma_north_m, moved.sigma_east_m]
    with xr.open_dataset(thai / "netcdf" / "collocation.nc") as grid:
        residual = float(grid["dlat"].sel(lat=13, lon=100))
    for name, expected in (
        (thai / "ntv2" / "collocation.gsb", [north, -east, *accuracies]),
        (thai / "geotiff" / "collocation.tif", [north, east, *accuracies]),
        (f"netcdf:{thai / 'netcdf' / 'collocation.nc'}:dlat", [residual]),
    ):
        with rasterio.open(name) as raster:
            assert raster.xy(0, 0) == pytest.approx((97, 21), abs=1e-9)
            assert raster.xy(960, 540) == pytest.approx((106, 5), abs=1e-9)
            assert next(raster.sample([(100, 13)])) == pytest.approx(expected, abs=1e-8)
            assert raster.crs.is_geographic


def test_geotiff_tags(thai):
    with rasterio.open(thai / "geotiff" / "collocation.tif") as raster:
        assert raster.crs.to_epsg() == 8998
        assert (
            raster.tags().items()
            >= {"AREA_OR_POINT": "Point", "TYPE": "HORIZONTAL_OFFSET", "target_crs_epsg_code": "8999"}.items()
        )
        assert raster.descriptions[1:3] == ("longitude_offset", "latitude_offset_accuracy")
        assert raster.units == ("arc-second", "arc-second", "metre", "metre")
        assert raster.tags(2)["positive_value"] == "east"


def test_thai_headers(thai):
    text = (thai / "cscs" / "idw_1.txt").read_bytes()
    assert text.split(b"\r\n", 5)[:5] == [b"IDW-1", b"3;0;1", b"1;2;961;541", b"349200;18000;60;60", b"1"]
    assert text.count(b"\n") == text.count(b"\r\n") == 5 + 519_901
    assert b"-0.00000" not in text
    binary = (thai / "ntv2" / "idw_1.gsb").read_bytes()
    assert len(binary) == 8_318_784
    assert struct.unpack_from("<8sd8sd", binary, 17 * 16) == (b"E_LONG  ", -381600, b"W_LONG  ", -349200)
    assert struct.unpack_from("<2f", binary, 22 * 16 + 8) == (-1, -1)


def test_one_netcdf_file_is_a_whole_transformation(thai):
    with xr.open_dataset(thai / "netcdf" / "kriging_spherical.nc") as grid:
        lon, lat, _ = pyproj.Transformer.from_pipeline(grid.attrs["helmert_proj_pipeline"]).transform(LON, LAT, HEIGHT)
        residual = grid[["dlat", "dlon"]].astype(float).interp(lat=xr.DataArray(lat), lon=xr.DataArray(lon))
    ours = Transformer.from_release(thai).transform(LAT, LON, HEIGHT)
    theirs = lat + residual["dlat"].values / 3600, lon + residual["dlon"].values / 3600
    assert apart_m(ours.latitude, ours.longitude, *theirs).max() < 0.00005


def test_a_constant_shift_through_every_file(tmp_path):
    frame, spec = Frame("A", "EPSG:8998"), NestedGrids.of(GridSpec(99.7 * 3600, 12.7 * 3600, 360, 7, 6))
    step = HelmertStep(frame, frame, Helmert((0.0,) * 7))
    grid = ResidualGrid("flat", spec, {"dlat": np.full(42, 2.0), "dlon": np.full(42, 1.0)})
    write_all(tmp_path, Product(grid, add_residuals(helmert_shift_grid(step, spec), grid), step, datetime.now(UTC)))
    results = [through_proj(tmp_path / name, 13, 100) for name in ("ntv2/flat.gsb", "geotiff/flat.tif")]
    for read in (cscs.read(tmp_path / "cscs/flat.txt"), netcdf.read(tmp_path / "netcdf/flat.nc")):
        bands = read.read(np.array([13.0]), np.array([100.0]))
        results.append((13 + bands["dlat"][0] / 3600, 100 + bands["dlon"][0] / 3600))
    np.testing.assert_allclose(results, [(13.000555556, 100.000277778)] * 4, rtol=0, atol=1e-9)
    assert (tmp_path / "cscs/flat.txt").read_text().splitlines()[4] not in ("1", "2")
