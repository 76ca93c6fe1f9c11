"""The epochs that a file gives for its points."""

from contextlib import suppress

import numpy as np
import pyarrow.compute as pc

from datumgrid.arrays import Floats
from datumgrid.errors import InputError, counted
from datumgrid.geodesy.epochs import format_year, parse_epoch
from datumgrid.geodesy.frames import Frame
from datumgrid.points.cell_text import plain_numerals
from datumgrid.points.columns.headings import is_epoch_heading
from datumgrid.points.parse.points import Points

_NOTICEABLE_YEARS = 0.02  # a week, in which the fastest plates move over a millimetre


def read_epochs(points: Points, heading: str = "") -> Floats:
    """Read each point's epoch from the column with this heading, or else from the one headed as an epoch or a date."""
    layout, columns = points.layout, _epoch_columns(points, heading)
    if not columns:
        raise layout.refusal(
            f"it has no column headed {heading or 'epoch or date'}. Add one, name another as in @column:HEADING, "
            "or give one epoch for all, as in @2026.5."
        )
    years = [_years_in(points, index) for index in columns]
    if np.ptp(years, axis=0).max() > _NOTICEABLE_YEARS:
        raise layout.refusal(
            f"{' and '.join(map(layout.quote, columns))} give different epochs. "
            f"Name that of the coordinates, as in @column:{layout.headings[columns[0]]}."
        )
    return years[0]


def note_own_epochs(points: Points, frame: Frame, remedy: str, in_any_column: bool = False) -> None:
    """Warn if the file's epochs are not the frame's. A table's dates count only for a user who has named an epoch."""
    layout = points.layout
    if "rate x" in layout.found:
        layout.note("velocities are not applied; each position stays at its own epoch.")
    if frame.epoch_year is None or not (in_any_column or "epoch" in layout.found):
        return
    with suppress(InputError):  # a column that holds no epochs says nothing
        years = read_epochs(points)
        if len(others := years[np.abs(years - frame.epoch_year) > _NOTICEABLE_YEARS]):
            carried = layout.evidence.carried
            years_seen = [*carried.other_years, others.min(), others.max()]
            carried.other_epochs += len(others)
            carried.other_years = [min(years_seen), max(years_seen)]
            count = counted(carried.other_epochs, "point")
            span = " to ".join(dict.fromkeys(map(format_year, carried.other_years)))
            layout.note(
                f"it gives {count} the epoch {span}, but they were read as {frame.name} at "
                f"{format_year(frame.epoch_year)}. The ground moves centimetres a year. {remedy}",
                "epochs",
            )


def _epoch_columns(points: Points, heading: str) -> list[int]:
    if "epoch" in points.layout.found and not heading:
        return [points.layout.found["epoch"]]
    return [index for index, (own, _) in points.others.items() if is_epoch_heading(own, heading)]


def _years_in(points: Points, index: int) -> Floats:
    cells, problems = points.table.text(index), points.problems()
    distinct = pc.unique(cells)
    which, years = pc.index_in(cells, distinct).to_numpy(zero_copy_only=False), np.empty(len(distinct))
    for number, cell in enumerate(distinct.to_pylist()):
        try:
            years[number] = parse_epoch(plain_numerals(cell))
        except ValueError as error:
            if problems.total < 100:
                problems.add(points.lines[np.argmax(which == number)], f"{cell!r} {error}")
    problems.raise_if_any()
    return np.asarray(years[which])
