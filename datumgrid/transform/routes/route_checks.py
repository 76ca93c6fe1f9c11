"""Holding a route to what it leaves out: the steady motion, an earthquake, a model or an epoch that was given."""

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from datumgrid.arrays import Floats
from datumgrid.errors import list_names
from datumgrid.findings import Finding, Kind
from datumgrid.geodesy.epochs import SAME_EPOCH_YEARS
from datumgrid.model.components import Moved, Status, has_no_result
from datumgrid.model.model import Model
from datumgrid.model.time_functions import Earthquake
from datumgrid.transform.routes.frame_at_epoch import FrameAtEpoch, ends_of
from datumgrid.transform.routes.log import Log
from datumgrid.transform.routes.steps import ItrfStep, MotionStep, ReleaseStep, Step

STILL_YEARS, MOST_YEARS_OF_JUMPS = 0.1, 1.0  # in which a plate moves millimetres, and centimetres


def mark_missing_velocity(steps: Sequence[Step], moved: Moved, log: Log) -> Moved:
    """Mark the points that jumps alone take over weeks. Over years in an ITRF, the run as a whole is wrong."""
    moving = [step for step in steps if isinstance(step, MotionStep)]
    if not moving or any(step.motion.has_velocity for step in moving):
        return moved
    step = moving[0]
    years = np.where(has_no_result(moved.status), 0, np.abs(np.subtract(step.to_years, step.from_years)))
    lack = f"{step.model.label} has only earthquakes' jumps, so no steady motion is applied."
    if ends_of(step.model)[1].is_itrf and (years > MOST_YEARS_OF_JUMPS + SAME_EPOCH_YEARS).any():
        advice = "The ground moves centimetres a year: add a velocity model with --release."
        log.add(Finding(Kind.NO_VELOCITY, f"{lack} {advice}"))
    is_long = years > STILL_YEARS
    log.tally[Finding(Kind.EXTRAPOLATED, f"extrapolated in time: {lack}")] += int(is_long.sum())
    return moved.with_status(np.where(is_long, Status.EXTRAPOLATED, moved.status))


def between_models(
    models: Sequence[Model], steps: Sequence[Step], lat_deg: Floats, lon_deg: Floats
) -> Iterator[Finding]:
    """Find where one model's motion passes over an earthquake of another's, or may count it twice."""
    moving = [step for step in steps if isinstance(step, MotionStep)]
    steady = [step for step in moving if step.motion.has_velocity]
    for step, model in product(steady, models):
        if model is step.model or not model.motion:
            continue
        crossed = [each for each in step.crossed(model.motion) if each.reaches(lat_deg, lon_deg).any()]
        if not crossed:
            continue
        if not any(other.model is model and not other.motion.has_velocity for other in moving):
            yield Finding(
                Kind.TWO_MODELS,
                f"The route takes the motion of {step.model.label} across {list_names(crossed)}, and so not the jump "
                f"that {model.label} has there. Give only the one that holds there.",
            )
        elif twice := [each for each in crossed if _may_hold(step, each)]:
            yield Finding(
                Kind.TWO_MODELS,
                f"{list_names(twice)} may count twice: {model.label} adds its jump, and so may {step.model.label}. "
                "Give only one of them.",
            )


def _may_hold(step: MotionStep, earthquake: Earthquake) -> bool:
    """Return whether a model's motion has an earthquake in it: as one of its own, or within its two surveys' shift."""
    observed = step.motion.observed
    first_year, last_year = earthquake.bounds
    is_listed = any(
        other.bounds[0] - SAME_EPOCH_YEARS <= last_year and first_year <= other.bounds[1] + SAME_EPOCH_YEARS
        for other in step.motion.earthquakes
    )
    return is_listed or bool(step.model.shift and earthquake.lies_between(observed.first_year, observed.last_year))


def unused_models(models: Sequence[Model], steps: Sequence[Step]) -> Iterator[Finding]:
    """Note the published models that a route does not take. They may still serve points that it does not cover."""
    taken = [step.model for step in steps if not isinstance(step, ItrfStep)]
    if unused := [model.label for model in models if model.is_published and model not in taken]:
        yield Finding(Kind.ROUTE, f"The route does not pass through {list_names(unused)}.")


def unused_epochs(start: FrameAtEpoch, goal: FrameAtEpoch, steps: Sequence[Step]) -> Iterator[Finding]:
    """Note an epoch that was given for a frame which the route's model holds at no epoch."""
    if not steps:
        return
    for at, step, is_first in ((start, steps[0], True), (goal, steps[-1], False)):
        is_dated = at.years is not None or at.column is not None
        if not (is_dated and isinstance(step, ReleaseStep)):
            continue
        if (step.begin if is_first else step.end).years is None:
            text = f"{step.model.label} gives {at.frame.name} no epoch, so the one that you gave was not used."
            yield Finding(Kind.ROUTE, text)
