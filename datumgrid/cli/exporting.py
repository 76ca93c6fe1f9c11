"""The commands that hand a route to other software: export and register."""

from pathlib import Path
from typing import Any

import click

from datumgrid.cli import options
from datumgrid.cli.console import setting_variable, show, showing_progress
from datumgrid.cli.help import Grouped

_GROUPS = {"Which transformation": options.PIPELINE_FLAGS, "The output": "--output --format --area --overwrite"}
_Edges = tuple[float, float, float, float]


def _parse_edges(_context: click.Context, _option: click.Parameter, text: str | None) -> _Edges | None:
    if text is None:
        return None
    try:
        west_deg, south_deg, east_deg, north_deg = map(float, text.split(","))
    except ValueError:
        raise click.BadParameter("give four numbers in degrees, as in 100,13.2,101.5,14.4") from None
    return west_deg, south_deg, east_deg, north_deg


_area = click.option(
    "--area",
    metavar="WEST,SOUTH,EAST,NORTH",
    callback=_parse_edges,
    help="The area to cover, in degrees. Default: all that the route's models share.",
)


@click.command(cls=Grouped, groups=_GROUPS)
@options.pipeline
@click.option(
    "-o",
    "--output",
    type=options.PATH,
    required=True,
    metavar="FILE",
    help="A .gsb file for NTv2, a .tif file for GeoTIFF, or a folder for CSCS.",
)
@click.option("--format", "format_name", type=click.Choice(["ntv2", "geotiff", "cscs"]), help="Default: by the name.")
@_area
@options.overwrite
@options.accept
@options.strict
def export(output: Path, format_name: str | None, area: _Edges | None, overwrite: bool, **given: Any) -> None:
    """Write any route as one grid, for a rover or a GIS.

    The grid is within 1 mm of transform. A sheet of facts goes beside it.
    """
    from datumgrid.cli.pipelines import fixed_route_of
    from datumgrid.transform.export import grid_files

    with showing_progress():
        route = fixed_route_of(given, area)
        done = grid_files.export(route, output, format_name, overwrite)
    show(done.findings)
    click.echo(f"Wrote {done.model}: {route.title}, in {done.grids.describe_size()}.")
    click.echo(f"It covers {done.grids.outer.bounds_deg.describe()}, and holds no heights.")
    click.echo(
        f"Read back, it is within {1000 * done.largest_miss_m:.2f} mm of transform. Its facts are in {done.sheet}."
    )


@click.command(cls=Grouped, groups=_GROUPS)
@options.pipeline
@click.option("-o", "--output", type=options.PATH, required=True, metavar="FILE", help="The database, such as aux.db.")
@_area
@options.overwrite
@options.accept
@options.strict
def register(output: Path, area: _Edges | None, overwrite: bool, **given: Any) -> None:
    """Make PROJ, pyproj and GDAL choose the model from its two EPSG codes.

    It writes a database, with its grids beside it. Set the variable PROJ_AUX_DB to that file.
    """
    from datumgrid.cli.pipelines import fixed_route_of
    from datumgrid.transform.export import registering

    with showing_progress():
        route = fixed_route_of(given, area)
        done = registering.register(route, output, overwrite)
    show(done.findings)
    source, target = (", ".join(f"EPSG:{code}" for code in sorted(own.values())) for own in done.codes)
    click.echo(f"Wrote {output}: {route.title}, which is {source} to {target}, both ways.")
    click.echo(f"It names its grids in {done.grid_folder}. Run this again if you move them, or for a newer release.")
    click.echo(f"Without them, or outside {done.area.describe()}, those codes give no result.")
    if not route.gives_heights:
        click.echo("The route is horizontal only: heights pass unchanged, and the geocentric codes give no result.")
    click.echo(f"Tried with {', '.join(done.programs)}. Another PROJ may ignore the file, so try a known point there.")
    click.echo(f"To use it:\n{setting_variable('PROJ_AUX_DB', str(output.absolute()))}")
