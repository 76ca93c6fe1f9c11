"""Sibson's natural neighbour interpolation, summed triangle by triangle.

A new point takes area from the sites of every triangle whose circumcircle holds it. Each such triangle adds one
shoelace term to each of its sites. The term ends on the bisector of an edge: at the new Voronoi vertex where the
triangle across the edge is unaffected, and otherwise at the edge's midpoint, where the two triangles' terms join.
Watson's form uses the Voronoi vertex there too, and so fails for a point on an edge.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from scipy.spatial import Delaunay, KDTree, QhullError

from datumgrid.arrays import Bools, Floats, Ints
from datumgrid.errors import MethodError
from datumgrid.interpolation.contract import Interpolator
from datumgrid.interpolation.neighbours import Neighbourhoods, nodes_on_sites
from datumgrid.interpolation.sites import ON_SITE_DEG, Sites, Tuning
from datumgrid.model.grid_spec import GridSpec
from datumgrid.model.nested_grids import NestedGrids
from datumgrid.model.residual_grid import Bands

_CHUNK_PAIRS = 4096
_NEXT, _PREVIOUS = [1, 2, 0], [2, 0, 1]

# Candidate pairs: triangles, points, and the points' x and y.
_Pairs = tuple[Ints, Ints, Floats, Floats]


class NaturalNeighbour(Interpolator):
    """Sibson's natural neighbour interpolation, which gives values only inside the sites' hull."""

    def __init__(self, sites: Sites, tuning: Tuning) -> None:
        self.sites = sites
        try:
            self._delaunay = Delaunay(sites.xy - sites.xy.mean(axis=0))
        except QhullError:
            raise MethodError("the stations cannot be triangulated") from None
        self._mesh = _Mesh(sites, self._delaunay.simplices, self._delaunay.neighbors)

    def predict(self, lat_deg: Floats, lon_deg: Floats) -> Bands:
        points = self.sites.plane(lat_deg, lon_deg)
        found = KDTree(points).query_ball_point(self._mesh.centres, self._mesh.reach)
        triangles = np.repeat(np.arange(len(found)), [len(inside) for inside in found])
        index = np.concatenate(found).astype(np.intp)
        values = self._mesh.interpolate(len(points), [(triangles, index, points[index, 0], points[index, 1])])
        distances, nearest = map(np.asarray, KDTree(self.sites.xy).query(points))
        values = np.where(distances < ON_SITE_DEG, self.sites.rows[:, nearest], values)
        return self.sites.named(np.nan_to_num(values))

    def on_grid(self, grids: NestedGrids, neighbourhoods: list[Neighbourhoods] | None) -> Bands:
        return self.sites.named(grids.join(map(self._on_one_grid, grids.specs)))

    def _on_one_grid(self, spec: GridSpec) -> Floats:
        values = self._mesh.interpolate(spec.size, self._pairs_on(spec))
        nodes, on_site = nodes_on_sites(self.sites, spec)
        values[:, nodes] = self.sites.rows[:, on_site]
        return np.nan_to_num(values, copy=False).reshape(-1, *spec.shape)

    def leave_one_out(self) -> Bands:
        """Predict each site from the others.

        Only the triangles among its own neighbours change, so only those are redone.
        """
        bounds, adjacent = self._delaunay.vertex_neighbor_vertices
        xy = self.sites.xy
        count = 0
        corners = [np.empty((0, 3), int)]
        across = [np.empty((0, 3), int)]
        owners = [np.empty(0, int)]
        for site in range(len(xy)):
            ring = adjacent[bounds[site] : bounds[site + 1]]
            try:
                local = Delaunay(xy[ring] - xy[site])
            except (QhullError, ValueError):
                continue  # too few neighbours, or all on a line: a site of the hull
            corners.append(ring[local.simplices])
            across.append(np.where(local.neighbors < 0, -1, local.neighbors + count))
            owners.append(np.full(len(local.simplices), site))
            count += len(local.simplices)
        index = np.concatenate(owners)
        mesh = _Mesh(self.sites, np.concatenate(corners), np.concatenate(across))
        return self.sites.named(mesh.interpolate(len(xy), [(np.arange(count), index, xy[index, 0], xy[index, 1])]))

    def describe(self) -> dict[str, Any]:
        return {"outside_hull": 0}

    def _pairs_on(self, spec: GridSpec) -> Iterator[_Pairs]:
        """Return the nodes in each circumcircle, as runs along rows, cut off at the hull."""
        x = spec.lon_deg * self.sites.lon_scale
        y = spec.lat_deg
        mesh = self._mesh
        hull_left, hull_right = self._hull_across(y)
        low = self.sites.lat_deg.min() - ON_SITE_DEG
        high = self.sites.lat_deg.max() + ON_SITE_DEG
        first = np.searchsorted(y, np.maximum(mesh.centres[:, 1] - mesh.reach, low))
        stop = np.searchsorted(y, np.minimum(mesh.centres[:, 1] + mesh.reach, high), "right")
        triangles, rows = _expand(first, np.maximum(stop - first, 0))
        centres = mesh.centres[triangles]
        half = np.sqrt(np.maximum(mesh.reach[triangles] ** 2 - (y[rows] - centres[:, 1]) ** 2, 0))
        first = np.searchsorted(x, np.maximum(centres[:, 0] - half, hull_left[rows]))
        stop = np.searchsorted(x, np.minimum(centres[:, 0] + half, hull_right[rows]), "right")
        lengths = np.maximum(stop - first, 0)
        cuts = np.searchsorted(np.cumsum(lengths), np.arange(_CHUNK_PAIRS, lengths.sum(), _CHUNK_PAIRS))
        for runs in np.split(np.arange(len(lengths)), cuts):
            which, columns = _expand(first[runs], lengths[runs])
            row = rows[runs][which]
            yield triangles[runs][which], row * spec.columns + columns, x[columns], y[row]

    def _hull_across(self, y: Floats) -> tuple[Floats, Floats]:
        """Return, for each y, a span of x that is sure to include the hull."""
        left = np.full(len(y), np.inf)
        right = np.full(len(y), -np.inf)
        for ends in self.sites.xy[self._delaunay.convex_hull]:
            (x0, y0), (x1, y1) = ends[np.argsort(ends[:, 1])]
            rows = (y >= y0 - ON_SITE_DEG) & (y <= y1 + ON_SITE_DEG)
            for nudge in (-2 * ON_SITE_DEG, 2 * ON_SITE_DEG):
                crossing = np.interp(y[rows] + nudge, [y0, y1], [x0, x1])
                left[rows], right[rows] = np.minimum(left[rows], crossing), np.maximum(right[rows], crossing)
        return left - ON_SITE_DEG, right + ON_SITE_DEG


class _Mesh:
    """A Delaunay triangulation, anticlockwise. Edge i lies opposite corner i, and `across` is −1 beyond the hull."""

    def __init__(self, sites: Sites, corners: Ints, across: Ints) -> None:
        x, y = sites.xy[corners].T
        ux, uy, vx, vy = x[1] - x[0], y[1] - y[0], x[2] - x[0], y[2] - y[0]
        twice_area = ux * vy - uy * vx
        u2 = ux * ux + uy * uy
        v2 = vx * vx + vy * vy
        # Sites in a row along the hull give flat triangles, which count as lying beyond it.
        flat = twice_area < 0.1 * ON_SITE_DEG * np.sqrt(np.maximum(u2, v2))
        divisor = np.where(flat, np.nan, 2 * twice_area)
        # A circle is its first corner and the step from there to its centre, which stays exact for huge circles.
        circles = np.stack([x[0], y[0], (vy * u2 - uy * v2) / divisor, (ux * v2 - vx * u2) / divisor])
        self.centres = np.nan_to_num(circles[:2] + circles[2:]).T
        self.reach = np.nan_to_num(np.hypot(*circles[2:])) * (1 + 1e-12)
        padded = np.column_stack([circles, np.full(4, np.nan)])
        own_and_adjacent = padded[:, np.vstack([np.arange(len(corners)), across.T])]
        values = sites.rows[:, corners.T]
        self._table = np.vstack([own_and_adjacent.reshape(16, -1), x, y, values.reshape(3 * len(values), -1)])
        self._bands = len(values)

    def interpolate(self, count: int, chunks: Iterable[_Pairs]) -> Floats:
        """Return a row for each band at `count` points, with NaN outside the hull."""
        sums = np.zeros((self._bands + 1, count))
        on_hull = []
        for triangles, points, px, py in chunks:
            table = self._table.take(triangles, axis=1)
            anchor_x, anchor_y, to_x, to_y = table[:16].reshape(4, 4, -1)
            dx, dy = px - anchor_x, py - anchor_y
            inside = dx * (dx - 2 * to_x) + dy * (dy - 2 * to_y) < 0
            x = table[16:19] - px
            y = table[19:22] - py
            values = table[22:].reshape(self._bands, 3, -1)
            areas, at_edge = _stolen_areas(x, y, x[0] + to_x[0], y[0] + to_y[0], ~inside[1:])
            areas = np.where(inside[0], areas, 0.0)
            for total, term in zip(sums, (*(areas * each for each in values), areas), strict=True):
                np.add.at(total, points, term.sum(axis=0))
            edge, pair = np.nonzero(at_edge & inside[0])
            if len(pair):
                on_hull.append((points[pair], _along_edge(x[:, pair], y[:, pair], values[..., pair], edge)))
        with np.errstate(invalid="ignore", divide="ignore"):
            result = sums[:-1] / sums[-1]
        for points, along in on_hull:
            result[:, points] = along
        return np.asarray(result)


def _stolen_areas(x: Floats, y: Floats, cx: Floats, cy: Floats, closed: Bools) -> tuple[Floats, Bools]:
    """Return each corner's shoelace term with the new point at the origin, and the edges that it is on or beyond."""
    ax, ay, bx, by = x[_NEXT], y[_NEXT], x[_PREVIOUS], y[_PREVIOUS]
    squared = x * x + y * y
    a2 = squared[_NEXT]
    b2 = squared[_PREVIOUS]
    cross = ax * by - ay * bx
    at_edge = closed & (cross <= ON_SITE_DEG * np.sqrt(np.maximum(a2, b2)))
    closed = closed & ~at_edge
    inverse = 1 / np.where(closed, cross, 1.0)
    # Both ends and the centre's offset are doubled, which scales every area alike.
    end_x = np.where(closed, (by * a2 - ay * b2) * inverse, ax + bx)
    end_y = np.where(closed, (ax * b2 - bx * a2) * inverse, ay + by)
    areas = (end_x[_PREVIOUS] - end_x[_NEXT]) * (2 * cy - y) - (end_y[_PREVIOUS] - end_y[_NEXT]) * (2 * cx - x)
    return areas, at_edge


def _along_edge(x: Floats, y: Floats, values: Floats, edge: Ints) -> Floats:
    """Interpolate linearly along an edge of the hull, which is Sibson's limit there. A point beyond the edge is NaN."""
    pair = np.arange(len(edge))
    a = (edge + 1) % 3
    b = (edge + 2) % 3
    ax = x[a, pair]
    ay = y[a, pair]
    ux = x[b, pair] - x[a, pair]
    uy = y[b, pair] - y[a, pair]
    length = np.hypot(ux, uy)
    share = np.where(ax * uy - ay * ux < -ON_SITE_DEG * length, np.nan, -(ax * ux + ay * uy) / length**2)
    return np.asarray(values[:, a, pair] * (1 - share) + values[:, b, pair] * share)


def _expand(first: Ints, lengths: Ints) -> tuple[Ints, Ints]:
    """Expand runs of consecutive integers. Returns the run that each integer belongs to, and the integers."""
    runs = np.repeat(np.arange(len(first)), lengths)
    return runs, (first - np.cumsum(lengths) + lengths)[runs] + np.arange(len(runs))
