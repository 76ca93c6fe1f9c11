"""A first pass over a drawing: what its blocks hold, and how they are used."""

import cmath
import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property

from datumgrid.io.layers import limits
from datumgrid.io.layers.formats.dxf.entities import Entity
from datumgrid.io.layers.formats.dxf.kinds import DIMENSIONS
from datumgrid.io.layers.formats.dxf.records import DamagedError, Record

MODEL_SPACE = "*MODEL_SPACE"
_FOLLOWERS = {"POLYLINE": ("VERTEX", "SEQEND"), "INSERT": ("ATTRIB", "SEQEND")}
_NEAR = 10.0  # drawing units: an insertion point this close to what is drawn is where the block stands


def grouped(records: Iterable[Record]) -> Iterator[tuple[str | None, list[Record]]]:
    """Yield each entity's records with the name of its block, and every other record alone with None.

    The block of the entities in model space is MODEL_SPACE. Those in paper space have none.
    """
    section = ""
    block = None
    held = list[Record]()

    def entity() -> tuple[str | None, list[Record]]:
        return None if section == "ENTITIES" and held[0].number(67) else block, held

    for record in records:
        kind = record.kind
        if held and kind in _FOLLOWERS.get(held[0].kind, ()) and held[-1].kind != "SEQEND":
            held.append(record)
            continue
        if held:
            yield entity()
        held = [] if block is None or kind in ("ENDSEC", "ENDBLK", "SECTION", "BLOCK", "") else [record]
        if not held:
            if kind == "SECTION":
                section = record.text(2).upper()
            elif kind == "ENDSEC":
                section = ""
            name = record.text(2).upper().replace("$MODEL_SPACE", MODEL_SPACE)
            of_the_section = MODEL_SPACE if section == "ENTITIES" else None
            block = name if kind == "BLOCK" else of_the_section
            yield None, [record]
    if section:
        raise DamagedError("it is cut short")


@dataclass
class _Block:
    """A block's base point, the corners of what it draws, and the blocks that it inserts."""

    base: complex = 0j
    corners: list[complex] = field(default_factory=list)  # of the box around its own entities
    entities: int = 0
    inserts: list[Entity] = field(default_factory=list)  # of other blocks, within it
    dimensions: list[tuple[str, complex]] = field(default_factory=list)  # each one's block and anchor


class Blocks:
    """A drawing's blocks. Names are in capitals, since their case does not count."""

    def __init__(self, records: Iterable[Record]) -> None:
        self._blocks: dict[str, _Block] = {MODEL_SPACE: _Block()}
        self._uses = Counter[str]()
        self._boxes: dict[str, tuple[list[complex], int]] = {}
        for name, own in grouped(records):
            kind = own[0].kind
            self._uses[own[0].text(2).upper()] += kind == "INSERT"
            if kind == "BLOCK":
                base = complex(own[0].number(10), own[0].number(20))
                self._blocks.setdefault(own[0].text(2).upper(), _Block(base))
            elif name is not None and (name != MODEL_SPACE or kind in ("INSERT", *DIMENSIONS)):
                self._add(self._blocks.setdefault(name, _Block()), Entity(own), name == MODEL_SPACE)

    def _add(self, block: _Block, entity: Entity, is_model_space: bool) -> None:
        block.entities += 1
        if entity.kind in DIMENSIONS and (anchor := entity.anchor()) is not None:
            block.dimensions.append((entity.block_name, anchor))
        if entity.kind == "INSERT":
            # Model space may have millions. Only one that changes nothing can be of a block in world coordinates.
            if not is_model_space or self._changes_nothing(entity):
                block.inserts.append(entity)
        elif entity.kind != "ATTDEF":
            block.corners = _corners([*block.corners, *entity.reach()])

    @cached_property
    def in_world(self) -> set[str]:
        """Model space, and each block that is drawn in its coordinates and used once. Their own entities are moved."""
        found = set[str]()
        waiting = [MODEL_SPACE]
        while waiting:
            found.add(name := waiting.pop())
            for each in self._blocks[name].inserts:
                own = each.block_name
                if self._uses[own] == 1 and own not in found and self._changes_nothing(each) and self.drawn(each):
                    waiting.append(own)
        return found

    @property
    def dimensions(self) -> dict[str, complex]:
        """The anchor of each dimension that moves, by the name of the block that draws it."""
        pairs = (each for name in self.in_world for each in self._blocks[name].dimensions)
        return {name: anchor for name, anchor in pairs if name not in self.in_world and not self._uses[name]}

    def _changes_nothing(self, insert: Entity) -> bool:
        head = insert.head
        block = self._blocks.get(insert.block_name)
        is_plain = [head.number(code, 1) for code in (41, 42, 70, 71, 230)] == [1] * 5 and not head.number(50)
        has_attributes = any(each.kind == "ATTRIB" for each in insert.records)
        return block is not None and is_plain and not has_attributes and insert.anchor() == block.base

    def anchor(self, insert: Entity) -> complex | None:
        """Return where a block stands: its insertion point, or the middle of what it draws if that is elsewhere."""
        point = insert.anchor()
        corners = self.drawn(insert)
        if point is None or not corners:
            attributes = (Entity([each]).anchor() for each in insert.records if each.kind == "ATTRIB")
            return point or next(filter(None, attributes), None)
        low = corners[0] - _NEAR * (1 + 1j)
        high = corners[2] + _NEAR * (1 + 1j)
        is_near = low.real <= point.real <= high.real and low.imag <= point.imag <= high.imag
        return point if is_near else (low + high) / 2

    def drawn(self, insert: Entity, depth: int = 0) -> list[complex]:
        """Return the corners of the box around what an INSERT draws, or none if it draws nothing."""
        head = insert.head
        corners, _ = self._contents(insert.block_name, depth)
        if not corners:
            return []
        base = self._blocks[insert.block_name].base
        point = insert.anchor() or 0j
        own = [
            complex((each - base).real * head.number(41, 1), (each - base).imag * head.number(42, 1))
            for each in corners
        ]
        far = complex((max(head.number(70), 1) - 1) * head.number(44), (max(head.number(71), 1) - 1) * head.number(45))
        turn = cmath.rect(1, math.radians(head.number(50)))
        system = insert.system(head)
        turned = ((each + step) * turn for each in own for step in _corners([0j, far]))
        on_ground = (system.ux * each.real + system.uy * each.imag for each in turned)
        return _corners([point + complex(each.x, each.y) for each in on_ground])

    def entities_drawn(self, insert: Entity, depth: int = 0) -> int:
        """Return how many entities an INSERT stands for."""
        copies = int(max(insert.head.number(70), 1) * max(insert.head.number(71), 1))
        return copies * self._contents(insert.block_name, depth)[1]

    def _contents(self, name: str, depth: int) -> tuple[list[complex], int]:
        if depth > limits.MAX_NESTING:
            raise DamagedError(f"{limits.nested_too_deep('its blocks')}, or the block {name} holds itself")
        if name not in self._boxes:
            block = self._blocks.get(name, _Block())
            inner = [corner for each in block.inserts for corner in self.drawn(each, depth + 1)]
            count = block.entities + sum(self.entities_drawn(each, depth + 1) for each in block.inserts)
            self._boxes[name] = _corners([*block.corners, *inner]), count
        return self._boxes[name]


def _corners(points: list[complex]) -> list[complex]:
    """Return the corners of the box around some points, anticlockwise from the south-west."""
    if not points:
        return []
    xs, ys = [each.real for each in points], [each.imag for each in points]
    west, south, east, north = min(xs), min(ys), max(xs), max(ys)
    return [complex(west, south), complex(east, south), complex(east, north), complex(west, north)]
