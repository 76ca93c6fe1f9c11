"""The settings that steer a fit."""

from dataclasses import dataclass, field
from typing import Annotated, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from datumgrid.arrays import Floats
from datumgrid.errors import suggest
from datumgrid.findings import DEFAULT_POLICY, Policy
from datumgrid.interpolation import METHODS
from datumgrid.sections import Percentile, Positive, Section

AUTO = "auto"


class HelmertSettings(Section):
    """The [helmert] section: how the Helmert step is fitted."""

    reject_sigma: Annotated[float, Field(ge=1)] = 3.0
    zero_insignificant: bool = False
    height_neighbours: Annotated[int, Field(ge=1)] = 6


class ScreenSettings(Section):
    """The [screen] section: how blunders are found, and which stations are always kept or left out."""

    enabled: bool = True
    neighbours: Annotated[int, Field(ge=1)] = 8
    least_misfit_m: Positive = 0.05
    factor: Positive = 20.0
    percentile: Percentile = 75.0
    keep: list[str] = Field(default=[])
    exclude: list[str] = Field(default=[])


def _known_method(name: str) -> str:
    if name not in METHODS:
        raise ValueError(f"there is no method '{name}'. {suggest(name, METHODS)}")
    return name


MethodName = Annotated[str, AfterValidator(_known_method)]


class MethodSettings(Section):
    """The [methods] section: which interpolation methods run, and their tuning."""

    use: list[MethodName] = Field(default=list(METHODS), min_length=1)
    recommended: Annotated[str, AfterValidator(lambda name: name if name == AUTO else _known_method(name))] = AUTO
    preferred: MethodName = "collocation"  # what AUTO chooses, unless another is clearly better
    neighbours: Annotated[int, Field(ge=3, le=64)] = 12
    spline_weight: Positive = 0.1
    stray_sigmas: Annotated[float, Field(ge=1)] = 3.0
    stray_strength: Annotated[float, Field(ge=0)] = 1.0
    merge_distance_m: Annotated[float, Field(ge=0.001)] = 1.0
    global_station_limit: Annotated[int, Field(ge=1)] = 10_000

    @property
    def is_pinned(self) -> bool:
        return self.recommended != AUTO

    @model_validator(mode="after")
    def _recommended_is_built(self) -> Self:
        if self.is_pinned and self.recommended not in self.use:
            raise ValueError(f"the recommended method '{self.recommended}' is not in `use`. Add it, or pick another.")
        return self


@dataclass(frozen=True)
class Rules:
    """All that a fit is told, beside its stations and its grids. docs/config.md explains each."""

    helmert: HelmertSettings = field(default_factory=HelmertSettings)
    screen: ScreenSettings = field(default_factory=ScreenSettings)
    methods: MethodSettings = field(default_factory=MethodSettings)
    distance: str = "isotropic"
    moves_heights: bool = False
    first_year: float | None = None
    last_year: float | None = None
    unusable_ratio: float = 2.0
    extrapolation_factor: float = 3.0
    extrapolation_percentile: float = 90.0
    policy: Policy = DEFAULT_POLICY

    def extrapolation_distance_m(self, gaps_m: Floats) -> float:
        """Return how far from every station a point is extrapolated, given each station's distance to the next."""
        return self.extrapolation_factor * float(np.percentile(gaps_m, self.extrapolation_percentile))
