"""An XML file as bytes, which are copied with a few of them changed."""

import mmap
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from datumgrid.io.layer_formats import SIGNATURE_BYTES
from datumgrid.io.layers.run import Run
from datumgrid.io.layers.text import file_encoding

_BLOCK_BYTES = 1 << 20
_PROLOGUE = re.compile(rb"(?:\xef\xbb\xbf|\s)*(?:<\?xml\s[^>]*?(?:encoding\s*=\s*.([\w.-]+)[^>]*)?>)?")

Edit = tuple[int, int, bytes]  # the bytes from a start to an end, and those that take their place


def xml_encoding(path: Path, run: Run, is_copied: bool = False) -> str:
    with path.open("rb") as file:
        found = _PROLOGUE.match(file.read(SIGNATURE_BYTES))
    return file_encoding(path, run, found[1].decode() if found and found[1] else None, must_be_right=not is_copied)


@contextmanager
def mapped(path: Path) -> Iterator[mmap.mmap]:
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        yield data


def prologue_end(data: mmap.mmap) -> int:
    """Return where the declaration ends, with any mark and blank lines before it."""
    found = _PROLOGUE.match(data[:SIGNATURE_BYTES])
    return found.end() if found else 0


def blocks_of(data: mmap.mmap) -> Iterator[bytes]:
    """Yield the bytes for a parser. The prologue may name another encoding, or follow a blank line, so it is blank."""
    end = prologue_end(data)
    yield re.sub(rb"[^\n]", b" ", data[:end])
    for start in range(end, len(data), _BLOCK_BYTES):
        yield data[start : start + _BLOCK_BYTES]


def copy_part(data: mmap.mmap, start: int, end: int, file: BinaryIO) -> None:
    for at in range(start, end, _BLOCK_BYTES):
        file.write(data[at : min(at + _BLOCK_BYTES, end)])


def copy_edited(data: mmap.mmap, edits: Iterable[Edit], file: BinaryIO) -> None:
    """Copy all the bytes, with these changes, which are in order."""
    done = 0
    for start, end, new in edits:
        copy_part(data, done, start, file)
        file.write(new)
        done = end
    copy_part(data, done, len(data), file)
