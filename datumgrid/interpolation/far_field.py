"""Sums over all sites at every node of a lattice, without visiting every pair.

The lattice is halved again and again into boxes. Seen from inside a box, the kernel of a site well outside it is
smooth, so it is folded into a polynomial held at the box's Chebyshev points and handed down to the halves. Only the
sites still near a smallest box are evaluated at its nodes.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Protocol, Self, TypeVar

import numpy as np
from scipy.spatial.distance import cdist

from datumgrid.arrays import Bools, Floats
from datumgrid.lattice import Lattice

_ORDER = 12
_FAR_RADII = 1.6
_LEAF_NODES = 400
_LEAF_PAIRS = 12_000
_CHEBYSHEV = -np.cos(np.pi * np.arange(_ORDER) / (_ORDER - 1))
_TO_COEFFICIENTS = np.linalg.inv(np.polynomial.chebyshev.chebvander(_CHEBYSHEV, _ORDER - 1))
# The highest coefficient along each line of Chebyshev points, which stands for the size of the terms left out.
_LAST_TERMS = np.vstack(
    [np.kron(_TO_COEFFICIENTS[-1], np.eye(_ORDER)), np.kron(np.eye(_ORDER), _TO_COEFFICIENTS[-1])]
).T


@dataclass(frozen=True)
class Kernel:
    """A function of the distance from each site, in the space that `embed` maps latitude and longitude to."""

    sites: Floats
    embed: Callable[[Floats, Floats], Floats]
    of_distance: Callable[[Floats], Floats]

    def at(self, lat_deg: Floats, lon_deg: Floats) -> Floats:
        """The exact kernel, (sites, points)."""
        return self.of_distance(cdist(self.sites, self.embed(lat_deg, lon_deg)))


def weighted_sums(kernel: Kernel, weights: Floats, lattice: Lattice, tolerance: float) -> Floats:
    """weights @ k at every node, (rows of weights, rows, columns). The tolerance is for one site's fold."""
    result = np.empty((len(weights), *lattice.shape))
    root = _Sums(weights, np.zeros((len(weights), _ORDER, _ORDER)), tolerance)
    for rows, columns, sums, near in _leaves(kernel, lattice, root, _LEAF_PAIRS):
        far_part = _at_nodes(near.shape[1]) @ sums.samples @ _at_nodes(near.shape[2]).T
        result[:, rows, columns] = far_part + np.tensordot(sums.weights, near, 1)
    return result


def quadratic_form(kernel: Kernel, matrix: Floats, lattice: Lattice) -> Floats:
    """[k, 1] @ matrix @ [k, 1] at every node, for a symmetric matrix."""
    result, size = np.empty(lattice.shape), _ORDER**2
    root = _Form(matrix[:-1, :-1], np.repeat(matrix[:-1, -1:], size, axis=1), np.full((size, size), matrix[-1, -1]))
    for rows, columns, form, near in _leaves(kernel, lattice, root, 5 * _LEAF_PAIRS):
        down, across = _at_nodes(near.shape[1]), _at_nodes(near.shape[2])
        by_axis = form.far.reshape((_ORDER,) * 4).transpose(0, 2, 1, 3).reshape(size, size)
        far_part = _products(down) @ by_axis @ _products(across).T
        mixed = down @ form.mixed.reshape(-1, _ORDER, _ORDER) @ across.T
        result[rows, columns] = far_part + ((np.tensordot(form.near, near, 1) + 2 * mixed) * near).sum(axis=0)
    return result


class _State(Protocol):
    def narrowed(self, down: Floats, across: Floats) -> Self:
        """The same on part of the box. The arguments take its Chebyshev values to the part's, axis by axis."""

    def can_fold(self, far: Bools, kernel: Floats) -> Bools:
        """Which of the far sites the polynomial follows well enough, given their kernel at the Chebyshev points."""

    def folded(self, far: Bools, kernel: Floats) -> Self:
        """The same with these sites moved into the polynomial."""


@dataclass(frozen=True)
class _Sums:
    weights: Floats
    samples: Floats
    tolerance: float

    def narrowed(self, down: Floats, across: Floats) -> "_Sums":
        return _Sums(self.weights, down @ self.samples @ across.T, self.tolerance)

    def can_fold(self, far: Bools, kernel: Floats) -> Bools:
        # Sites close together get huge weights of opposite sign, and must stay exact for longer.
        error = np.abs(kernel @ _LAST_TERMS).max(axis=1) * np.abs(self.weights[:, far]).max(axis=0)
        return np.asarray(error <= self.tolerance)

    def folded(self, far: Bools, kernel: Floats) -> "_Sums":
        added = (self.weights[:, far] @ kernel).reshape(self.samples.shape)
        return _Sums(self.weights[:, ~far], self.samples + added, self.tolerance)


@dataclass(frozen=True)
class _Form:
    """A quadratic form in the near sites' kernels and the Chebyshev basis, in three blocks."""

    near: Floats
    mixed: Floats
    far: Floats

    def narrowed(self, down: Floats, across: Floats) -> "_Form":
        def carry(block: Floats) -> Floats:
            return (down @ block.reshape(-1, _ORDER, _ORDER) @ across.T).reshape(block.shape)

        return _Form(self.near, carry(self.mixed), carry(carry(self.far).T))

    def can_fold(self, far: Bools, kernel: Floats) -> Bools:
        return np.ones(len(kernel), bool)  # a variance weighs the kernels by kriging weights, which stay near 1

    def folded(self, far: Bools, kernel: Floats) -> "_Form":
        through = self.near[:, far] @ kernel
        half = kernel.T @ (self.mixed[far] + through[far] / 2)
        return _Form(self.near[np.ix_(~far, ~far)], (self.mixed + through)[~far], self.far + half + half.T)


_S = TypeVar("_S", bound=_State)


def _leaves(kernel: Kernel, lattice: Lattice, root: _S, most_pairs: int) -> Iterator[tuple[slice, slice, _S, Floats]]:
    """Each smallest box: its rows, columns and state, and its near sites' kernel, (sites, rows, columns)."""
    lat_deg, lon_deg = lattice.lat_deg, lattice.lon_deg
    pending = [(slice(0, lattice.rows), slice(0, lattice.columns), kernel.sites, root)]
    while pending:
        rows, columns, sites, state = pending.pop()
        lats, lons = lat_deg[rows], lon_deg[columns]
        samples = kernel.embed(_spread(lats)[:, None], _spread(lons))
        flat = samples.reshape(_ORDER**2, -1)
        centre = flat.mean(axis=0)
        far = ((sites - centre) ** 2).sum(axis=1) > _FAR_RADII**2 * ((flat - centre) ** 2).sum(axis=1).max()
        if far.any():
            far_kernel = kernel.of_distance(cdist(sites[far], flat))
            smooth = state.can_fold(far, far_kernel)
            far[np.flatnonzero(far)] = smooth
            state, sites = state.folded(far, far_kernel[smooth]), sites[~far]
        nodes = len(lats) * len(lons)
        if nodes <= _LEAF_NODES or nodes * len(sites) <= most_pairs:
            near: Floats = np.empty((0, nodes))
            if len(sites):
                near = kernel.of_distance(cdist(sites, kernel.embed(lats[:, None], lons).reshape(nodes, -1)))
            yield rows, columns, state, near.reshape(len(sites), len(lats), len(lons))
            continue
        middle = _ORDER // 2
        height = ((samples[middle, middle] - samples[0, middle]) ** 2).sum()
        width = ((samples[middle, middle] - samples[middle, 0]) ** 2).sum()
        same = np.eye(_ORDER)
        if len(lons) < 4 or (height > width and len(lats) >= 4):
            pending += [(half, columns, sites, state.narrowed(carry, same)) for half, carry in _halves(rows)]
        else:
            pending += [(rows, half, sites, state.narrowed(same, carry)) for half, carry in _halves(columns)]


def _spread(axis: Floats) -> Floats:
    return np.asarray(axis[0] + (_CHEBYSHEV + 1) * ((axis[-1] - axis[0]) / 2))


def _halves(span: slice) -> Iterator[tuple[slice, Floats]]:
    count = span.stop - span.start
    for start, stop in ((0, count // 2), (count // 2, count)):
        yield slice(span.start + start, span.start + stop), _to_part(count, start, stop)


@lru_cache(maxsize=1024)
def _to_part(count: int, start: int, stop: int) -> Floats:
    return _basis(_spread(np.linspace(-1, 1, count)[start:stop]))


@lru_cache(maxsize=256)
def _at_nodes(count: int) -> Floats:
    return _basis(np.linspace(-1, 1, count))


def _basis(positions: Floats) -> Floats:
    """The matrix that takes a polynomial's values at the Chebyshev points to its values at these."""
    return np.asarray(np.polynomial.chebyshev.chebvander(positions, _ORDER - 1) @ _TO_COEFFICIENTS)


def _products(basis: Floats) -> Floats:
    return (basis[:, :, None] * basis[:, None, :]).reshape(len(basis), -1)
