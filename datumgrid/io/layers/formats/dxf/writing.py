"""A drawing's model space is moved in its own tags, so its version and everything else keep their bytes.

Outlines move vertex by vertex, and arcs by their ends. Text, circles, dimensions and blocks move whole.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO

import numpy as np

from datumgrid.findings import Kind
from datumgrid.io.layers import limits
from datumgrid.io.layers.formats.dxf.blocks import Blocks, grouped
from datumgrid.io.layers.formats.dxf.entities import Entity, Motion
from datumgrid.io.layers.formats.dxf.kinds import CODES, Part
from datumgrid.io.layers.formats.dxf.records import DamagedError, Record, read_records
from datumgrid.io.layers.layer_crs import CrsLabel
from datumgrid.io.layers.rewriting import MovingLayer, Rewriting
from datumgrid.io.layers.run import Run
from datumgrid.io.layers.shapes import Feature, Position, Role

_NOTICEABLE_M = 0.001
_EXTENT_VARIABLES = {"$EXTMIN": 0, "$EXTMAX": 1}


@dataclass
class _Carrier:
    """One or two points that go through the pipeline, and so give the motion of what moves with them."""

    before: list[complex]
    after: list[Position] = field(init=False)

    def __post_init__(self) -> None:
        self.after = [[each.real, each.imag] for each in self.before]

    @property
    def motion(self) -> Motion:
        old = self.before
        new = [complex(*each) for each in self.after]
        return Motion(old[0], new[0], (new[1] - new[0]) / (old[1] - old[0]) if len(old) > 1 else 1)


@dataclass
class _Item:
    """Some records on their way to the output, and how their entity is to move if they are one in model space."""

    records: list[Record]
    first_record: int
    entity: Entity | None = None
    whole: _Carrier | None = None
    arcs: list[tuple[Part, _Carrier]] = field(default_factory=list)
    vertices: list[Position] = field(default_factory=list)


def rewrite(source: Path, destination: Path, run: Rewriting) -> list[MovingLayer]:
    if run.options.ellipsoidal_z:
        raise run.refusal("a drawing's Z values stay as they are. Leave out --ellipsoidal-z.")
    if run.reads_dates:
        raise run.refusal("a drawing's entities have no dates. Give one epoch for all, as in @2026.5.")
    layer = run.start_layer("", CrsLabel())
    if layer.is_reprojected and not (layer.source.projection and layer.target.projection):
        raise run.refusal("text and circles have no size in degrees. Keep the drawing in a map projection.")
    if layer.is_mirrored:
        raise run.refusal(
            "these projections mirror each other, and would mirror its text. Choose one with the same axes."
        )
    try:
        with source.open("rb") as old, destination.open("wb") as new:
            blocks = Blocks(read_records(old))
            old.seek(0)
            _Writer(blocks, layer, run, new).write(read_records(old))
    except DamagedError as error:
        raise run.refusal(f"the drawing cannot be read: {error}. Save it again.") from None
    return [layer]


class _Writer:
    """Copies a drawing's groups to the output, with the coordinates of its entities transformed."""

    def __init__(self, blocks: Blocks, layer: MovingLayer, run: Run, file: BinaryIO) -> None:
        self._blocks = blocks
        self._layer = layer
        self._run = run
        self._file = file
        self._in_extent: list[complex] = []
        self._wide_blocks: list[tuple[str, list[complex], Motion]] = []
        self._largest_miss: tuple[float, str] = 0.0, ""
        self._drawn = 0
        carriers = {name: self._carrier(anchor) for name, anchor in blocks.dimensions.items()}
        for carrier, moved in zip(
            carriers.values(), self._located([each.before for each in carriers.values()]), strict=True
        ):
            carrier.after = [[each.real, each.imag] for each in moved]
        self._dimensions = {name: each.motion for name, each in carriers.items() if np.isfinite(each.after).all()}

    def write(self, records: Iterator[Record]) -> None:
        header: tuple[int, Record] | None = None
        for feature in self._layer.move_each(self._features(records)):
            item = feature.own
            first = feature.own.records[0]
            self._layer.summary.features -= item.entity is None
            if not feature.is_kept:
                self._run.left_out_records.update(range(item.first_record, item.first_record + len(item.records)))
                continue
            if item.entity:
                self._finish(item, item.entity)
            elif first.kind == "SECTION" and first.text(2) == "HEADER":
                header = self._file.tell(), first
                self._set_extent(first, np.zeros((2, 2)), is_final=False)
            elif first.kind == "LAYOUT" and "Model" in (
                first.text_at(i) for i, code in enumerate(first.codes) if code == 1
            ):
                self._set_layout_extent(first)
            elif first.kind == "GEODATA":
                self._run.find(
                    Kind.OLD_VALUES,
                    "The drawing's geographic location (GEODATA) is as it was. Set it again in your CAD program.",
                )
            self._file.writelines(each.to_bytes() for each in item.records)
        self._flush()
        if header and self._layer.summary.vertices:
            self._file.seek(header[0])
            self._set_extent(header[1], self._layer.extent, is_final=True)
            self._file.write(header[1].to_bytes())
        if (miss_m := self._largest_miss[0] * self._unit_m) > _NOTICEABLE_M:
            self._run.find(
                Kind.BLOCK,
                f"Blocks move whole, so parts of the block {self._largest_miss[1]} are up to {miss_m:.3f} m from their "
                "places. If it holds boundaries, explode it and transform the drawing again.",
            )

    @property
    def _unit_m(self) -> float:
        return self._layer.target.projection.unit_m if self._layer.target.projection else 111_000

    def _features(self, records: Iterator[Record]) -> Iterator[Feature]:
        count = 0
        for block, own in grouped(records):
            item = _Item(own, count)
            count = count + len(own)
            if block in self._dimensions:
                Entity(own).move_whole(self._dimensions[block])
            elif block in self._blocks.in_world and own[0].kind not in CODES:
                self._run.unmoved[own[0].kind] += 1
            elif block in self._blocks.in_world:
                self._plan(item, Entity(own))
            carriers = [*filter(None, [item.whole]), *(carrier for _, carrier in item.arcs)]
            is_ring = own[0].kind in ("LWPOLYLINE", "POLYLINE") and int(own[0].number(70)) & 1
            runs = [
                (Role.OUTER if is_ring else Role.OPEN, item.vertices),
                *((Role.OPEN, each.after) for each in carriers),
            ]
            weight = sum(len(each.codes) for each in own) // 2
            yield Feature(item.entity.name if item.entity else "", runs=runs, own=item, weight=weight)

    def _plan(self, item: _Item, entity: Entity) -> None:
        """Choose the points of the entity that go through the pipeline."""
        if entity.kind == "INSERT":
            self._drawn += self._blocks.entities_drawn(entity)
            if self._drawn > limits.MAX_DRAWN_ENTITIES:
                raise DamagedError(f"its blocks draw more than the limit of {limits.MAX_DRAWN_ENTITIES:,} entities")
            if entity.block_name in self._blocks.in_world:
                return  # the block's own entities are moved
        anchor = self._blocks.anchor(entity) if entity.kind == "INSERT" else entity.anchor()
        if anchor is None:
            if entity.kind == "INSERT":
                self._run.unmoved["external reference or empty block at the origin"] += 1
            return
        item.entity = entity
        item.vertices = [[place.real, place.imag] for place in map(entity.place, entity.vertices)]
        item.arcs = [(part, self._carrier(start, end)) for part, start, end in entity.arcs()]
        # An outline with nothing but vertices needs no motion as a whole, unless its widths must be scaled.
        is_plain = len(entity.parts) == len(entity.records) and entity.vertices and not self._layer.is_reprojected
        if not is_plain and not (item.arcs and not entity.vertices):
            item.whole = self._carrier(anchor)

    def _carrier(self, first: complex, second: complex | None = None) -> _Carrier:
        """Where the projection changes, a second point tells the turn and the scale."""
        if second is not None:
            return _Carrier([first, second])
        return _Carrier([first, first + 1] if self._layer.is_reprojected else [first])

    def _finish(self, item: _Item, entity: Entity) -> None:
        corners = self._blocks.drawn(entity) if entity.kind == "INSERT" else []
        if carrier := item.whole or next((each for _, each in item.arcs), None):
            entity.move_whole(carrier.motion, {id(part): each.motion for part, each in item.arcs})
            if corners:
                self._wide_blocks.append((entity.head.text(2), corners, carrier.motion))
                self._in_extent += self._blocks.drawn(entity)
        for spot, position in zip(entity.vertices, item.vertices, strict=True):
            entity.set_place(spot, complex(*position))
        if not corners and (item.arcs or not entity.is_level or any(42 in each.codes for each in item.records)):
            self._in_extent += entity.reach()  # the vertices and anchors are in the extent already
        if len(self._in_extent) > 10_000:
            self._flush()

    def _flush(self) -> None:
        """Add the points that were gathered to the extent, and measure how well the blocks fit their corners."""
        points = np.array([[each.real, each.imag, np.nan] for each in self._in_extent]).reshape(-1, 3).T
        self._layer.extend(np.array([points, points]))
        wanted = self._located([corners for _, corners, _ in self._wide_blocks])
        for (name, corners, motion), places in zip(self._wide_blocks, wanted, strict=True):
            misses = [abs(motion(corner) - place) for corner, place in zip(corners, places, strict=True)]
            self._largest_miss = max([self._largest_miss, *((each, name) for each in misses if each == each)])
        self._in_extent = []
        self._wide_blocks = []

    def _located(self, groups: list[list[complex]]) -> list[list[complex]]:
        """Return the pipeline's result for each group of points, which are all of one length."""
        points = np.array(groups, complex)
        if not points.size:
            return []
        xyz = np.array([points.real.ravel(), points.imag.ravel(), np.zeros(points.size)])
        x, y, _ = self._layer.try_points(xyz)
        return list((x + 1j * y).reshape(points.shape).tolist())

    def _set_extent(self, header: Record, extent: np.ndarray, is_final: bool) -> None:
        """The header comes before the entities, so its values get a fixed width first, and are filled in last."""
        side = None
        for index, code in enumerate(header.codes):
            side = _EXTENT_VARIABLES.get(header.text_at(index)) if code == 9 else side
            if side is not None and code in (10, 20):
                header.set_at(
                    index, extent[side, code // 20] if is_final else header.number_at(index), fixed_width=True
                )

    def _set_layout_extent(self, layout: Record) -> None:
        self._flush()
        if self._layer.summary.vertices:
            for index, code in enumerate(layout.codes):
                if code in (14, 24, 15, 25):
                    layout.set_at(index, self._layer.extent[code % 2, code // 20])
