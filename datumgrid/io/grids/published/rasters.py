"""One grid of a file as the file describes it, and reading those of a GeoTIFF or GTX file through GDAL."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from datumgrid.arrays import Bools, Floats
from datumgrid.geodesy.area import Area
from datumgrid.geodesy.frames import wrap_longitude
from datumgrid.geodesy.gis_axes import GisAxes
from datumgrid.installs import needed_by
from datumgrid.io.grids.published.model_file import FileKind, ModelFile

STRIP_NODES = 1_000_000
_GTX_GAP_M = 1000  # PROJ takes anything beyond it for a node without data
# PROJ takes no CRS, place or tag from a file beside the grid, so neither may GDAL.
_GDAL_SETTINGS = {"GDAL_PAM_ENABLED": "NO", "GDAL_GEOREF_SOURCES": "INTERNAL", "GDAL_CACHEMAX": 32}


@dataclass(frozen=True)
class Band:
    """What a file says of one of the values at its nodes."""

    name: str
    unit: str
    tags: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Strip:
    """Some rows of a grid."""

    top: int
    values: Floats  # by band, row and column; NaN where PROJ knows that there is no data
    is_masked: Bools | bool = False  # where only a mask says so, which PROJ does not read


@dataclass(frozen=True)
class Raster:
    """One grid of a file, which may hold several. Its x and y are those of its CRS."""

    crs: str | None
    tags: Mapping[str, str]
    bands: Sequence[Band]
    first_node: Floats  # x and y
    step: Floats  # likewise, from one column and one row to the next
    shape: tuple[int, int]
    strips: Callable[[Sequence[int]], Iterator[Strip]]  # reads the bands at these places

    @property
    def corners(self) -> Floats:
        """The first node and the last, as columns of x and y."""
        return np.column_stack([self.first_node, self.first_node + self.step * (np.array(self.shape[::-1]) - 1)])

    def places(self, xy: Floats, is_geographic: bool) -> tuple[Floats, Bools]:
        """Return each point's column and row, with their fractions, and whether it is on the grid."""
        x = wrap_longitude(xy[0], self.corners[0].mean()) if is_geographic else xy[0]
        places = (np.stack([x, xy[1]]) - self.first_node[:, None]) / self.step[:, None]
        return places, ((places > -1e-5) & (places < np.array(self.shape[::-1])[:, None] - 1 + 1e-5)).all(axis=0)


def read_rasters(file: ModelFile) -> list[Raster]:
    """Return the grids of a GeoTIFF or GTX file, in its own order."""
    with _opened(file, None) as whole:
        images: Sequence[int | None] = range(1, 1 + len(whole.subdatasets)) or [None]
    rasters = []
    for image in images:
        with _opened(file, image) as dataset:
            rasters.append(_described(dataset, file, image))
    return rasters


@contextmanager
def _opened(file: ModelFile, image: int | None) -> Iterator[Any]:
    with needed_by(file.label):
        import rasterio  # slow to import

    name = file.plain_path if image is None else f"GTIFF_DIR:{image}:{file.plain_path}"
    driver = "GTX" if file.kind is FileKind.GTX else "GTiff"
    try:
        with (
            warnings.catch_warnings(action="ignore"),
            rasterio.Env(**_GDAL_SETTINGS),
            rasterio.open(name, driver=driver) as dataset,
        ):
            yield dataset
    except (rasterio.errors.RasterioError, rasterio.errors.CRSError):
        raise file.damage("GDAL cannot read all of it") from None


def _described(dataset: Any, file: ModelFile, image: int | None) -> Raster:
    grid = dataset.transform
    if grid.is_identity or grid.b or grid.d or min(dataset.shape) < 2:
        raise file.refusal("this is a picture, and no grid of nodes in rows from west to east.")
    bands = [
        Band(name or "", unit or "", dataset.tags(index))
        for index, name, unit in zip(dataset.indexes, dataset.descriptions, dataset.units, strict=True)
    ]
    crs = None
    if dataset.crs and file.kind is not FileKind.GTX:  # for which GDAL makes one up
        code = dataset.crs.to_authority(confidence_threshold=100)
        crs = ":".join(code) if code else dataset.crs.to_wkt()
    first_node = np.array([grid.c + grid.a / 2, grid.f + grid.e / 2])
    step = np.array([grid.a, grid.e])
    return Raster(crs, dataset.tags(), bands, first_node, step, dataset.shape, partial(_strips, file, image))


def _strips(file: ModelFile, image: int | None, places: Sequence[int]) -> Iterator[Strip]:
    with _opened(file, image) as dataset:
        rows, columns = dataset.shape
        block_rows = dataset.block_shapes[0][0]
        strip_rows = block_rows * max(1, STRIP_NODES // (columns * block_rows))
        scales, offsets = (np.array(each, np.float32)[places, None, None] for each in (dataset.scales, dataset.offsets))
        has_mask = any(flag.name == "per_dataset" for flag in dataset.mask_flag_enums[0])
        for top in range(0, rows, strip_rows):
            window = (top, min(top + strip_rows, rows)), (0, columns)
            stored = dataset.read([place + 1 for place in places], window=window)
            values = stored * scales + offsets
            if dataset.nodata is not None:
                values[stored.astype(np.float32) == np.float32(dataset.nodata)] = np.nan
            if file.kind is FileKind.GTX:
                values[np.abs(values) > _GTX_GAP_M] = np.nan
            yield Strip(top, values, has_mask and dataset.read_masks(1, window=window) == 0)


def area_of(xy: Floats, axes: GisAxes) -> Area:
    """Return the box of latitude and longitude around some points of a CRS."""
    edges = (np.linspace(each.min(), each.max(), 9) for each in xy)
    lat_deg, lon_deg = axes.to_angles(np.reshape(np.meshgrid(*edges), (2, -1)))
    extremes = np.nanmin(lon_deg), np.nanmin(lat_deg), np.nanmax(lon_deg), np.nanmax(lat_deg)
    west, south, east, north = (round(float(each), 9) for each in extremes)
    return Area(west, south, min(east, west + 360), north)
