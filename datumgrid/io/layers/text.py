"""The encodings of layers' text."""

import codecs
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path

from datumgrid.errors import InputError
from datumgrid.findings import Finding
from datumgrid.io.layers.run import Run
from datumgrid.io.points.extract.decoding import codec_of, encoding_of

_BLOCK_BYTES = 1 << 20
_MARKS = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}  # read so that the mark is kept


def codec_named(name: str) -> str | None:
    """Return Python's name for the encoding that a file states, or None if it is unknown."""
    with suppress(InputError):
        return codec_of(name)
    return None


def chosen_encoding(run: Run) -> str | None:
    """Return the encoding that --encoding names, if it is given."""
    return codec_of(run.options.encoding) if run.options.encoding else None


def guess_encoding(label: str, samples: Iterable[bytes], run: Run) -> str:
    """Return the encoding of text that does not name one."""
    findings: list[Finding] = []
    encoding = encoding_of(label, [b"\n".join(samples).replace(b"\0", b"")], None, findings)
    run.findings |= dict.fromkeys(findings)
    return encoding


def is_utf8(blocks: Iterable[bytes]) -> bool:
    try:
        for _ in codecs.iterdecode(blocks, "utf-8"):
            pass
    except UnicodeDecodeError:
        return False
    return True


def file_encoding(path: Path, run: Run, declared: str | None = None, *, must_be_right: bool = True) -> str:
    """Return a text file's encoding: UTF-16 or UTF-8 if it is one, or else by --encoding, its own word or its spelling.

    Where the bytes will only be copied, it need not be right, and Latin-1 stands for any code page.
    """
    with path.open("rb") as file:
        if marked := _MARKS.get(file.read(2)):
            return marked
    if is_utf8(_blocks(path)):
        return "utf-8"
    if (named := chosen_encoding(run) or codec_named(declared or "")) and not named.startswith("utf"):
        return named
    if not must_be_right and not run.reads_dates:
        return "iso8859-1"
    return guess_encoding(run.label, [next(block for block in _blocks(path) if not block.isascii())], run)


def in_utf8(path: Path, encoding: str, run: Run) -> Path:
    """Return the file itself if it is in UTF-8, or else a copy that is."""
    if encoding == "utf-8":
        return path
    transcode(path, encoding, copy := run.scratch_file(path.name), "utf-8", run)
    return copy


def transcode(source: Path, encoding: str, destination: Path, new_encoding: str, run: Run) -> None:
    try:
        with destination.open("wb") as file:
            file.writelines(codecs.iterencode(codecs.iterdecode(_blocks(source), encoding), new_encoding))
    except UnicodeError:
        raise run.refusal(f"its text is not {encoding}. Name its encoding with --encoding.") from None


def _blocks(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        yield from iter(partial(file.read, _BLOCK_BYTES), b"")
