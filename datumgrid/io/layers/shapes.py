"""The vertices of some features, in the one form that every kind of layer is moved in."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np

from datumgrid.arrays import Floats, Ints

_T = TypeVar("_T")
_BATCH_VERTICES = 200_000

Position = list[float]  # x, y and any more
Record = Mapping[str, object]  # a feature's attributes


class Role(IntEnum):
    """What a run of vertices is."""

    OPEN = 0  # points, or a line
    OUTER = 1
    HOLE = 2
    WOUND = 3  # a ring whose direction tells an outer one from a hole
    CONTINUED = 4  # a further part of the run before it


@dataclass
class Feature:
    """One feature of a format that is read a feature at a time. Its positions are moved in place."""

    id: object
    record: dict[str, object] = field(default_factory=dict)
    runs: list[tuple[Role, list[Position]]] = field(default_factory=list)
    own: Any = None  # what its reader needs to write it again
    is_kept: bool = True
    weight: int = 0  # what else it holds in memory, counted as vertices

    @property
    def positions(self) -> list[Position]:
        return [position for _, run in self.runs for position in run]


@dataclass(frozen=True)
class Shapes:
    """The vertices of a batch of features, as runs: a run is a ring, a line or some points."""

    ids: Sequence[object]
    records: Callable[[], Iterable[Record]]  # read only when they are asked for
    xyz: Floats  # (3, vertices), with NaN for a Z that is not there
    counts: Ints  # for each run: its vertices, its feature's place in `ids`, and its role
    features: Ints
    roles: Ints

    @classmethod
    def of(cls, features: Sequence[Feature]) -> Self:
        runs = [(len(run), index, role) for index, each in enumerate(features) for role, run in each.runs]
        xyz = np.array([(*position, np.nan)[:3] for each in features for position in each.positions], float)
        ids, records = [each.id for each in features], [each.record for each in features]
        return cls(ids, lambda: records, xyz.reshape(-1, 3).T, *np.array(runs, int).reshape(-1, 3).T)

    @cached_property
    def owners(self) -> Ints:
        """The feature of each vertex."""
        return np.repeat(self.features, self.counts)

    def areas(self, x: Floats, y: Floats) -> Floats:
        """Each feature's area, with its vertices at these places. An arc counts as its two chords."""
        is_first = self.roles != Role.CONTINUED
        roles, features = self.roles[is_first], self.features[is_first]
        rings = np.repeat(np.cumsum(is_first) - 1, self.counts)
        origins = np.searchsorted(rings, np.arange(len(roles))).take(rings)
        x, y = x - x[origins], y - y[origins]  # so the edge from one ring to the next adds nothing
        signed = np.bincount(rings[:-1], x[:-1] * y[1:] - x[1:] * y[:-1], len(roles)) / 2
        choices = [roles == role for role in (Role.OUTER, Role.HOLE, Role.WOUND)]
        parts = np.select(choices, [np.abs(signed), -np.abs(signed), signed])
        return np.asarray(np.abs(np.bincount(features, parts, len(self.ids))))


def in_batches(items: Iterable[_T], vertices: Callable[[_T], float]) -> Iterator[list[_T]]:
    """Yield the items in lists that hold a bounded number of vertices."""
    batch: list[_T] = []
    size = 0.0
    for item in items:
        batch.append(item)
        size += 4 + vertices(item)  # attributes take room too
        if size >= _BATCH_VERTICES:
            yield batch
            batch = []
            size = 0
    if batch:
        yield batch


def in_blocks(fetch: Callable[[int], list[_T]], blob_of: Callable[[_T], bytes]) -> Iterator[list[_T]]:
    """Yield batches of binary geometries. How many are fetched at once follows the size of the last ones."""
    count = 100
    while batch := fetch(count):
        yield batch
        sample = batch[:: 1 + len(batch) // 50]
        count = min(20 * count, 1 + int(_BATCH_VERTICES / np.mean([4 + len(blob_of(each)) / 16 for each in sample])))


def distinct_columns(rows: Floats) -> tuple[Floats, Ints]:
    """Return the columns with nearly every repeat dropped, and each column's place among those that are left."""
    order = np.argsort(rows[0] + 0.7 * rows[1])  # one quick sort, which brings equal points together
    rows = rows.take(order, axis=1)
    which = np.empty(len(order), int)
    is_new = np.append(order[:1] >= 0, (rows[:, 1:] != rows[:, :-1]).any(axis=0))
    which[order] = np.cumsum(is_new) - 1
    return rows.compress(is_new, axis=1), which


def places_in(counts: Ints) -> Ints:
    """Return 0, 1, 2 and so on, starting again for each count."""
    return np.asarray(np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts))


def bounds_of(xyz: Floats, owners: Ints, count: int) -> Floats:
    """Return the least and largest x, y and z of each feature, shaped (2, 3, count). NaN for one with no vertex."""
    bounds = np.full((2, 3, count), np.nan)
    if len(starts := np.flatnonzero(np.diff(owners, prepend=-1))):
        bounds[:, :, owners[starts]] = [least.reduceat(xyz, starts, axis=1) for least in (np.fmin, np.fmax)]
    return bounds


def arc_extremes(start: Floats, middle: Floats, end: Floats) -> list[Floats]:
    """Return where arcs reach furthest east, north, west and south, or NaN where that is one of their ends.

    Each arc is given by three points, as complex numbers.
    """
    to_middle, chord = middle - start, end - start
    with np.errstate(all="ignore"):
        turn = (to_middle.conj() * chord).imag
        centre = np.where(
            chord == 0, to_middle / 2, 1j * (to_middle * abs(chord) ** 2 - chord * abs(to_middle) ** 2) / (2 * turn)
        )
        extremes = [centre + abs(centre) * way for way in (1, 1j, -1, -1j)]
        return [
            np.where((chord == 0) | ((at.conj() * chord).imag * turn > 0), start + at, np.nan * 1j) for at in extremes
        ]


def outwards_as_float32(values: Floats, outwards: Floats | float) -> Floats:
    """Return the sides of boxes in single precision, rounded away from their middles. `outwards` holds -1 or 1."""
    rounded = values.astype(np.float32)
    further = np.nextafter(rounded, np.asarray(np.inf * outwards, np.float32))
    return np.where((rounded - values) * outwards < 0, further, rounded)
