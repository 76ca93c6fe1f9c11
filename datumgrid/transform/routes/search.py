"""Finding the way from one frame and epoch to another, through models, their velocities and the ITRF's parameters."""

import heapq
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from itertools import count, groupby, pairwise

import numpy as np

from datumgrid.errors import InputError, list_names, list_problems
from datumgrid.geodesy.datums import datum_key
from datumgrid.geodesy.epochs import FIRST_YEAR, LAST_YEAR, SAME_EPOCH_YEARS
from datumgrid.geodesy.frames import WGS_84
from datumgrid.io.grids.published.epsg import operations_between
from datumgrid.io.grids.published.model_file import name_the_frames
from datumgrid.model.components import Motion
from datumgrid.model.model import Model
from datumgrid.transform.routes.frame_at_epoch import FrameAtEpoch, ends_of
from datumgrid.transform.routes.steps import ItrfStep, MotionStep, ReleaseStep, Step

_Motion = tuple[Model, Motion]
_Cost = tuple[int, int, int]  # hours travelled, hours of them at a velocity, and steps
_HOURS_A_YEAR = 8766


def find_route(
    models: Sequence[Model], start: FrameAtEpoch, goal: FrameAtEpoch, by_velocity: Collection[Model] = ()
) -> list[Step]:
    """Return the steps from the start to the goal. Of the models in `by_velocity`, only the velocities are used.

    A chain of releases is preferred. Failing that, the route that spans the fewest years is taken, and then the fewest
    years at a velocity.
    """
    release_steps = [
        ReleaseStep(model, model.shift, inverse)
        for model in models
        if model.shift and model not in by_velocity
        for inverse in (False, True)
    ]
    release_steps = list(_at_epochs(release_steps, start, goal))
    if start.meets(goal) and not _between(models, start, goal):
        return []
    exact = next(
        (route for at, route in _reach(release_steps, [], start, goal, False) if route and at.meets(goal)), None
    )
    if exact is not None:
        return exact
    # A release step also changes heights. So where its velocities would do, it is taken only if the route, or a
    # release without velocities, starts or ends at its frame and epoch. It is never taken within one frame.
    needed = [step for step in release_steps if step.model.motion is None]
    anchors = [start, goal, *(step.begin for step in needed)] if start.key != goal.key else []
    joined = [at for anchor in anchors for at, _ in _reach(release_steps, [], anchor, anchor, False)]
    usable = [step for step in release_steps if step in needed or any(step.begin.meets(at) for at in joined)]
    reached = []
    for at, route in _reach(usable, models, start, goal, True):
        if at is goal:
            return route
        reached.append(at)
    reasons = " ".join(_what_is_missing(models, reached, goal))
    raise InputError(f"There is no route from {start} to {goal}. {reasons}{_epsg_offers(reached, goal)}")


def _at_epochs(steps: list[ReleaseStep], start: FrameAtEpoch, goal: FrameAtEpoch) -> Iterator[ReleaseStep]:
    """Yield the steps. One that depends on the epoch is yielded for each epoch that the route could pass through."""
    epochs = [at.years for at in (start, goal, *(step.begin for step in steps)) if at.years is not None]
    for step in steps:
        yield from [replace(step, years=years) for years in epochs] if step.needs_years else [step]


def _reach(
    release_steps: Sequence[ReleaseStep],
    models: Sequence[Model],
    start: FrameAtEpoch,
    goal: FrameAtEpoch,
    bridging: bool,
) -> Iterator[tuple[FrameAtEpoch, list[Step]]]:
    """Yield each frame and epoch that can be reached, with its best route, the cheapest first."""
    known = [year for step in release_steps if (year := step.begin.typical_year) is not None]

    def hours(first: FrameAtEpoch, second: FrameAtEpoch) -> int:
        years = [year for at in (first, second) if (year := at.typical_year) is not None]
        rounded = [next((each for each in known if abs(each - year) <= SAME_EPOCH_YEARS), year) for year in years]
        return int(np.ptp(np.rint(np.array(rounded) * _HOURS_A_YEAR))) if years else 0

    order = count()
    done = set[FrameAtEpoch]()
    queue: list[tuple[_Cost, int, FrameAtEpoch, list[Step]]] = [((0, 0, 0), next(order), start, [])]
    while queue:
        (travelled, moving, _), _, at, route = heapq.heappop(queue)
        if at in done:
            continue
        done.add(at)
        yield at, route
        ways: list[tuple[FrameAtEpoch, Sequence[Step] | None, bool]] = [
            (step.end, [step], False) for step in release_steps if at.meets(step.begin)
        ]
        if bridging:
            for other in [goal, *(step.begin for step in release_steps)]:
                needs_no_step = at.meets(other) and not _is_shaken(models, at, other)
                ways.append((other, [] if needs_no_step else _between(models, at, other), True))
        for other, steps, is_bridge in ways:
            if steps is not None:
                span = hours(at, other)
                cost = travelled + span, moving + span * is_bridge, len(route) + len(steps)
                heapq.heappush(queue, (cost, next(order), other, [*route, *steps]))


def _between(models: Sequence[Model], begin: FrameAtEpoch, end: FrameAtEpoch) -> list[Step] | None:
    """Return the steps that join two frames at their epochs without a release step, if any do."""
    if begin.years is None or end.years is None or not _is_same_system(begin, end):
        return None
    motions = [(each, each.motion) for each in models if each.motion and _is_same_system(ends_of(each)[1], begin)]
    years = np.subtract(end.years, begin.years)
    if not motions and np.abs(years).max() > SAME_EPOCH_YEARS:
        return None
    steps = list[Step]()
    here = begin

    def change_to(frame: FrameAtEpoch) -> FrameAtEpoch:
        there = here if here.key == frame.key else replace(frame, years=here.years)
        steps.extend([ItrfStep(here, there)] if there is not here else [])
        return there

    # A model of jumps alone adds to whichever gives the steady motion.
    stretches = _nearest_in_time([each for each in motions if each[1].has_velocity])
    stretches += [(each, FIRST_YEAR, LAST_YEAR) for each in motions if not each[1].has_velocity]
    for (model, motion), low, high in stretches[:: 1 if years.mean() >= 0 else -1]:
        from_years, to_years = np.clip(begin.years, low, high), np.clip(end.years, low, high)
        if np.any(from_years != to_years):
            here = replace(change_to(ends_of(model)[1]), years=to_years)
            steps.append(MotionStep(model, motion, from_years, to_years))
    change_to(end)
    return steps


def _is_shaken(models: Sequence[Model], first: FrameAtEpoch, second: FrameAtEpoch) -> bool:
    """Return whether an earthquake tells apart two epochs that are near enough to count as one."""
    if first.years is None or second.years is None or np.all(first.years == second.years):
        return False
    return any(
        earthquake.may_lie_between(first.years, second.years).any()
        for model in models
        if model.motion and _is_same_system(ends_of(model)[1], first)
        for earthquake in model.motion.earthquakes
    )


def _is_same_system(first: FrameAtEpoch, second: FrameAtEpoch) -> bool:
    """Return whether two frames are of one system.

    A velocity in a frame fixed to a plate says nothing about any other.
    """
    return first.key == second.key or (first.is_itrf and second.is_itrf)


def _nearest_in_time(motions: list[_Motion]) -> list[tuple[_Motion, float, float]]:
    """Cut all of time into stretches, and return each with the model whose observed years are nearest to it."""

    def earthquakes_lacking(motion: Motion) -> int:
        def known_to(other: Motion) -> int:
            return sum(earthquake.year < motion.observed.last_year for earthquake in other.earthquakes)

        return max(known_to(other) for _, other in motions) - known_to(motion)

    def nearest(stretch: tuple[float, float]) -> _Motion:
        def distance(motion: _Motion) -> tuple[float, int, float]:
            # Of the models that observed that year, one that lacks an earthquake lacks its jump and its decay. Of the
            # rest, the one with the shortest span says most about it.
            year = sum(stretch) / 2
            observed = motion[1].observed
            unobserved_years = max(observed.first_year - year, year - observed.last_year, 0)
            return unobserved_years, earthquakes_lacking(motion[1]), observed.last_year - observed.first_year

        return min(motions, key=distance)

    edges = [
        year for _, each in motions for year in (each.observed.first_year, each.observed.last_year) if np.isfinite(year)
    ]
    cuts = sorted({FIRST_YEAR, LAST_YEAR, *((first + second) / 2 for first in edges for second in edges)})
    runs = ((owner, list(run)) for owner, run in groupby(pairwise(cuts if motions else []), nearest))
    return [(owner, run[0][0], run[-1][1]) for owner, run in runs]


def _what_is_missing(models: Sequence[Model], reached: list[FrameAtEpoch], goal: FrameAtEpoch) -> Iterator[str]:
    near = [at for at in reached if _is_same_system(at, goal) and at.years is not None]
    if near and goal.years is not None:
        system = "an ITRF" if goal.is_itrf else goal.frame.name
        yield (
            f"Moving from {near[-1]} to {goal} takes velocities in {system}: add, with --release, a velocity model "
            + ("or a release between two dated ITRF frames." if goal.is_itrf else "in that frame.")
        )
    else:
        yield (
            f"No release joins {goal} to {list_names(dict.fromkeys(map(str, reached)))}. "
            "Add one with --release, or a published model with --model."
        )
    if "wgs84" in (reached[0].key, goal.key):
        yield "WGS 84 is not one frame: name the ITRF that the coordinates came from, or one such as 'WGS 84 (G2139)'."
    for model in models:
        first, second = ends_of(model)
        if not model.shift:
            yield f"{model.label} has velocities in {second.frame.name}."
        elif any(model.shift.time.dated_ends):
            yield f"{model.label} joins {first} and {second} at any one epoch, as in {second}@2026.5."
        elif model.is_published and not datum_key(second.frame.declared):
            yield f"{model.label} has only the labels {first} and {second}. {name_the_frames(model.label)}"
        elif model.is_published:
            is_vague = any(end.key == "wgs84" or _is_undated(end) for end in (first, second))
            advice = f" {name_the_frames(model.label)}" if is_vague else ""
            yield f"{model.label} joins {first} and {second}.{advice}"
        elif any(map(_is_undated, ends_of(model))):
            yield f"{model.label} joins {first} and {second}, but has no epoch: build it with epoch_year set."
        else:
            yield f"{model.label} joins {first} and {second}."


def _is_undated(at: FrameAtEpoch) -> bool:
    return at.is_itrf and at.years is None


def _epsg_offers(reached: list[FrameAtEpoch], goal: FrameAtEpoch) -> str:
    """Return a list of EPSG's operations that would close the gap or, failing those, that lead to WGS 84."""
    if any(_is_same_system(at, goal) for at in reached):
        return ""
    lines = [line for at in reached for line in operations_between(at.frame, goal.frame)]
    which = "between them"
    if not lines:
        ends = [goal] if any(at.key == "wgs84" for at in reached) else [reached[0], goal]
        national = [at.frame for at in ends if not at.is_itrf]
        lines = [line for frame in national for line in operations_between(frame, WGS_84)]
        which = "to WGS 84"
    if not lines:
        return ""
    listed = list_problems([f"  {line}" for line in dict.fromkeys(lines)])
    return f"\nEPSG has these operations {which}. Choose one for your area, and give it as --model:\n{listed}"
