"""A DXF file, in text or binary, as records of tags. A tag that is not changed keeps its bytes."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain
from typing import BinaryIO

from datumgrid.io.layers import limits

BINARY_SIGNATURE = b"AutoCAD Binary DXF\r\n\x1a\0"
_FIXED_WIDTH = b"%-24r"  # so that a value can be filled in once the rest is written
# The size in a binary file of each group code's value, from Autodesk's DXF reference. Other values are text.
_SIZES = {
    8: ((10, 59), (110, 149), (160, 169), (210, 239), (460, 469), (1010, 1059)),
    4: ((90, 99), (420, 429), (440, 459), (1071, 1071)),
    2: ((60, 79), (170, 179), (270, 289), (370, 389), (400, 409), (1060, 1070)),
    1: ((290, 299),),
}
_SIZE_OF = {code: size for size, spans in _SIZES.items() for low, high in spans for code in range(low, high + 1)}
_CHUNKS = *range(310, 320), 1004  # whose first byte is their length


class DamagedError(Exception):
    """The file is not sound DXF. The message says where."""


@dataclass
class Record:
    """The tags from one with the group code 0 up to the next. `heads` and `values` hold each tag's own bytes."""

    code_bytes: int  # in a binary file, or 0 in text
    codes: list[int] = field(default_factory=list)
    heads: list[bytes] = field(default_factory=list)
    values: list[bytes] = field(default_factory=list)

    @property
    def kind(self) -> str:
        return self.text_at(0).upper() if self.codes[0] == 0 else ""

    @property
    def _line_end(self) -> bytes:
        return b"\r\n" if self.heads[0].endswith(b"\r\n") else self.heads[0][-1:]

    def text_at(self, index: int) -> str:
        return self.values[index].strip(b" \t\r\n\0").decode("latin-1")

    def text(self, code: int) -> str:
        """Return the first value with this group code, or an empty string."""
        return self.text_at(self.codes.index(code)) if code in self.codes else ""

    def number_at(self, index: int) -> float:
        value = self.values[index]
        if self.code_bytes:
            return float(
                struct.unpack("<d", value)[0] if len(value) == 8 else int.from_bytes(value, "little", signed=True)
            )
        try:
            return float(value)
        except ValueError:
            raise DamagedError(f"{self.text_at(index)!r}, in a {self.kind}, is not a number") from None

    def number(self, code: int, default: float = 0.0) -> float:
        return self.number_at(self.codes.index(code)) if code in self.codes else default

    def set_at(self, index: int, value: float, fixed_width: bool = False) -> None:
        if self.code_bytes:
            self.values[index] = struct.pack("<d", value)
        elif fixed_width or value != self.number_at(index):
            self.values[index] = (_FIXED_WIDTH if fixed_width else b"%r") % float(value) + self._line_end

    def insert(self, index: int, code: int, value: float) -> None:
        """Add a tag that holds a number."""
        self.codes.insert(index, code)
        self.heads.insert(
            index, code.to_bytes(self.code_bytes, "little") if self.code_bytes else b"%3d" % code + self._line_end
        )
        self.values.insert(
            index, struct.pack("<d", value) if self.code_bytes else b"%r" % float(value) + self._line_end
        )

    def to_bytes(self) -> bytes:
        return b"".join(chain.from_iterable(zip(self.heads, self.values, strict=True)))


def read_records(file: BinaryIO) -> Iterator[Record]:
    """Yield the records of a file. Their bytes together are the whole file."""
    start = file.read(len(BINARY_SIGNATURE) + 2)
    file.seek(0)
    code_bytes = (2 if start.endswith(b"\0\0") else 1) if start.startswith(BINARY_SIGNATURE) else 0
    record = Record(code_bytes)
    size_bytes = 0
    for code, head, value in _binary_tags(file, code_bytes) if code_bytes else _text_tags(file):
        if code == 0 and record.codes:
            yield record
            record = Record(code_bytes)
            size_bytes = 0
        record.codes.append(code)
        record.heads.append(head)
        record.values.append(value)
        if (size_bytes := size_bytes + 16 + len(value)) > limits.MAX_FEATURE_BYTES:
            raise DamagedError(limits.feature_too_large().removesuffix(". Split it in a GIS."))
        if code == 0 and record.kind == "EOF":
            record.values[0] += file.read()
            record.codes[0] = -1
            break
    if record.codes:
        yield record


def _text_tags(file: BinaryIO) -> Iterator[tuple[int, bytes, bytes]]:
    skipped = b""
    line = 0
    lines = iter(file)
    if b"\n" not in file.read(1000):
        lines = _old_mac_lines(file)
    file.seek(0)
    for head in lines:
        line += 1
        try:
            code = int(head)
        except ValueError:
            if not (text := head.removeprefix(b"\xef\xbb\xbf").strip(b" \t\r\n\x1a")):  # blank lines before or after
                skipped += head
                continue
            if not text.isdigit():
                raise DamagedError(
                    f"line {line} has {text[:40].decode('latin-1')!r} where a group code belongs"
                ) from None
            code = int(text)
        yield code, skipped + head, next(lines, b"")
        skipped = b""
        line = line + 1


def _old_mac_lines(file: BinaryIO) -> Iterator[bytes]:
    rest = b""
    while block := file.read(1 << 20):
        *lines, rest = (rest + block).split(b"\r")
        yield from (each + b"\r" for each in lines)
    yield from filter(None, [rest])


def _binary_tags(file: BinaryIO, code_bytes: int) -> Iterator[tuple[int, bytes, bytes]]:
    before = file.read(len(BINARY_SIGNATURE))
    while head := file.read(code_bytes):
        head += file.read(2) if head == b"\xff" else b""
        code = int.from_bytes(head[-2:], "little")
        if code in _CHUNKS:
            value = (length := file.read(1)) + file.read(int.from_bytes(length))
        elif size := _SIZE_OF.get(code):
            if len(value := file.read(size)) < size:
                raise DamagedError("it is cut short")
        else:
            value = b"".join(iter(lambda: file.read(1) or b"\0", b"\0")) + b"\0"
        yield code, before + head, value
        before = b""
