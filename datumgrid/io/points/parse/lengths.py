"""Lengths as people write them, with either decimal mark."""

import math
import re

from datumgrid.io.points.cell_text import CellError, plain_numerals

_EXPONENT = r"(?:[eE][+-]?[0-9]{1,3})?"
_FORMS = {
    mark: re.compile(
        rf"[+-]?(?:[0-9]+(?:[{mark}][0-9]*)?|[{mark}][0-9]+){_EXPONENT}"
        rf"|[+-]?[1-9][0-9]{{0,2}}([{group} '])[0-9]{{3}}(?:\1[0-9]{{3}})*(?:[{mark}][0-9]*)?"
    )
    for mark, group in ((".", ","), (",", "."))
}
_GROUPING = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}
_LONGEST = 80


def readings(text: str) -> dict[str, float]:
    """Return the value under each decimal mark that fits the text: `1,234` has two, `1,23` has one."""
    tidy = plain_numerals(text).removesuffix("m").rstrip()
    if len(tidy) > _LONGEST:
        return {}
    found = {mark: float(tidy.translate(_GROUPING[mark])) for mark, form in _FORMS.items() if form.fullmatch(tidy)}
    return {mark: value for mark, value in found.items() if math.isfinite(value)}


def parse_length(text: str, decimal_mark: str | None) -> float:
    """Return the number in the text. The mark, where known, settles a text that has two readings."""
    found = readings(text)
    if not found:
        raise CellError("is not a number. Write it like 667234.896.")
    if len(set(found.values())) == 1:
        return next(iter(found.values()))
    if decimal_mark is None:
        raise CellError(
            f"could be {found['.']:.10g} or {found[',']:.10g}. Name the decimal mark with --decimal point or comma."
        )
    return found[decimal_mark]
