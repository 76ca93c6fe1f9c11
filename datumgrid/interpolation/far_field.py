"""Sums over all sites at every node of a grid, without visiting every pair.

The grid is halved again and again into boxes. Seen from inside a box, the kernel of a site well outside it is
smooth, so it is folded into a polynomial held at the box's Chebyshev points and handed down to the halves. Only the
sites still near a smallest box are evaluated at its nodes.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Protocol, Self, TypeVar

import numpy as np
from scipy.spatial.distance import cdist

from datumgrid.arrays import Bools, Floats
from datumgrid.model.grid_spec import GridSpec

_ORDER = 12
_FAR_RADII = 1.6
_LEAF_NODES = 400
_LEAF_PAIRS = 12_000
_CHEBYSHEV = -np.cos(np.pi * np.arange(_ORDER) / (_ORDER - 1))
_TO_COEFFICIENTS = np.linalg.inv(np.polynomial.chebyshev.chebvander(_CHEBYSHEV, _ORDER - 1))
_SAME = np.eye(_ORDER)
# The highest coefficient along each line of Chebyshev points, which stands for the size of the terms left out.
_LAST_TERMS = np.vstack([np.kron(_TO_COEFFICIENTS[-1], _SAME), np.kron(_SAME, _TO_COEFFICIENTS[-1])]).T


@dataclass(frozen=True)
class Kernel:
    """A function of the distance from each site, in the space that `embed` maps latitude and longitude to."""

    sites: Floats
    embed: Callable[[Floats, Floats], Floats]
    of_distance: Callable[[Floats], Floats]

    def at(self, lat_deg: Floats, lon_deg: Floats) -> Floats:
        """Return the exact kernel, (sites, points)."""
        points = self.embed(lat_deg, lon_deg)
        return self.between(self.sites, points.reshape(-1, points.shape[-1]))

    def between(self, sites: Floats, points: Floats) -> Floats:
        return self.of_distance(cdist(sites, points))


def weighted_sums(kernel: Kernel, weights: Floats, spec: GridSpec, tolerance: float) -> Floats:
    """Return weights @ k at every node, (rows of weights, rows, columns).

    The tolerance is the error allowed for one site.
    """
    result = np.empty((len(weights), *spec.shape))
    root = _Sums(kernel.sites, weights, np.zeros((len(weights), _ORDER**2)), tolerance)
    for rows, columns, sums, near in _leaves(kernel, spec, root, _LEAF_PAIRS):
        smooth = _carry(sums.smooth, _at_nodes(rows), _at_nodes(columns))
        result[:, rows, columns] = (smooth + sums.weights @ near).reshape(len(weights), rows.stop - rows.start, -1)
    return result


def explained_variance(
    kernel: Kernel, whiten: Floats, specs: Iterable[GridSpec], has_mean: bool = True
) -> Iterator[Floats]:
    """Yield the share of the variance that the sites explain on each grid, given their correlations' whitener."""
    ones = whiten.sum(axis=1)
    # A mean is estimated from the same sites, and its uncertainty adds to the variance.
    mean_variance = has_mean / (ones @ ones)
    mean_weights = whiten.T @ ones * mean_variance
    rough = whiten.T @ whiten - np.outer(mean_weights, mean_weights) * (ones @ ones)
    for spec in specs:
        samples = kernel.at(_spread(spec.lat_deg)[:, None], _spread(spec.lon_deg))
        whitened = whiten @ samples
        lacking = 1 - ones @ whitened
        mixed = whiten.T @ whitened + np.outer(mean_weights, lacking)
        smooth = whitened.T @ whitened - np.outer(lacking, lacking) * mean_variance
        yield _form_on(kernel, spec, _Form(kernel.sites, samples, rough, mixed, smooth))


def _form_on(kernel: Kernel, spec: GridSpec, root: "_Form") -> Floats:
    result = np.empty(spec.shape)
    for rows, columns, form, near in _leaves(kernel, spec, root, 8 * _LEAF_PAIRS):
        down, across = _at_nodes(rows), _at_nodes(columns)
        by_axis = form.smooth.reshape((_ORDER,) * 4).transpose(0, 2, 1, 3).reshape(form.smooth.shape)
        smooth = _products(down) @ by_axis @ _products(across).T
        near -= _carry(form.samples, down, across)
        rough = np.einsum("ij,ij->j", form.rough @ near + _carry(2 * form.mixed, down, across), near)
        result[rows, columns] = smooth + rough.reshape(smooth.shape)
    return result


class _State(Protocol):
    """One box's sums: a polynomial for its far sites, and the near sites that are still summed exactly."""

    @property
    def sites(self) -> Floats:
        """The sites that are not yet part of the polynomial."""

    def narrowed(self, down: Floats, across: Floats) -> Self:
        """Return the state for part of the box. The arguments take its Chebyshev values to the part's, axis by axis."""

    def folded(self, kernel: Kernel, chebyshev: Floats, far: Bools) -> Self:
        """Return the state with the far sites added to the polynomial on these Chebyshev points."""


@dataclass(frozen=True)
class _Sums:
    """The sites, weights and tolerance of one call of `weighted_sums`."""

    sites: Floats
    weights: Floats
    smooth: Floats
    tolerance: float

    def narrowed(self, down: Floats, across: Floats) -> "_Sums":
        return _Sums(self.sites, self.weights, _carry(self.smooth, down, across), self.tolerance)

    def folded(self, kernel: Kernel, chebyshev: Floats, far: Bools) -> "_Sums":
        samples = kernel.between(self.sites[far], chebyshev)
        weights = self.weights[:, far]
        # Sites close together get huge weights of opposite sign, and must stay exact for longer.
        fits = np.abs(samples @ _LAST_TERMS).max(axis=1) * np.abs(weights).max(axis=0) <= self.tolerance
        near = ~far
        near[far] = ~fits
        return _Sums(self.sites[near], self.weights[:, near], self.smooth + (weights * fits) @ samples, self.tolerance)


@dataclass(frozen=True)
class _Form:
    """A quadratic form in the Chebyshev basis (smooth) and in what that misses of each near site's kernel (rough).

    The inverse matrix is huge when there is little noise. It only ever meets the small rough parts, so nothing cancels.
    """

    sites: Floats
    samples: Floats  # the polynomial part of each near site's kernel
    rough: Floats
    mixed: Floats
    smooth: Floats

    def narrowed(self, down: Floats, across: Floats) -> "_Form":
        samples, mixed, half = (_carry(block, down, across) for block in (self.samples, self.mixed, self.smooth))
        return replace(self, samples=samples, mixed=mixed, smooth=_carry(half.T, down, across))

    def folded(self, kernel: Kernel, chebyshev: Floats, far: Bools) -> "_Form":
        samples = kernel.between(self.sites, chebyshev)
        near = ~far
        gained = samples - self.samples
        through = self.rough @ gained
        half = gained.T @ (self.mixed + through / 2)
        rough = self.rough[np.ix_(near, near)]
        mixed = (self.mixed + through)[near]
        return _Form(self.sites[near], samples[near], rough, mixed, self.smooth + half + half.T)


_S = TypeVar("_S", bound=_State)


def _leaves(kernel: Kernel, spec: GridSpec, root: _S, most_pairs: int) -> Iterator[tuple[slice, slice, _S, Floats]]:
    """Yield each smallest box: its rows, columns and state, and its near sites' kernel, (sites, nodes)."""
    lat_deg = spec.lat_deg
    lon_deg = spec.lon_deg
    middle = _ORDER // 2
    pending = [(slice(0, spec.rows), slice(0, spec.columns), root)]
    while pending:
        rows, columns, state = pending.pop()
        lats, lons = lat_deg[rows], lon_deg[columns]
        mesh = kernel.embed(_spread(lats)[:, None], _spread(lons))
        chebyshev = mesh.reshape(_ORDER**2, -1)
        centre = chebyshev.mean(axis=0, keepdims=True)
        far = cdist(centre, state.sites)[0] > _FAR_RADII * cdist(centre, chebyshev).max()
        if far.any():
            state = state.folded(kernel, chebyshev, far)
        nodes = len(lats) * len(lons)
        if len(state.sites) == 0:
            yield rows, columns, state, np.empty((0, nodes))
        elif nodes <= _LEAF_NODES or nodes * len(state.sites) <= most_pairs:
            points = kernel.embed(lats[:, None], lons).reshape(nodes, -1)
            yield rows, columns, state, kernel.between(state.sites, points)
        else:
            height, width = ((mesh[middle, middle] - mesh[[0, middle], [middle, 0]]) ** 2).sum(axis=1)
            if len(lons) < 4 or (height > width and len(lats) >= 4):
                pending += [(half, columns, state.narrowed(carry, _SAME)) for half, carry in _halves(rows)]
            else:
                pending += [(rows, half, state.narrowed(_SAME, carry)) for half, carry in _halves(columns)]


def _carry(polynomials: Floats, down: Floats, across: Floats) -> Floats:
    """Interpolate rows of values from the Chebyshev points to the points that `down` and `across` stand for."""
    values = down @ polynomials.reshape(-1, _ORDER, _ORDER) @ across.T
    return values.reshape(len(polynomials), len(down) * len(across))


def _spread(axis: Floats) -> Floats:
    return np.asarray(axis[0] + (_CHEBYSHEV + 1) * ((axis[-1] - axis[0]) / 2))


def _halves(span: slice) -> Iterator[tuple[slice, Floats]]:
    count = span.stop - span.start
    for start, stop in ((0, count // 2), (count // 2, count)):
        yield slice(span.start + start, span.start + stop), _to_part(count, start, stop)


@lru_cache(maxsize=1024)
def _to_part(count: int, start: int, stop: int) -> Floats:
    return _basis(_spread(np.linspace(-1, 1, count)[start:stop]))


def _at_nodes(span: slice) -> Floats:
    return _at_even_steps(span.stop - span.start)


@lru_cache(maxsize=256)
def _at_even_steps(count: int) -> Floats:
    return _basis(np.linspace(-1, 1, count))


def _basis(positions: Floats) -> Floats:
    """Return the matrix that takes a polynomial's values at the Chebyshev points to its values at these."""
    return np.asarray(np.polynomial.chebyshev.chebvander(positions, _ORDER - 1) @ _TO_COEFFICIENTS)


def _products(basis: Floats) -> Floats:
    return (basis[:, :, None] * basis[:, None, :]).reshape(len(basis), -1)
