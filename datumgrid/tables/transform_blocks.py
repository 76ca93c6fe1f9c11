"""Transforming a file of points of any size, a block at a time. A bad value anywhere leaves no output at all."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field

from datumgrid import progress
from datumgrid.cores import one_ahead
from datumgrid.errors import refuse_doubts
from datumgrid.model.components import Status
from datumgrid.operations.log import Log
from datumgrid.points.evidence import Evidence
from datumgrid.points.io.writer import Blocks, OutputColumn
from datumgrid.points.parse.points import Points
from datumgrid.tables.transform_points import Transformed


@dataclass
class Outcome:
    """The counts and notes of a table that was transformed block by block."""

    log: Log = field(default_factory=Log)
    points: int = 0
    outside: int = 0
    reading: str = ""
    notes: list[str] = field(default_factory=list)


def transform_blocks(
    move: Callable[[Points, Log], Transformed],
    write: Callable[[Blocks], None],
    blocks: Iterator[Points],
    seen: Evidence,
    strict: bool = False,
) -> Outcome:
    """Move each block and write it. If `strict`, a doubt about any block leaves no output."""
    outcome = Outcome()

    def moved() -> Iterator[Sequence[OutputColumn]]:
        for points in blocks:
            progress.tick("Transforming points", outcome.points)
            done = move(points, outcome.log)
            form = re.sub(r"^[^:]*", "", done.reading), [column.heading for column in done.columns]
            seen.carried.form = seen.carried.form or form
            if form != seen.carried.form:
                raise points.layout.refusal(
                    f"the rows near {points.table.problems.place} {points.lines[0]} are read differently from the "
                    f"first ones{form[0]}. Give each part its own file."
                )
            seen.gather(done.notes)
            outcome.points, outcome.reading = outcome.points + len(points), done.reading
            outcome.outside += int((done.status == Status.OUTSIDE).sum())
            yield done.columns
        if strict:
            refuse_doubts(seen.notes + outcome.log.notes())

    with closing(one_ahead(moved())) as columns:
        write(columns)
    outcome.notes = seen.notes
    return outcome
