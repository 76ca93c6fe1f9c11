"""The limits on what may be published: the config's, and those that the previous release's own accuracy sets."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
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
_LARGEST = "The largest change at a station"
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
        figures = table.reindex([release.manifest["recommended"]]).iloc[0]
        row = figures.reindex(["rmse_m", "max_m", "median_m", "height_rmse_m"]).astype(float).fillna(0)
        return cls(row["rmse_m"], row["max_m"], row["median_m"] or row["rmse_m"], row["height_rmse_m"])


@dataclass(frozen=True)
class Limit:
    """One figure that the gate judges."""

    what: str
    value_m: float
    limit_m: float | None
    key: str = ""  # of the config, if that sets the limit; or else the previous release's accuracy does

    @property
    def is_passed(self) -> bool:
        return self.limit_m is None or bool(self.value_m <= self.limit_m)

    def describe(self) -> dict[str, Any]:
        """Return it as a manifest holds it."""
        value_m = None if math.isnan(self.value_m) else self.value_m
        return {
            "what": self.what,
            "value_m": value_m,
            "limit_m": self.limit_m,
            "key": self.key,
            "passed": self.is_passed,
        }

    def as_text(self, per_time: str) -> str:
        assert self.limit_m is not None
        if self.key:
            return f"the gate's {self.limit_m * 1000:g} mm{per_time} ({self.key})"
        return f"the {self.limit_m * 1000:,.1f} mm{per_time} that its own accuracy allows"


@dataclass
class Verdict:
    """The figures that the gate judged, and its objections."""

    per_time: str
    limits: list[Limit] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)

    def judge_rmse(self, gate: GateSettings, method: str, rmse_m: float) -> None:
        limit = Limit(f"The RMSE of {method}", rmse_m, gate.max_rmse_m, "gate.max_rmse_m")
        self.limits.append(limit)
        if not limit.is_passed:
            text = f"{limit.what} is {rmse_m * 1000:,.1f} mm{self.per_time}, over {limit.as_text(self.per_time)}."
            self.findings.append(Finding(Kind.RMSE, text))

    def judge_change(self, gate: GateSettings, previous: Release | None, changes: dict[str, Any] | None) -> None:
        """Judge how far a build moves from the previous release.

        `previous` is None if it does not open, and `changes` if it could not be read.
        """
        if unknown := _why_unknown(gate, previous, changes):
            self.findings.append(unknown)
            return
        assert previous is not None and changes is not None
        accuracy = _Accuracy.of(previous)
        if gate.max_change_m is None:
            across = list(_by_its_accuracy(accuracy, changes, self.per_time))
        else:
            largest_m = changes["largest_station_change_m"]
            across = [(_where(changes), Limit(_LARGEST, largest_m, gate.max_change_m, "gate.max_change_m"))]
        self._judge_moves(across)
        if (rise_m := changes.get("median_height_change_m")) is not None:
            limit_m = _limit_m(_TIMES_THE_ERROR * accuracy.height_rmse_m, _LEAST_HEIGHT_LIMIT_M, self.per_time)
            self._judge_moves([("The typical height", Limit("The median change in height", rise_m, limit_m))])

    def _judge_moves(self, moves: list[tuple[str, Limit]]) -> None:
        """Add the limits of some things that moved, and object to the first that is over its own."""
        self.limits += [limit for _, limit in moves]
        for moved, limit in moves:
            if not limit.is_passed:
                size = f"{limit.value_m * 1000:,.1f} mm{self.per_time}"
                text = f"{moved} moves {size} from the previous release's, over {limit.as_text(self.per_time)}."
                self.findings.append(Finding(Kind.CHANGE, text))
                return


def _why_unknown(gate: GateSettings, previous: Release | None, changes: dict[str, Any] | None) -> Finding | None:
    unknown = "so the change from it is unknown."
    if (
        previous is None
        or previous.fault(CROSS_VALIDATION)
        or (changes is None and any(map(previous.fault, previous.files)))
    ):
        kind = Kind.RELEASE if gate.max_change_m is None else Kind.CHANGE
        return Finding(kind, f"The previous release is damaged (see `datumgrid verify`), {unknown}")
    if changes is None:
        return Finding(Kind.CHANGE, f"The previous release is of another kind, {unknown}")
    if changes["largest_station_change_m"] is None:
        return Finding(Kind.CHANGE, f"The previous release covers none of these stations, {unknown}")
    return None


def _by_its_accuracy(accuracy: _Accuracy, changes: dict[str, Any], per_time: str) -> Iterator[tuple[str, Limit]]:
    """A new station may move the result as far as the worst old one was missed. Most may not move at all."""
    largest_m = changes.get("largest_unexplained_change_m", changes["largest_station_change_m"]) or 0
    limit_m = _limit_m(max(_TIMES_THE_ERROR * accuracy.rmse_m, accuracy.max_m), _LEAST_LIMIT_M, per_time)
    if math.isclose(largest_m, changes["largest_station_change_m"]):
        yield _where(changes), Limit(_LARGEST, largest_m, limit_m)
    else:
        yield "One station's result", Limit(f"{_LARGEST} that no earthquake explains", largest_m, limit_m)
    if (median_m := changes.get("median_station_change_m")) is not None:
        limit_m = _limit_m(_TIMES_THE_ERROR * accuracy.median_m, _LEAST_LIMIT_M, per_time)
        yield "The typical result", Limit("The median change at the stations", median_m, limit_m)


def _limit_m(by_accuracy_m: float, least_m: float, per_time: str) -> float:
    return max(by_accuracy_m, least_m / _TEN_YEARS if per_time else least_m)


def _where(changes: dict[str, Any]) -> str:
    years = changes.get("largest_station_change_years")
    when = " from {} to {}".format(*map(format_year, years)) if years else ""
    return f"The result at {changes['largest_station_change_at']}{when}"
