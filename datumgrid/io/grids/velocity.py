"""The velocity grid: as CF NetCDF, and as a GeoTIFF for PROJ's `deformation`."""

from dataclasses import asdict
from pathlib import Path

import numpy as np

from datumgrid.arrays import Floats
from datumgrid.geodesy.frames import Frame
from datumgrid.io.grids import geotiff, netcdf
from datumgrid.io.grids.product import Product
from datumgrid.model.velocity_grid import VelocityGrid

_AXES = ("east", "north", "up")


def write(netcdf_path: Path, geotiff_path: Path, field: VelocityGrid, product: Product) -> None:
    """Write the velocity grid as NetCDF and as GeoTIFF."""
    values = field.on_grid()
    title = f"Velocities in {field.frame.name}, {product.residual.method}"
    years = {key: year for key, year in asdict(field.observed).items() if np.isfinite(year)}
    comment = "The whole velocity, the plate's included." + ("" if field.moves_heights else " Heights are held still.")
    variables = {f"{axis}_velocity": ("mm year-1", f"{axis}ward velocity", each) for axis, each in values.items()}
    netcdf.write_bands(
        netcdf_path, field.grids, variables, {"title": title, "comment": comment, **years}, product.labels
    )
    bands = [(f"{axis}_velocity", "millimetres per year", each) for axis, each in values.items()]
    tags = {"TYPE": "VELOCITY", "TIFFTAG_IMAGEDESCRIPTION": f"{title}. {comment}"}
    geotiff.write_bands(geotiff_path, field.grids, field.frame, bands, tags, product.labels.copyright)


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
