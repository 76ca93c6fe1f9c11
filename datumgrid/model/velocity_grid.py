"""Velocities from a Helmert step and its residuals: less any change of frame, and over the years that they span."""

from typing import Any

import numpy as np

from datumgrid.arrays import Bools, Floats
from datumgrid.geodesy.epochs import SAME_EPOCH_YEARS
from datumgrid.geodesy.frames import Frame
from datumgrid.geodesy.itrf import change_frame, realisation
from datumgrid.geodesy.local_axes import displaced, to_local
from datumgrid.model.components import Component, Moved, Status
from datumgrid.model.helmert_grid import HelmertGrid
from datumgrid.model.lazy_bands import LazyBands
from datumgrid.model.residual_grid import Bands
from datumgrid.model.time_functions import Constant, Earthquake, TimeFunction, Velocity, Years


def years_between(source: Frame, target: Frame) -> float:
    """Return the years from one dated ITRF frame to another. It is 0 for other frames, whose shift is no motion."""
    first = source.epoch_year
    second = target.epoch_year
    if first is None or second is None or not (realisation(source.declared) and realisation(target.declared)):
        return 0.0
    return second - first if abs(second - first) > SAME_EPOCH_YEARS else 0.0


class VelocityGrid:
    """Velocities in the shift's target frame, read between the same nodes as the velocity grid's files."""

    has_velocity = True
    earthquakes: tuple[Earthquake, ...] = ()

    def __init__(self, shift: HelmertGrid, span_years: float, moves_heights: bool, observed: Velocity) -> None:
        self.observed = observed
        self.helmert_grid = shift
        self.span_years = span_years
        self.moves_heights = moves_heights and shift.moves_heights
        self.limits = shift.limits
        self.extent = shift.coverage.extent
        self.frame = shift.step.target
        self.method = shift.method
        self.grids = shift.coverage.grids
        self._mm_per_year = LazyBands(self.grids, ("east", "north", "up"), self._at_nodes)

    def shaken(
        self, lat_deg: Floats, lon_deg: Floats, height_m: Floats | None, from_years: Years, to_years: Years
    ) -> dict[str, Bools]:
        return {}

    def between(
        self, lat_deg: Floats, lon_deg: Floats, height_m: Floats | None, from_years: Years, to_years: Years
    ) -> Moved:
        """Move the points steadily. The shift's own result says where that holds, and how well."""
        factor = to_years - from_years
        shifted = self.helmert_grid.apply(lat_deg, lon_deg, height_m if self.moves_heights else None)
        height_m = np.full(len(lat_deg), np.nan) if height_m is None else height_m
        # Velocities end at the grid's edge, even where there is only a Helmert step.
        inside = self.extent.contains(lat_deg, lon_deg)
        position = np.where(inside, self.move(lat_deg, lon_deg, np.nan_to_num(height_m), factor), np.nan)
        sigmas_m = {
            name: sigma_m for name, sigma_m in shifted.sigmas_m.items() if self.moves_heights or "height" not in name
        }
        return Moved(
            position[0],
            position[1],
            np.where(np.isnan(height_m), np.nan, position[2]),
            np.where(inside, shifted.status, Status.OUTSIDE).astype(np.int8),
            {name: sigma_m * (factor / self.span_years) for name, sigma_m in sigmas_m.items()},
        )

    def on_grid(self) -> Bands:
        """Return the east, north and up velocities at the nodes, in mm a year."""
        return self._mm_per_year.whole()

    def move(self, lat_deg: Floats, lon_deg: Floats, height_m: Floats, years: Floats | float) -> tuple[Floats, ...]:
        """Move points by their velocity times these years."""
        local_m = np.stack(list(self._mm_per_year.read(lat_deg, lon_deg).values())) * (years / 1000)
        return displaced(self.frame, lat_deg, lon_deg, height_m, local_m)

    def _at_nodes(self, lat_deg: Floats, lon_deg: Floats) -> Floats:
        source = self.helmert_grid.step.source
        position = (lat_deg, lon_deg, np.zeros(len(lat_deg)))
        names = realisation(source.declared), realisation(self.frame.declared)
        before_m = change_frame(source.to_xyz(*position), *names, source.epoch_year or 0.0)
        local_m = to_local(lat_deg, lon_deg, self.frame.to_xyz(*self.helmert_grid.forward(*position)[:3]) - before_m)
        local_m[2] *= self.moves_heights
        return local_m * (1000 / self.span_years)


def components_of(
    ours: HelmertGrid, time: TimeFunction, watched: Velocity, moves_heights: bool
) -> tuple[Component[Any, Any], ...]:
    """Return the components that a Helmert step and its residuals stand for, if they were fitted with this `time`.

    A shift between two dated ITRF frames implies a velocity too. It was `watched` from one date to the other, unless
    that gives other years.
    """
    source = ours.step.source
    target = ours.step.target
    components: list[Component[Any, Any]] = []
    span_years = 1.0  # a velocity's values are a year's
    if isinstance(time, Constant):
        components.append(Component(ours, time))
        span_years = years_between(source, target)
    if span_years:
        dates = [frame.epoch_year for frame in (source, target) if frame.epoch_year]
        observed = watched.or_between(dates)
        components.append(Component(VelocityGrid(ours, span_years, moves_heights, observed), observed))
    return tuple(components)
