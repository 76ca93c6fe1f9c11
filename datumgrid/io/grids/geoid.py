"""A geoid's files: GeoTIFF in PROJ's profile, GTX and NetCDF."""

import struct
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from datumgrid.arrays import Floats
from datumgrid.geodesy.frames import Frame
from datumgrid.io.grids import geotiff, netcdf
from datumgrid.io.grids.product import Labels
from datumgrid.model.geoid_grid import SIGMA, UNDULATION, GeoidGrid
from datumgrid.model.grid_spec import GridSpec
from datumgrid.model.nested_grids import NestedGrids

if TYPE_CHECKING:
    import xarray as xr

GEOTIFF, GTX, NETCDF = "geoid.tif", "geoid.gtx", "geoid.nc"
_MOST_GTX_NODES = 25_000_000
_GTX_NO_DATA = -88.8888
_MEANINGS = {
    UNDULATION: "height of the geoid above the ellipsoid",
    SIGMA: "standard error of a levelled height from it, a mark's own noise included",
}


def write(folder: Path, geoid: GeoidGrid, labels: Labels) -> None:
    """Write a geoid in every format."""
    write_geotiff(
        folder / GEOTIFF, geoid.coverage.grids, geoid.bands[UNDULATION], labels.frame, labels.title, labels.copyright
    )
    netcdf.write_datasets(folder / NETCDF, datasets(geoid, labels))
    _write_gtx(folder / GTX, geoid)


def write_geotiff(path: Path, grids: NestedGrids, values_m: Floats, frame: Frame, title: str, credit: str) -> None:
    tags = {"TYPE": "VERTICAL_OFFSET_GEOGRAPHIC_TO_VERTICAL", "TIFFTAG_IMAGEDESCRIPTION": title}
    geotiff.write_bands(path, grids, frame, [("geoid_undulation", "metre", values_m)], tags, credit)


def datasets(geoid: GeoidGrid, labels: Labels) -> dict[str, "xr.Dataset"]:
    bands = {name: ("m", meaning, geoid.bands[name]) for name, meaning in _MEANINGS.items()}
    comment = "A levelled height is the ellipsoidal height less the undulation, read bilinearly."
    return netcdf.datasets(geoid.coverage.grids, bands, {"comment": comment}, labels)


def gtx_spec(grids: NestedGrids) -> GridSpec:
    """Return the one grid of a GTX file, which has no sub-grids: as fine as the finest, if that is not too large."""
    outer = grids.outer
    specs = [outer.refined(spec.spacing_arcsec) for spec in grids.specs]
    return next((spec for spec in reversed(specs) if spec.size <= _MOST_GTX_NODES), outer)


def _write_gtx(path: Path, geoid: GeoidGrid) -> None:
    grids = geoid.coverage.grids
    spec = gtx_spec(grids)
    west_deg, south_deg, _, _ = spec.bounds_deg
    spacing_deg = spec.spacing_arcsec / 3600
    # A node on the very edge of a gap has a value, though its cell has a corner without one.
    in_gap = np.isnan(geoid.bands[UNDULATION]).astype(float)
    filled_m = np.nan_to_num(geoid.bands[UNDULATION])
    with path.open("wb") as file:
        file.write(struct.pack(">4d2i", south_deg, west_deg, spacing_deg, spacing_deg, spec.rows, spec.columns))
        for lat_deg in spec.lat_deg:
            cells = grids.locate(np.full(spec.columns, lat_deg), spec.lon_deg)
            row_m = np.where(cells.read(in_gap) < 1e-6, cells.read(filled_m), _GTX_NO_DATA)
            file.write(row_m.astype(">f4").tobytes())
