"""The little of FlatBuffers that FlatGeobuf needs.

A table starts with the distance back to its vtable, which holds the offset of each field that is present. Text,
vectors and other tables are references: distances forwards from where the reference stands.
"""

import struct
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from datumgrid.arrays import Ints
from datumgrid.io.layers.packed import Packed

_REFERENCE = "@"


@dataclass(frozen=True)
class Table:
    """One table in a buffer that starts with its own length."""

    data: bytes
    at: int

    @classmethod
    def root(cls, data: bytes) -> Self:
        return cls(data, 4 + struct.unpack_from("<I", data, 4)[0])

    def number(self, field: int, kind: str, default: int = 0) -> int:
        return self._read(kind, at) if (at := self.place(field)) else default

    def raw(self, field: int) -> bytes:
        """Return a vector of bytes, which is empty if the field is absent."""
        return self.data[at + 4 : at + 4 + self._read("I", at)] if (at := self.target(field)) else b""

    def text(self, field: int) -> str | None:
        return self.raw(field).decode(errors="replace") or None

    def table(self, field: int) -> "Table | None":
        return Table(self.data, at) if (at := self.target(field)) else None

    def tables(self, field: int) -> list["Table"]:
        places = range(at + 4, at + 4 + 4 * self._read("I", at), 4) if (at := self.target(field)) else ()
        return [Table(self.data, each + self._read("I", each)) for each in places]

    def place(self, field: int) -> int:
        """Return the field's offset in the buffer, or 0 if it is absent."""
        vtable = self.at - self._read("i", self.at)
        offset = self._read("H", vtable + 4 + 2 * field) if 4 + 2 * field < self._read("H", vtable) else 0
        return self.at + offset if offset else 0

    def target(self, field: int) -> int:
        """Return the offset of what the field refers to, or 0 if it is absent."""
        return at + self._read("I", at) if (at := self.place(field)) else 0

    def _read(self, kind: str, at: int) -> int:
        return int(struct.unpack_from(f"<{kind}", self.data, at)[0])


def fields_at(packed: Packed, tables: Ints, field: int) -> Ints:
    """Return the offset of one field of many tables, with 0 where it is absent."""
    vtables = tables - packed.get("i4", tables)
    offsets = np.where(4 + 2 * field < packed.get("u2", vtables), packed.get("u2", vtables + 4 + 2 * field), 0)
    return np.where(offsets > 0, tables + offsets, 0)


def vectors_at(packed: Packed, tables: Ints, field: int) -> tuple[Ints, Ints]:
    """Return the offset of the first item, and the number of items, of one vector of many tables."""
    at = fields_at(packed, tables, field)
    start = np.where(at > 0, at + packed.get("u4", at), 0)
    return start + 4, np.where(at > 0, packed.get("u4", start), 0)


def with_fields_replaced(root: Table, kinds: str, changes: Mapping[int, Any]) -> bytes:
    """Return a buffer with a new root table. The old buffer follows it, so that its other fields' contents stay.

    `kinds` holds each field's `struct` code, or @ for a reference. A change is None, a number as (code, value), text,
    an array of doubles, or a list of such things for a table.
    """
    fields: list[Any] = []
    for field, kind in enumerate(kinds):
        old = root.target(field) if kind == _REFERENCE else (kind, root.number(field, kind))
        fields.append(changes.get(field, old if root.place(field) else None))
    buffer = bytearray(8)
    into_old = dict[int, int]()
    struct.pack_into("<I", buffer, 4, _append(buffer, fields, into_old) - 4)
    _pad(buffer, 8)
    for at, target in into_old.items():
        struct.pack_into("<I", buffer, at, len(buffer) + target - at)
    buffer += root.data
    _pad(buffer, 8)
    struct.pack_into("<I", buffer, 0, len(buffer) - 4)
    return bytes(buffer)


def _append(buffer: bytearray, value: Any, into_old: dict[int, int]) -> int:
    """Append text, doubles or a table, and return its offset. An integer refers to that offset of the old buffer."""
    if not isinstance(value, list):
        data = value.encode() if isinstance(value, str) else value.astype("<f8").tobytes()
        _pad(buffer, 8, ahead=4)
        at = len(buffer)
        buffer += struct.pack("<I", len(data) if isinstance(value, str) else len(value)) + data + b"\0"
        return at
    _pad(buffer, 8)
    vtable = len(buffer)  # each field gets eight bytes, so that any number is aligned
    offsets = [0 if each is None else 8 + 8 * field for field, each in enumerate(value)]
    buffer += struct.pack(f"<{2 + len(value)}H", 4 + 2 * len(value), 8 + 8 * len(value), *offsets)
    _pad(buffer, 8)
    at = len(buffer)
    buffer += struct.pack("<i", at - vtable).ljust(8 + 8 * len(value), b"\0")
    for offset, each in zip(offsets, value, strict=True):
        if isinstance(each, tuple):
            struct.pack_into(f"<{each[0]}", buffer, at + offset, each[1])
        elif isinstance(each, int):
            into_old[at + offset] = each
        elif each is not None:
            struct.pack_into("<I", buffer, at + offset, _append(buffer, each, into_old) - at - offset)
    return at


def _pad(buffer: bytearray, alignment: int, ahead: int = 0) -> None:
    buffer += bytes(-(len(buffer) + ahead) % alignment)
