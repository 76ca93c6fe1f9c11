"""The commands that apply a release or a published model: transform and parcel."""

import math
import shutil
import sys
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

import click

from datumgrid.cli import options
from datumgrid.cli.console import print_table, showing_progress, tell
from datumgrid.cli.help import Grouped
from datumgrid.errors import InputError, counted
from datumgrid.files import check_destination
from datumgrid.io.layer_formats import WKT_CSV, LayerFormat
from datumgrid.outputs import guarding

if TYPE_CHECKING:
    from datumgrid.io.layers.rewriting import Summary
    from datumgrid.transform.tables.parcels import Parcel

_TABLE_FLAGS = {"angles", "columns", "decimal", "packed_dms", "sheet"}
_TABLE_NAMES = "for a table, the name must end in .csv, .tsv, .txt, .xlsx or .parquet"
_LAYER_FLAGS = {"skip_outside", "ellipsoidal_z", "allow_unmoved"}


@click.command(
    cls=Grouped,
    groups={
        "Which transformation": options.PIPELINE_FLAGS,
        "The input": f"--projection --geoid {options.READING_FLAGS}",
        "The output": "--output --overwrite --out-projection --out-geoid --angles",
        "Layers and drawings": "--skip-outside --ellipsoidal-z --allow-unmoved --no-check",
    },
)
@click.argument("inputs", nargs=-1, required=True, metavar="POINTS...")
@options.pipeline
@options.projection
@click.option(
    "--out-projection",
    metavar="CRS",
    help="The output's projection, if not the input's. A geographic CRS gives degrees.",
)
@click.option(
    "--geoid",
    type=options.PATH,
    metavar="FILE|DIR",
    help="The geoid that the input's heights are above: a GeoTIFF, a GTX file or a release.",
)
@click.option(
    "--out-geoid",
    type=options.PATH,
    metavar="FILE|DIR",
    help="Give heights above this geoid: as the column orthometric_height, or as a layer's Z.",
)
@click.option("--angles", type=click.Choice(["decimal", "dms"]), default="decimal", help="How to write angles.")
@click.option(
    "-o",
    "--output",
    type=options.PATH,
    metavar="FILE",
    help="A .csv, .tsv, .txt, .xlsx or .parquet file, a layer or, for several inputs, a folder. "
    "Default: CSV on standard output.",
)
@options.overwrite
@options.reading
@options.accept
@options.strict
@click.option("--skip-outside", is_flag=True, help="Leave out the features that have a vertex with no result.")
@click.option("--ellipsoidal-z", is_flag=True, help="Z is an ellipsoidal height, so transform it too.")
@click.option("--allow-unmoved", is_flag=True, help="The same as --accept unmoved.")
@click.option("--no-check", is_flag=True, help="Do not read the result back and compare it with the input.")
def transform(inputs: tuple[str, ...], output: Path | None, **given: Any) -> None:
    """Transform tables of points, GIS layers and drawings.

    POINTS is a CSV file, a workbook or another table; - reads one from standard input. Or it is a layer, which
    needs -o: GeoPackage, Shapefile, GeoJSON, FlatGeobuf, GeoParquet, KML, KMZ, GPX, DXF, MapInfo, GML, a File
    Geodatabase, or a CSV file of WKT lines or polygons.

    Several files, or a folder of them, go into -o FOLDER under their own names, with a summary.csv. Run again, it does
    only what is left.

    \b
      datumgrid transform points.csv -o moved.xlsx
      datumgrid transform plan.dxf --projection EPSG:32647 -o moved.dxf
      datumgrid transform ppp.csv --from ITRF2020@2012.5 --to ITRF2005@2008.87
    """
    from datumgrid.io.layers.inputs.opening import main_file_of
    from datumgrid.io.layers.inputs.recognition import LAYER_SUFFIXES, RasterError, format_of, is_geodatabase

    points = inputs[0]
    is_folder = Path(points).is_dir() and not is_geodatabase(Path(points))
    if len(inputs) > 1 or is_folder or (output and output.is_dir() and not output.suffix and points != "-"):
        from datumgrid.cli.many_files import transform_many

        sys.exit(transform_many(inputs, output, given))
    if Path(points).is_file() and (main := main_file_of(Path(points))):
        raise InputError(f"{points} is one part of the layer {main}. Give that file.")
    try:
        layer_format = format_of(Path(points), output, bool(given["columns"]))
    except RasterError:
        from datumgrid.cli.rasters import how_to_warp

        raise InputError(how_to_warp(Path(points), output, given)) from None
    if not layer_format and output and output.suffix.lower() in LAYER_SUFFIXES:
        fault = "is a table, or is empty or damaged" if points == "-" or Path(points).exists() else "is not there"
        raise InputError(f"{points} {fault}. Only a layer can be written as {output.suffix}; {_TABLE_NAMES}.")
    if layer_format:
        _refuse_flags(_TABLE_FLAGS, given, f"tables, and {points} is a {layer_format.name}")
        sys.exit(_transform_layers(Path(points), layer_format, output, given))
    _refuse_flags(_LAYER_FLAGS, given, "GIS layers and drawings, not for a table")
    sys.exit(_transform_table(points, output, given))


def _refuse_flags(keys: set[str], given: dict[str, Any], meant_for: str) -> None:
    for key in sorted(keys):
        is_default = not given[key] or (key, given[key]) == ("angles", "decimal")
        if not is_default:
            raise InputError(f"--{key.replace('_', '-')} is for {meant_for}. Leave it out.")


def _transform_table(path: str, output: Path | None, given: dict[str, Any]) -> int:
    from datumgrid.cli.pipelines import pipeline_of, table_options
    from datumgrid.io.points.extract.writer import SUFFIXES, write_stream, write_table
    from datumgrid.transform.tables.transform_blocks import transform_table

    if output is not None:
        check_destination(output, path, SUFFIXES)
    with guarding(output, given["overwrite"]), showing_progress():
        pipeline = pipeline_of(given)
        write = partial(write_table, output) if output else partial(write_stream, sys.stdout.buffer)
        done = transform_table(path, pipeline, table_options(given), write)
    tell(done.reading, done.findings, done.log.routes)
    moved = counted(done.points - done.without_result, "point")
    click.echo(f"Transformed {moved} {pipeline.describe()}" + (f" into {output}." if output else "."), err=True)
    return 1 if done.without_result else 0


def _transform_layers(source: Path, layer_format: LayerFormat, output: Path | None, given: dict[str, Any]) -> int:
    from datumgrid.cli.pipelines import layer_options, pipeline_of
    from datumgrid.transform.layers.files import companions_of, output_format, transform_layers
    from datumgrid.transform.layers.statuses import SUFFIX as STATUS_SUFFIX

    is_printed = output is None and layer_format is WKT_CSV  # as any other CSV file is
    with TemporaryDirectory() if is_printed else nullcontext() as folder, showing_progress():
        destination = Path(folder, "layer.csv") if folder else output
        output_format(source, layer_format, destination)  # so that a bad name is refused before any work
        assert destination is not None
        options = layer_options(given)
        with guarding(output, given["overwrite"], companions_of):
            run = transform_layers(source, layer_format, destination, pipeline_of(given), options)
        if is_printed:
            with destination.open("rb") as file:
                shutil.copyfileobj(file, sys.stdout.buffer)
    tell(run.reading(layer_format), run.log.findings("vertex"), run.log.routes)
    print_table([_summary_row(each, source.stem) for each in run.summaries], err=is_printed)
    if run.checked or options.no_check:
        click.echo(run.checked or "Not checked, as --no-check was given.", err=is_printed)
    if output and run.statuses.rows:
        click.echo(f"Statuses and standard errors are in {output}{STATUS_SUFFIX}.", err=True)
    moved = counted(sum(each.features for each in run.summaries), "feature")
    click.echo(f"Transformed {moved} {run.pipeline.describe()}" + (f" into {output}." if output else "."), err=True)
    return 1 if run.unmoved or any(each.left_out for each in run.summaries) else 0


def _summary_row(summary: "Summary", file_name: str) -> dict[str, str]:
    shifts = (f"{each:.4f} m" if summary.vertices else "" for each in (summary.least_shift_m, summary.largest_shift_m))
    area_m2 = summary.area_change_m2
    return {
        "layer": " ".join((summary.name or file_name).split()),
        "features": f"{summary.features:,}",
        "vertices": f"{summary.vertices:,}",
        **dict(zip(("least shift", "largest shift"), shifts, strict=True)),
        "largest change of area": "" if area_m2 is None else f"{area_m2:+z.4f} m² (feature {summary.area_change_id})",
    }


@click.command(
    cls=Grouped,
    groups={"Which transformation": options.PIPELINE_FLAGS, "The input": f"--projection {options.READING_FLAGS}"},
)
@click.argument("corners")
@options.projection
@options.pipeline
@options.reading
@options.accept
@options.strict
def parcel(corners: str, projection: str | None, **given: Any) -> None:
    """Show how a parcel's corners and area change.

    CORNERS is a table of points, in the order in which you would walk the boundary. A column headed parcel tells
    several parcels apart.
    """
    from datumgrid.cli.pipelines import pipeline_of, read_options
    from datumgrid.io.points.files import read_points
    from datumgrid.transform.routes.log import Log
    from datumgrid.transform.tables.parcels import move_parcels

    with showing_progress():
        pipeline = pipeline_of(given)
        log = Log()
        points = read_points(corners, read_options(given), projection)
        parcels, reading, findings = move_parcels(pipeline, points, projection, log)
    click.echo(f"Moved {pipeline.describe()}. Areas are on the map projection.")
    click.echo(f"Frame: {pipeline.record(log)}")
    for each in parcels:
        _print_parcel(each)
    tell(reading, findings, log.routes)
    sys.exit(1 if any(math.isnan(each.areas_m2[1]) for each in parcels) else 0)


def _print_parcel(parcel: "Parcel") -> None:
    from datumgrid.model.components import STATUS_NAMES, Status
    from datumgrid.transform.tables.parcels import thai_area

    def shown(value: float, sign: str = "") -> str:
        return "" if math.isnan(value) else f"{value:{sign}z.4f}"

    axes, ways = parcel.map_projection.headings, parcel.map_projection.directions
    headings = ["corner", *(f"{axis} {when}" for when in ("before", "after") for axis in axes)]
    headings += [*(f"{way} (m)" for way in ways), "status"]
    rows = []
    for name, before, after, status in zip(parcel.corners, parcel.before, parcel.after, parcel.status, strict=True):
        shifts = (shown(shift_m, "+") for shift_m in (after - before) * parcel.map_projection.unit_m)
        cells = " ".join(name.split()), *map(shown, (*before, *after)), *shifts, STATUS_NAMES[status]
        rows.append(dict(zip(headings, cells, strict=True)))
    click.echo(f"\nParcel {parcel.name}" if parcel.name else "")
    print_table(rows)
    why_unknown = "outside the grid" if Status.OUTSIDE in parcel.status else "moved by an earthquake"
    for label, area_m2 in zip(("before:", "after: "), parcel.areas_m2, strict=True):
        area = (
            f"unknown, as a corner is {why_unknown}"
            if math.isnan(area_m2)
            else f"{area_m2:.4f} m² = {thai_area(area_m2)}"
        )
        click.echo(f"Area {label} {area}")
