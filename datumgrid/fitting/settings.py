"""The settings of the Helmert fit and the blunder screen."""

from typing import Annotated

from pydantic import Field

from datumgrid.sections import Percentile, Positive, Section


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
