"""The velocity grid: as CF NetCDF, and as a GeoTIFF for PROJ's `deformation`."""

from dataclasses import asdict
from pathlib import Path

import numpy as np
import xarray as xr

from datumgrid.arrays import Floats
from datumgrid.geodesy.frames import Frame
from datumgrid.io.grids import geotiff, netcdf
from datumgrid.io.grids.product import Labels, Product
from datumgrid.model.velocity_grid import VelocityGrid

_AXES = ("east", "north", "up")


def write(netcdf_path: Path, geotiff_path: Path, field: VelocityGrid, product: Product) -> None:
    """Write the velocity grid as NetCDF and as GeoTIFF."""
    netcdf.write_datasets(netcdf_path, datasets(field, product.labels))
    bands = [(f"{axis}_velocity", "millimetres per year", values) for axis, values in field.on_grid().items()]
    tags = {"TYPE": "VELOCITY", "TIFFTAG_IMAGEDESCRIPTION": f"{_title(field)}. {_comment(field)}"}
    geotiff.write_bands(geotiff_path, field.grids, field.frame, bands, tags, product.labels.copyright)


def datasets(field: VelocityGrid, labels: Labels) -> dict[str, xr.Dataset]:
    """Return the velocity grid and its sub-grids."""
    years = {key: year for key, year in asdict(field.observed).items() if np.isfinite(year)}
    bands = {
        f"{axis}_velocity": ("mm year-1", f"{axis}ward velocity", values) for axis, values in field.on_grid().items()
    }
    return netcdf.datasets(field.grids, bands, {"title": _title(field), "comment": _comment(field), **years}, labels)


def _title(field: VelocityGrid) -> str:
    return f"Velocities in {field.frame.name}, {field.method}"


def _comment(field: VelocityGrid) -> str:
    return "The whole velocity, the plate's included." + ("" if field.moves_heights else " Heights are held still.")


def read_netcdf(path: Path) -> Floats:
    """Read the east, north and up velocities, (3, nodes)."""
    with netcdf.opened(path) as file:
        return np.stack(list(netcdf.read_bands(file, [f"{axis}_velocity" for axis in _AXES])[1].values()))


def proj_pipeline(frame: Frame, grid: str, years: float) -> str:
    """Return the PROJ pipeline that moves longitude, latitude and height.

    To go back, give negative years: PROJ's inverse is not exact.
    """
    shape = frame.proj_ellipsoid
    return (
        f"+proj=pipeline +step +proj=cart {shape} +step +proj=deformation +grids={grid} +dt={years:g} {shape}"
        f" +step +inv +proj=cart {shape}"
    )
