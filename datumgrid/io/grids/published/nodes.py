"""Reading every node of a published grid, to find those that hold no true value. PROJ would apply most of them."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from datumgrid.arrays import Bools, Floats, Ints
from datumgrid.geodesy.frames import METRES_PER_DEGREE
from datumgrid.geodesy.gis_axes import GisAxes
from datumgrid.io.grids.published.rasters import Raster, Strip
from datumgrid.model.components import Status

_SAMPLE_NODES = 8  # of each strip
_GOLDEN_SHARE = (5**0.5 - 1) / 2
_STEEPEST = 0.1  # of the distance between two nodes: PROJ's inverse does not settle on a steeper slope
_LEAST_CLIFF_M, _CLIFF_STEPS, _CLIFF_PERCENTILE = 0.05, 10, 10
_STEP_PERCENTILE = 75  # a surface that slopes one way is level along half of its steps
_NEIGHBOURS = {0: (np.s_[..., :, :-1], np.s_[..., :, 1:]), 1: (np.s_[..., :-1, :], np.s_[..., 1:, :])}  # along x, and y


@dataclass(frozen=True)
class Plausible:
    """What a true value of one kind of grid can be."""

    largest_m: float
    may_be_zero: bool = False  # whether a field of zeros beside a cliff can be real, as beside a fault
    is_a_shift: bool = False  # whether it must be smooth enough to be undone
    skips_gaps: bool = False  # whether PROJ interpolates from the other nodes, where it knows of a gap


@dataclass
class Nodes:
    """What the nodes of one grid have shown."""

    raster: Raster
    statuses: Ints | None  # of a point that is read from each node; None where all are sound
    samples: Floats  # x, y and the first band's value in metres, at some sound nodes
    largest_m: float


@dataclass
class _Zeros:
    """Where a file's grids hold exact zeros, and how their other values meet those."""

    places: list[Bools] = field(default_factory=list)  # for each grid
    cliffs_m: list[Floats] = field(default_factory=list)  # the values beside a zero
    steps_m: list[Floats] = field(default_factory=list)  # between the others

    @property
    def are_a_filling(self) -> bool:
        """Whether they stand for no data. A true value comes to zero by degrees, and a filling starts at a cliff."""
        cliffs_m = np.concatenate([np.empty(0), *self.cliffs_m])
        if not len(cliffs_m):
            return False
        steps_m = np.concatenate(self.steps_m)
        usual_step_m = float(np.percentile(steps_m, _STEP_PERCENTILE)) if len(steps_m) else 0.0
        return bool(np.percentile(cliffs_m, _CLIFF_PERCENTILE) > max(_LEAST_CLIFF_M, _CLIFF_STEPS * usual_step_m))


def read_nodes(
    rasters: Sequence[Raster], units_m: Sequence[dict[int, float]], plausible: Plausible, is_projected: bool
) -> list[Nodes]:
    """Read a file's grids. `units_m` holds, for each grid, the metres in the unit of each band that is applied."""
    zeros = _Zeros()
    grids = [_read(*pair, plausible, is_projected, zeros) for pair in zip(rasters, units_m, strict=True)]
    is_filled = not plausible.may_be_zero and zeros.are_a_filling
    for nodes, is_zero in zip(grids, zeros.places, strict=True):
        assert nodes.statuses is not None
        if is_filled:
            nodes.statuses[is_zero] = Status.OUTSIDE
        if not nodes.statuses.any():
            nodes.statuses = None
    return grids


def _read(raster: Raster, units_m: dict[int, float], plausible: Plausible, is_projected: bool, zeros: _Zeros) -> Nodes:
    statuses = np.zeros(raster.shape, np.int8)
    is_zero = np.zeros(raster.shape, bool)
    spacings_m = np.abs(raster.step) * (1 if is_projected else METRES_PER_DEGREE)
    samples: list[Floats] = []
    largest_m = 0.0
    row_above_m = np.empty((len(units_m), 0, raster.shape[1]), np.float32)
    for strip in raster.strips(list(units_m)):
        values_m = strip.values * np.array(list(units_m.values()), np.float32)[:, None, None]
        rows = slice(strip.top, strip.top + values_m.shape[1])
        sizes_m = _sizes_m(raster, list(units_m), strip, values_m)
        statuses[rows][np.isnan(sizes_m)] = Status.EXTRAPOLATED if plausible.skips_gaps else Status.OUTSIDE
        statuses[rows][(sizes_m > plausible.largest_m) | (strip.is_masked & ~np.isnan(sizes_m))] = Status.OUTSIDE
        is_zero[rows] = (sizes_m == 0) & (statuses[rows] == Status.OK)

        joined = slice(strip.top - row_above_m.shape[1], rows.stop)
        if plausible.is_a_shift or is_zero[joined].any():
            steepest_m = _STEEPEST * spacings_m if plausible.is_a_shift else np.full(2, np.inf)
            _compare_neighbours(
                np.hstack([row_above_m, values_m]), statuses[joined], is_zero[joined], steepest_m, zeros
            )
        row_above_m = values_m[:, -1:]

        is_sound = statuses[rows] == Status.OK
        largest_m = max(largest_m, float(sizes_m.max(initial=0, where=is_sound)))
        is_not_zero = is_sound & ~is_zero[rows]
        samples.append(_samples(raster, strip.top, values_m[0], is_not_zero if is_not_zero.any() else is_sound))
    zeros.places.append(is_zero)
    return Nodes(raster, statuses, np.hstack(samples), largest_m)


def _sizes_m(raster: Raster, places: list[int], strip: Strip, values_m: Floats) -> Floats:
    """Return the largest of each node's values, on the ground."""
    sizes_m = np.abs(values_m)
    for size_m, place in zip(sizes_m, places, strict=True):
        if raster.bands[place].name == "longitude_offset":
            lat_deg = raster.first_node[1] + raster.step[1] * (strip.top + np.arange(len(size_m)))
            size_m *= np.cos(np.radians(lat_deg))[:, None]
    return np.asarray(sizes_m.max(axis=0))


def _compare_neighbours(values_m: Floats, statuses: Ints, is_zero: Bools, steepest_m: Floats, zeros: _Zeros) -> None:
    """Mark the nodes at a slope that is too steep, and measure how the values meet the zeros."""
    has_value = (statuses == Status.OK) & ~is_zero
    for axis, (first, second) in _NEIGHBOURS.items():
        with np.errstate(invalid="ignore"):  # a node may hold infinity
            steps_m = np.abs(values_m[first] - values_m[second]).max(axis=0)
        have_values = has_value[first] & has_value[second]
        is_steep = have_values & (steps_m > steepest_m[axis])
        statuses[first][is_steep] = statuses[second][is_steep] = Status.OUTSIDE
        if is_zero.any():
            is_cliff = (has_value[first] & is_zero[second]) | (is_zero[first] & has_value[second])
            zeros.cliffs_m.append(steps_m[is_cliff])
            between_m = steps_m[have_values]
            zeros.steps_m.append(between_m[:: 1 + len(between_m) // 10_000].copy())


def _samples(raster: Raster, top: int, values_m: Floats, is_wanted: Bools) -> Floats:
    nodes = np.flatnonzero(is_wanted)
    if not len(nodes):
        return np.empty((3, 0))
    shares = np.arange(1, _SAMPLE_NODES + 1) * _GOLDEN_SHARE % 1  # even steps can all fall on one edge
    picked = nodes[(shares * len(nodes)).astype(int)]
    row, column = np.divmod(picked, raster.shape[1])
    xy = raster.first_node[:, None] + np.stack([column, top + row]) * raster.step[:, None]
    return np.vstack([xy, values_m[row, column]])


@dataclass(frozen=True)
class Gaps:
    """The grids of one file, for telling which points are read from a node without a true value."""

    grids: Sequence[Nodes]
    axes: GisAxes
    nodes_across: int = 2  # that a point is interpolated from
    is_in_target: bool = False  # whether an operation reads them where a point is in its target frame

    def status(self, lat_deg: Floats, lon_deg: Floats) -> Ints:
        """Return each point's status, by the finest grid that holds it."""
        status = np.zeros(len(lat_deg), np.int8)
        if all(grid.statuses is None for grid in self.grids):
            return status
        xy = self.axes.from_angles(lat_deg, lon_deg)
        across = self.nodes_across
        for grid in sorted(self.grids, key=lambda grid: -abs(grid.raster.step.prod())):
            places, is_on = grid.raster.places(xy, self.axes.projection is None)
            status[is_on] = Status.OK
            if grid.statuses is None:
                continue
            last = np.array(grid.raster.shape[::-1])[:, None] - 1
            firsts = np.clip(np.floor(places[:, is_on] + 1 - across / 2), 0, last + 1 - across).astype(int)
            for offset in np.ndindex(across, across):
                column, row = np.minimum(firsts + np.array(offset)[:, None], last)
                status[is_on] = np.maximum(status[is_on], grid.statuses[row, column])
        return status
