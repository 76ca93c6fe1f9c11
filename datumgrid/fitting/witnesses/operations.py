"""EPSG's operations as witnesses of a shift: of its direction, its size and its heights."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from datumgrid.arrays import Floats
from datumgrid.findings import Kind
from datumgrid.fitting.witnesses.testimony import Testimony
from datumgrid.geodesy.datums import datum_key
from datumgrid.geodesy.frames import Frame
from datumgrid.geodesy.itrf import unexplained_rise_m
from datumgrid.geodesy.projection import Projection
from datumgrid.io.grids.published.known_shifts import KnownShift, has_own_heights, is_global, known_shifts

_SAMPLE = 300
_LEAST_COVERED = 0.2  # of the stations: each island may have an operation of its own
_ACCURACIES, _FAR_BETTER = 3, 5
_FAR_OFF_ACCURACIES, _FAR_OFF_M = 10, 30  # an old network is distorted, and an earthquake moves a new one by metres
_GEOID_M, _GEOID_RELIEF_M = 8, 0.1  # the geoid is seldom nearer to the ellipsoid, nor smoother than a plane by more
_FEWEST_HEIGHTS = 10  # to tell that from noise
_DIRECTION, _HEIGHTS = "the shift", "the heights"


@dataclass(frozen=True)
class _Trial:
    """How far one known shift misses the stations: their medians, in metres."""

    shift: KnownShift
    forward_m: float
    exchanged_m: float  # with each file in the other's place
    height_m: float  # the stations' change of height, less the shift's


def witness_shift(
    frames: tuple[Frame, Frame], source: Floats, target: Floats, residuals_m: Floats
) -> Iterator[Testimony]:
    """Hold rows of latitude, longitude and height to EPSG. `residuals_m` are our fit's: north, east and up."""
    rows = np.random.default_rng(0).permutation(source.shape[1])[:_SAMPLE]
    trials = [_tried(each, frames, source[:, rows], target[:, rows]) for each in known_shifts(*frames)]
    if not (trials := [each for each in trials if not np.isnan(each.forward_m)]):
        return
    best = min(trials, key=lambda each: each.forward_m)
    name, accuracy_m = best.shift.name, best.shift.accuracy_m
    turned = [
        each for each in trials if _FAR_BETTER * each.exchanged_m < best.forward_m > _ACCURACIES * each.shift.accuracy_m
    ]
    is_far = best.forward_m > max(_FAR_OFF_ACCURACIES * accuracy_m, _FAR_OFF_M)
    # Between two ITRFs, or within one datum, the whole shift is the ground's motion or a new adjustment.
    can_tell = not all(map(is_global, frames)) and len({datum_key(each.declared) for each in frames}) == 2
    if can_tell and turned:
        trial = min(turned, key=lambda each: each.exchanged_m)
        yield Testimony(
            _DIRECTION,
            "contradicts",
            f"FILES SWAPPED? By {trial.shift.name}, the stations are {trial.forward_m:,.1f} m out from "
            f"{frames[0].name} to {frames[1].name}, and only {trial.exchanged_m:,.2f} m in the reverse direction. "
            "Exchange the source and target files, or their columns.",
            Kind.SWAPPED_FILES,
        )
        return
    if can_tell and is_far:
        yield Testimony(
            _DIRECTION,
            "doubts",
            f"WRONG CRS? EPSG's nearest shift from {frames[0].name} to {frames[1].name}, by {name}, misses the "
            f"stations by {best.forward_m:,.0f} m, though it should be good to {accuracy_m:g} m. Check each file's "
            "CRS.",
            Kind.WRONG_CRS,
        )
    elif can_tell and best.exchanged_m > _FAR_BETTER * best.forward_m:
        text = f"By {name}, the stations are {best.forward_m:,.2f} m out"
        yield Testimony(_DIRECTION, "agrees", f"{text}, and {best.exchanged_m:,.1f} m with the files exchanged.")
    if not is_far:
        yield from _witness_heights(frames, trials, _median(target[2] - source[2]), residuals_m)


def _witness_heights(
    frames: tuple[Frame, Frame], trials: list[_Trial], rise_m: float, residuals_m: Floats
) -> Iterator[Testimony]:
    if not (trials := [each for each in trials if not np.isnan(each.height_m)]):
        return
    best = min(trials, key=lambda each: abs(each.height_m))
    by_what = f"by {best.shift.name}" if best.shift.name else "between these frames"
    # An old datum's ellipsoid was laid along the geoid, so the operation cannot tell. The geoid's hills still show.
    classical = [frame.name for frame in frames if not has_own_heights(frame)]
    across_m = _median(np.hypot(*residuals_m[:2]))
    up_m = _median(np.abs(residuals_m[2]))
    is_enough = np.isfinite(residuals_m[2]).sum() >= _FEWEST_HEIGHTS
    if abs(best.height_m) > max(_GEOID_M, 2 * best.shift.accuracy_m):
        yield Testimony(
            _HEIGHTS,
            "doubts",
            f"SEA-LEVEL HEIGHTS? The stations' heights change by {rise_m:+,.1f} m, but ellipsoidal heights change by "
            f"{rise_m - best.height_m:+,.1f} m {by_what}. So one file's, or both, may be above the geoid.",
            Kind.SEA_LEVEL_HEIGHTS,
        )
    elif is_enough and classical and abs(rise_m) > _GEOID_M and up_m > max(_GEOID_RELIEF_M, 1.5 * across_m):
        yield Testimony(
            _HEIGHTS,
            "doubts",
            f"SEA-LEVEL HEIGHTS? {classical[0]} is a horizontal datum, so its heights are most often above sea level. "
            f"These change by {rise_m:+,.1f} m and misfit by {up_m:.2f} m, where positions misfit by {across_m:.2f} "
            f"m, as a geoid would make them.",
            Kind.SEA_LEVEL_HEIGHTS,
        )
    elif unexplained_rise_m(*frames, rise_m):
        text = (
            f"The two lists' heights differ by {rise_m:+,.2f} m, which no change of frame explains. The model keeps "
            "that offset, so a geoid may be used on one side at most: the one that has no odd_heights in the config."
        )
        yield Testimony(_HEIGHTS, "doubts", text, Kind.HEIGHT_OFFSET)
    else:
        text = (
            f"They change by {rise_m:+,.2f} m, and ellipsoidal heights by {rise_m - best.height_m:+z,.2f} m {by_what}."
        )
        yield Testimony(_HEIGHTS, "agrees", text)


def _tried(shift: KnownShift, frames: tuple[Frame, Frame], source: Floats, target: Floats) -> _Trial:
    def miss_m(first: Floats, second: Floats) -> tuple[float, float]:
        moved = shift.apply(first)
        across_m = np.hypot(*frames[1].offset_m(moved[0], moved[1], second[0], second[1]))
        if np.mean(~np.isnan(across_m)) < _LEAST_COVERED:
            return np.nan, np.nan
        return _median(across_m), _median(second[2] - moved[2])

    forward_m, height_m = miss_m(source, target)
    exchanged = [(target, source)]
    if all(frame.declared.is_projected for frame in frames):  # each file was then read in the other's projection
        exchanged.append((_read_in(target, frames[1], frames[0]), _read_in(source, frames[0], frames[1])))
    return _Trial(shift, forward_m, float(np.fmin.reduce([miss_m(*each)[0] for each in exchanged])), height_m)


def _read_in(points: Floats, wrong: Frame, right: Frame) -> Floats:
    """Return the positions that eastings and northings have in the right frame's projection."""
    written = Projection(wrong.declared).project(wrong, points[0], points[1])
    return np.vstack([Projection(right.declared).unproject(right, *written), points[2]])


def _median(values: Floats) -> float:
    known = values[~np.isnan(values)]
    return float(np.median(known)) if len(known) else np.nan
