"""The text of one cell: tidying it, and keeping it from running as a formula."""

from datumgrid.names import WITHOUT_INVISIBLE

FORMULA_STARTS = "=+-@"

_NUMERIC_TEXT = {
    **WITHOUT_INVISIBLE,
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


def plain_numerals(text: str) -> str:
    """Return the text with ASCII digits, signs and primes."""
    return text.translate(_NUMERIC_TEXT).strip()
