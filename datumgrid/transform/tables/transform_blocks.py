"""Transforming a file of points of any size, a block at a time. A bad value anywhere leaves no output at all."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field

from datumgrid import progress
from datumgrid.cores import one_ahead
from datumgrid.findings import Finding, Policy
from datumgrid.io.points.evidence import Evidence
from datumgrid.io.points.extract.writer import Blocks, OutputColumn
from datumgrid.io.points.parse.points import Points
from datumgrid.model.components import has_no_result
from datumgrid.transform.routes.log import Log
from datumgrid.transform.tables.transform_points import Transformed


@dataclass
class TableSummary:
    """The counts and findings of a table that was transformed block by block."""

    log: Log = field(default_factory=Log)
    points: int = 0
    without_result: int = 0
    reading: str = ""
    findings: list[Finding] = field(default_factory=list)


def transform_blocks(
    move: Callable[[Points, Log], Transformed],
    write: Callable[[Blocks], None],
    blocks: Iterator[Points],
    seen: Evidence,
    policy: Policy,
) -> TableSummary:
    """Move each block and write it. A finding that the policy refuses, in any block, leaves no output."""
    summary = TableSummary()

    def moved() -> Iterator[Sequence[OutputColumn]]:
        for points in blocks:
            progress.tick("Transforming points", summary.points)
            done = move(points, summary.log)
            form = re.sub(r"^[^:]*", "", done.reading), [column.heading for column in done.columns]
            seen.carried.form = seen.carried.form or form
            if form != seen.carried.form:
                raise points.layout.refusal(
                    f"the rows near {points.table.problems.place} {points.lines[0]} are read differently from the "
                    f"first ones{form[0]}. Give each part its own file."
                )
            seen.gather(done.findings)
            if not seen.has_guessed_dates:
                policy.enforce([*seen.findings, *summary.log.of_the_run])
            summary.points, summary.reading = summary.points + len(points), done.reading
            summary.without_result += int(has_no_result(done.status).sum())
            yield done.columns
        summary.findings = seen.findings + summary.log.findings()
        policy.enforce(summary.findings)

    with closing(one_ahead(moved())) as columns:
        write(columns)
    return summary
