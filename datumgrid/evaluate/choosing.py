"""Choosing the method to recommend. It goes by cross-validation, since check points must not steer a choice."""

from collections.abc import Mapping, Sequence

import numpy as np

from datumgrid.arrays import Floats
from datumgrid.errors import counted
from datumgrid.evaluate.cross_validation import left_out_residuals
from datumgrid.findings import Finding, Kind
from datumgrid.fitting.comparing import is_clearly_better
from datumgrid.fitting.fitted import Fitted
from datumgrid.fitting.plan import Fit, Plan
from datumgrid.interpolation import METHODS
from datumgrid.model.observations import column

_BETTER_RATIO = 2 / 3
_LEAST_GAIN_M = 0.0005


def recommend(plan: Plan, grids: Mapping[str, Sequence[Fitted]]) -> Fit:
    """Return the fit with the method to recommend: the plan's, unless that is unusable or clearly beaten."""
    preferred = plan.preferred
    is_pinned = plan.rules.methods.is_pinned
    fit = Fit(plan, grids, preferred)
    usable = {fitted.method: fitted for fitted in fit.residual_grids}
    if plan.residuals is None or not usable.keys() - {preferred} or (is_pinned and preferred not in usable):
        return fit

    errors = left_out_residuals(plan.residuals, list(usable.values()), []).errors
    squares = {method: column(errors[errors["case"] == method], "error_m") ** 2 for method in usable}
    best = _best(squares)
    if preferred not in usable:
        text = f"{best} is recommended in place of {preferred}, which is unusable here."
        return Fit(plan, grids, best, [Finding(Kind.BETTER_METHOD, text)])
    if not _beats(squares[best], squares[preferred]):
        return fit

    text = (
        f"{best} is clearly better than {preferred} by cross-validation: an RMSE of "
        f"{1000 * _rmse_m(squares[best]):,.1f} mm{plan.residuals.time.per_time} against "
        f"{1000 * _rmse_m(squares[preferred]):,.1f}."
    )
    if damped := int((usable[preferred].damping.get("horizontal", np.ones(0)) > 1).sum()):
        text += (
            f" {preferred} damped {counted(damped, 'station')} as outliers, which erases real motion such as an "
            "earthquake's; methods.stray_strength = 0 stops that."
        )
    if is_pinned:
        text += f' The config pins {preferred}: recommended = "auto" would choose.'
        return Fit(plan, grids, preferred, [Finding(Kind.METHODS, text)])
    return Fit(plan, grids, best, [Finding(Kind.BETTER_METHOD, f"{text} So {best} is recommended.")])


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
