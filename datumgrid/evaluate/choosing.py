"""Choosing the method to recommend. It goes by cross-validation, since check points must not steer a choice."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from datumgrid.arrays import Floats
from datumgrid.errors import counted
from datumgrid.evaluate.cross_validation import cross_validation_errors
from datumgrid.findings import Finding, Kind
from datumgrid.fitting.columns import column
from datumgrid.fitting.comparing import is_clearly_better
from datumgrid.fitting.gridding import Gridded, GridPlan
from datumgrid.fitting.network import Network
from datumgrid.interpolation import METHODS

_BETTER_RATIO, _LEAST_GAIN_M = 2 / 3, 0.0005


def with_recommended(network: Network, plan: GridPlan, made: Sequence[Gridded], is_pinned: bool) -> GridPlan:
    """Return the plan with the method to recommend: its own, unless that is unusable or clearly worse than another."""
    usable = {gridded.method: gridded for gridded in made if not gridded.failure}
    preferred = plan.recommended
    if not usable.keys() - {preferred} or (is_pinned and preferred not in usable):
        return plan
    errors = cross_validation_errors(network, plan, list(usable.values()), [])[0]
    squares = {
        method: column(errors[errors["case"] == method], "error_m") ** 2 for method in plan.methods if method in usable
    }
    best = _best(squares)
    if preferred not in usable:
        finding = Finding(Kind.BETTER_METHOD, f"{best} is recommended in place of {preferred}, which is unusable here.")
        return replace(plan, recommended=best, findings=[*plan.findings, finding])
    if not _beats(squares[best], squares[preferred]):
        return plan

    theirs_mm, ours_mm = (1000 * _rmse_m(squares[method]) for method in (best, preferred))
    text = (
        f"{best} is clearly better than {preferred} by cross-validation: an RMSE of {theirs_mm:,.1f} "
        f"mm{plan.time.per_time} against {ours_mm:,.1f}."
    )
    if damped := int((usable[preferred].damping.get("horizontal", np.ones(0)) > 1).sum()):
        text += (
            f" {preferred} damped {counted(damped, 'station')} as outliers, which erases real motion such as an "
            "earthquake's; methods.stray_strength = 0 stops that."
        )
    if is_pinned:
        finding = Finding(Kind.METHODS, f'{text} The config pins {preferred}: recommended = "auto" would choose.')
        return replace(plan, findings=[*plan.findings, finding])
    finding = Finding(Kind.BETTER_METHOD, f"{text} So {best} is recommended.")
    return replace(plan, recommended=best, findings=[*plan.findings, finding])


def _best(squares: dict[str, Floats]) -> str:
    """Return the method with the least error. One that has heights and standard errors wins unless clearly worse."""
    ranked = sorted(squares, key=lambda method: squares[method].mean())
    fullest = next((method for method in ranked if METHODS[method].grids_heights), ranked[0])
    return ranked[0] if _beats(squares[ranked[0]], squares[fullest]) else fullest


def _beats(squares: Floats, other_squares: Floats) -> bool:
    gain_m = _rmse_m(other_squares) - _rmse_m(squares)
    return gain_m >= _LEAST_GAIN_M and is_clearly_better(squares, other_squares, _BETTER_RATIO)


def _rmse_m(squares: Floats) -> float:
    return float(np.sqrt(squares.mean()))
