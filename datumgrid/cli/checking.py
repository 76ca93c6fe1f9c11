"""The command that measures a release or a published model: check."""

import sys
from pathlib import Path
from typing import Any

import click

from datumgrid.cli import options
from datumgrid.cli.console import showing_progress, tell
from datumgrid.cli.help import Grouped, Number
from datumgrid.errors import InputError
from datumgrid.files import check_destination
from datumgrid.io.points.options import ReadOptions
from datumgrid.outputs import guarding
from datumgrid.release.layout import DEFAULT_OUT

_ROUTE = "route"


@click.command(
    cls=Grouped,
    groups={
        "The points": "--source --target --projection --source-crs --target-crs",
        "What to measure": options.PIPELINE_FLAGS,
        "The result": "--max-rmse --output --overwrite",
        "Reading the files": f"{options.READING_FLAGS} {options.SIDE_FLAGS}",
    },
)
@click.option(
    "--source", type=options.PATH, required=True, metavar="FILE", help="The points in the frame to transform from."
)
@click.option(
    "--target", type=options.PATH, required=True, metavar="FILE", help="The same points in the frame to transform to."
)
@options.pipeline
@click.option(
    "--max-rmse",
    cls=Number,
    type=click.FloatRange(0, 1e7),
    metavar="METRES",
    help="Exit with status 1 above this RMSE: of the release's method, or else of the first model or the route.",
)
@click.option("-o", "--output", type=options.PATH, metavar="FILE", help="Write each point's error to this table.")
@options.projection
@click.option("--source-crs", metavar="CRS", help="--projection for the source file alone.")
@click.option("--target-crs", metavar="CRS", help="--projection for the target file alone.")
@options.reading
@options.reading_for_each_side
@options.overwrite
@options.accept
@options.strict
def check(max_rmse: float | None, output: Path | None, overwrite: bool, **given: Any) -> None:
    """Measure a release or a published model at check points.

    The points are known in both frames. The two files are tables or GIS layers, whose points are matched by name. The
    columns of validation.csv are printed as CSV, with a row for each of the release's methods and for each --model.
    """
    from datumgrid.cli.pipelines import is_route, pipeline_of, policy_of
    from datumgrid.evaluate import accuracy, checking
    from datumgrid.io.points.extract.writer import SUFFIXES, write_table

    releases, models = given["releases"], given["models"]
    if output:
        for key in ("source", "target"):
            check_destination(output, given[key], SUFFIXES)
    with guarding(output, overwrite), showing_progress():
        if is_route(given):
            cases = checking.Cases({_ROUTE: pipeline_of(given)}, _ROUTE)
        elif len(releases) > 1:
            raise InputError("Check one release at a time, or give --from and --to for a route through several.")
        else:
            is_of_models_alone = models and not given["method"]
            default = None if is_of_models_alone else Path(DEFAULT_OUT)
            release = releases[0] if releases else default
            cases = checking.Cases.of(release, given["method"], models, given["inverse"], policy_of(given))
        source, target = (
            checking.Side(
                given[key], given[f"{key}_crs"] or given["projection"], ReadOptions(**options.reading_of(key, given))
            )
            for key in ("source", "target")
        )
        done = checking.check(cases, source, target)
        if output:
            write_table(output, iter([done.error_columns]))
    tell("\n".join(f"{each['file']}: {each['reading']}" for each in done.readings), done.findings, done.log.routes)
    click.echo(f"Checked {cases.pipelines[cases.judged].describe()}.", err=True)
    click.echo(accuracy.to_csv(done.table).encode(), nl=False)
    rmse_m = done.table.set_index("case")["rmse_m"][cases.judged]
    if is_over := max_rmse is not None and not rmse_m <= max_rmse:
        click.echo(f"Failed: the RMSE of {cases.judged} is {rmse_m:.4f} m, over --max-rmse {max_rmse:g} m.", err=True)
    sys.exit(1 if is_over or done.left_out else 0)
