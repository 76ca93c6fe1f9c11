"""What gdalwarp needs in order to move a raster as `transform` moves a layer."""

import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyproj
from pyproj.crs.coordinate_system import Ellipsoidal2DCS

from datumgrid.arrays import Floats
from datumgrid.errors import InputError
from datumgrid.geodesy.area import Area
from datumgrid.geodesy.crs import parse_crs
from datumgrid.geodesy.frames import Frame, wrap_longitude
from datumgrid.geodesy.helmert import in_degrees
from datumgrid.io.layers.layer_crs import LayerCrs, crs_on_frame
from datumgrid.transform.export.reading_back import quoted
from datumgrid.transform.routes.log import Log
from datumgrid.transform.routes.pipeline import Pipeline

_MARGIN_DEG = 0.02  # more than any shift between two datums
_POINTS_ACROSS = 11


@dataclass(frozen=True)
class Warp:
    """A raster's CRS before and after, and where it lies."""

    source: pyproj.CRS
    target: pyproj.CRS
    area: Area

    def arguments(self, grid: Path, inverse: bool) -> list[str]:
        """Return gdalwarp's options, for a grid of the whole shift."""
        step = f"+proj=hgridshift +grids={quoted(grid)}"
        shift = in_degrees([f"+inv {step}" if inverse else step])
        parts = (
            _conversion(self.source, _degrees_on(self.source)),
            shift,
            _conversion(_degrees_on(self.target), self.target),
        )
        steps = [part.removeprefix("+proj=pipeline +step ") for part in parts]
        pipeline = " +step ".join(["+proj=pipeline", *steps])
        # With -et 0, every pixel is transformed. GDAL's default allows an eighth of a pixel.
        return ["-s_srs", _named(self.source), "-t_srs", _named(self.target), "-ct", pipeline, "-et", "0"]


def warp_of(path: Path, pipeline: Pipeline, projection: str | None, out_projection: str | None) -> Warp:
    """Read a raster's place, and refuse what `transform` would refuse of a layer there."""
    own_crs, xy = _georeference(path)
    if (text := own_crs or projection) is None:
        raise InputError("It names no CRS: give that with --projection, and the gdalwarp command is printed.")
    start, goal = pipeline.frames
    source = LayerCrs(parse_crs(text), start)
    target = LayerCrs(parse_crs(out_projection or text), goal)
    if projection and not LayerCrs(parse_crs(projection), start).agrees_with(source, xy):
        raise InputError(f"Its CRS is {source.crs.name}, but --projection says otherwise. Leave the option out.")
    lat_deg, lon_deg = source.to_angles(xy)
    log = Log()
    log.add(*pipeline.input_crs_findings("Its CRS" if own_crs else "--projection", text))
    log.add(*pipeline.output_crs_findings("--out-projection", out_projection))
    if np.isnan(lat_deg).any():
        raise InputError(f"It reaches off the map of {source.crs.name}. Check its CRS.")
    if pipeline.column is None and np.isnan(pipeline.move(lat_deg, lon_deg, None, None, log).lat_deg).any():
        reasons = " ".join(finding.text for finding in log.findings())
        raise InputError(f"Of {len(lat_deg)} points across it, some get no coordinates. {reasons} Clip it first.")
    pipeline.policy.enforce(log.findings())
    lon_deg = wrap_longitude(lon_deg, lon_deg[0])
    west_deg, south_deg = np.min([lon_deg, lat_deg], axis=1) - _MARGIN_DEG
    east_deg, north_deg = np.max([lon_deg, lat_deg], axis=1) + _MARGIN_DEG
    return Warp(source.crs, crs_on_frame(target, None), Area(west_deg, south_deg, east_deg, north_deg))


def _georeference(path: Path) -> tuple[str | None, Floats]:
    """Return a raster's CRS, and the x and y of points across it."""
    import rasterio  # slow to import

    try:
        with warnings.catch_warnings(action="ignore"), rasterio.open(path) as raster:
            crs, transform, (rows, columns) = raster.crs, raster.transform, raster.shape
    except rasterio.RasterioIOError:
        raise InputError("GDAL cannot read it. Save it as a GeoTIFF, and the gdalwarp command is printed.") from None
    if transform.is_identity:
        raise InputError("It does not say where it lies. Georeference it, and the gdalwarp command is printed.")
    across, down = np.meshgrid(np.linspace(0, columns, _POINTS_ACROSS), np.linspace(0, rows, _POINTS_ACROSS))
    xy = rasterio.transform.xy(transform, down.ravel(), across.ravel(), offset="ul")
    return crs.to_wkt() if crs else None, np.array(xy)


def _degrees_on(crs: pyproj.CRS) -> pyproj.CRS:
    """Return longitude and latitude, in that order, on the datum of a CRS."""
    base = Frame("", crs.to_wkt()).geographic.to_json_dict()
    definition = {key: value for key, value in base.items() if key in ("type", "name", "datum", "datum_ensemble")}
    return pyproj.CRS(definition | {"coordinate_system": Ellipsoidal2DCS().to_json_dict()})


def _conversion(source: pyproj.CRS, target: pyproj.CRS) -> str:
    """Return the steps between two CRSs of one datum, on the axes in their official order, as -ct takes them."""
    return pyproj.Transformer.from_crs(source, target).to_proj4()


def _named(crs: pyproj.CRS) -> str:
    code = crs.to_epsg(min_confidence=100)
    return f"EPSG:{code}" if code else crs.to_wkt()
