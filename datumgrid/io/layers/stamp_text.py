"""Where the record of a layer's frame goes as text: in a side file, in a comment, or at the end of the file."""

import codecs
import html
from pathlib import Path

from datumgrid.files import write_text
from datumgrid.io.layers.rewriting import Rewriting
from datumgrid.io.layers.run import Run

SUFFIX = ".frame.txt"  # after the file's whole name
_END_BYTES = 1 << 16
_UTF_16 = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}


def stamp_beside(path: Path, run: Rewriting) -> None:
    write_text(path.with_name(path.name + SUFFIX), run.record + "\n")


def stamps_beside(path: Path, run: Run) -> list[str]:
    beside = path.parent / (path.name + SUFFIX)
    return beside.read_text("utf-8-sig", "replace").splitlines() if beside.is_file() else []


def as_comment(record: str) -> str:
    """Return a record in ASCII and with no two hyphens together, as any comment may hold it."""
    return html.escape(record).replace("--", "-&#45;").encode("ascii", "xmlcharrefreplace").decode()


def end_of(path: Path) -> str:
    """Return the last part of a text file. Only its ASCII is sure to be right, and that is all that a stamp uses."""
    with path.open("rb") as file:
        encoding = _encoding(file.read(2))
        file.seek(max(0, file.seek(0, 2) - _END_BYTES))
        return file.read().decode(encoding, "replace")


def replace_end(path: Path, old: str, new: str) -> None:
    """Write `new` over `old`, which is the last of what `end_of` gives."""
    with path.open("r+b") as file:
        encoding = _encoding(file.read(2))
        file.seek(-len(old.encode(encoding)), 2)
        file.write(new.encode(encoding))
        file.truncate()


def _encoding(start: bytes) -> str:
    return _UTF_16.get(start, "latin-1")
