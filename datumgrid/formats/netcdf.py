"""The residual grid as CF NetCDF."""

import errno
import json
import os
import shutil
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from datumgrid.arrays import Floats
from datumgrid.formats.product import Product
from datumgrid.geodesy.helmert import CONVENTION
from datumgrid.model.grid_spec import GridSpec
from datumgrid.model.residual_grid import BANDS, ResidualGrid
from datumgrid.version import __version__

_HDF5_LOCK = threading.Lock()  # the library under NetCDF-4 is not thread-safe


def write(path: Path, product: Product) -> None:
    """Write the residual grid as NetCDF."""
    grid = product.residual
    bands = {name: (*meaning, grid.bands[name]) for name, meaning in BANDS.items() if name in grid.bands}
    write_bands(path, grid.spec, bands, _attributes(product), product)


def write_bands(
    path: Path, spec: GridSpec, bands: dict[str, tuple[str, str, Floats]], own: dict[str, Any], product: Product
) -> None:
    """Write bands, each with its unit, description and values. `own` holds the attributes of this kind of grid."""
    import xarray as xr  # reading does without it, to keep `transform` quick to start

    variables: dict[str, Any] = {
        name: (("lat", "lon"), values, {"units": unit, "long_name": description, "grid_mapping": "crs"})
        for name, (unit, description, values) in bands.items()
    }
    storage = {"dtype": "float32", "zlib": True, "complevel": 1, "shuffle": True, "_FillValue": None}
    encoding: dict[str, dict[str, Any]] = dict.fromkeys(
        variables, storage | {"chunksizes": (min(spec.rows, 256), spec.columns)}
    )
    encoding |= {axis: {"_FillValue": None} for axis in ("lat", "lon")}
    variables["crs"] = ((), np.int32(0), product.step.target.geographic.to_cf())
    coordinates = {
        "lat": ("lat", spec.lat_deg, {"units": "degrees_north", "standard_name": "latitude", "axis": "Y"}),
        "lon": ("lon", spec.lon_deg, {"units": "degrees_east", "standard_name": "longitude", "axis": "X"}),
    }
    attributes = {
        "Conventions": "CF-1.8",
        "title": product.title,
        "source": f"datumgrid {__version__}",
        "history": f"{product.created:%Y-%m-%dT%H:%M:%SZ} built by datumgrid",
        "license": product.licence,
        "references": product.credit,
        "method": product.residual.method,
    }
    dataset = xr.Dataset(variables, coordinates, attributes | own)
    try:
        with _HDF5_LOCK, _in_ascii(path) as plain:
            dataset.to_netcdf(plain, engine="netcdf4", format="NETCDF4", encoding=encoding)
    except RuntimeError as error:  # how the library reports a failed write
        raise OSError(errno.EIO, f"{error}; the disk may be full", str(path)) from None


@contextmanager
def _in_ascii(path: Path) -> Iterator[Path]:
    """Give a path in ASCII to write to. On Windows the library cannot open a path with Thai letters in it.

    Writing in memory is no way out: the library then pads the file with whatever the memory held.
    """
    folders = [each for each in (tempfile.gettempdir(), os.environ.get("PUBLIC")) if each and each.isascii()]
    if str(path.absolute()).isascii() or not folders:
        yield path
        return
    with tempfile.TemporaryDirectory(dir=folders[0]) as scratch:
        yield Path(scratch, "grid.nc")
        shutil.copyfile(Path(scratch, "grid.nc"), path)


@contextmanager
def opened(path: Path) -> Iterator[netCDF4.Dataset]:
    """Open a NetCDF file for reading, under the lock that HDF5 needs."""
    with _HDF5_LOCK, netCDF4.Dataset("in memory", memory=path.read_bytes()) as file:
        file.set_auto_mask(False)
        yield file


def read(path: Path) -> ResidualGrid:
    with opened(path) as file:
        bands = {name: np.asarray(file[name][:]) for name in BANDS if name in file.variables}
        corner = float(file.west_arcsec), float(file.south_arcsec), float(file.spacing_arcsec)
        spec = GridSpec(*corner, len(file.dimensions["lat"]), len(file.dimensions["lon"]))
        return ResidualGrid(file.method, spec, bands, json.loads(file.method_settings))


def _attributes(product: Product) -> dict[str, Any]:
    grid, step = product.residual, product.step
    frames = {"source": step.source, "target": step.target}
    return {
        "comment": "Residuals only. Apply the Helmert step, then add these, read bilinearly at the moved position.",
        "method_settings": json.dumps(grid.fitted),
        **{f"{side}_{key}": value for side, frame in frames.items() for key, value in frame.describe().items()},
        "helmert_model": "molodensky_badekas",
        "helmert_convention": CONVENTION,
        **{f"helmert_{key}": value for key, value in step.helmert.describe().items()},
        "helmert_proj_pipeline": step.proj_pipeline(),
        "west_arcsec": float(grid.spec.west_arcsec),
        "south_arcsec": float(grid.spec.south_arcsec),
        "spacing_arcsec": float(grid.spec.spacing_arcsec),
    }
