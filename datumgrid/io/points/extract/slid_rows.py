"""Rows whose values stand one column too far along, because a name or a number holds the separator."""

import string

import numpy as np
import pyarrow.compute as pc

from datumgrid.io.points.table import Table, holds_any_of, matching, plain_numbers

_WHOLE, _DECIMAL = r"^-?[0-9]+$", r"^-?[0-9]+\.[0-9]+$"


def check_nothing_slid(table: Table) -> None:
    """Refuse rows whose values have slid into the wrong columns."""
    layout = table.layout
    first, last = min(layout.coordinates), max(layout.coordinates)
    if last - first + 1 != len(layout.coordinates) or last + 1 == len(layout.headings) or not len(table.lines):
        return
    texts = [table.text(index) for index in range(first, last + 2)]
    if holds_any_of(texts[-1], string.whitespace + ",;|"):
        texts[-1] = pc.replace_substring_regex(texts[-1], r"[\s,;|].*", "")
    values = np.stack([plain_numbers(text) for text in texts])
    slid = np.zeros(len(table.lines), bool)
    plain = ~np.isnan(values[:-1].sum(axis=0))
    if first > 0 and plain.any():
        # Each coordinate is more like its column's others when taken from the next column.
        usual = np.median(values[:-1, plain], axis=1, keepdims=True)
        slid[(4 * np.abs(values[1:] - usual) < np.abs(values[:-1] - usual)).all(axis=0)] = True
    # Where most rows have slid, they show it by a whole number first, and by a value too many.
    unread = [index for index in range(last + 1, len(layout.headings)) if index not in layout.roles.values()]
    if not layout.header and any(matching(table.text(index), ".").any() for index in unread):
        whole = matching(texts[0], _WHOLE)
        pushed = whole & matching(texts[1], _DECIMAL) & matching(texts[-1], _DECIMAL)
        slid[pushed & (first > 0 and pushed.mean() >= 0.5)] = True
        if last + 1 not in layout.picks and layout.kind != "geographic":  # a number cut at its commas
            slid[whole & matching(texts[1], "^[0-9]{1,4}$") & ~np.isnan(values[-1])] = True
    for line in table.lines[slid]:
        table.problems.add(
            line,
            "the values seem to stand one column too far along. "
            "Put quotes around a name or a number that holds the separator, such as a space or a comma.",
        )
