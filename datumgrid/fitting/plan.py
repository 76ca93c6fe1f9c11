"""A model on its way: the plan for its components, and then their grids by each method."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import pandas as pd

from datumgrid.cores import Spread
from datumgrid.findings import Finding, Kind
from datumgrid.fitting.displacements import DisplacementPlan, Surface
from datumgrid.fitting.fitted import Fitted
from datumgrid.fitting.geoid.planning import GeoidPlan
from datumgrid.fitting.gridding import ResidualPlan
from datumgrid.fitting.motion.events import Events
from datumgrid.fitting.motion.trajectory import Trajectory
from datumgrid.fitting.network import Network
from datumgrid.fitting.settings import Rules
from datumgrid.fitting.witnesses.testimony import Testimony
from datumgrid.model.components import Component
from datumgrid.model.deformation import Scope
from datumgrid.model.helmert_grid import HELMERT_ONLY
from datumgrid.model.measurements import Measurements
from datumgrid.model.model import Model
from datumgrid.model.series import Series
from datumgrid.model.surprise import Surprise
from datumgrid.model.time_functions import Moving

ComponentPlan: TypeAlias = ResidualPlan | DisplacementPlan | GeoidPlan


@dataclass(frozen=True)
class Plan:
    """What each component is to be fitted to, and by which methods."""

    measurements: Measurements  # those that shape the model
    rules: Rules
    stations: pd.DataFrame  # a row for each, with what became of it
    methods: list[str]
    preferred: str  # the method to recommend, unless cross-validation speaks against it
    findings: list[Finding]
    residuals: ResidualPlan | None = None
    displacements: Sequence[DisplacementPlan] = ()
    scope: Scope | None = None  # of the displacements
    trajectories: Sequence[Trajectory] = ()
    terms: Sequence[Moving] = ()  # the time functions that the trajectories were fitted with
    events: Events = field(default_factory=Events)
    surprises: Sequence[Surprise] = ()  # all that were seen, whether the scope marks them or not
    excluded_series: Sequence[Series] = ()  # those in the grid that screen.exclude names
    strays: Sequence[set[str]] = ()  # the stations whose series the model does not follow: across, and in height
    geoid: GeoidPlan | None = None

    @property
    def components(self) -> list[ComponentPlan]:
        return [component for component in (self.residuals, *self.displacements, self.geoid) if component]

    @property
    def networks(self) -> list[Network]:
        """The Helmert fits of the components that have one."""
        return [component.network for component in self.components if component.network]

    @property
    def testimonies(self) -> list[Testimony]:
        return [testimony for network in self.networks for testimony in network.testimonies]

    def model(self, grids: Sequence[Fitted]) -> Model:
        """Return the model that has these grids, one for each component."""
        components: list[Component[Any, Any]] = []
        for component, fitted in zip(self.components, grids, strict=True):
            components += component.components(fitted)
        return Model(*self.measurements.frames, tuple(components), self.scope)


@dataclass(frozen=True)
class Fit:
    """A plan with every component's grid by every method, and the method that is recommended."""

    plan: Plan
    grids: Mapping[str, Sequence[Fitted]]  # by method, in the order of the plan's components
    recommended: str
    findings: list[Finding] = field(default_factory=list)  # about that choice

    @property
    def left_out(self) -> dict[str, str]:
        """Why each method that is unusable here is so."""
        return {method: fitted.failure for method, grids in self.grids.items() for fitted in grids if fitted.failure}

    @property
    def left_out_findings(self) -> list[Finding]:
        return [Finding(Kind.METHODS, f"Left out {method}: {reason}.") for method, reason in self.left_out.items()]

    @property
    def methods(self) -> list[str]:
        """The usable methods."""
        return [method for method in self.plan.methods if method not in self.left_out]

    @property
    def cases(self) -> list[str]:
        """What can be applied: any Helmert step by itself, and then the usable methods."""
        return [HELMERT_ONLY, *self.methods] if self.plan.residuals else self.methods

    @property
    def residual_grids(self) -> list[Fitted]:
        """The residuals by each usable method."""
        return [self.grids[method][0] for method in self.methods] if self.plan.residuals else []

    @property
    def surfaces(self) -> list[Surface]:
        """The displacements by the recommended method, with no grid."""
        pairs = zip(self.plan.components, self.grids[self.recommended], strict=True)
        return [
            Surface(component, fitted.interpolator)
            for component, fitted in pairs
            if isinstance(component, DisplacementPlan) and fitted.interpolator
        ]

    def model(self, case: str) -> Model:
        """Return the model of one of the `cases`."""
        return self.plan.model([Fitted(case)] if case == HELMERT_ONLY else self.grids[case])

    def describe(self, method: str) -> dict[str, dict[str, Any]]:
        """Return what fitting a method has shown, over all the components."""
        summary: dict[str, dict[str, Any]] = {}
        for fitted in self.grids[method]:
            for key, values in fitted.summary.items():
                summary.setdefault(key, {}).update(values)
        return summary


def fit_components(plan: Plan, spread: Spread) -> dict[str, list[Fitted]]:
    """Fit every component by every method, one after another."""
    return {method: [component.fit(method, spread) for component in plan.components] for method in plan.methods}
