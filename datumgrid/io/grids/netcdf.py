"""The residual grid as CF NetCDF."""

import errno
import json
import os
import shutil
import tempfile
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import netCDF4
import numpy as np

from datumgrid.arrays import Floats
from datumgrid.geodesy.helmert import CONVENTION, HelmertStep
from datumgrid.io.grids.product import Labels, Product
from datumgrid.model.grid_spec import GridSpec
from datumgrid.model.nested_grids import NestedGrids
from datumgrid.model.residual_grid import BANDS, Bands, ResidualGrid
from datumgrid.version import __version__

if TYPE_CHECKING:
    import xarray as xr

_HDF5_LOCK = threading.Lock()  # the library under NetCDF-4 is not thread-safe
_GEOMETRY = "west_arcsec", "south_arcsec", "spacing_arcsec"
_AXES = {
    "lat": {"units": "degrees_north", "standard_name": "latitude", "axis": "Y"},
    "lon": {"units": "degrees_east", "standard_name": "longitude", "axis": "X"},
}
_SUBGRIDS = (
    "Each group is a finer grid, which replaces its parent inside its edges. Use the last one that holds a point."
)


def write(path: Path, product: Product) -> None:
    """Write the residual grid as NetCDF."""
    write_datasets(path, residual_datasets(product.residual, product.step, product.labels))


def residual_datasets(grid: ResidualGrid, step: HelmertStep, labels: Labels) -> dict[str, "xr.Dataset"]:
    """Return the residual grid and its sub-grids."""
    bands = {name: (*meaning, grid.bands[name]) for name, meaning in BANDS.items() if name in grid.bands}
    return datasets(grid.grids, bands, _attributes(grid, step), labels)


def datasets(
    grids: NestedGrids, bands: dict[str, tuple[str, str, Floats]], own: dict[str, Any], labels: Labels
) -> dict[str, "xr.Dataset"]:
    """Return each grid by its name, the outer one first.

    A band has its unit, description and values. `own` holds the attributes of this kind of grid.
    """
    import xarray as xr  # reading does without it, to keep `transform` quick to start

    attributes = {
        "Conventions": "CF-1.8",
        "title": labels.title,
        "source": f"datumgrid {__version__}",
        "history": f"{labels.created:%Y-%m-%dT%H:%M:%SZ} built by datumgrid",
        "license": labels.licence,
        "references": labels.credit,
        "method": labels.method,
        **own,
        **({"subgrids": _SUBGRIDS, "collar_arcsec": grids.collar_arcsec} if grids.is_nested else {}),
    }
    crs = labels.frame.geographic.to_cf()
    parts = {name: grids.split(band[2]) for name, band in bands.items()}
    storage = {"dtype": "float32", "zlib": True, "complevel": 1, "shuffle": True, "_FillValue": None}

    def dataset(index: int) -> xr.Dataset:
        spec = grids.specs[index]
        parent = grids.parents[index]
        encoding = storage | {"chunksizes": (min(spec.rows, 256), spec.columns)}
        variables: dict[str, Any] = {
            name: (
                ("lat", "lon"),
                parts[name][index],
                {"units": unit, "long_name": text, "grid_mapping": "crs"},
                encoding,
            )
            for name, (unit, text, _) in bands.items()
        }
        coordinates = {
            name: (name, values, _AXES[name], {"_FillValue": None})
            for name, values in (("lat", spec.lat_deg), ("lon", spec.lon_deg))
        }
        about = attributes if parent is None else {"parent_grid_name": grids.names[parent]}
        geometry = {key: float(getattr(spec, key)) for key in _GEOMETRY}
        return xr.Dataset(variables | {"crs": ((), np.int32(0), crs)}, coordinates, about | geometry)

    return {name: dataset(index) for index, name in enumerate(grids.names)}


def write_datasets(path: Path, grids: dict[str, "xr.Dataset"]) -> None:
    """Write the first grid as the file's root, and each other one as a group."""
    from xarray.backends import NetCDF4DataStore

    try:
        with _HDF5_LOCK, _in_ascii(path) as plain, netCDF4.Dataset(plain, "w", keepweakref=True) as file:
            for index, (name, dataset) in enumerate(grids.items()):
                group = file.createGroup(name) if index else file
                for axis in _AXES:
                    group.createDimension(
                        axis, dataset.sizes[axis]
                    )  # or xarray takes the root's, where that is as long
                dataset.dump_to_store(NetCDF4DataStore(group, mode="w"))  # type: ignore[no-untyped-call]
    except RuntimeError as error:  # how the library reports a failed write
        raise OSError(errno.EIO, f"{error}; the disk may be full", str(path)) from None


@contextmanager
def _in_ascii(path: Path) -> Iterator[Path]:
    """Give a path in ASCII to write to. On Windows the library cannot open a path with Thai letters in it.

    Writing in memory is no way out: the library then pads the file with whatever the memory held.
    """
    folders = [folder for folder in (tempfile.gettempdir(), os.environ.get("PUBLIC")) if folder and folder.isascii()]
    if str(path.absolute()).isascii() or not folders:
        yield path
        return
    with tempfile.TemporaryDirectory(dir=folders[0]) as scratch:
        yield Path(scratch, "grid.nc")
        shutil.copyfile(Path(scratch, "grid.nc"), path)


@contextmanager
def opened(path: Path) -> Iterator[netCDF4.Dataset]:
    """Open a NetCDF file for reading, under the lock that HDF5 needs."""
    # Weak references free the bytes at once. Left to the garbage collector, groups complain as Python exits.
    with _HDF5_LOCK, netCDF4.Dataset("in memory", memory=path.read_bytes(), keepweakref=True) as file:
        file.set_auto_mask(False)
        yield file


def read_bands(file: netCDF4.Dataset, names: Iterable[str]) -> tuple[NestedGrids, Bands]:
    """Return a file's grids, and those of the named bands that it has."""
    groups = [file, *file.groups.values()]
    specs = (
        GridSpec(*(float(group.getncattr(key)) for key in _GEOMETRY), *(len(group.dimensions[axis]) for axis in _AXES))  # type: ignore[arg-type]
        for group in groups
    )
    north, east = map(float, getattr(file, "collar_arcsec", (0, 0)))
    grids = NestedGrids(tuple(specs), (north, east))
    return grids, {name: grids.join(group[name][:] for group in groups) for name in names if name in file.variables}


def read(path: Path) -> ResidualGrid:
    with opened(path) as file:
        return ResidualGrid(file.method, *read_bands(file, BANDS), json.loads(file.method_settings))


def _attributes(grid: ResidualGrid, step: HelmertStep) -> dict[str, Any]:
    frames = {"source": step.source, "target": step.target}
    return {
        "comment": "Residuals only. Apply the Helmert step, then add these, read bilinearly at the moved position.",
        "method_settings": json.dumps(grid.fitted),
        **{f"{side}_{key}": value for side, frame in frames.items() for key, value in frame.describe().items()},
        "helmert_model": "molodensky_badekas",
        "helmert_convention": CONVENTION,
        **{f"helmert_{key}": value for key, value in step.helmert.describe().items()},
        "helmert_proj_pipeline": step.proj_pipeline(),
    }
