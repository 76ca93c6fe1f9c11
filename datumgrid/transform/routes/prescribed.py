"""Where EPSG prescribes the way between a national frame and the ITRFs, in place of the IERS's parameters."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, lru_cache
from itertools import pairwise

import numpy as np

from datumgrid.arrays import Floats
from datumgrid.errors import InputError
from datumgrid.findings import Finding, Kind
from datumgrid.geodesy.datums import datum_code
from datumgrid.geodesy.frames import Frame, on_sphere_m
from datumgrid.geodesy.proj_database import query
from datumgrid.io.grids.published.epsg import operation_model, rows_between
from datumgrid.io.grids.published.loading import is_code, load_published
from datumgrid.model.model import Model
from datumgrid.transform.routes.frame_at_epoch import FrameAtEpoch, ends_of
from datumgrid.transform.routes.steps import ItrfStep, ReleaseStep, Step, Tally

_LEAST_GAP_M = 0.01
# The Helmert steps of EPSG's chains to and from one datum, other than those that hold for the whole world.
_REGIONAL_STEPS = """
    SELECT DISTINCT 'EPSG:' || step.code
    FROM concatenated_operation AS chain
    JOIN geodetic_crs AS crs ON crs.auth_name = 'EPSG' AND crs.code IN (chain.source_crs_code, chain.target_crs_code)
    JOIN concatenated_operation_step AS link ON (link.operation_auth_name, link.operation_code) = ('EPSG', chain.code)
    JOIN helmert_transformation_table AS step ON (step.auth_name, step.code) = ('EPSG', link.step_code)
    JOIN usage ON (object_table_name, object_auth_name, object_code) = ('helmert_transformation', 'EPSG', step.code)
    WHERE chain.auth_name = 'EPSG' AND NOT chain.deprecated AND crs.datum_code = ? AND extent_code != 1262
    ORDER BY step.code
"""


def as_prescribed(steps: Sequence[Step], models: Sequence[Model]) -> list[Step]:
    """Return a route with EPSG's own operation wherever it has one for a change of ITRF beside a national frame.

    NZGD2000 is tied to an ITRF96 that lies decimetres from where the IERS's parameters put it.
    """
    route: list[Step] = []
    for place, step in enumerate(steps):
        before = steps[place - 1 : place]
        after = steps[place + 1 : place + 2]
        if isinstance(step, ItrfStep) and before and isinstance(before[0], ReleaseStep):
            route += _way_out(before[0].begin.frame, step, models)
        elif isinstance(step, ItrfStep) and after and isinstance(after[0], ReleaseStep):
            route += map(_reversed, reversed(_way_out(after[0].end.frame, ItrfStep(step.end, step.begin), models)))
        else:
            route.append(step)
    return route


def _way_out(national: Frame, change: ItrfStep, given: Sequence[Model]) -> list[ItrfStep | ReleaseStep]:
    """Return the steps of a change of ITRF that follows a step out of a national frame."""
    ways = []
    for own in _regional_steps(national):
        model = next((each for each in given if each.label == own.label), own)
        assert model.shift is not None
        steps = (ReleaseStep(model, model.shift, inverse, change.begin.years) for inverse in (False, True))
        ways += [step for step in steps if step.begin.key == change.begin.key]
    if not ways:
        return [change]
    # The one that the user gave, or else the one that leads to the goal, or else the newest.
    way = max(reversed(ways), key=lambda step: (step.model in given, step.end.key == change.end.key))
    return [way] if way.end.key == change.end.key else [way, ItrfStep(way.end, change.end)]


def _reversed(step: ItrfStep | ReleaseStep) -> Step:
    return ItrfStep(step.end, step.begin) if isinstance(step, ItrfStep) else replace(step, inverse=not step.inverse)


@cache
def _regional_steps(national: Frame) -> list[Model]:
    """Return the operations between two ITRFs that EPSG has for one frame alone."""
    codes = [code for (code,) in query(_REGIONAL_STEPS, datum_code(national.declared))]
    between_itrfs = [code for code in codes if all(end.is_itrf for end in ends_of(operation_model(code)))]
    return [load_published(code, []) for code in between_itrfs]


def against_direct_operations(steps: Sequence[Step]) -> Iterator[Finding]:
    """Find an operation to one ITRF that is taken on to another, for which EPSG has one of its own that differs."""
    for first, second in pairwise(steps):
        if isinstance(first, ReleaseStep) and isinstance(second, ItrfStep):
            outwards = first
            goal = second.end
        elif isinstance(first, ItrfStep) and isinstance(second, ReleaseStep):
            outwards = replace(second, inverse=not second.inverse)
            goal = first.begin
        else:
            continue
        year = goal.typical_year
        if is_code(outwards.model.label) and outwards.needs_years and year and not outwards.begin.is_itrf:
            yield from _against_direct(outwards.model, outwards.inverse, goal.frame, goal.key, round(year))


@lru_cache(maxsize=32)
def _against_direct(model: Model, inverse: bool, itrf: Frame, key: str, year: int) -> list[Finding]:
    assert model.shift is not None
    given = ReleaseStep(model, model.shift, inverse, float(year))
    area = model.main.limits.area
    middle = np.array([[(area.south_deg + area.north_deg) / 2], [area.centre_lon_deg], [0]])

    def result_m(*steps: Step) -> Floats:
        points = middle
        for step in steps:
            moved = step.apply(points[0], points[1], points[2], Tally())
            points = np.stack([moved.lat_deg, moved.lon_deg, np.nan_to_num(moved.height_m)])
        return np.append(on_sphere_m(points[0], points[1]), points[2])

    ours_m = result_m(given, ItrfStep(given.end, FrameAtEpoch(itrf, key, float(year))))
    gaps_m = {}
    for code, _, accuracy_m, _ in rows_between(given.begin.frame, itrf):
        with suppress(InputError):  # such as one whose grid is not installed
            direct = operation_model(code)
            if direct.shift and any(direct.shift.time.dated_ends):
                step = ReleaseStep(direct, direct.shift, ends_of(direct)[0].is_itrf, float(year))
                gap_m = float(np.linalg.norm(result_m(step) - ours_m))
                if not gap_m > max(_LEAST_GAP_M, 2 * (accuracy_m or 0)):
                    return []
                gaps_m[code] = gap_m
    if not gaps_m:
        return []
    code, gap_m = next(iter(gaps_m.items()))
    text = (
        f"EPSG joins {given.begin.frame.name} to {itrf.name} by {code}, which is {1000 * gap_m:,.0f} mm from "
        f"{model.label} with the IERS's parameters. Give --model {code}."
    )
    return [Finding(Kind.OPERATION, text)]
