"""Options that several commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

from datumgrid.release.layout import DEFAULT_OUT

_Command = TypeVar("_Command", bound=Callable[..., Any])

PATH = click.Path(path_type=Path)

out = click.option("--out", type=PATH, default=DEFAULT_OUT, metavar="DIR", help="Where releases go.")
release = click.option(
    "--release", type=PATH, default=DEFAULT_OUT, metavar="DIR", help="A release, or a folder of them for its latest."
)
method = click.option(
    "--method", metavar="NAME", help="A method of the release, or helmert for no grid. Default: the recommended one."
)
inverse = click.option("--inverse", is_flag=True, help="From the target frame back to the source frame.")
projection = click.option(
    "--projection",
    metavar="CRS",
    help="The map projection of eastings and northings, such as EPSG:32647. It implies no datum shift.",
)


def reading(command: _Command) -> _Command:
    """The fields of ReadOptions."""
    for option in (
        click.option("--sheet", metavar="NAME", help="The worksheet to read."),
        click.option("--packed-dms", is_flag=True, help="Read bare numbers as DDD.MMSSsss."),
        click.option(
            "--decimal", type=click.Choice(["point", "comma"]), help="The decimal mark, where 1,234 is in doubt."
        ),
        click.option(
            "--columns",
            metavar="LIST",
            help="The columns in order (name,lat,lon) or by heading (easting=X,northing=Y).",
        ),
        click.option("--encoding", metavar="NAME", help="The text encoding, such as cp874, where it is in doubt."),
    ):
        command = option(command)
    return command
