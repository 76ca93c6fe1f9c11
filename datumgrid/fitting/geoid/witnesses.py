"""Holding benchmarks and their base to each other, and to what a geoid can be."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from datumgrid.arrays import Floats
from datumgrid.errors import InputError, counted
from datumgrid.findings import Finding, Kind
from datumgrid.fitting.geoid.correction import Plane
from datumgrid.fitting.geoid.world import rough_undulations_m
from datumgrid.fitting.merging import distinct_places
from datumgrid.fitting.screening import nearest_others
from datumgrid.geodesy.frames import wrap_longitude
from datumgrid.io.grids.published.known_shifts import has_own_heights
from datumgrid.model.observations import Observations, column, places

FEWEST_MARKS = 5  # so that a plane is left with one to spare when one is left out
_FOOT_M = 0.3048
_LARGEST_M = 200.0  # the Earth's geoid is within 110 m of a global ellipsoid
_LARGEST_OFFSET_M = 5.0  # levelled datums lie up to 2.5 m from a global geoid, and frames differ by up to 2 m
_FAR_FROM_THE_WORLD_M = 15.0
_NOTICEABLE_OFFSET_M = 1.5
_NOTICEABLE_SCATTER_M = 0.15
_IN_FEET = "the heights look to be in feet"
_ON_A_LINE, _NARROW, _NARROW_IF_A_CHAIN, _CHAIN = 1e-3, 0.02, 0.2, 0.2  # each a width as a share of a length
_CHAIN_MARKS = 6


def check_spread(origin: str, lat_deg: Floats, lon_deg: Floats, within_m: float) -> Iterator[Finding]:
    """Refuse marks that are too few for a plane, and find those that fix no tilt across their line."""
    lat_deg, lon_deg = distinct_places(lat_deg, lon_deg, within_m) if len(lat_deg) else (lat_deg, lon_deg)
    if len(lat_deg) < FEWEST_MARKS:
        raise InputError(
            f"{origin}: too few marks. There are {counted(len(lat_deg), 'usable mark')} at distinct positions, and a "
            f"geoid needs at least {FEWEST_MARKS}."
        )
    lon_deg = wrap_longitude(lon_deg, lon_deg[0])
    marks_km = Plane.fit(lat_deg, lon_deg, np.zeros(len(lat_deg))).design(lat_deg, lon_deg)[:, 1:]
    width = float(_widths(marks_km[None])[0])
    nearest = nearest_others(marks_km, _CHAIN_MARKS - 1)[1]
    is_chain = np.median(_widths(marks_km[np.column_stack([np.arange(len(nearest)), nearest])])) < _CHAIN
    text = "the marks lie along one line, as on a road, which fixes no tilt across it. Add marks on both sides of it."
    if width < _ON_A_LINE:
        raise InputError(f"{origin}: {text}")
    if width < (_NARROW_IF_A_CHAIN if is_chain else _NARROW):
        yield Finding(Kind.BENCHMARKS, text, origin)


def _widths(groups_km: Floats) -> Floats:
    """Return the width of each group of points, as a share of its length."""
    length, width = np.linalg.svd(groups_km - groups_km.mean(axis=1, keepdims=True), compute_uv=False).T
    return np.asarray(width / length)


def check_heights(marks: Observations, base_m: Floats | None) -> Iterator[Finding]:
    """Find the mistake that explains the marks far better than their values as they stand."""
    undulation_m = column(marks.table, "up_m")
    if not undulation_m.any():
        raise InputError(f"{marks.origin}: the two heights are the same at every mark. Check the columns.")
    typical = f"The ellipsoidal height less the levelled one is about {np.median(undulation_m):+,.2f} m"
    if base_m is not None:
        typical += f", and the base gives {np.median(base_m):+,.2f} m"
    judge = _Judge(marks, base_m)
    cause = judge.likeliest(_mistakes(marks, base_m))
    if not cause and base_m is None and has_own_heights(marks.frames[0]):
        world_m = rough_undulations_m(*places(marks.table))
        if cause := mistake_by_the_world(undulation_m, world_m):
            typical += f", and the Earth's geoid there is near {np.median(world_m):+,.0f} m"
    if cause:
        advice = "Give the unit, as in the heading 'height (ft)'." if "heights look" in cause else "Correct it."
        yield Finding(Kind.BENCHMARKS, f"{cause}. {typical}. {advice}", marks.origin)
    elif _size_m(undulation_m) > _LARGEST_M:
        yield Finding(Kind.BENCHMARKS, f"no geoid lies that far off. {typical}. Check the columns.", marks.origin)
    elif base_m is not None:
        is_far_off = _size_m(judge.left_m) > _LARGEST_OFFSET_M
        if is_far_off or judge.is_far_better(_centred(undulation_m, judge.left_m)):
            text = f"the base geoid does not fit the marks, as if it were of another area or ellipsoid. {typical}."
            yield Finding(Kind.BENCHMARKS, text, marks.origin)


def mistake_by_the_world(undulation_m: Floats, world_m: Floats) -> str:
    """Return the mistake that would bring marks close to the Earth's geoid, if they are far from it.

    Marks that are merely far from it pass, since a building site may level from any zero.
    """
    if _size_m(undulation_m - world_m) <= _FAR_FROM_THE_WORLD_M:
        return ""
    corrected_m = {
        "the two heights look exchanged, or their difference has the wrong sign": -undulation_m,
        _IN_FEET: _FOOT_M * undulation_m,
    }
    for cause, values_m in corrected_m.items():
        if _size_m(values_m - world_m) < _LARGEST_OFFSET_M:
            return cause
    return ""


def _mistakes(marks: Observations, base_m: Floats | None) -> dict[str, Floats]:
    """Return what the base would leave of the marks, if each of the usual mistakes were undone."""
    undulation_m = column(marks.table, "up_m")
    ellipsoidal_m = column(marks.table, "height_m")
    levelled_m = ellipsoidal_m - undulation_m
    mistakes: dict[str, Floats] = {}
    if base_m is None:
        base_m = np.zeros(len(undulation_m))
    else:
        exchanged = (
            "either the ellipsoidal and the levelled heights are exchanged, or the base geoid has the wrong sign"
        )
        mistakes[exchanged] = undulation_m + base_m
        mistakes[_IN_FEET] = _FOOT_M * undulation_m - base_m
        mistakes["the base geoid looks to be in feet"] = undulation_m - _FOOT_M * base_m
    if not np.isnan(ellipsoidal_m).any():
        mistakes["the ellipsoidal heights look to be in feet"] = _FOOT_M * ellipsoidal_m - levelled_m - base_m
        mistakes["the levelled heights look to be in feet"] = ellipsoidal_m - _FOOT_M * levelled_m - base_m
    return mistakes


class _Judge:
    """Compares what the base leaves of the marks with what it would leave of them otherwise.

    With no base, only the shape counts, and not the size.
    """

    def __init__(self, marks: Observations, base_m: Floats | None) -> None:
        lat_deg, lon_deg = places(marks.table)
        self._scatter_m = partial(_scatter_m, lat_deg, wrap_longitude(lon_deg, lon_deg[0]))
        self._has_base = base_m is not None
        self.left_m = column(marks.table, "up_m") - (0 if base_m is None else base_m)

    def is_far_better(self, other_m: Floats) -> bool:
        is_nearer = self._has_base and _size_m(self.left_m) > max(_NOTICEABLE_OFFSET_M, 3 * _size_m(other_m))
        is_smoother = self._scatter_m(self.left_m) > max(_NOTICEABLE_SCATTER_M, 3 * self._scatter_m(other_m))
        return is_nearer or is_smoother

    def likeliest(self, mistakes: dict[str, Floats]) -> str:
        """Return the mistake that fits best of those that fit far better, if any does."""
        misfits_m = {
            cause: self._scatter_m(other_m) + (_size_m(other_m) if self._has_base else 0)
            for cause, other_m in mistakes.items()
            if self.is_far_better(other_m)
        }
        return min(misfits_m, key=lambda cause: misfits_m[cause], default="")


def _centred(values_m: Floats, like_m: Floats) -> Floats:
    """Return the values with the other's offset, so that only their shapes are compared."""
    return values_m - np.median(values_m) + np.median(like_m)


def _size_m(values_m: Floats) -> float:
    return float(np.median(np.abs(values_m)))


def _scatter_m(lat_deg: Floats, lon_deg: Floats, values_m: Floats) -> float:
    """Return the typical distance from a plane, which the worst fifth of the values have no say in."""
    from_median_m = np.abs(values_m - np.median(values_m))
    is_used = from_median_m <= np.percentile(from_median_m, 80)
    plane = Plane.fit(lat_deg[is_used], lon_deg[is_used], values_m[is_used])
    return _size_m(values_m - plane.at(lat_deg, lon_deg))
