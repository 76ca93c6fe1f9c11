"""The settings of validation and the gate."""

from typing import Annotated

from pydantic import AfterValidator, BeforeValidator, Field

from datumgrid.errors import InputError
from datumgrid.evaluate.accuracy import Statistics
from datumgrid.findings import acceptable_kind
from datumgrid.fitting.settings import Rules
from datumgrid.sections import Percentile, Positive, Section, as_list


class ValidationSettings(Section):
    """The [validation] section: how methods are judged and compared."""

    unusable_ratio: Positive = Rules.unusable_ratio
    extrapolation_factor: Positive = Rules.extrapolation_factor
    extrapolation_percentile: Percentile = Rules.extrapolation_percentile
    same_within_m: Positive = Statistics.same_within_m
    bootstrap_samples: Annotated[int, Field(ge=100, le=100_000)] = Statistics.bootstrap_samples
    # Published models, as files or codes.
    compare: Annotated[list[Annotated[str, Field(min_length=1)]], BeforeValidator(as_list)] = Field(default=[])
    hold_out: list[str] = Field(default=[])  # the names of stations that serve as check points

    @property
    def statistics(self) -> Statistics:
        return Statistics(self.same_within_m, self.bootstrap_samples)


def _acceptable(name: str) -> str:
    try:
        return acceptable_kind(name).label
    except InputError as error:
        raise ValueError(str(error)) from None


class GateSettings(Section):
    """The [gate] section: the limits that a build must meet to be published."""

    max_rmse_m: Positive | None = None
    max_change_m: Positive | None = None
    accept: list[Annotated[str, AfterValidator(_acceptable)]] = Field(default=[])  # the names of findings
    approve: bool = False  # whether a build that passes waits for a person
