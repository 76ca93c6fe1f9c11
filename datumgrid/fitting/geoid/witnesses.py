"""Holding benchmarks and their base to each other, and to what a geoid can be."""

from collections.abc import Iterator

import numpy as np

from datumgrid.arrays import Floats
from datumgrid.errors import InputError, counted
from datumgrid.findings import Finding, Kind
from datumgrid.fitting.geoid.correction import Plane
from datumgrid.fitting.merging import distinct_places
from datumgrid.fitting.screening import nearest_others
from datumgrid.geodesy.frames import wrap_longitude
from datumgrid.model.observations import Observations, column, places

FEWEST_MARKS = 5  # so that a plane is left with one to spare when one is left out
_FOOT_M = 0.3048
_LARGEST_M = 200.0  # the Earth's geoid is within 110 m of a global ellipsoid
_LARGEST_OFFSET_M = 5.0  # levelled datums lie up to 2.5 m from a global geoid, and frames differ by up to 2 m
_NOTICEABLE_OFFSET_M, _NOTICEABLE_SCATTER_M = 1.5, 0.15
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
    """Find the first mistake that explains the marks far better than their values as they stand."""
    table = marks.table
    lat_deg, lon_deg = places(table)
    lon_deg = wrap_longitude(lon_deg, lon_deg[0])
    undulation_m, ellipsoidal_m = column(table, "up_m"), column(table, "height_m")
    levelled_m = ellipsoidal_m - undulation_m

    def scatter_m(values_m: Floats) -> float:
        return _scatter_m(lat_deg, lon_deg, values_m)

    def is_far_better(other_m: Floats, left_m: Floats) -> bool:
        is_nearer = _size_m(left_m) > max(_NOTICEABLE_OFFSET_M, 3 * _size_m(other_m)) and base_m is not None
        is_smoother = scatter_m(left_m) > max(_NOTICEABLE_SCATTER_M, 3 * scatter_m(other_m))
        return is_nearer or is_smoother

    zero_m = np.zeros(len(table)) if base_m is None else base_m
    left_m = undulation_m - zero_m
    mistakes = {}
    if base_m is not None:
        mistakes = {
            "either the ellipsoidal and the levelled heights are exchanged, or the base geoid has the wrong sign": (
                undulation_m + base_m
            ),
            "the heights look to be in feet": _FOOT_M * undulation_m - base_m,
            "the base geoid looks to be in feet": undulation_m - _FOOT_M * base_m,
        }
    if not np.isnan(ellipsoidal_m).any():
        mistakes["the ellipsoidal heights look to be in feet"] = _FOOT_M * ellipsoidal_m - levelled_m - zero_m
        mistakes["the levelled heights look to be in feet"] = ellipsoidal_m - _FOOT_M * levelled_m - zero_m
    fitting = {text: other_m for text, other_m in mistakes.items() if is_far_better(other_m, left_m)}

    typical = f"The ellipsoidal height less the levelled one is about {np.median(undulation_m):+,.2f} m"
    typical += "" if base_m is None else f", and the base gives {np.median(base_m):+,.2f} m"
    if not undulation_m.any():
        raise InputError(f"{marks.origin}: the two heights are the same at every mark. Check the columns.")
    if fitting:
        cause = min(fitting, key=lambda text: _size_m(fitting[text]) * (base_m is not None) + scatter_m(fitting[text]))
        advice = "Give the unit, as in the heading 'height (ft)'." if "heights look" in cause else "Correct it."
        yield Finding(Kind.BENCHMARKS, f"{cause}. {typical}. {advice}", marks.origin)
    elif _size_m(undulation_m) > _LARGEST_M:
        yield Finding(Kind.BENCHMARKS, f"no geoid lies that far off. {typical}. Check the columns.", marks.origin)
    elif base_m is not None and (
        _size_m(left_m) > _LARGEST_OFFSET_M or is_far_better(_centred(undulation_m, left_m), left_m)
    ):
        text = f"the base geoid does not fit the marks, as if it were of another area or ellipsoid. {typical}."
        yield Finding(Kind.BENCHMARKS, text, marks.origin)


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
