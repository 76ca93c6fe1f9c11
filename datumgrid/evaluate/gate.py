"""The limits on what may be published: the config's, and those that the previous release's own accuracy sets."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import pandas as pd

from datumgrid.evaluate.settings import GateSettings
from datumgrid.findings import Finding, Kind
from datumgrid.geodesy.epochs import format_year
from datumgrid.release.layout import CROSS_VALIDATION
from datumgrid.release.reading import Release

_TIMES_THE_ERROR = 5
# A new adjustment of a very good network may well reach these.
_LEAST_LIMIT_M = 0.02
_LEAST_HEIGHT_LIMIT_M = 0.05
_TEN_YEARS = 10  # a velocity is held to what it would do in these


@dataclass(frozen=True)
class _Accuracy:
    """A release's leave-one-out errors, with its recommended method. A figure that it lacks is 0."""

    rmse_m: float
    max_m: float
    median_m: float
    height_rmse_m: float

    @classmethod
    def of(cls, release: Release) -> "_Accuracy":
        table = pd.read_csv(release.checked(CROSS_VALIDATION), index_col="case")
        row = (
            table.reindex(
                index=[release.manifest["recommended"]], columns=["rmse_m", "max_m", "median_m", "height_rmse_m"]
            )
            .iloc[0]
            .fillna(0)
        )
        return cls(row["rmse_m"], row["max_m"], row["median_m"] or row["rmse_m"], row["height_rmse_m"])


def gate_on_rmse(gate: GateSettings, method: str, rmse_m: float, per_time: str) -> Iterator[Finding]:
    """Find an RMSE that is over the config's limit."""
    if gate.max_rmse_m is not None and not rmse_m <= gate.max_rmse_m:
        limit = f"{gate.max_rmse_m * 1000:g} mm{per_time} (gate.max_rmse_m)"
        yield Finding(Kind.RMSE, f"The RMSE of {method} is {rmse_m * 1000:,.1f} mm{per_time}, over the gate's {limit}.")


def gate_on_change(
    gate: GateSettings, previous: Release | None, changes: dict[str, Any] | None, per_time: str
) -> Iterator[Finding]:
    """Find a build that moves too far from the previous release, or cannot be compared with it.

    `previous` is None if it does not open, and `changes` if it could not be read.
    """
    unknown = "so the change from it is unknown."
    if (
        previous is None
        or previous.fault(CROSS_VALIDATION)
        or (changes is None and any(map(previous.fault, previous.files)))
    ):
        kind = Kind.RELEASE if gate.max_change_m is None else Kind.CHANGE
        yield Finding(kind, f"The previous release is damaged (see `datumgrid verify`), {unknown}")
    elif changes is None:
        yield Finding(Kind.CHANGE, f"The previous release is of another kind, {unknown}")
    elif changes["largest_station_change_m"] is None:
        yield Finding(Kind.CHANGE, f"The previous release covers none of these stations, {unknown}")
    else:
        accuracy = _Accuracy.of(previous)
        if gate.max_change_m is None:
            yield from _beyond_its_accuracy(accuracy, changes, per_time)
        elif changes["largest_station_change_m"] > gate.max_change_m:
            limit = f"the gate's {gate.max_change_m * 1000:g} mm{per_time} (gate.max_change_m)"
            yield _moves(_where(changes), changes["largest_station_change_m"], limit, per_time)
        height_limit_m = _limit_m(_TIMES_THE_ERROR * accuracy.height_rmse_m, _LEAST_HEIGHT_LIMIT_M, per_time)
        if (changes.get("median_height_change_m") or 0) > height_limit_m:
            yield _moves(
                "The typical height", changes["median_height_change_m"], _allowed(height_limit_m, per_time), per_time
            )


def _beyond_its_accuracy(accuracy: _Accuracy, changes: dict[str, Any], per_time: str) -> Iterator[Finding]:
    """A new station may move the result as far as the worst old one was missed. Most may not move at all."""
    largest_m = changes.get("largest_unexplained_change_m", changes["largest_station_change_m"]) or 0
    limit_m = _limit_m(max(_TIMES_THE_ERROR * accuracy.rmse_m, accuracy.max_m), _LEAST_LIMIT_M, per_time)
    median_limit_m = _limit_m(_TIMES_THE_ERROR * accuracy.median_m, _LEAST_LIMIT_M, per_time)
    if largest_m > limit_m:
        where = (
            _where(changes) if math.isclose(largest_m, changes["largest_station_change_m"]) else "One station's result"
        )
        yield _moves(where, largest_m, _allowed(limit_m, per_time), per_time)
    elif (changes.get("median_station_change_m") or 0) > median_limit_m:
        yield _moves(
            "The typical result", changes["median_station_change_m"], _allowed(median_limit_m, per_time), per_time
        )


def _limit_m(by_accuracy_m: float, least_m: float, per_time: str) -> float:
    return max(by_accuracy_m, least_m / _TEN_YEARS if per_time else least_m)


def _allowed(limit_m: float, per_time: str) -> str:
    return f"the {limit_m * 1000:,.1f} mm{per_time} that its own accuracy allows"


def _where(changes: dict[str, Any]) -> str:
    years = changes.get("largest_station_change_years")
    when = " from {} to {}".format(*map(format_year, years)) if years else ""
    return f"The result at {changes['largest_station_change_at']}{when}"


def _moves(what: str, change_m: float, limit: str, per_time: str) -> Finding:
    return Finding(
        Kind.CHANGE, f"{what} moves {change_m * 1000:,.1f} mm{per_time} from the previous release's, over {limit}."
    )
