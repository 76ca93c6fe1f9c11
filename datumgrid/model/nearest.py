"""The distance to the nearest station. It needs NumPy alone, so that applying a release needs no SciPy."""

import numpy as np

from datumgrid.arrays import Floats

_CACHED_PAIRS = 100_000


def nearest_m(points_m: Floats, stations_m: Floats) -> Floats:
    """Return each point's distance to the nearest station. Both have a row of X, Y and Z for each."""
    result_m, groups = np.empty(len(points_m)), [(np.arange(len(points_m)), stations_m)]
    while groups:
        rows, near_m = groups.pop()
        own_m = points_m[rows]
        if len(rows) * len(near_m) <= _CACHED_PAIRS or len(rows) == 1:
            # Counted from one of the stations, the squares are small enough to keep their millimetres.
            own_m, near_m = own_m - near_m[0], near_m - near_m[0]
            nearest = (np.einsum("ij,ij->i", near_m, near_m) / 2 - own_m @ near_m.T).argmin(axis=1)
            result_m[rows] = np.linalg.norm(own_m - near_m[nearest], axis=1)
            continue
        order = np.argpartition(own_m[:, np.ptp(own_m, axis=0).argmax()], len(rows) // 2)
        for half in np.split(order, [len(rows) // 2]):
            # No station further from a half's middle than its nearest one plus the half's width can be any point's.
            low_m, high_m = own_m[half].min(axis=0), own_m[half].max(axis=0)
            apart_m = near_m - (low_m + high_m) / 2
            distances_m = np.sqrt(np.einsum("ij,ij->i", apart_m, apart_m))
            groups.append((rows[half], near_m[distances_m <= distances_m.min() + np.linalg.norm(high_m - low_m)]))
    return result_m
