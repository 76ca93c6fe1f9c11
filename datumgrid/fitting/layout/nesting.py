"""Planning sub-grids where they pay. Only the stations have a say in it, and never the check points."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise, product

import numpy as np
from scipy.spatial import KDTree

from datumgrid.arrays import Floats
from datumgrid.geodesy.frames import METRES_PER_DEGREE, on_sphere_m
from datumgrid.interpolation.contract import Interpolator
from datumgrid.interpolation.sites import Sites
from datumgrid.model.grid_spec import GridSpec, divides
from datumgrid.model.nested_grids import NestedGrids
from datumgrid.model.rectangles import cover
from datumgrid.model.residual_grid import sigma_band
from datumgrid.model.weights import MEDIAN_SIGMAS

_SMALL_GRID_NODES, _TILE_CELLS, _EVEN_SHARE = 400_000, 64, 0.7
_FEWEST_OUTER_NODES, _FINER_LEVELS = 3_000, 2
_SAMPLES, _SMOOTHED_OVER = 12_000, 8
_MOST_BLOCKS = 30_000
_MOST_SUBGRIDS, _PRICE_SHARE = 200, 1 / 500  # a sub-grid must gain as much as this share of the nodes would
_ENOUGH_LOSS, _LEAST_SAVING = 0.001, 0.25
_LEAST_SIGMA_M = 1e-4


@dataclass(frozen=True)
class Losses:
    """By what share a grid of each spacing raises the error of a new point beside each site."""

    lat_deg: Floats
    lon_deg: Floats
    reach_deg: Floats  # how far around the site that holds
    by_spacing: dict[float, Floats]  # from coarse to fine

    def under(self, grids: NestedGrids) -> float:
        """Return the mean loss under these grids."""
        spacings = np.array([spec.spacing_arcsec for spec in grids.specs])[grids.grid_at(self.lat_deg, self.lon_deg)]
        return float(sum(own[spacings == each].sum() for each, own in self.by_spacing.items()) / len(spacings))


def is_worth_nesting(uniform: GridSpec, sites: Sites, is_fine_enough: bool) -> bool:
    """Return whether one grid is large, and either too coarse for the stations or far from them in many places."""
    rows, columns = np.divmod(uniform.locate(sites.lat_deg, sites.lon_deg).corner, uniform.columns)
    tiles = np.unique(rows // _TILE_CELLS * uniform.columns + columns // _TILE_CELLS)
    is_even = len(tiles) * _TILE_CELLS**2 >= _EVEN_SHARE * uniform.size
    return uniform.size > _SMALL_GRID_NODES and not (is_fine_enough and is_even)


def ladder(uniform: GridSpec, is_fine_enough: Callable[[GridSpec], bool]) -> list[GridSpec]:
    """Return grids over the same area, from coarse to fine, each of which could be a sub-grid of the one before."""
    outer = uniform
    spacings = [uniform.spacing_arcsec]
    while coarser := [
        spec
        for spec in (_covering(uniform, round(ratio * spacings[0], 6)) for ratio in (3, 2))
        if spec and spec.size >= _FEWEST_OUTER_NODES and is_fine_enough(spec)
    ]:
        outer = coarser[0]
        spacings = [coarser[0].spacing_arcsec, *spacings]
    return [
        *(outer.refined(spacing) for spacing in spacings[:-1]),
        *finer_grids(outer.refined(spacings[-1]), _FINER_LEVELS),
    ]


def finer_grids(spec: GridSpec, count: int) -> list[GridSpec]:
    """Return a grid and up to so many ever finer ones, whose spacings have at most two decimals."""
    spacings = [spec.spacing_arcsec]
    for _ in range(count):
        spacings += [round(spacings[-1] / parts, 6) for parts in (3, 2, 5) if divides(0.01, spacings[-1] / parts)][:1]
    return [spec.refined(spacing) for spacing in spacings]


def _covering(spec: GridSpec, spacing: float) -> GridSpec | None:
    """Return the least grid of this spacing around another, unless it would pass a pole or go round the globe."""
    west, south = (math.floor(edge / spacing + 1e-9) for edge in (spec.west_arcsec, spec.south_arcsec))
    east, north = (math.ceil(edge / spacing - 1e-9) for edge in (spec.east_arcsec, spec.north_arcsec))
    fits = (
        max(north, -south) * spacing < 324_000 and (east - west) * spacing <= 1_296_000 and west * spacing >= -648_000
    )
    return GridSpec(west * spacing, south * spacing, spacing, north - south + 1, east - west + 1) if fits else None


def measure_losses(sites: Sites, model: Interpolator, levels: list[GridSpec]) -> Losses:
    """Measure how far each grid is from its interpolator, against the interpolator's own standard error.

    A new point is taken to lie as far from a site as the nearest other site does, on the opposite side.
    """
    positions_m = on_sphere_m(sites.lat_deg, sites.lon_deg)
    places = np.stack([sites.lat_deg, sites.lon_deg])
    distances_m, nearest = map(np.asarray, KDTree(positions_m).query(positions_m, min(4, len(sites))))
    rows = np.random.default_rng(0).permutation(len(sites))[:_SAMPLES]
    west, south, east, north = levels[0].bounds_deg
    lat_deg, lon_deg = np.clip(2 * places[:, rows] - places[:, nearest[rows, 1]], [[south], [west]], [[north], [east]])
    cells = [spec.locate(lat_deg, lon_deg) for spec in levels]
    corners = [spec.nodes(each.touched_nodes()) for spec, each in zip(levels, cells, strict=True)]
    bands = model.predict(lat_deg, lon_deg)
    at_nodes = model.values_at(*np.hstack(corners))
    names = next(iter(sites.band_groups().values()))  # the horizontal ones, if there are such
    exact, at_corners = (np.stack([own[name] for name in names]) for own in (bands, at_nodes))
    sigmas_m = np.maximum(bands[sigma_band(names[0])] * _typical_share(sites, model, names), _LEAST_SIGMA_M)

    samples = KDTree(positions_m[rows]).query(positions_m, min(_SMOOTHED_OVER, len(rows)))[1]
    by_spacing = {}
    for spec, each, values in zip(levels, cells, np.split(at_corners, len(levels), axis=1), strict=True):
        weights = np.stack([1 - each.north, each.north])[:, None] * np.stack([1 - each.east, each.east])
        read = (values.reshape(len(names), 4, -1) * weights.reshape(4, -1)).sum(axis=1)
        lost_m = _lengths_m(sites, names, read - exact, lat_deg)
        by_spacing[spec.spacing_arcsec] = (np.log1p(lost_m**2 / (len(names) * sigmas_m**2)) / 2)[samples].mean(axis=1)
    return Losses(sites.lat_deg, sites.lon_deg, distances_m[:, -1] / 2 / METRES_PER_DEGREE, by_spacing)


def _typical_share(sites: Sites, model: Interpolator, names: list[str]) -> float:
    """Return the typical error as a share of the standard error, which is made to hold the worst points too."""
    left_out = model.leave_one_out()
    misses = np.stack([left_out[name] - sites.values[name] for name in names])
    sigmas_m = np.maximum(left_out[sigma_band(names[0])], _LEAST_SIGMA_M)
    return float(np.median(_lengths_m(sites, names, misses, sites.lat_deg) / sigmas_m)) / MEDIAN_SIGMAS[len(names)]


def _lengths_m(sites: Sites, names: list[str], rows: Floats, lat_deg: Floats) -> Floats:
    """Return the lengths of vectors that have a row for each of these bands, in its own unit."""
    in_metres = [row * sites.metres_per_unit(name, lat_deg) for name, row in zip(names, rows, strict=True)]
    return np.asarray(np.hypot.reduce(np.abs(in_metres)))


def choose_grids(uniform: GridSpec, levels: list[GridSpec], losses: Losses, page_nodes: int) -> NestedGrids:
    """Return nested grids that lose no more than the uniform one with far fewer nodes, or else that one."""
    single = NestedGrids.of(uniform)
    half = uniform.size // 2
    for most_nodes in sorted({min(half, page_nodes), half, int((1 - _LEAST_SAVING) * uniform.size)}):
        grids = nest_within(levels, losses, most_nodes)
        if grids.size <= most_nodes and losses.under(grids) <= max(losses.under(single), _ENOUGH_LOSS):
            return grids
    return single


def nest_within(levels: list[GridSpec], losses: Losses, most_nodes: int) -> NestedGrids:
    """Return the grids that lose least with so many nodes, or smaller ones if they lose too little to matter."""
    best = NestedGrids.of(levels[0])
    price = _PRICE_SHARE * most_nodes
    low, high = np.log([1e-2, 1e5]) + math.log(
        most_nodes / len(losses.lat_deg)
    )  # the nodes that a unit of loss is worth
    for _ in range(12):
        middle = (low + high) / 2
        while (
            len((grids := _nested(levels, losses, math.exp(middle), price)).specs) > _MOST_SUBGRIDS
            and grids.size <= most_nodes
        ):
            price *= 1.5
        best = (
            grids
            if grids.size <= most_nodes
            and (losses.under(grids) <= _ENOUGH_LOSS or losses.under(grids) < losses.under(best))
            else best
        )
        low, high = (low, middle) if grids.size > most_nodes or losses.under(grids) <= _ENOUGH_LOSS else (middle, high)
    return best


def _nested(levels: list[GridSpec], losses: Losses, nodes_per_loss: float, price: float) -> NestedGrids:
    """Return the grids in which every sub-grid gains more than its nodes and its price."""
    generations = [[levels[0]]]
    spacings = list(losses.by_spacing)
    for level, (coarse, fine) in enumerate(pairwise(spacings), 1):
        # A sub-grid may gain little by itself, and still lead to a finer one that gains much.
        gains = np.max(
            [(losses.by_spacing[coarse] - losses.by_spacing[each]) * each / fine for each in spacings[level:]], axis=0
        )
        generations.append(
            [
                spec
                for parent in generations[-1]
                for spec in _subgrids(parent, fine, losses, gains * nodes_per_loss, price)
            ]
        )
    start = 0
    while start + 1 < len(levels) and levels[start + 1].size <= levels[start].size + sum(
        each.size for each in generations[start + 1]
    ):
        start += 1
    return NestedGrids.of(levels[start], (spec for each in generations[start + 1 :] for spec in each))


def _subgrids(parent: GridSpec, spacing: float, losses: Losses, gains: Floats, price: float) -> Iterator[GridSpec]:
    """Yield the sub-grids of one grid. `gains` are each site's, in nodes."""
    cells = math.ceil((parent.size / _MOST_BLOCKS) ** 0.5)
    edges = [np.append(np.arange(0, count - 1, cells), count - 1) for count in parent.shape]
    rows = np.flatnonzero(parent.contains(losses.lat_deg, losses.lon_deg))
    # People work around a site too, and an edge must keep clear of it, since its nodes take the parent's values.
    reach_deg = np.maximum(losses.reach_deg[rows], 2 * spacing / 3600)
    per_deg = 3600 / parent.spacing_arcsec
    net = -np.outer(*map(np.diff, edges)) * (parent.spacing_arcsec / spacing) ** 2
    for ways in product((-1, 0, 1), repeat=2):
        north, east = (
            np.clip((values[rows] + way * reach_deg - first[0]) * per_deg // cells, 0, count - 1).astype(int)
            for values, way, first, count in zip(
                (losses.lat_deg, losses.lon_deg), ways, (parent.lat_deg, parent.lon_deg), net.shape, strict=True
            )
        )
        net += np.bincount(north * net.shape[1] + east, gains[rows] / 9, net.size).reshape(net.shape)
    for rectangle in cover(net, price):
        down, across = (
            slice(int(own[span.start]), int(own[span.stop]) + 1) for own, span in zip(edges, rectangle, strict=True)
        )
        yield parent.part(down, across).refined(spacing)
