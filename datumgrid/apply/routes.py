"""Finding the way from one frame and epoch to another, through releases, their velocities and the ITRF's parameters."""

import heapq
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import count, groupby, pairwise

import numpy as np

from datumgrid.apply.legs import FrameChange, Leg, Model, Motion, Whole
from datumgrid.apply.stops import Stop
from datumgrid.errors import InputError, list_names
from datumgrid.geodesy.epochs import FIRST_YEAR, LAST_YEAR, SAME_EPOCH_YEARS
from datumgrid.geodesy.velocities import VelocityField

_Cost = tuple[int, int, int]  # hours travelled, hours of them at a velocity, and legs
_HOURS_A_YEAR = 8766


def find_route(models: Sequence[Model], start: Stop, goal: Stop) -> list[Leg]:
    """Whole releases alone if they join the two. Otherwise the least time travelled, and the least at a velocity."""
    wholes = [
        Whole(model, inverse)
        for model in models
        for inverse in (False, True)
        if not model.transformation.timing.is_velocity_model
    ]
    if start.meets(goal) and not _between(models, start, goal):
        return []
    exact = next((route for stop, route in _reach(wholes, [], start, goal, False) if route and stop.meets(goal)), None)
    if exact is not None:
        return exact
    # A whole release also changes heights. So one whose velocities would do is taken only where a journey, or a
    # release that has none, really ends on it; and never within one frame.
    needed = [leg for leg in wholes if leg.model.velocities is None]
    anchors = [start, goal, *(leg.begin for leg in needed)] if start.key != goal.key else []
    joined = [stop for anchor in anchors for stop, _ in _reach(wholes, [], anchor, anchor, False)]
    usable = [leg for leg in wholes if leg in needed or any(leg.begin.meets(stop) for stop in joined)]
    reached = []
    for stop, route in _reach(usable, models, start, goal, True):
        if stop is goal:
            return route
        reached.append(stop)
    raise InputError(f"There is no route from {start} to {goal}. {' '.join(_what_is_missing(models, reached, goal))}")


def _reach(
    wholes: Sequence[Whole], models: Sequence[Model], start: Stop, goal: Stop, bridging: bool
) -> Iterator[tuple[Stop, list[Leg]]]:
    """Each stop that can be reached, with its best route, the cheapest first."""
    known = [year for leg in wholes if (year := leg.begin.typical_year) is not None]

    def hours(first: Stop, second: Stop) -> int:
        years = [year for stop in (first, second) if (year := stop.typical_year) is not None]
        rounded = [next((each for each in known if abs(each - year) <= SAME_EPOCH_YEARS), year) for year in years]
        return int(np.ptp(np.rint(np.array(rounded) * _HOURS_A_YEAR))) if years else 0

    order, done = count(), set[Stop]()
    queue: list[tuple[_Cost, int, Stop, list[Leg]]] = [((0, 0, 0), next(order), start, [])]
    while queue:
        (travelled, moving, _), _, stop, route = heapq.heappop(queue)
        if stop in done:
            continue
        done.add(stop)
        yield stop, route
        ways: list[tuple[Stop, Sequence[Leg] | None, bool]] = [
            (leg.end, [leg], False) for leg in wholes if stop.meets(leg.begin)
        ]
        for other in [goal, *(leg.begin for leg in wholes)] if bridging else []:
            ways.append((other, [] if stop.meets(other) else _between(models, stop, other), True))
        for other, legs, is_bridge in ways:
            if legs is not None:
                span = hours(stop, other)
                cost = travelled + span, moving + span * is_bridge, len(route) + len(legs)
                heapq.heappush(queue, (cost, next(order), other, [*route, *legs]))


def _between(models: Sequence[Model], begin: Stop, end: Stop) -> list[Leg] | None:
    """The legs that join two stops with no whole release, if any do."""
    if begin.years is None or end.years is None or not _is_same_system(begin, end):
        return None
    fields = [(each, each.velocities) for each in models if each.velocities and _is_same_system(each.ends[1], begin)]
    years = np.subtract(end.years, begin.years)
    if not fields and np.abs(years).max() > SAME_EPOCH_YEARS:
        return None
    legs, at = list[Leg](), begin

    def change_to(stop: Stop) -> Stop:
        there = replace(stop, years=at.years)
        legs.extend([FrameChange(at, there)] if at.key != there.key else [])
        return there

    for model, field, low, high in _nearest_in_time(fields)[:: 1 if years.mean() >= 0 else -1]:
        from_years, to_years = np.clip(begin.years, low, high), np.clip(end.years, low, high)
        if np.any(from_years != to_years):
            at = replace(change_to(model.ends[1]), years=to_years)
            legs.append(Motion(model, field, from_years, to_years))
    change_to(end)
    return legs


def _is_same_system(first: Stop, second: Stop) -> bool:
    """A velocity in a frame that is fixed to a plate says nothing about any other frame."""
    return first.key == second.key or (first.is_itrf and second.is_itrf)


def _nearest_in_time(fields: list[tuple[Model, VelocityField]]) -> list[tuple[Model, VelocityField, float, float]]:
    """All of time, cut into stretches that each go to the model whose years are nearest."""

    def nearest(stretch: tuple[float, float]) -> tuple[Model, VelocityField]:
        year = sum(stretch) / 2
        # Among those that saw that year, the shortest watch says most about it.
        return min(
            fields,
            key=lambda each: (
                max(each[1].first_year - year, year - each[1].last_year, 0),
                each[1].last_year - each[1].first_year,
            ),
        )

    edges = [year for _, field in fields for year in (field.first_year, field.last_year) if np.isfinite(year)]
    cuts = sorted({FIRST_YEAR, LAST_YEAR, *((first + second) / 2 for first in edges for second in edges)})
    runs = ((owner, list(run)) for owner, run in groupby(pairwise(cuts if fields else []), nearest))
    return [(*owner, run[0][0], run[-1][1]) for owner, run in runs]


def _what_is_missing(models: Sequence[Model], reached: list[Stop], goal: Stop) -> Iterator[str]:
    near = [stop for stop in reached if _is_same_system(stop, goal) and stop.years is not None]
    if near and goal.years is not None:
        system = "an ITRF" if goal.is_itrf else goal.frame.name
        yield (
            f"Moving from {near[-1]} to {goal} takes velocities in {system}: add, with --release, a velocity model "
            + ("or a release between two dated ITRF frames." if goal.is_itrf else "in that frame.")
        )
    else:
        yield f"No release joins {goal} to {list_names(dict.fromkeys(map(str, reached)))}. Add one with --release."
    if "wgs84" in (reached[0].key, goal.key):
        yield "WGS 84 is not one frame: name the ITRF that the coordinates came from."
    for model in models:
        first, second = model.ends
        if model.transformation.timing.is_velocity_model:
            yield f"{model.label} has velocities in {second.frame.name}."
        elif any(end.is_itrf and end.years is None for end in model.ends):
            yield f"{model.label} joins {first} and {second}, but has no epoch: build it with epoch_year set."
        else:
            yield f"{model.label} joins {first} and {second}."
