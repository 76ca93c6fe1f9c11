"""The text of one cell: tidying it, and keeping it from running as a formula."""

import re
import unicodedata

# Direction marks, zero-width spaces, stray byte-order marks and the NULs of fixed-width exports.
# The joiners U+200C and U+200D are not here: they are part of the spelling in several scripts.
INVISIBLE = "\x00\x1a\u061c\u200b\u200e\u200f\u202a\u202b\u202c\u202d\u202e\u2060\u2066\u2067\u2068\u2069\ufeff"
FORMULA_STARTS = "=+-@"

_VISIBLE_ONLY = dict.fromkeys(map(ord, INVISIBLE))
_NUMERIC_TEXT = {
    **_VISIBLE_ONLY,
    **dict.fromkeys(map(ord, "\u200c\u200d")),
    **{code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)},  # full-width forms
    **{zero + digit: str(digit) for zero in (0x0660, 0x06F0, 0x0966, 0x0E50, 0x0ED0) for digit in range(10)},
    **dict.fromkeys(map(ord, "\t\u00a0\u2007\u2009\u202f\u3000"), " "),
    **dict.fromkeys(map(ord, "−–‐‑"), "-"),
    **dict.fromkeys(map(ord, "º˚∘"), "°"),
    **dict.fromkeys(map(ord, "′’‘´`ʹʼ"), "'"),
    **dict.fromkeys(map(ord, "″”“ʺ"), '"'),
}


class CellError(ValueError):
    """What is wrong with one value, and the remedy. The caller adds the file and the line."""


def visible(text: str) -> str:
    return text.translate(_VISIBLE_ONLY).strip()


def plain_numerals(text: str) -> str:
    """The text with ASCII digits, signs and primes."""
    return text.translate(_NUMERIC_TEXT).strip()


def name_key(name: str) -> str:
    """What two spellings of one name share: letter case, spaces and the coding of accents do not count."""
    return re.sub(r"\s+", " ", unicodedata.normalize("NFC", visible(name)).casefold())
