"""Cutting a network into overlapping patches, and blending them again without a seam."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from datumgrid.arrays import Floats, Ints
from datumgrid.geodesy.frames import on_sphere_m

_BOX_SITES, _PATCH_SITES = 100, 260
_FEWEST_SITES = 8  # a patch reaches across open sea only to get this many
_STRAIT = 0.2  # a box is cut at an empty stretch of this share of it, if it has enough sites to show one
_OVERLAP, _LEAST_OVERLAP = 0.3, 0.02  # of a box's short side


@dataclass(frozen=True)
class Patch:
    """The arrays have a row for latitude and one for longitude, each with its low and its high side, in degrees."""

    box: Floats  # infinite on a side with no neighbour, so that the boxes cover the plane
    overlap: Floats  # how far the patch's weight reaches beyond each side, and falls short of 1 within it
    core: Floats  # the least box around its own sites
    members: Ints  # its own sites, then the others from near to far
    own: int

    @property
    def reach(self) -> Floats:
        return self.box + self.overlap * [-1, 1]

    def ramp(self, axis: int, values_deg: Floats) -> Floats:
        """Return the patch's weight along one axis.

        A point's weight is the product of its two ramps, over the sum for all patches.
        """
        (low, high), (before, after) = self.box[axis], self.overlap[axis]
        rises = np.clip([(values_deg - low) / before, (high - values_deg) / after], -1, 1)
        return np.asarray(np.prod(np.sin((rises + 1) * (np.pi / 4)) ** 2, axis=0))


def cut_patches(lat_deg: Floats, lon_deg: Floats) -> list[Patch]:
    """Cut a network into overlapping patches, each small enough to solve whole."""
    positions = np.stack([lat_deg, lon_deg])
    tree = KDTree(on_sphere_m(lat_deg, lon_deg))
    whole = _bounds(positions)
    most = _BOX_SITES if len(lat_deg) > _PATCH_SITES else _PATCH_SITES
    boxes = _boxes(positions, np.arange(len(lat_deg)), np.array([[-np.inf, np.inf]] * 2), most)
    return [_patch(positions, tree, whole, box, own) for box, own in boxes]


def _bounds(positions: Floats) -> Floats:
    return np.column_stack([positions.min(axis=1), positions.max(axis=1)])


def _scales(bounds: Floats) -> Floats:
    """Return the factors that give a degree of latitude and of longitude the same length there."""
    return np.array([1, np.cos(np.radians(bounds[0].mean()))])


def _boxes(positions: Floats, rows: Ints, box: Floats, most: int) -> Iterator[tuple[Floats, Ints]]:
    """Split at an empty stretch, such as a strait, or else at the median of the longer side."""
    count = len(rows)
    ordered = np.sort(positions[:, rows], axis=1)
    steps = np.diff(ordered, axis=1) * _scales(ordered[:, [0, -1]])[:, None]
    spans = steps.sum(axis=1)
    if steps.max(initial=0) > spans.max() * max(_STRAIT, 15 / count):
        axis, at = map(int, np.unravel_index(steps.argmax(), steps.shape))
    elif count > most:
        axis = int(spans.argmax())
        between = np.flatnonzero(steps[axis] > 0)
        at = int(between[np.abs(between + 1 - count / 2).argmin()])
    else:
        yield box, rows
        return
    line = ordered[axis, at : at + 2].mean()
    is_low = positions[axis, rows] <= ordered[axis, at]
    for side, part in ((1, rows[is_low]), (0, rows[~is_low])):
        half = box.copy()
        half[axis, side] = line
        yield from _boxes(positions, part, half, most)


def _patch(positions: Floats, tree: KDTree, whole: Floats, box: Floats, own: Ints) -> Patch:
    core = _bounds(positions[:, own])
    finite = np.clip(box, whole[:, :1], whole[:, 1:])
    scales = _scales(core)[:, None]
    centre = on_sphere_m(*core.mean(axis=1))
    radius_m = np.linalg.norm(on_sphere_m(core[0, :, None], core[1]) - centre, axis=2).max()
    radius_m += np.max(tree.query(centre, min(_PATCH_SITES, tree.n))[0])
    others = np.setdiff1d(tree.query_ball_point(centre, radius_m * 1.001), own)

    def beyond(bounds: Floats) -> Floats:
        """How far each of the others lies past the south, north, west and east side."""
        past = (positions[:, None, others] - bounds[..., None]) * (scales * [-1, 1])[..., None]
        return np.maximum(past.reshape(4, -1), 0)

    # The sides take turns, so that a town beside one of them does not use up the patch.
    sides, from_box, from_core = (
        beyond(box).argmax(axis=0),
        *(np.linalg.norm(beyond(each), axis=0) for each in (box, core)),
    )
    order = np.lexsort((from_box, sides))
    turns = np.empty(len(others))
    turns[order] = np.arange(len(others)) - np.searchsorted(sides[order], sides[order])
    is_near = from_core <= np.linalg.norm(np.diff(core) * scales) / 2
    chosen = np.lexsort((from_core, np.where(is_near, turns, np.inf)))
    taken, left = np.split(chosen, [min(_PATCH_SITES - len(own), max(is_near.sum(), _FEWEST_SITES - len(own)))])

    # A patch must have no weight at sites that it was not fitted to.
    short = max(float((np.diff(finite) * scales).min()), 1e-6)
    known = np.array([from_box[left][sides[left] == side].min(initial=np.inf) for side in range(4)]).reshape(2, 2)
    overlap = np.clip(known, _LEAST_OVERLAP * short, _OVERLAP * short) / scales
    members = np.concatenate([own, others[taken[np.argsort(from_core[taken], kind="stable")]]])
    return Patch(box, overlap, core, members, len(own))
