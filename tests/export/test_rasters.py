"""The commands that are printed for a raster must work as they stand."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyproj
import pytest
import rasterio

from datumgrid import Transformer
from tests.support import apart_m, call

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not shutil.which("gdalwarp"), reason="gdalwarp is not on PATH")]


def orthophoto(path, crs="EPSG:32647", corner=(667200, 1537000), pixel=0.02):
    """A bright spot in the middle of 200 pixels by 200."""
    transform = rasterio.Affine(pixel, 0, corner[0], 0, -pixel, corner[1])
    pixels = np.zeros((1, 200, 200), "uint8")
    pixels[0, 60:140, 60:140] = 255
    with rasterio.open(path, "w", "GTiff", 200, 200, 1, crs, transform, "uint8") as raster:
        raster.write(pixels)
    return path


def spot_in(path):
    with rasterio.open(path) as raster:
        rows, columns = np.nonzero(raster.read(1))
        crs, (x, y) = (
            pyproj.CRS(raster.crs.to_wkt()),
            rasterio.transform.xy(raster.transform, rows.mean(), columns.mean()),
        )
    lon, lat = pyproj.Transformer.from_crs(crs, crs.geodetic_crs, always_xy=True).transform(x, y)
    return lat, lon, crs


def follow_advice(raster, *flags):
    commands = call("transform", raster, *flags, status=2).stderr.split("\n", 1)[1]
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(["bash", "-ec", commands], env=os.environ | {"PATH": path}, capture_output=True, text=True)
    assert done.returncode == 0, commands + done.stderr
    return raster.with_name(f"{raster.stem}_moved.tif")


@pytest.mark.parametrize("inverse", [False, True])
@pytest.mark.parametrize("place", [(), ("EPSG:4326", (100.5, 13.75), 2e-7)])
def test_a_release_moves_an_orthophoto(coarse, tmp_path, place, inverse):
    raster = orthophoto(tmp_path / "it's $HOME.tif", *place)
    lat, lon, crs = spot_in(follow_advice(raster, "--release", coarse, *["--inverse"] * inverse))
    ours = Transformer.from_release(coarse).transform(*spot_in(raster)[:2], inverse=inverse)
    assert apart_m(lat, lon, ours.latitude, ours.longitude) < 0.005
    assert crs.geodetic_crs.name == ("ITRF2005" if inverse else "ITRF2008")


def test_any_other_route_is_exported_first(tmp_path):
    raster = orthophoto(tmp_path / "old.tif", "EPSG:24047")
    lat, lon, crs = spot_in(follow_advice(raster, "--model=EPSG:1304"))
    ours = Transformer.from_model("EPSG:1304").transform(*spot_in(raster)[:2])
    assert apart_m(lat, lon, ours.latitude, ours.longitude) < 0.005 and crs.to_epsg() == 32647


@pytest.mark.parametrize(
    ("place", "cause"),
    [(("EPSG:24047",), "Indian 1975"), ((None,), "--projection"), (("EPSG:32654",), "outside the grid")],
)
def test_no_command_is_printed_that_would_be_wrong(coarse, tmp_path, place, cause):
    message = call("transform", orthophoto(tmp_path / "a.tif", *place), "--release", coarse, status=2).stderr
    assert cause in message and "\ngdalwarp" not in message
