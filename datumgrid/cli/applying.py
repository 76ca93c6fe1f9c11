"""The commands that apply a release: transform and parcel."""

import math
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from datumgrid.cli import options
from datumgrid.cli.console import print_table, showing_progress, warn
from datumgrid.errors import counted

if TYPE_CHECKING:
    from datumgrid.apply.parcels import Parcel
    from datumgrid.geodesy.transformation import Transformation
    from datumgrid.points.reader import Points


@click.command()
@click.argument("points")
@options.release
@options.method
@options.inverse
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
    points: str,
    release: Path,
    method: str | None,
    inverse: bool,
    projection: str | None,
    out_projection: str | None,
    angles: str,
    output: Path | None,
    **reading: Any,
) -> None:
    """Transform a file of points; - reads standard input."""
    from datumgrid.apply.transform_points import transform_points
    from datumgrid.geodesy.transformation import Status
    from datumgrid.points.writer import check_destination, write_delimited, write_table

    if output is not None:
        check_destination(output, points)
    with showing_progress():
        transformation, table = _load(release, method, points, projection, reading)
        done = transform_points(transformation, table, inverse, projection, out_projection, angles == "dms")
        if output is None:
            write_delimited(sys.stdout.buffer, done.columns)
            sys.stdout.flush()
        else:
            write_table(output, done.columns)
    click.echo(done.reading, err=True)
    warn(done.notes)
    outside = int((done.status == Status.OUTSIDE).sum())
    moved = counted(len(table) - outside, "point")
    click.echo(
        f"Transformed {moved} {_route(transformation, inverse)}" + (f" into {output}." if output else "."), err=True
    )
    sys.exit(1 if outside else 0)


@click.command()
@click.argument("corners")
@options.projection
@options.release
@options.method
@options.inverse
@options.reading
def parcel(
    corners: str, projection: str | None, release: Path, method: str | None, inverse: bool, **reading: Any
) -> None:
    """Show how a parcel's corners and area change.

    List the corners in ring order. A column headed parcel tells several parcels apart.
    """
    from datumgrid.apply.parcels import move_parcels

    with showing_progress():
        transformation, table = _load(release, method, corners, projection, reading)
        parcels, how, notes = move_parcels(transformation, table, projection, inverse)
    click.echo(how, err=True)
    click.echo(f"Moved {_route(transformation, inverse)}. Areas are on the map projection.")
    for each in parcels:
        _print_parcel(each)
    warn(notes)
    sys.exit(1 if any(math.isnan(each.areas_m2[1]) for each in parcels) else 0)


def _load(
    release: Path, method: str | None, path: str, projection: str | None, reading: dict[str, Any]
) -> "tuple[Transformation, Points]":
    from datumgrid.points.options import ReadOptions
    from datumgrid.points.reader import read_points
    from datumgrid.release.loading import load_method
    from datumgrid.release.reading import open_release

    transformation = load_method(open_release(release), method)
    return transformation, read_points(path, ReadOptions(**reading), projection)


def _route(transformation: "Transformation", inverse: bool) -> str:
    first, second = (transformation.step.source, transformation.step.target)[:: -1 if inverse else 1]
    return f"from {first.label} to {second.label} with {transformation.method}"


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
