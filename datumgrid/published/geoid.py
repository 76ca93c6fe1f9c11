"""A geoid: the height of sea level above one frame's ellipsoid."""

from pathlib import Path

import numpy as np

from datumgrid.arrays import Floats, Ints
from datumgrid.findings import Finding, Kind
from datumgrid.geodesy.datum_names import Fit, Mention
from datumgrid.geodesy.frames import Frame
from datumgrid.geodesy.gis_axes import GisAxes
from datumgrid.model.components import Status
from datumgrid.model.coverage import Limits
from datumgrid.published.known_shifts import is_global
from datumgrid.published.model_file import FileKind, ModelFile, quoted
from datumgrid.published.operation import proj_operation, run_in_parts
from datumgrid.published.rasters import Raster, area_of, near_gaps, read_rasters

_TYPE = "VERTICAL_OFFSET_GEOGRAPHIC_TO_VERTICAL"
_UNITS_M = {
    **dict.fromkeys(("", "m", "metre", "metres", "meter", "meters"), 1.0),
    **dict.fromkeys(("cm", "centimetre", "centimeter"), 0.01),
    **dict.fromkeys(("mm", "millimetre", "millimeter"), 0.001),
    **dict.fromkeys(("ft", "foot", "feet"), 0.3048),
    **dict.fromkeys(("us survey foot", "us-ft", "ftus"), 1200 / 3937),
}
_LARGEST_M = 200  # the Earth's geoid is within 110 m of a global ellipsoid
_AGREES_M = 1e-4


class Geoid:
    """A GeoTIFF or GTX grid of undulations. An ellipsoidal height is a sea-level height plus the undulation."""

    def __init__(self, path: Path) -> None:
        file = ModelFile(path, str(path))
        if file.kind not in (FileKind.GEOTIFF, FileKind.GTX):
            is_model = file.kind is not FileKind.OTHER
            raise file.refusal("this is no GeoTIFF or GTX geoid." + " Give a datum shift as --model." * is_model)
        self.label, self._rasters = file.label, read_rasters(file, 1)
        self._frame = file.frame(self._rasters[0].crs or "EPSG:4326")
        if not self._frame.declared.is_geographic:
            raise file.refusal("PROJ reads a geoid only in latitude and longitude, and this is in a map projection.")
        unit_m = _unit_m(file, self._rasters)
        self._axes = GisAxes(self._frame.geographic, self._frame)
        area = area_of(np.hstack([each.corners for each in self._rasters]), self._axes)
        self.limits = Limits(area, "beside a gap in the grid")
        step = f"+proj=vgridshift +grids={quoted(file.plain_path)} +multiplier={unit_m!r}"
        self._operation = proj_operation(file.label, step)
        lon_deg, lat_deg, values = self._rasters[-1].samples
        if not (np.abs(self.undulation_m(lat_deg, lon_deg)[0] - values * unit_m) < _AGREES_M).any():
            raise file.refusal(
                "PROJ and GDAL read different values from it, or none. Ask its publisher for another form."
            )

    def undulation_m(self, lat_deg: Floats, lon_deg: Floats) -> tuple[Floats, Ints]:
        """Return the geoid's height at each point, and its status. Beside a gap, PROJ uses the nodes that are left."""
        undulation_m = run_in_parts(self._operation, np.stack([lon_deg, lat_deg, np.zeros(len(lat_deg))]))[2]
        is_near = near_gaps(self._rasters, self._axes, 2, lat_deg, lon_deg)
        return undulation_m, np.where(np.isnan(undulation_m), Status.OUTSIDE, is_near).astype(np.int8)

    def findings_for(self, frame: Frame) -> list[Finding]:
        """Return a finding if the geoid says that it is for another frame than this.

        The ITRFs' heights agree to a centimetre or two, which is less than any geoid's own error.
        """
        own = self._frame
        fits = Mention.of_crs(own.crs).fit(frame) > Fit.NONE or Mention.of_crs(frame.crs).fit(own) >= Fit.FAMILY
        if own.shares_ellipsoid(frame) and (fits or (is_global(own) and is_global(frame))):
            return []
        text = (
            f"{self.label} is for {own.name}, but it is used with coordinates in {frame.name}. A geoid belongs to one "
            f"frame, and on another ellipsoid it can be tens of metres out. Give a geoid for {frame.name}."
        )
        return [Finding(Kind.GEOID, text)]


def _unit_m(file: ModelFile, rasters: list[Raster]) -> float:
    """Return the unit of the undulations, which PROJ would take for metres. A grid of anything else is refused."""
    kind, (name, band), *others = rasters[0].tags.get("TYPE"), *rasters[0].bands.items()
    if kind == "VERTICAL_OFFSET_VERTICAL_TO_VERTICAL" or name == "vertical_offset":
        raise file.refusal("this grid is between two vertical datums, so it says nothing of ellipsoidal heights.")
    if kind not in (None, _TYPE) or (others and name != "geoid_undulation"):
        raise file.refusal(f"this is no geoid: its first band is {name}. Give a datum shift as --model.")
    if (unit_m := _UNITS_M.get(band["unit"].lower())) is None:
        raise file.refusal(f"its unit, {band['unit']!r}, is no length that we know.")
    if (largest_m := max(each.largest for each in rasters) * unit_m) > _LARGEST_M:
        raise file.refusal(f"this is no geoid in metres, or its no-data value is not set: it holds {largest_m:,.0f} m.")
    return unit_m
