"""From a text file's bytes to UTF-8."""

import codecs
import re
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import chain

import charset_normalizer

from datumgrid.errors import InputError
from datumgrid.findings import Finding, Kind
from datumgrid.io.points.limits import count_lines

_CODE_PAGES = ["cp874", "cp1252"]  # with any more to choose from, short files are often misread
_WIDE_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32"]
_START_BYTES = 64
_SAMPLE_BYTES = 1 << 16
# A program in C may end its text with one zero, or fill a field of fixed width with a few.
_PADDING = re.compile(rb"\0{512}|\0{32}\Z|[0-9.]\0\0+\Z")


def encoding_of(label: str, blocks: Iterable[bytes], named: str | None, findings: list[Finding]) -> str:
    """Return the encoding of some text. Unless it is in a form of Unicode, that is the `named` one, or else a guess."""
    rest = iter(blocks)
    first = next(rest, b"")
    if first.startswith(codecs.BOM_UTF8):
        return "utf-8-sig"
    if b"\0" in first[:_START_BYTES]:
        advice = "this is not a text file. Give a CSV, xlsx, Parquet, SINEX or Bernese file."
        whole_letters = first[: min(len(first), _SAMPLE_BYTES) // 4 * 4]
        return _likeliest(whole_letters, _WIDE_ENCODINGS, f"{label}: {advice}")
    if named:
        return codec_of(named)
    try:
        deque(codecs.iterdecode(chain([first], rest), "utf-8"), 0)
    except UnicodeDecodeError as error:
        lines = dict.fromkeys(line for line in error.object.splitlines() if not line.isascii())
        advice = "Name it with --encoding (cp874 for Thai Windows, cp1252 for Western Windows), or save it as UTF-8."
        refusal = f"{label}: the text is not UTF-8 and its encoding is in doubt. {advice}"
        code_page = _likeliest(b"\n".join(lines), _CODE_PAGES, refusal)
        text = f"read as {code_page}. If names look wrong, name the encoding with --encoding."
        findings.append(Finding(Kind.ENCODING, text, label))
        return code_page
    return "utf-8"


def codec_of(name: str) -> str:
    """Return Python's name for an encoding as users and files spell it, such as "ANSI 874" or "88591"."""
    spelling = name.strip().strip("\ufeff")
    if found := re.fullmatch(r"(?i)(?:iso)?[-_ ]?8859[-_ ]?(\d+)", spelling):
        spelling = f"iso8859-{found[1]}"
    elif found := re.fullmatch(r"(?i)(?:ansi|oem|cp|windows|win|ms|dos|ibm)?[-_ ]?(\d+)", spelling):
        spelling = f"cp{found[1]}"
    try:
        b" ".decode(spelling, "ignore")  # which refuses the codecs that are not for text
    except (LookupError, ValueError):
        raise InputError(f"{name!r} is not a known encoding. Try utf-8, utf-16, cp874 or cp1252.") from None
    codec = codecs.lookup(spelling).name
    return {"tis-620": "cp874", "utf-8-sig": "utf-8"}.get(codec, codec)


def decoded(label: str, data: bytes, named: str | None) -> str:
    """Return a short text."""
    return b"".join(in_utf8(label, [data], encoding_of(label, [data], named, []))).decode()


def in_utf8(label: str, blocks: Iterable[bytes], encoding: str) -> Iterator[bytes]:
    """Yield the blocks of a text as UTF-8."""
    lines = 0
    try:
        for text in codecs.iterdecode(blocks, encoding):
            block = text.encode()
            lines += count_lines(block)
            yield block
    except UnicodeError as error:
        if isinstance(error, UnicodeDecodeError):
            lines += error.object.count(b"\n", 0, error.start)
        raise InputError(
            f"{label}, line {lines + 1}: the text is not {encoding}. Name its encoding with --encoding."
        ) from None


def refuse_padding(label: str, text: bytes) -> None:
    """Refuse UTF-8 text with the zeros that an interrupted copy leaves in a file of full size."""
    if b"\0" in text and _PADDING.search(text):
        raise InputError(f"{label}: the file was cut short, and the rest is filled with zero bytes. Copy it again.")


def _likeliest(sample: bytes, encodings: list[str], refusal: str) -> str:
    match = charset_normalizer.from_bytes(sample, cp_isolation=encodings).best()
    if match is None:
        raise InputError(refusal)
    return codecs.lookup(match.encoding).name
