"""The commands that apply a release: transform and parcel."""

import math
import sys
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from datumgrid.cli import options
from datumgrid.cli.console import print_table, showing_progress, warn
from datumgrid.errors import InputError, counted
from datumgrid.release.layout import DEFAULT_OUT, LATEST

if TYPE_CHECKING:
    from datumgrid.apply.journey import Journey, Log
    from datumgrid.apply.parcels import Parcel
    from datumgrid.points.reader import Points


@click.command()
@click.argument("points")
@options.journey
@options.projection
@click.option(
    "--out-projection",
    metavar="CRS",
    help="The output's projection, if not the input's. A geographic CRS gives degrees.",
)
@click.option("--angles", type=click.Choice(["decimal", "dms"]), default="decimal", help="How to write angles.")
@click.option(
    "-o",
    "--output",
    type=options.PATH,
    metavar="FILE",
    help="A .csv, .tsv, .txt, .xlsx or .parquet file. Default: CSV on standard output.",
)
@options.reading
def transform(
    points: str, projection: str | None, out_projection: str | None, angles: str, output: Path | None, **given: Any
) -> None:
    """Transform a file of points; - reads standard input."""
    from datumgrid.apply.journey import Log
    from datumgrid.apply.transform_points import transform_points
    from datumgrid.geodesy.transformation import Status
    from datumgrid.points.writer import check_destination, write_delimited, write_table

    if output is not None:
        check_destination(output, points)
    with showing_progress():
        journey, log = _journey(given), Log()
        table = _read(points, projection, given)
        done = transform_points(journey, table, log, projection, out_projection, angles == "dms")
        if output is None:
            write_delimited(sys.stdout.buffer, done.columns)
            sys.stdout.flush()
        else:
            write_table(output, done.columns)
    _tell(done.reading, done.notes, log)
    outside = int((done.status == Status.OUTSIDE).sum())
    moved = counted(len(table) - outside, "point")
    click.echo(f"Transformed {moved} {journey.describe()}" + (f" into {output}." if output else "."), err=True)
    sys.exit(1 if outside else 0)


@click.command()
@click.argument("corners")
@options.projection
@options.journey
@options.reading
def parcel(corners: str, projection: str | None, **given: Any) -> None:
    """Show how a parcel's corners and area change.

    List the corners in ring order. A column headed parcel tells several parcels apart.
    """
    from datumgrid.apply.journey import Log
    from datumgrid.apply.parcels import move_parcels

    with showing_progress():
        journey, log = _journey(given), Log()
        parcels, reading, notes = move_parcels(journey, _read(corners, projection, given), projection, log)
    click.echo(f"Moved {journey.describe()}. Areas are on the map projection.")
    for each in parcels:
        _print_parcel(each)
    _tell(reading, notes, log)
    sys.exit(1 if any(math.isnan(each.areas_m2[1]) for each in parcels) else 0)


def _journey(given: dict[str, Any]) -> "Journey":
    from datumgrid.apply.journey import Journey

    releases, start, goal, default = given["releases"], given["start"], given["goal"], Path(DEFAULT_OUT)
    advice = "A route needs both ends, as in --from ITRF2005@2008.87 --to ITRF2014@2021.93."
    if (start is None) != (goal is None):
        raise InputError(advice)
    if start is None:
        if len(releases) > 1:  # scripts rely on a later flag overriding an earlier one
            warn([f"Only the last --release is used: {releases[-1]}. {advice}"])
        journey = Journey.by_release(releases[-1] if releases else default, given["method"])
    else:  # a change of frame alone needs no release
        journey = Journey.between(start, goal, releases or [default] * (default / LATEST).exists(), given["method"])
    return journey.reversed_if(given["inverse"])


def _read(path: str, projection: str | None, given: dict[str, Any]) -> "Points":
    from datumgrid.points.options import ReadOptions
    from datumgrid.points.reader import read_points

    return read_points(path, ReadOptions(**{each.name: given[each.name] for each in fields(ReadOptions)}), projection)


def _tell(reading: str, notes: list[str], log: "Log") -> None:
    click.echo(reading, err=True)
    for route in log.routes:
        click.echo(f"Route:\n{route}", err=True)
    warn(notes + log.notes())


def _print_parcel(parcel: "Parcel") -> None:
    from datumgrid.apply.parcels import thai_area
    from datumgrid.geodesy.transformation import STATUS_NAMES

    def shown(value: float, sign: str = "") -> str:
        return "" if math.isnan(value) else f"{value:{sign}z.4f}"

    axes, ways = parcel.plane.headings, parcel.plane.directions
    headings = ["corner", *(f"{axis} {when}" for when in ("before", "after") for axis in axes)]
    headings += [*(f"{way} (m)" for way in ways), "status"]
    rows = []
    for name, before, after, status in zip(parcel.corners, parcel.before, parcel.after, parcel.status, strict=True):
        shifts = (shown(shift_m, "+") for shift_m in (after - before) * parcel.plane.unit_m)
        cells = " ".join(name.split()), *map(shown, (*before, *after)), *shifts, STATUS_NAMES[status]
        rows.append(dict(zip(headings, cells, strict=True)))
    click.echo(f"\nParcel {parcel.name}" if parcel.name else "")
    print_table(rows)
    for label, area_m2 in zip(("before:", "after: "), parcel.areas_m2, strict=True):
        area = (
            "unknown, as a corner is outside the grid"
            if math.isnan(area_m2)
            else f"{area_m2:.4f} m² = {thai_area(area_m2)}"
        )
        click.echo(f"Area {label} {area}")
