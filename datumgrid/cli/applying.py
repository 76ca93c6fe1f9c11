"""The commands that apply a release: transform and parcel."""

import math
import sys
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from datumgrid.cli import options
from datumgrid.cli.console import print_table, showing_progress, warn
from datumgrid.errors import InputError, counted
from datumgrid.files import check_destination
from datumgrid.points.options import ReadOptions
from datumgrid.release.layout import DEFAULT_OUT, LATEST

if TYPE_CHECKING:
    from datumgrid.apply.journey import Journey, Log
    from datumgrid.apply.layers import Kind
    from datumgrid.apply.layers.mover import Account
    from datumgrid.apply.parcels import Parcel

_TABLE_FLAGS = {"angles", "columns", "decimal", "packed_dms", "sheet"}
_TABLE_NAMES = "for a table, the name must end in .csv, .tsv, .txt, .xlsx or .parquet"
_LAYER_FLAGS = {"skip_outside", "ellipsoidal_z", "allow_unmoved"}


class _WithoutPandas:
    """Arrow imports pandas if it can, which takes longer than transforming a small file. Nothing here needs it."""

    def find_spec(self, name: str, *_: Any, **__: Any) -> None:
        if name == "pandas":
            raise ModuleNotFoundError(name=name)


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
    help="A .csv, .tsv, .txt, .xlsx or .parquet file, or a layer. Default: CSV on standard output.",
)
@options.reading
@click.option("--skip-outside", is_flag=True, help="Layers: leave out the features that reach beyond the grid.")
@click.option("--ellipsoidal-z", is_flag=True, help="Layers: Z is an ellipsoidal height, so transform it too.")
@click.option("--allow-unmoved", is_flag=True, help="Layers: go on though some kinds of thing cannot be moved.")
def transform(points: str, output: Path | None, **given: Any) -> None:
    """Transform a table of points, a GIS layer or a drawing.

    POINTS is a CSV file, a workbook or another table; - reads one from standard input. Or it is a GeoPackage,
    Shapefile (zipped too), GeoJSON, FlatGeobuf, KML, GPX or DXF file, which needs -o.
    """
    from datumgrid.apply.layers import KINDS, kind_of

    if "pandas" not in sys.modules:
        sys.meta_path.insert(0, _WithoutPandas())
    kind = kind_of(Path(points))
    if not kind and output and any(output.suffix.lower() in each.suffixes for each in KINDS):
        fault = "is a table, or is empty or damaged" if points == "-" or Path(points).exists() else "is not there"
        raise InputError(f"{points} {fault}. Only a layer can be written as {output.suffix}; {_TABLE_NAMES}.")
    flags = {key for key, value in given.items() if value and value != "decimal"}
    if unfit := sorted(flags & (_TABLE_FLAGS if kind else _LAYER_FLAGS)):
        fits = f"tables, and {points} is a {kind.name}" if kind else "GIS layers and drawings, not for a table"
        raise InputError(f"--{unfit[0].replace('_', '-')} is for {fits}. Leave it out.")
    sys.exit(_transform_layers(Path(points), kind, output, given) if kind else _transform_table(points, output, given))


def _transform_table(path: str, output: Path | None, given: dict[str, Any]) -> int:
    from datumgrid.apply.transform_points import transform_points
    from datumgrid.apply.transform_table import transform_blocks
    from datumgrid.points.files import with_blocks
    from datumgrid.points.writer import SUFFIXES, write_stream, write_table

    if output is not None:
        check_destination(output, path, SUFFIXES)
    with showing_progress():
        journey, forms = _journey(given), {key: given[key] for key in ("projection", "out_projection")}
        move = partial(transform_points, journey, **forms, dms=given["angles"] == "dms")
        write = partial(write_table, output) if output else partial(write_stream, sys.stdout.buffer)
        done = with_blocks(path, _read_options(given), given["projection"], partial(transform_blocks, move, write))
    _tell(done.reading, done.notes, done.log)
    moved = counted(done.points - done.outside, "point")
    click.echo(f"Transformed {moved} {journey.describe()}" + (f" into {output}." if output else "."), err=True)
    return 1 if done.outside else 0


def _transform_layers(source: Path, kind: "Kind", output: Path | None, given: dict[str, Any]) -> int:
    from datumgrid.apply.layers.mover import LayerOptions, Mover
    from datumgrid.apply.transform_layers import check_layer_destination, transform_layers

    output = check_layer_destination(source, kind, output)
    with showing_progress():
        mover = Mover(str(source), _journey(given), LayerOptions(**_fields_of(LayerOptions, given)))
        transform_layers(source, kind, output, mover)
    readings = "; ".join(dict.fromkeys(layer.source.crs.name for layer in mover.layers))
    _tell(f"Read a {kind.name} in {readings}, taken as {mover.journey.start.frame.name}.", [], mover.log, "vertex")
    print_table([_summary(layer.name or source.stem, layer.account) for layer in mover.layers])
    moved = counted(sum(layer.account.features for layer in mover.layers), "feature")
    click.echo(f"Transformed {moved} {mover.journey.describe()} into {output}.", err=True)
    return 1 if mover.unmoved or any(layer.account.left_out for layer in mover.layers) else 0


def _summary(name: str, account: "Account") -> dict[str, str]:
    shifts = (f"{each:.4f} m" if account.vertices else "" for each in (account.least_shift_m, account.largest_shift_m))
    area_m2 = account.area_change_m2
    return {
        "layer": " ".join(name.split()),
        "features": f"{account.features:,}",
        "vertices": f"{account.vertices:,}",
        **dict(zip(("least shift", "largest shift"), shifts, strict=True)),
        "largest change of area": "" if area_m2 is None else f"{area_m2:+z.4f} m² (feature {account.area_change_id})",
    }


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
    from datumgrid.points.files import read_points

    with showing_progress():
        journey, log = _journey(given), Log()
        points = read_points(corners, _read_options(given), projection)
        parcels, reading, notes = move_parcels(journey, points, projection, log)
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


def _read_options(given: dict[str, Any]) -> ReadOptions:
    return ReadOptions(**_fields_of(ReadOptions, given))


def _fields_of(options_class: type, given: dict[str, Any]) -> dict[str, Any]:
    return {each.name: given[each.name] for each in fields(options_class)}


def _tell(reading: str, notes: list[str], log: "Log", noun: str = "point") -> None:
    click.echo(reading, err=True)
    for route in log.routes:
        click.echo(f"Route:\n{route}", err=True)
    warn(notes + log.notes(noun))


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
