"""A Shapefile's attributes: the .dbf file."""

import re
import shutil
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import BinaryIO

import numpy as np

from datumgrid.arrays import Bools
from datumgrid.io.layers.dataset import loses_digits
from datumgrid.io.layers.run import Run

_DELETED = ord("*")
_BLOCK_BYTES = 1 << 22
_ANYTHING, _NUMBER = re.compile(rb"^[^\0]"), re.compile(rb"^[^*\0]*[0-9]")
_VALUES = {"N": _NUMBER, "F": _NUMBER, "D": re.compile(rb"[1-9]"), "L": re.compile(rb"(?i)^[tfyn]")}


@dataclass(frozen=True)
class Field:
    """One field of a dBASE table."""

    name: bytes
    kind: str  # dBase's letter: C for text, N and F for numbers, D for dates
    place: slice  # in a row


class DbfTable:
    """A .dbf file: rows of one length, after a header that lists the fields."""

    def __init__(self, file: BinaryIO, run: Run) -> None:
        self._file = file
        start = file.read(32).ljust(32, b"\0")
        self.count, self._header_bytes, self._row_bytes = struct.unpack_from("<IHH", start, 4)
        self.language = start[29]  # dBase's language driver, which stands for a code page
        is_whole = self._row_bytes and 32 < self._header_bytes <= file.seek(0, 2) - self.count * self._row_bytes
        if not is_whole or (self.count and not any(self.rows(self.count - 1, 1))):  # zeros fill an unfinished copy
            raise run.refusal("the .dbf file is cut short or damaged. Copy the Shapefile again.")
        file.seek(0)
        self._header = file.read(self._header_bytes)
        self.fields = list[Field]()
        at = 1
        for start_at in range(32, self._header_bytes - 32, 32):
            if (entry := self._header[start_at : start_at + 32]).startswith(b"\r"):
                break
            self.fields.append(Field(entry[:11].partition(b"\0")[0], chr(entry[11]), slice(at, at := at + entry[16])))

    def rows(self, first: int, count: int) -> bytes:
        """Return some rows, end to end. There are fewer, or none, past the table's end."""
        self._file.seek(self._header_bytes + first * self._row_bytes)
        return self._file.read(max(0, min(count, self.count - first)) * self._row_bytes)

    def are_deleted(self, first: int, count: int) -> Bools:
        marks = bytearray()
        step = 1 + _BLOCK_BYTES // self._row_bytes
        for start in range(first, first + count, step):
            marks += self.rows(start, min(step, first + count - start))[:: self._row_bytes]
        return np.asarray(np.frombuffer(marks.ljust(count), np.uint8) == _DELETED)

    def cells(self, field: Field) -> Iterator[bytes]:
        """Yield one field's values, without those of deleted rows."""
        step = 1 + _BLOCK_BYTES // self._row_bytes
        for first in range(0, self.count, step):
            rows = np.frombuffer(self.rows(first, step), np.uint8).reshape(-1, self._row_bytes)
            cells = np.ascontiguousarray(rows[rows[:, 0] != _DELETED, field.place])
            yield from (each.strip(b" \0") for each in cells.view(f"S{cells.shape[1] or 1}").ravel().tolist())

    def value_count(self) -> int:
        """Return how many cells hold a value. Each kind of field has its own ways to hold none."""
        patterns = (_VALUES.get(field.kind, _ANYTHING) for field in self.fields)
        pairs = zip(self.fields, patterns, strict=True)
        return sum(pattern.search(cell) is not None for field, pattern in pairs for cell in self.cells(field))

    def has_misfits(self, field: Field) -> bool:
        """Return whether the field holds a value that its type cannot: an impossible date, or a very long number."""
        if field.kind == "D":
            return not all(_is_date(each) for each in self.cells(field) if each.strip(b"0"))
        # GDAL reads a narrower field of whole numbers as 64-bit integers.
        is_wide = field.kind in "NF" and field.place.stop - field.place.start > 15
        long_ones = (each for each in (self.cells(field) if is_wide else ()) if len(each) > 15)
        return any(loses_digits(each.decode("latin-1")) for each in long_ones if b"." in each or len(each) > 18)

    def copy_to(self, path: Path, left_out: set[int]) -> None:
        left_out = {number for number in left_out if number < self.count}
        with path.open("wb") as file:
            file.write(self._header[:4] + struct.pack("<I", self.count - len(left_out)) + self._header[8:])
            if left_out:
                file.writelines(self.rows(number, 1) for number in range(self.count) if number not in left_out)
            self._file.seek(self._header_bytes + (self.count * self._row_bytes if left_out else 0))
            shutil.copyfileobj(self._file, file)


def _is_date(text: bytes) -> bool:
    try:
        return len(text) == 8 and bool(date(int(text[:4]), int(text[4:6]), int(text[6:])))
    except ValueError:
        return False
