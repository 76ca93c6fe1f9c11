"""Transforming a file of points of any size, a block at a time. A bad value anywhere leaves no output at all."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field

from datumgrid import progress
from datumgrid.cores import one_ahead
from datumgrid.findings import Finding
from datumgrid.io.points.extract.writer import Blocks, OutputColumn
from datumgrid.io.points.files import PointFile, open_points
from datumgrid.io.points.georeference.epochs import settle_epochs
from datumgrid.io.points.options import ReadOptions
from datumgrid.io.points.parse.points import Points
from datumgrid.io.points.totals import Totals
from datumgrid.model.components import Status, has_no_result
from datumgrid.transform.routes.log import Log
from datumgrid.transform.routes.pipeline import Pipeline
from datumgrid.transform.tables.transform_points import Transformed, transform_points


@dataclass(frozen=True)
class TableOptions:
    """The flags of `transform` that concern tables."""

    reading: ReadOptions
    projection: str | None = None
    out_projection: str | None = None
    dms: bool = False


@dataclass
class TableSummary:
    """The counts and findings of a table that was transformed block by block."""

    log: Log = field(default_factory=Log)
    points: int = 0
    without_result: int = 0
    extrapolated: int = 0
    reading: str = ""
    findings: list[Finding] = field(default_factory=list)


def transform_table(
    path: str,
    pipeline: Pipeline,
    options: TableOptions,
    write: Callable[[Blocks], None],
    on_block: Callable[[Transformed], None] = lambda _: None,
) -> TableSummary:
    """Read a table, move its points and write them. `on_block` sees each block's result."""

    def transform(pipeline: Pipeline, points: Points, log: Log) -> Transformed:
        done = transform_points(pipeline, points, log, options.projection, options.out_projection, options.dms)
        on_block(done)
        return done

    with open_points(path, options.reading, options.projection) as file:
        return transform_blocks(pipeline, file, transform, write)


def transform_blocks(
    pipeline: Pipeline,
    file: PointFile,
    transform: Callable[[Pipeline, Points, Log], Transformed],
    write: Callable[[Blocks], None],
) -> TableSummary:
    """Move each block and write it. A finding that the policy refuses, in any block, leaves no output."""
    if pipeline.column is not None and not file.is_one_block:
        progress.step("Reading the dates")
        pipeline = pipeline.for_epochs(settle_epochs(file.blocks(Totals()), pipeline.column))
    summary = TableSummary()
    totals = Totals()

    def moved() -> Iterator[Sequence[OutputColumn]]:
        first_headings = None
        for points in file.blocks(totals):
            progress.tick("Transforming points", summary.points)
            done = transform(pipeline, points, summary.log)
            headings = [column.heading for column in done.columns]
            first_headings = first_headings or headings
            if headings != first_headings:  # as when some take a route that gives no heights
                raise points.layout.refusal(
                    f"the rows near {points.table.problems.place} {points.lines[0]} give other columns than the "
                    "first ones. Give each part its own file."
                )
            totals.gather(done.findings)
            pipeline.policy.enforce([*totals.findings, *summary.log.of_the_run])
            summary.points += len(points)
            summary.reading = done.reading
            summary.without_result += int(has_no_result(done.status).sum())
            summary.extrapolated += int((done.status == Status.EXTRAPOLATED).sum())
            yield done.columns
        summary.findings = totals.findings + summary.log.findings()
        pipeline.policy.enforce(summary.findings)

    with closing(one_ahead(moved())) as columns:
        write(columns)
    return summary
