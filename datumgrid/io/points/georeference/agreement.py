"""Holding a file's coordinates to the other kinds that it gives for the same points."""

import numpy as np

from datumgrid.arrays import Floats
from datumgrid.findings import Kind
from datumgrid.geodesy.frames import METRES_PER_DEGREE, Frame, on_sphere_m
from datumgrid.geodesy.projection import Projection
from datumgrid.io.points.columns.layout import KINDS, PASS_THROUGH
from datumgrid.io.points.columns.units import METRES_PER_UNIT
from datumgrid.io.points.parse.coordinates import Coordinates
from datumgrid.io.points.parse.points import Points

LARGEST_GAP_M = 2_000  # two datums can differ by a kilometre, and so can an angle rounded to two decimals
_NOTICEABLE_M = 0.005
_SLACK_M = 0.01  # beyond their rounding: programs project differently by millimetres
_HEIGHTS_APART_M = 0.5
_FAR_FINER = 5
_DECIMALS = 10.0 ** -np.arange(10)
_ANGLE_STEPS_DEG = np.sort([*_DECIMALS, *_DECIMALS[:8] / 60, *_DECIMALS[:6] / 3600])[::-1]
_TESTED_ROWS = 500


def reconcile(points: Points, frame: Frame, ours: Floats, other: Coordinates, theirs: Floats | None) -> Floats:
    """Check that two sets of coordinates in one file are the same points, and return the one that is more exact.

    Both have rows of latitude and longitude. `theirs` is None for eastings and northings of no known projection.
    """
    layout, given = points.layout, points.given
    is_chosen = not layout.in_order and all(index in layout.picks for index in layout.coordinates)
    if theirs is None:
        if not is_chosen:
            _refuse_if_packed_fits_map(points, frame, ours, other)
        text = f"{other.headings} could not be compared with {given.headings}, for want of a projection."
        layout.find(Kind.OLD_VALUES, text)
        return ours

    gaps_m = _gaps_m(ours, theirs)
    is_packed = _agree_if_packed(ours, theirs, gaps_m, points, other)
    if is_packed and given.angles and not is_chosen:
        raise layout.refusal(
            f"{given.headings} are up to {np.nanmax(gaps_m):,.0f} m from {other.headings}, and agree with them "
            f"if they are packed angles. {_remedy(points, other)}"
        )
    unread = f"only {given.headings} were read, and not {other.headings}."
    if is_packed or is_chosen:
        layout.find(Kind.OLD_VALUES, unread)
        return ours

    our_step_m, their_step_m = _rounding_m(given), _rounding_m(other)
    if (gaps_m > np.sqrt(2) * (our_step_m + their_step_m) + _SLACK_M).any():
        _find_gap(points, other, gaps_m)
    else:
        _check_heights(points, other, theirs)
        if our_step_m > max(_NOTICEABLE_M, _FAR_FINER * their_step_m):
            text = f"the positions are those of {other.headings}, as {given.headings} are rounded."
            layout.find(Kind.EXACT_COLUMNS, text)
            return np.where(np.isnan(gaps_m), ours, theirs[:2])
    if other.whole_index is None:
        layout.find(Kind.OLD_VALUES, unread)
    return ours


def _refuse_if_packed_fits_map(points: Points, frame: Frame, ours: Floats, other: Coordinates) -> None:
    packed = points.given.angles.as_packed() if points.given.angles else None
    if packed is None:
        return
    rows = np.flatnonzero(np.isfinite(other.values).all(axis=0))[:_TESTED_ROWS]
    plane = other.values[:, rows] * METRES_PER_UNIT.get(other.unit, 1.0)
    if _fits(np.copysign(packed, ours)[:, rows], plane, frame) > _fits(ours[:, rows], plane, frame):
        raise points.layout.refusal(
            f"{other.headings} fit the angles only if those are packed. {_remedy(points, other)}"
        )


def _agree_if_packed(ours: Floats, theirs: Floats, gaps_m: Floats, points: Points, other: Coordinates) -> bool:
    """Return whether the two sets agree far better if the one that is angles is packed."""
    angles = points.given.angles or other.angles
    packed = angles.as_packed() if angles else None
    is_known = ~np.isnan(gaps_m)
    if packed is None or not is_known.any():
        return False
    if points.given.angles:
        as_packed_m = _gaps_m(np.copysign(packed, ours), theirs)
    else:
        as_packed_m = _gaps_m(ours, np.copysign(packed, theirs[:2]))
    return bool(np.median(np.nan_to_num(as_packed_m[is_known], nan=1e9)) < np.median(gaps_m[is_known]) / 10 - 1)


def _rounding_m(coordinates: Coordinates) -> float:
    """Return the coarsest step, on the ground, of which all the values are whole multiples."""
    values = coordinates.values[:, np.isfinite(coordinates.values).all(axis=0)][:, :_TESTED_ROWS]
    if coordinates.kind == "geographic":
        steps = _ANGLE_STEPS_DEG[_ANGLE_STEPS_DEG <= 0.01]
        unit_m = METRES_PER_DEGREE
    else:
        steps = _DECIMALS[:6]
        unit_m = METRES_PER_UNIT.get(coordinates.unit, 1.0)
    for step in steps:
        if np.allclose(values / step, np.rint(values / step), rtol=0, atol=1e-4):
            return float(step * unit_m)
    return 0.0


def _find_gap(points: Points, other: Coordinates, gaps_m: Floats) -> None:
    worst = np.nanargmax(gaps_m)
    points.layout.find(
        Kind.TWO_POSITIONS,
        f"on {points.problems().place} {points.lines[worst]}, {points.given.headings} are {_distance(gaps_m[worst])} "
        f"from {other.headings}, which is more than their rounding. Correct one of them or, to go by the first, add "
        f"{_only(points, other)}.",
        other.headings,
    )


def _distance(metres: float) -> str:
    return f"{metres / 1000:,.1f} km" if metres > LARGEST_GAP_M else f"{metres:,.3f} m"


def _check_heights(points: Points, other: Coordinates, theirs: Floats) -> None:
    """Hold heights that were read as ellipsoidal to those of X, Y and Z."""
    if len(theirs) < 3 or points.height_m is None or points.options.has_geoid:
        return
    largest_m = np.nanmax(np.abs(theirs[2] - points.height_m), initial=0)
    if largest_m > _HEIGHTS_APART_M:
        by_xyz = points.layout.option({points.layout.found[axis]: axis for axis in KINDS["geocentric"]})
        points.layout.find(
            Kind.TWO_POSITIONS,
            f"its heights differ by up to {largest_m:,.1f} m from those of {other.headings}, so they may not be "
            f"ellipsoidal. To go by X, Y and Z, add {by_xyz}.",
            "heights",
        )


def _gaps_m(first: Floats, second: Floats) -> Floats:
    return np.asarray(np.linalg.norm(on_sphere_m(*first[:2]) - on_sphere_m(*second[:2]), axis=1))


def _fits(angles: Floats, plane: Floats, frame: Frame) -> bool:
    """Return whether map coordinates could be those of these angles: in UTM, or by the distances between the points."""
    if np.isnan(angles).any() or not angles.size:
        return False
    utm = Projection.utm_at(*angles).project(frame, *angles)
    if min(np.median(np.hypot(*(utm - each))) for each in (plane, plane[::-1])) < LARGEST_GAP_M:
        return True
    on_ground_m = _gaps_m(angles[:, 1:], angles[:, :-1])
    on_map = np.hypot(*np.diff(plane))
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
