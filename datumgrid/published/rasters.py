"""What GDAL finds in a GeoTIFF or GTX grid: its tags, its extent, and its nodes without data."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from datumgrid.arrays import Bools, Floats
from datumgrid.geodesy.area import Area
from datumgrid.geodesy.frames import wrap_longitude
from datumgrid.geodesy.gis_axes import GisAxes
from datumgrid.installs import needed_by
from datumgrid.published.model_file import FileKind, ModelFile

_STRIP_NODES = 1_000_000
_SAMPLE_NODES = 8  # of each strip
_GDAL_CACHE_MB = 32


@dataclass(frozen=True)
class Raster:
    """One grid of a file, which may hold several. Its x and y are those of its CRS."""

    crs: str | None
    tags: Mapping[str, str]
    bands: Mapping[str, Mapping[str, str]]  # by name: the band's own tags, and its unit
    first_node: Floats  # x and y
    step: Floats  # likewise, from one column and one row to the next
    shape: tuple[int, int]
    gaps: Bools | None  # the nodes without data, if it has any
    samples: Floats  # x, y and the first band's value, at some nodes that have data
    largest: float  # the first band's largest value, without its sign

    @property
    def corners(self) -> Floats:
        """The first node and the last, as columns of x and y."""
        return np.column_stack([self.first_node, self.first_node + self.step * (np.array(self.shape[::-1]) - 1)])

    def places(self, xy: Floats, is_geographic: bool) -> tuple[Floats, Bools]:
        """Return each point's column and row, with their fractions, and whether it is on the grid."""
        x = wrap_longitude(xy[0], self.corners[0].mean()) if is_geographic else xy[0]
        places = (np.stack([x, xy[1]]) - self.first_node[:, None]) / self.step[:, None]
        return places, ((places > -1e-5) & (places < np.array(self.shape[::-1])[:, None] - 1 + 1e-5)).all(axis=0)


def read_rasters(file: ModelFile, value_bands: int) -> list[Raster]:
    """Return a file's grids, the first being the largest. Every node is read, since PROJ finds damage too late."""
    with needed_by(file.label):
        import rasterio  # slow to import

    path = file.plain_path
    # PROJ reads no file beside a grid, so neither may GDAL.
    settings = {"GDAL_PAM_ENABLED": "NO", "GDAL_DISABLE_READDIR_ON_OPEN": "EMPTY_DIR", "GDAL_CACHEMAX": _GDAL_CACHE_MB}
    driver = "GTX" if file.kind is FileKind.GTX else "GTiff"
    try:
        with warnings.catch_warnings(action="ignore"), rasterio.Env(**settings):
            with rasterio.open(path, driver=driver) as whole:
                names = whole.subdatasets or [path]
            rasters = []
            for name in names:
                with rasterio.open(name, driver=driver) as dataset:
                    rasters.append(_read(dataset, value_bands, file))
            return rasters
    except (rasterio.errors.RasterioError, rasterio.errors.CRSError):
        raise file.damage("GDAL cannot read all of it") from None


def _read(dataset: Any, value_bands: int, file: ModelFile) -> Raster:
    grid, (rows, columns) = dataset.transform, dataset.shape
    if grid.is_identity or grid.b or grid.d or min(rows, columns) < 2:
        raise file.refusal("this is a picture, and no grid of nodes in rows from west to east.")
    first_node, step = np.array([grid.c + grid.a / 2, grid.f + grid.e / 2]), np.array([grid.a, grid.e])
    block_rows = dataset.block_shapes[0][0]
    strip_rows = block_rows * max(1, _STRIP_NODES // (columns * block_rows))
    gaps, samples, largest = np.zeros(dataset.shape, bool), [], 0.0
    for top in range(0, rows, strip_rows):
        values = dataset.read(dataset.indexes[:value_bands], window=((top, min(top + strip_rows, rows)), (0, columns)))
        is_gap = np.isnan(values) | (values == np.float32(np.nan if dataset.nodata is None else dataset.nodata))
        gaps[top : top + strip_rows] = is_gap = is_gap.any(axis=0)
        if len(nodes := np.flatnonzero(~is_gap)):
            scaled = values[0].ravel()[nodes] * dataset.scales[0] + dataset.offsets[0]
            picks = np.linspace(0, len(nodes) - 1, _SAMPLE_NODES + 2).astype(int)[1:-1]
            row, column = np.divmod(nodes[picks], columns)
            samples.append([first_node[0] + column * step[0], first_node[1] + (top + row) * step[1], scaled[picks]])
            largest = max(largest, float(np.abs(scaled).max()))
    bands = {
        name or str(index): dataset.tags(index) | {"unit": unit or ""}
        for index, name, unit in zip(dataset.indexes, dataset.descriptions, dataset.units, strict=True)
    }
    code = dataset.crs.to_authority(confidence_threshold=100) if dataset.crs else None
    crs = ":".join(code) if code else dataset.crs.to_wkt() if dataset.crs else None
    found = np.hstack([np.empty((3, 0)), *samples])
    return Raster(
        crs, dataset.tags(), bands, first_node, step, (rows, columns), gaps if gaps.any() else None, found, largest
    )


def area_of(xy: Floats, axes: GisAxes) -> Area:
    """Return the box of latitude and longitude around some points of a CRS."""
    edges = (np.linspace(each.min(), each.max(), 9) for each in xy)
    lat_deg, lon_deg = axes.to_angles(np.reshape(np.meshgrid(*edges), (2, -1)))
    extremes = np.nanmin(lon_deg), np.nanmin(lat_deg), np.nanmax(lon_deg), np.nanmax(lat_deg)
    west, south, east, north = (round(float(each), 9) for each in extremes)
    return Area(west, south, min(east, west + 360), north)


def near_gaps(rasters: Sequence[Raster], axes: GisAxes, nodes_across: int, lat_deg: Floats, lon_deg: Floats) -> Bools:
    """Return whether each point is interpolated from a node without data, in the finest grid that holds it."""
    is_near = np.zeros(len(lat_deg), bool)
    if all(each.gaps is None for each in rasters):
        return is_near
    xy = axes.from_angles(lat_deg, lon_deg)
    for raster in sorted(rasters, key=lambda each: -abs(each.step.prod())):
        places, is_on = raster.places(xy, axes.projection is None)
        is_near[is_on] = False
        if raster.gaps is not None:
            last = np.array(raster.shape[::-1])[:, None] - 1
            firsts = np.clip(np.floor(places[:, is_on] + 1 - nodes_across / 2), 0, last + 1 - nodes_across).astype(int)
            for offset in np.ndindex(nodes_across, nodes_across):
                column, row = np.minimum(firsts + np.array(offset)[:, None], last)
                is_near[is_on] |= raster.gaps[row, column]
    return is_near
