"""A route between two fixed epochs, seen as one shift over an area."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from datumgrid.arrays import Floats
from datumgrid.errors import InputError
from datumgrid.findings import Finding, Kind
from datumgrid.geodesy.area import Area
from datumgrid.geodesy.frames import Frame, offset_arcsec, wrap_longitude
from datumgrid.model.components import Moved
from datumgrid.model.model import Model
from datumgrid.model.nested_grids import NestedGrids
from datumgrid.transform.routes.log import Log
from datumgrid.transform.routes.pipeline import Pipeline
from datumgrid.transform.routes.steps import ItrfStep, ReleaseStep, Step

_AREA_EXAMPLE = "--area WEST,SOUTH,EAST,NORTH (in Python, `area`)"


@dataclass(frozen=True)
class FixedRoute:
    """A pipeline, and the area in which it is wanted. With none, that is all that its models share."""

    pipeline: Pipeline
    asked_area: Area | None = None
    log: Log = field(default_factory=Log)  # of every point that was tried

    def __post_init__(self) -> None:
        if self.pipeline.column is not None:
            raise InputError(
                "A grid holds one pair of epochs, and this route takes each point at its own. Name both epochs, as "
                "in --from ITRF2014@2026.5 --to ITRF2014@2010.0."
            )
        if area := self.asked_area:
            is_on_earth = -90 <= area.south_deg < area.north_deg <= 90
            if not (is_on_earth and abs(area.west_deg) <= 360 and abs(area.east_deg) <= 360):
                raise InputError(f"The area has {area.describe()}. Give degrees, in this order: {_AREA_EXAMPLE}.")
        if not self.steps:
            raise InputError(f"Nothing moves {self.pipeline.describe()}, so there is no shift to hand over.")

    @property
    def source(self) -> Frame:
        return self.pipeline.start.frame

    @property
    def target(self) -> Frame:
        return self.pipeline.goal.frame

    @property
    def title(self) -> str:
        return f"{self.source.label} to {self.target.label}"

    @cached_property
    def steps(self) -> list[Step]:
        return self.pipeline.steps(None)

    @cached_property
    def models(self) -> list[Model]:
        return list(dict.fromkeys(step.model for step in self.steps if not isinstance(step, ItrfStep)))

    @property
    def gives_heights(self) -> bool:
        return all(step.component.spatial.moves_heights for step in self.steps if isinstance(step, ReleaseStep))

    @cached_property
    def node_grids(self) -> list[NestedGrids]:
        return list(dict.fromkeys(grids for model in self.models for grids in model.node_grids))

    @cached_property
    def area(self) -> Area:
        """The area, with an east edge that runs on past 180°."""
        areas = [self.asked_area] if self.asked_area else [model.main.limits.area for model in self.models]
        if not areas:
            raise InputError(f"A change of frame alone holds everywhere. Say where you need it: {_AREA_EXAMPLE}.")
        areas.sort(key=lambda area: area.width_deg)
        west_deg = areas[0].west_deg
        east_deg = areas[0].west_deg + areas[0].width_deg
        for area in areas[1:]:
            if area.width_deg >= 360:
                continue
            centre_deg = float(wrap_longitude(np.array(area.centre_lon_deg), areas[0].centre_lon_deg))
            west_deg = max(west_deg, centre_deg - area.width_deg / 2)
            east_deg = min(east_deg, centre_deg + area.width_deg / 2)
        south_deg = max(area.south_deg for area in areas)
        north_deg = min(area.north_deg for area in areas)
        if west_deg >= east_deg or south_deg >= north_deg:
            raise InputError(f"The models {self.pipeline.describe()} have no area in common.")
        return Area(west_deg, south_deg, east_deg, north_deg)

    def move(self, lat_deg: Floats, lon_deg: Floats, height_m: float | Floats | None = None) -> Moved:
        """Transform points as `transform` does, and refuse whatever that would refuse of the run as a whole."""
        heights_m = None if height_m is None else np.broadcast_to(height_m, lat_deg.shape)
        moved = self.pipeline.move(lat_deg, wrap_longitude(lon_deg), heights_m, None, self.log)
        self.pipeline.policy.enforce(self.log.of_the_run)
        return moved

    def shift_arcsec(self, lat_deg: Floats, lon_deg: Floats) -> Floats:
        """Return the shift north and east of points that have no height. It is NaN where there is none."""
        moved = self.move(lat_deg, lon_deg)
        return offset_arcsec(lat_deg, lon_deg, moved.lat_deg, moved.lon_deg)

    def findings_at(self, lat_deg: Floats, lon_deg: Floats) -> list[Finding]:
        """Return what the route finds at these nodes alone, and of the run."""
        own = replace(self, log=Log(of_the_run=dict(self.log.of_the_run)))
        own.move(lat_deg, lon_deg)
        return own.log.findings("node")

    def refusal_of_gap(self, lat_deg: Floats, lon_deg: Floats) -> InputError:
        """Return the error for nodes that get no coordinates."""
        gap = Area(lon_deg.min(), lat_deg.min(), lon_deg.max(), lat_deg.max())
        kinds = Kind.OUTSIDE, Kind.EARTHQUAKE
        reasons = [finding.text for finding in self.findings_at(lat_deg, lon_deg) if finding.kind in kinds]
        opening = f"Points get no coordinates within {gap.describe()}, and a grid cannot have a gap."
        return InputError(" ".join([opening, *reasons, f"Choose an area without them: {_AREA_EXAMPLE}."]))
