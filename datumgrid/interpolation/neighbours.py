"""The nearest sites of many points, grouped so that each distinct set of sites is dealt with once."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from datumgrid.arrays import Floats, Ints
from datumgrid.interpolation.site_sets import SiteSets
from datumgrid.interpolation.sites import ON_SITE_DEG, Sites
from datumgrid.model.grid_spec import GridSpec
from datumgrid.model.nested_grids import NestedGrids

_HALVINGS = 4
_CHUNK_DISTANCES = 86_016  # small enough to stay in the processor's cache

# From the sets of some blocks, and the squared distances (blocks, sites, points), to values (blocks, bands, points).
Blend = Callable[[Ints, Floats], Floats]


@dataclass(frozen=True)
class Neighbourhoods:
    """Points laid out in blocks of one width. All the points of a block share one set of nearest sites."""

    sets: Ints  # (sets, sites in each)
    origins: Floats  # (sets, 2): a point of each set; working from it keeps squared distances exact
    block_sets: Ints
    offsets: Floats  # (2, blocks, width), from the origins; spare slots hold zero
    slots: Ints  # each point's place in the flattened blocks
    on_site: tuple[Ints, Ints]  # the points that lie on a site, and those sites

    def evaluate(self, sites: Sites, blend: Blend) -> Floats:
        """Return each band at every point, where `blend` turns a block's nearest sites into values."""
        _, blocks, width = self.offsets.shape
        xy = sites.xy
        values = np.empty((len(sites.values), blocks, width))
        step = max(1, _CHUNK_DISTANCES // (width * self.sets.shape[1]))
        for start in range(0, blocks, step):
            chunk = slice(start, start + step)
            sets = self.block_sets[chunk]
            span = slice(sets[0], sets[-1] + 1)
            near = xy[self.sets[span]] - self.origins[span, None]
            # |p − s|² as one small matrix product; the last term keeps rounding from making it negative.
            left = np.ones((*near.shape[:2], 4))
            left[..., :2] = -2 * near
            left[..., 3] = (near[..., 0] ** 2 + near[..., 1] ** 2) * (1 + 4e-15) + 1e-30
            x, y = self.offsets[:, chunk]
            right = np.ones((len(sets), 4, width))
            right[:, 0] = x
            right[:, 1] = y
            right[:, 2] = x * x + y * y
            values[:, chunk] = blend(sets, left[sets - sets[0]] @ right).transpose(1, 0, 2)
        result = np.empty((len(values), len(self.slots)))
        for ordered, blocked in zip(result, values, strict=True):
            blocked.take(self.slots, out=ordered, mode="clip")  # any other mode copies the output
        result[:, self.on_site[0]] = sites.rows[:, self.on_site[1]]
        return result


def search_grids(sites: Sites, grids: NestedGrids, count: int) -> list[Neighbourhoods]:
    """Find the exact nearest sites of every node, grid by grid."""
    return [_search_grid(sites, spec, count) for spec in grids.specs]


def _search_grid(sites: Sites, spec: GridSpec, count: int) -> Neighbourhoods:
    """Search one grid.

    The points that share a set of nearest sites form a convex region, so a node midway between two nodes with one
    set has that set too. Starting from a coarse grid and halving it, only nodes near a border need a search.
    """
    count = min(count, len(sites))
    stride = 2**_HALVINGS
    step_deg = spec.spacing_arcsec / 3600
    y, x = (
        np.append(axis, axis[-1] + step_deg * np.arange(1, (1 - len(axis)) % stride + 1))
        for axis in (spec.lat_deg, spec.lon_deg)
    )
    x = x * sites.lon_scale
    sets = SiteSets(sites.xy, count, x, y)
    rows, columns = np.mgrid[: len(y) : stride, : len(x) : stride]
    keys = sets.keys_at(rows.ravel(), columns.ravel()).reshape(rows.shape)
    while stride > 1:
        stride //= 2
        keys = _halve(keys, sets, stride)
    keys = keys[: spec.rows, : spec.columns].ravel()
    return _into_blocks(keys, sets, x[: spec.columns], y[: spec.rows], nodes_on_sites(sites, spec))


def _halve(keys: Ints, sets: SiteSets, stride: int) -> Ints:
    """Return the keys on a grid of half the spacing: first midway along the cells' sides, then at their centres."""
    finer = np.empty((2 * keys.shape[0] - 1, 2 * keys.shape[1] - 1), keys.dtype)
    finer[::2, ::2] = keys
    across, up = finer[::2, 1::2], finer[1::2, ::2]
    through_centre = [
        (across[:-1], across[1:]),
        (up[:, :-1], up[:, 1:]),
        (keys[:-1, :-1], keys[1:, 1:]),
        (keys[:-1, 1:], keys[1:, :-1]),
    ]
    for north, east, opposites in (
        (0, 1, [(keys[:, :-1], keys[:, 1:])]),
        (1, 0, [(keys[:-1], keys[1:])]),
        (1, 1, through_centre),
    ):
        new = finer[north::2, east::2]
        unknown = np.ones(new.shape, bool)
        for first, second in opposites:
            same = first == second
            np.copyto(new, first, where=same)
            unknown &= ~same
        row, column = np.nonzero(unknown)
        new[row, column] = sets.keys_at((2 * row + north) * stride, (2 * column + east) * stride)
    return finer


def nodes_on_sites(sites: Sites, spec: GridSpec) -> tuple[Ints, Ints]:
    """Find the nodes that lie on a site."""
    cells = spec.locate(sites.lat_deg, sites.lon_deg)
    nodes = cells.corner + np.rint(cells.north).astype(int) * spec.columns + np.rint(cells.east).astype(int)
    on_site = np.linalg.norm(sites.plane(*spec.nodes(nodes)) - sites.xy, axis=1) < ON_SITE_DEG
    return nodes[on_site], np.flatnonzero(on_site)


def _into_blocks(keys: Ints, sets: SiteSets, x: Floats, y: Floats, on_site: tuple[Ints, Ints]) -> Neighbourhoods:
    """Group the nodes by their set of sites.

    It sorts runs of equal nodes, which is far less work than sorting nodes.
    """
    starts = np.append(0, np.flatnonzero(keys[1:] != keys[:-1]) + 1)
    lengths = np.diff(starts, append=len(keys))
    distinct, first_runs, run_sets = np.unique(keys[starts], return_index=True, return_inverse=True)
    sizes = np.bincount(run_sets, lengths).astype(np.intp)
    width = int(2 ** np.clip(np.log2(sizes.mean()) // 1 - 2, 1, 6))
    blocks = -(-sizes // width)
    spare = blocks * width - sizes

    order = np.argsort(run_sets, kind="stable")
    run_slots = np.empty_like(starts)
    run_slots[order] = np.cumsum(lengths[order]) - lengths[order]
    run_slots += (np.cumsum(spare) - spare)[run_sets]
    slots = np.repeat(run_slots - starts, lengths) + np.arange(len(keys))

    row, column = np.divmod(starts[first_runs], len(x))
    origins = np.column_stack([x[column], y[row]])
    offsets = np.zeros((2, blocks.sum() * width))
    for axis, coordinates in enumerate((x[None], y[:, None])):
        node_origins = np.repeat(origins[run_sets, axis], lengths).reshape(len(y), len(x))
        offsets[axis][slots] = (coordinates - node_origins).ravel()
    block_sets = np.repeat(np.arange(len(distinct)), blocks)
    return Neighbourhoods(sets.members(distinct), origins, block_sets, offsets.reshape(2, -1, width), slots, on_site)
