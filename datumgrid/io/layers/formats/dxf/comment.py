"""The record of a drawing's frame, as a comment before its first section. A binary drawing can have no comment."""

import html
import re
import shutil
from pathlib import Path

from datumgrid.io.layers.formats.dxf.records import BINARY_SIGNATURE
from datumgrid.io.layers.rewriting import Rewriting
from datumgrid.io.layers.run import Run
from datumgrid.io.layers.stamp_text import as_comment, stamp_beside, stamps_beside

_START_BYTES = 1 << 16
_START = re.compile(
    rb"(?P<mark>\xef\xbb\xbf|)(?:[ \t]*[\r\n])*(?: *999[\r\n]+(?P<record>[^\r\n]*\[datumgrid: [^\r\n]*)(?:\r\n?|\n))?"
)


def stamp(path: Path, run: Rewriting) -> None:
    start = _start_of(path)
    if start.startswith(BINARY_SIGNATURE):
        stamp_beside(path, run)
        return
    earlier = _START.match(start)
    line_end = re.search(rb"\r\n?|\n", start)
    assert earlier and line_end
    stamped = run.scratch_file("stamped")
    with path.open("rb") as old, stamped.open("wb") as new:
        new.write(earlier["mark"] + b"999" + line_end[0] + as_comment(run.record).encode() + line_end[0])
        old.seek(earlier.end())
        shutil.copyfileobj(old, new)
    stamped.replace(path)


def stamps(path: Path, run: Run) -> list[str]:
    start = _start_of(path)
    if start.startswith(BINARY_SIGNATURE):
        return stamps_beside(path, run)
    found = _START.match(start)
    return [html.unescape(found["record"].decode("latin-1"))] if found and found["record"] else []


def _start_of(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_START_BYTES)
