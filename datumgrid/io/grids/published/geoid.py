"""A geoid: the height of sea level above one frame's ellipsoid."""

from pathlib import Path

import numpy as np

from datumgrid.arrays import Floats
from datumgrid.findings import Finding, Kind
from datumgrid.geodesy.datum_names import Fit, Mention
from datumgrid.geodesy.frames import WGS_84, Frame
from datumgrid.io.grids.published.contents import GEOID
from datumgrid.io.grids.published.grid_file import read_grid
from datumgrid.io.grids.published.known_shifts import are_held_equal, is_global
from datumgrid.io.grids.published.model_file import FileKind, ModelFile, quoted
from datumgrid.io.grids.published.operation import proj_operation, run_in_parts
from datumgrid.io.grids.published.rasters import area_of
from datumgrid.model.components import Status, has_no_result
from datumgrid.model.coverage import Limits
from datumgrid.model.geoid_grid import Undulations

_LARGEST_M = 200  # the Earth's geoid is within 110 m of a global ellipsoid
_AGREES_M = 1e-4


class Geoid:
    """A GeoTIFF or GTX grid of undulations. An ellipsoidal height is a sea-level height plus the undulation."""

    origin = ""  # outputs do not name it

    def __init__(self, path: Path, label: str = "") -> None:
        file = ModelFile(path, label or str(path))
        if file.kind in (FileKind.JSON, FileKind.OTHER):
            advice = " Give a datum shift as --model." if file.kind is FileKind.JSON else ""
            raise file.refusal(f"this is no GeoTIFF or GTX geoid.{advice}")
        grid = read_grid(file, [GEOID])
        if grid.axes.projection:
            raise file.refusal("PROJ reads a geoid only in latitude and longitude, and this is in a map projection.")
        if (largest_m := max(each.largest_m for each in grid.grids)) > _LARGEST_M:
            raise file.refusal(
                f"this is no geoid in metres, or its no-data value is not set: it holds {largest_m:,.0f} m."
            )
        self.label = file.label
        self._frame = grid.source or WGS_84
        self.limits = Limits(area_of(grid.corners, grid.axes), "beside a gap in the grid")
        (self._gaps,) = grid.gaps()
        step = f"+proj=vgridshift +grids={quoted(file.plain_path)} +multiplier={grid.unit_m!r}"
        self._operation = proj_operation(file.label, step)
        lon_deg, lat_deg, values_m = grid.samples
        if not (np.abs(self._by_proj_m(lat_deg, lon_deg) - values_m) < _AGREES_M).any():
            raise file.refusal(
                "PROJ and GDAL read different values from it, or none. Ask its publisher for another form."
            )

    def undulations(self, lat_deg: Floats, lon_deg: Floats) -> Undulations:
        """Return the geoid's height at each point, and its status.

        Beside a gap that PROJ knows of, it uses the nodes that are left. Beside any other, a point is outside.
        """
        undulation_m = self._by_proj_m(lat_deg, lon_deg)
        status = np.where(np.isnan(undulation_m), Status.OUTSIDE, self._gaps.status(lat_deg, lon_deg)).astype(np.int8)
        return Undulations(np.where(has_no_result(status), np.nan, undulation_m), status)

    def _by_proj_m(self, lat_deg: Floats, lon_deg: Floats) -> Floats:
        return np.asarray(run_in_parts(self._operation, np.stack([lon_deg, lat_deg, np.zeros(len(lat_deg))]))[2])

    def findings_for(self, frame: Frame) -> list[Finding]:
        """Return a finding if the geoid says that it is for another frame than this.

        The ITRFs' heights agree to a centimetre or two, which is less than any geoid's own error.
        """
        own = self._frame
        fits = Mention.of_crs(own.crs).fit(frame) > Fit.NONE or Mention.of_crs(frame.crs).fit(own) >= Fit.FAMILY
        if own.shares_ellipsoid(frame) and (
            fits or (is_global(own) and is_global(frame)) or are_held_equal(own, frame)
        ):
            return []
        text = (
            f"{self.label} is for {own.name}, but it is used with coordinates in {frame.name}. A geoid belongs to one "
            f"frame, and on another ellipsoid it can be tens of metres out. Give a geoid for {frame.name}."
        )
        return [Finding(Kind.GEOID, text)]
