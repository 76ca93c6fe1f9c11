"""Short names for array types, and what NumPy lacks."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]
_BUCKETS = 16_384


def distinct(indices: Ints) -> Ints:
    """Return the distinct indices in order, many times quicker than np.unique, which hashes them."""
    ordered = np.sort(indices)
    return ordered[np.diff(ordered, prepend=-1) > 0]


class Intervals:
    """Finds between which of some ascending lines each of many values lies, by a table in place of a search."""

    def __init__(self, lines: Floats) -> None:
        self._lines = np.append(lines, np.inf)
        self._first = float(lines[0]) if len(lines) else 0.0
        self._per_unit = _BUCKETS / (float(np.ptp(lines)) if len(lines) > 1 else 1.0)
        counts = np.bincount(self._bucket(lines), minlength=_BUCKETS + 1)
        self._before = np.cumsum(counts) - counts
        self._most = int(counts.max())

    def _bucket(self, values: Floats) -> Ints:
        return np.fmin(np.fmax((values - self._first) * self._per_unit, 0), _BUCKETS).astype(np.intp)

    def of(self, values: Floats) -> Ints:
        """Return how many lines lie below each value."""
        found = self._before.take(self._bucket(values))
        for _ in range(self._most):
            found += values > self._lines.take(found)
        return np.asarray(found)


def largest(values: Floats) -> float | None:
    """Return the largest value that is known, or None."""
    return None if np.isnan(values).all() else float(np.nanmax(values))
