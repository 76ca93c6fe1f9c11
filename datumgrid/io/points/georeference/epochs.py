"""The epochs that a file gives for its points."""

import re
from collections.abc import Iterable, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from datumgrid.arrays import Floats, Ints
from datumgrid.geodesy.date_readings import date_of_parts
from datumgrid.geodesy.dates import DateColumn, buddhist_years, distinct_years
from datumgrid.geodesy.frames import Frame
from datumgrid.io.points.cell_text import plain_numerals
from datumgrid.io.points.columns.date_columns import date_parts, epoch_columns
from datumgrid.io.points.columns.headings import parse_heading
from datumgrid.io.points.parse.points import Points

NOTICEABLE_YEARS = 0.02  # a week, in which the fastest plates move over a millimetre
_BETWEEN_PARTS = "|"


def read_epochs(points: Points, heading: str = "") -> Floats:
    """Read each point's epoch from the column with this heading, or else from the one headed as an epoch or a date."""
    layout = points.layout
    columns = used_columns(points, heading)
    if not columns:
        raise layout.refusal(
            f"it has no column headed {heading or 'epoch or date'}. Add one, name another as in @column:HEADING, "
            "or give one epoch for all after --from or --to, as in @2026.5."
        )
    years = [_years_in(points, index) for index in columns]
    # A bare year gives way to a date within it.
    years = [
        own
        for own in years
        if not any(np.array_equal(own, np.floor(other)) and not np.array_equal(own, other) for other in years)
    ]
    if np.ptp(years, axis=0).max() > NOTICEABLE_YEARS:
        raise layout.refusal(
            f"{' and '.join(map(layout.quote, columns))} give different epochs. "
            f"Name that of the coordinates, as in @column:{layout.headings[columns[0]]}."
        )
    return years[0]


def settle_epochs(blocks: Iterable[Points], heading: str) -> Floats:
    """Let all the dates of a file settle how each of them is read, and return the distinct epochs."""
    texts: dict[DateColumn, dict[str, None]] = {}
    for points in blocks:
        for index in used_columns(points, heading):
            texts.setdefault(_parser(points, index), {}).update(dict.fromkeys(_distinct(points, index)[0]))
    return distinct_years(texts)


def used_columns(points: Points, heading: str) -> list[int]:
    """Return the columns with this heading or, for none, those that hold the points' epochs or dates."""
    layout = points.layout
    others = list(points.others)
    if heading:
        named = epoch_columns([points.others[index][0] for index in others], heading)
        return [others[at] for at in named]
    if "epoch" in layout.found:
        return [layout.found["epoch"]]
    picked = [index for index in others if index in layout.picks and parse_heading(layout.picks[index]).when]
    others = picked or others
    return [others[at] for at in epoch_columns([layout.stated_as(index) for index in others], "")]


def stated_years(points: Points, index: int, frame: Frame) -> Floats:
    """Return the epochs in a column that are not the frame's, and NaN for the rest and for what is no epoch."""
    texts, which = _distinct(points, index)
    return np.asarray(other_years(texts, _parser(points, index), frame)[which])


def other_years(texts: Sequence[str], column: DateColumn, frame: Frame) -> Floats:
    """Return the year of each text that is an epoch and not the frame's, and NaN for the rest."""
    own = frame.epoch_year
    years = np.array([column.nearest_year(text, own or 0) for text in texts])
    if own is not None:
        years[[not differs(text, year, own, frame) for text, year in zip(texts, years, strict=True)]] = np.nan
    return years


def differs(text: str, year: float, assumed: Floats | float, frame: Frame) -> bool:
    """Return whether an epoch, as written, is not the assumed one: nor its whole year, its rounding or its label."""
    written = re.fullmatch(r"[0-9]{4}(?:[.,]([0-9]))?", text)
    if text == frame.epoch:
        return False
    if written and not written[1]:
        return bool(np.any(np.floor(assumed) != year))
    return bool(np.any(np.abs(assumed - year) > (0.05 if written and written[1] != "0" else NOTICEABLE_YEARS)))


def _parser(points: Points, index: int) -> DateColumn:
    layout = points.layout
    heading = " ".join(layout.labels(index)).strip() or "epoch"
    return points.table.overview.dates.setdefault(index, DateColumn(heading, points.options.dates))


def _distinct(points: Points, index: int) -> tuple[list[str], Ints]:
    """Return the distinct dates of a column, and which of them each row has. A date in parts is put together."""
    layout = points.layout
    others = [at for at in points.others if at == index or not points.layout.is_passed(at)]
    found = date_parts([layout.headings[at] for at in others], others.index(index)) if index in others else {}
    columns = [points.table.text(at) for at in (index, *(others[at] for at in found.values()))]
    cells = pc.binary_join_element_wise(*columns, pa.scalar(_BETWEEN_PARTS, columns[0].type)) if found else columns[0]
    distinct = pc.unique(cells)
    which = pc.index_in(cells, distinct).to_numpy(zero_copy_only=False)
    texts = [cell if cell.isascii() else plain_numerals(cell) for cell in distinct.to_pylist()]
    if found:
        rows = (text.split(_BETWEEN_PARTS) for text in texts)
        texts = [date_of_parts(own, dict(zip(found, parts, strict=False))) for own, *parts in rows]
    return texts, which


def _years_in(points: Points, index: int) -> Floats:
    layout = points.layout
    column = _parser(points, index)
    problems = points.problems()
    texts, which = _distinct(points, index)
    years, complaints = column.years(texts)
    for row in np.flatnonzero(np.isnan(years)[which]):
        problems.add(points.lines[row], f"{texts[which[row]][:60]!r} {complaints[which[row]]}")
    problems.raise_if_any()
    if column.doubt:
        raise layout.refusal(f"in the column {layout.quote(index)}, {column.doubt}")
    if column.has_buddhist_years:
        points.findings.append(buddhist_years(f"the column {layout.quote(index)}", layout.label))
    return np.asarray(years[which])
