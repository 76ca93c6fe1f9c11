"""Holding a file's coordinates to the other kinds that it gives for the same points."""

import numpy as np

from datumgrid.arrays import Floats
from datumgrid.geodesy.frames import Frame, on_sphere_m
from datumgrid.geodesy.projection import Projection
from datumgrid.points.columns.layout import KINDS, PASS_THROUGH
from datumgrid.points.columns.units import METRES_PER_UNIT
from datumgrid.points.parse.coordinates import Coordinates
from datumgrid.points.parse.points import Points

_LARGEST_GAP_M = 2_000  # two datums can differ by a kilometre, and so can an angle rounded to two decimals
_NOTICEABLE_M = 0.005
_TESTED_ROWS = 500


def check_agreement(points: Points, frame: Frame, ours: Floats, other: Coordinates, theirs: Floats | None) -> None:
    """Check that two sets of coordinates in one file are the same points.

    Both have rows of latitude and longitude. `theirs` is None for eastings and northings of no known projection.
    """
    layout, given = points.layout, points.given
    note = f"it has several kinds of coordinate. Only {given.headings} were read"
    is_chosen = not layout.in_order and all(index in layout.picks for index in layout.coordinates)
    angles = given.angles or other.angles
    packed = angles.as_packed() if angles else None
    if theirs is None:
        if given.angles and packed is not None and not is_chosen:
            rows = np.flatnonzero(np.isfinite(other.values).all(axis=0))[:_TESTED_ROWS]
            plane = other.values[:, rows] * METRES_PER_UNIT.get(other.unit, 1.0)
            if _fits(np.copysign(packed, ours)[:, rows], plane, frame) > _fits(ours[:, rows], plane, frame):
                raise layout.refusal(
                    f"{other.headings} fit the angles only if those are packed. {_remedy(points, other)}"
                )
        layout.note(f"{note}, and {other.headings} could not be compared with them, for want of a projection.")
        return

    gap_m = _gaps_m(ours, theirs)
    if packed is not None:
        as_packed_m = (
            _gaps_m(np.copysign(packed, ours), theirs)
            if given.angles
            else _gaps_m(ours, np.copysign(packed, theirs[:2]))
        )
        known = ~np.isnan(gap_m)
        if known.any() and np.median(np.nan_to_num(as_packed_m[known], nan=1e9)) < np.median(gap_m[known]) / 10 - 1:
            if given.angles and not is_chosen:
                raise layout.refusal(
                    f"{given.headings} are up to {np.nanmax(gap_m):,.0f} m from {other.headings}, and agree with them "
                    f"if they are packed angles. {_remedy(points, other)}"
                )
            gap_m = gap_m if given.angles else as_packed_m
    if not is_chosen:
        problems = points.problems()
        for row in np.flatnonzero(gap_m > _LARGEST_GAP_M):
            problems.add(
                points.lines[row],
                f"{given.headings} are {gap_m[row] / 1000:,.1f} km from {other.headings}. Correct one of them or, "
                f"to go by the first, add {_only(points, other)}.",
            )
        problems.raise_if_any()
    carried = layout.evidence.carried
    largest_m = float(np.nanmax(gap_m, initial=carried.largest_gaps_m.get(other.headings, 0)))
    carried.largest_gaps_m[other.headings] = largest_m
    if largest_m > _NOTICEABLE_M:
        note += f", and {other.headings} differ from them by up to {largest_m:,.3f} m"
    if len(theirs) == 3 and points.height_m is not None:
        carried.largest_rise_m = np.nanmax(np.abs(theirs[2] - points.height_m), initial=carried.largest_rise_m)
        if carried.largest_rise_m > 0.5:
            note += f". The heights differ by up to {carried.largest_rise_m:,.1f} m, so they may not be ellipsoidal"
    if other.whole_index is None or largest_m > _NOTICEABLE_M:
        is_harmless = largest_m <= _NOTICEABLE_M and carried.largest_rise_m <= 0.5
        layout.note(f"{note}.", other.headings, is_harmless=is_harmless)


def _gaps_m(first: Floats, second: Floats) -> Floats:
    return np.asarray(np.linalg.norm(on_sphere_m(*first[:2]) - on_sphere_m(*second[:2]), axis=1))


def _fits(angles: Floats, plane: Floats, frame: Frame) -> bool:
    """Return whether map coordinates could be those of these angles: in UTM, or by the distances between the points."""
    if np.isnan(angles).any() or not angles.size:
        return False
    utm = Projection.utm_at(*angles).project(frame, *angles)
    if min(np.median(np.hypot(*(utm - each))) for each in (plane, plane[::-1])) < _LARGEST_GAP_M:
        return True
    on_ground_m, on_map = _gaps_m(angles[:, 1:], angles[:, :-1]), np.hypot(*np.diff(plane))
    scales = on_ground_m[on_map > 0] / on_map[on_map > 0]
    return len(scales) > 0 and any(
        np.median(np.abs(scales / unit_m - 1)) < 0.02 for unit_m in (1, METRES_PER_UNIT["ft"])
    )


def _only(points: Points, other: Coordinates) -> str:
    layout = points.layout
    if layout.in_order or other.whole_index is not None:
        return layout.option(dict.fromkeys(other.columns, PASS_THROUGH))
    return layout.option(
        {layout.found[role]: role for role in KINDS[layout.kind] if layout.found[role] not in layout.picks}
    )


def _remedy(points: Points, other: Coordinates) -> str:
    return f"If so, add --packed-dms. If they are decimal degrees, add {_only(points, other)}."
