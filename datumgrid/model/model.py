"""A model: two frames and a list of components. It alone knows how each kind of component is applied."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from datumgrid.findings import Finding
from datumgrid.geodesy.frames import Frame
from datumgrid.model.components import Component, Motion, Shift, SpatialModel
from datumgrid.model.coverage import Coverage
from datumgrid.model.deformation import Deformation, DisplacementGrid, Scope
from datumgrid.model.geoid_grid import GeoidGrid
from datumgrid.model.helmert_grid import HelmertGrid
from datumgrid.model.nested_grids import NestedGrids
from datumgrid.model.time_functions import Constant, Velocity
from datumgrid.model.velocity_grid import VelocityGrid


@dataclass(frozen=True, eq=False)
class Model:
    """Two frames, which may be the same, and the components between them."""

    source: Frame
    target: Frame
    components: tuple[Component[Any, Any], ...]
    scope: Scope | None = None  # where and when its displacement grids hold, if it has any
    label: str = ""  # its name in messages; empty where it is the only one
    noun: str = "model"  # what messages call it
    is_published: bool = False  # by others, and so no release of ours
    origin: str = ""  # how outputs name it, as in "release ID"
    folder: Path | None = None  # that of its release
    findings: tuple[Finding, ...] = ()  # what its build found, and whoever applies it must know
    height_findings: tuple[Finding, ...] = ()  # the same, for a run that has heights
    odd_heights: tuple[bool, bool] | None = None  # whether the source's and the target's fit no geoid, if that is known

    @property
    def shift(self) -> Shift | None:
        """The component that leads from the source frame to the target frame, each at its own epoch."""
        return next((component for component in self.components if isinstance(component.time, Constant)), None)

    @property
    def motion(self) -> Motion | None:
        """What leads from one epoch to another within the target frame."""
        velocities = (component.spatial for component in self.components if isinstance(component.time, Velocity))
        return self.deformation or next(velocities, None)

    @cached_property
    def deformation(self) -> Deformation | None:
        """The sum of the displacement grids. They are applied together, as each is read at the same place."""
        if self.scope is None:
            return None
        grids = [component for component in self.components if isinstance(component.spatial, DisplacementGrid)]
        return Deformation(self.target, grids, self.scope)

    @property
    def velocity_grid(self) -> VelocityGrid | None:
        """The velocities that follow from a Helmert step and its residuals."""
        return self.motion if isinstance(self.motion, VelocityGrid) else None

    @property
    def helmert_grid(self) -> HelmertGrid | None:
        """The Helmert step with its residuals, which a shift or a velocity grid of ours is made of."""
        if self.shift and isinstance(self.shift.spatial, HelmertGrid):
            return self.shift.spatial
        return self.velocity_grid.helmert_grid if self.velocity_grid else None

    @property
    def geoid(self) -> GeoidGrid | None:
        """What leads from ellipsoidal heights to levelled ones, within the target frame."""
        return next((part.spatial for part in self.components if isinstance(part.spatial, GeoidGrid)), None)

    @property
    def main(self) -> SpatialModel | Motion | GeoidGrid:
        """The shift, the motion or else the geoid, which says where the model holds and by what method."""
        found = self.shift.spatial if self.shift else self.motion or self.geoid
        assert found is not None
        return found

    @property
    def coverage(self) -> Coverage:
        """The grids and the stations of a model of ours."""
        holder = self.scope or self.helmert_grid or self.geoid
        assert holder is not None
        return holder.coverage

    @property
    def node_grids(self) -> list[NestedGrids]:
        """The grids at whose nodes a model of ours bends. PROJ keeps those of a published one to itself."""
        if self.deformation:
            return [component.spatial.grids for component in self.deformation.components]
        return [self.helmert_grid.coverage.grids] if self.helmert_grid else []

    @property
    def per_time(self) -> str:
        """What follows the unit of its errors and changes. Those of a velocity alone are a year's."""
        return Velocity.per_time if self.velocity_grid and not self.shift else ""

    def known_by(self, built_year: float) -> Self:
        """Return the model with any years of its velocities that are still open set to what was known when built."""
        if self.scope and self.motion and self.motion.has_velocity:
            return replace(self, scope=replace(self.scope, observed=self.scope.observed.known_by(built_year)))
        if grid := self.velocity_grid:
            observed = grid.observed.known_by(built_year)
            bounded = VelocityGrid(grid.helmert_grid, grid.span_years, grid.moves_heights, observed)
            others = [component for component in self.components if component.spatial is not grid]
            return replace(self, components=(*others, Component(bounded, observed)))
        return self
