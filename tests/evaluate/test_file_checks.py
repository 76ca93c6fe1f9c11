"""Each cross-check can fail."""

import shutil
from datetime import UTC, datetime

import numpy as np
import pytest
import xarray as xr

from datumgrid.io.grids import netcdf, proj, velocity, write_all
from datumgrid.io.grids.product import Product
from datumgrid.model.residual_grid import ResidualGrid
from datumgrid.model.total_shift import add_residuals, helmert_shift_grid
from datumgrid.release.codec.loading import load_files
from tests.support import build_here, edit, small_thailand

pytestmark = pytest.mark.slow


def _swap(format_name, suffix):
    return lambda folder: shutil.copy(
        folder / format_name / f"idw_2{suffix}", folder / format_name / f"kriging_spherical{suffix}"
    )


def _scale_kriging_grid(folder, velocities_too=True):
    """Wrong in every format alike, so that only PyKrige can tell."""
    source = netcdf.read(folder / "netcdf" / "kriging_spherical.nc")
    grid = ResidualGrid(
        source.method, source.grids, {k: v * np.float32(1.02) for k, v in source.bands.items()}, source.fitted
    )
    step = load_files(folder.joinpath, 1, "helmert").helmert_grid.step
    product = Product(grid, add_residuals(helmert_shift_grid(step, grid.grids), grid), step, datetime.now(UTC))
    write_all(folder, product)
    velocities = (folder / "velocity.tif").read_bytes()
    model = load_files(folder.joinpath, 1, grid.method)
    proj.write(folder, model.helmert_grid, product)
    velocity.write(folder / "velocity.nc", folder / "velocity.tif", model.velocity_grid, product)
    if not velocities_too:
        (folder / "velocity.tif").write_bytes(velocities)


def _spoil_velocity_netcdf(folder):
    data = xr.load_dataset(folder / "velocity.nc")
    data["east_velocity"] += 1
    data.to_netcdf(folder / "velocity.nc")


@pytest.mark.parametrize(
    ("tamper", "objection"),
    [
        (_swap("ntv2", ".gsb"), "PROJ with ntv2/kriging_spherical.gsb"),
        (_swap("geotiff", ".tif"), "PROJ with geotiff/kriging_spherical.tif"),
        (_swap("cscs", ".txt"), "cscs/kriging_spherical.txt differs"),
        (lambda folder: (folder / "cscs/idw_2.txt").write_text("CSCS"), "cscs/idw_2.txt cannot be read"),
        (lambda folder: (folder / "ntv2/idw_2.gsb").write_bytes(b"NUM_OREC"), "idw_2.gsb"),
        (_spoil_velocity_netcdf, "hold different velocities"),
        (_scale_kriging_grid, "PyKrige"),
        (
            lambda folder: edit(folder / "proj/pipeline.txt", "+proj=hgridshift", "+inv +proj=hgridshift"),
            "pipeline.txt",
        ),
        (lambda folder: edit(folder / "proj/source_crs.wkt", "/kriging_spherical", "/idw_2"), "source_crs.wkt"),
        (lambda folder: _scale_kriging_grid(folder, velocities_too=False), "PROJ with velocity.tif"),
        (
            lambda folder: edit(folder / "helmert_pipeline.txt", "coordinate_frame", "position_vector"),
            "helmert_pipeline",
        ),
    ],
)
def test_a_wrong_file_fails_the_build(tmp_path, tamper, objection):
    release = build_here(small_thailand(tmp_path), tmp_path / "out", tamper)
    assert len(release.manifest["rejected"]) == 1
    assert objection in release.manifest["rejected"][0]
    assert not (tmp_path / "out" / "latest.json").exists()
