"""Options that several commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

from datumgrid.findings import Policy
from datumgrid.io.points.options import DATE_STYLES
from datumgrid.release.layout import DEFAULT_OUT

_Command = TypeVar("_Command", bound=Callable[..., Any])


class _Place(click.Path):
    """A path, or an address, which stays text."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        return value if "://" in str(value) else super().convert(value, param, ctx)


PATH = click.Path(path_type=Path)
PLACE = _Place(path_type=Path)

out = click.option("--out", type=PATH, default=DEFAULT_OUT, metavar="DIR", help="Where releases go.")
sign = click.option("--sign", type=PATH, metavar="NAME.key", help="Sign each release with this key from keygen.")
key = click.option(
    "--key", type=PATH, metavar="NAME.pub", help="Accept only what this key signed. A pulled folder remembers it."
)
overwrite = click.option(
    "--overwrite", is_flag=True, help="Replace an output that is not datumgrid's own, or was edited."
)
accept = click.option(
    "--accept",
    multiple=True,
    metavar="NAME",
    callback=lambda _context, _option, given: (
        Policy.of(name for names in given for name in names.split(",")).accepted_names
    ),
    help="Go on in spite of this finding, which the refusal names. Repeat it for several.",
)
strict = click.option(
    "--strict", is_flag=True, help="Refuse the run, with exit status 2, if any point is extrapolated."
)
strict_build = click.option("--strict", is_flag=True, help="Refuse a weak network too, with exit status 2.")
_PIPELINE = [
    click.option(
        "--release",
        "releases",
        type=PATH,
        multiple=True,
        metavar="DIR",
        help=f"A release, or a folder of them for its latest. Repeat it for a route. Default: {DEFAULT_OUT}.",
    ),
    click.option(
        "--model",
        "models",
        multiple=True,
        metavar="FILE|CODE",
        help="A published model: an NTv2 or GeoTIFF grid, a tinshift or defmodel file, or an operation such as "
        "EPSG:1304. Repeat it for a route. Add =SOURCE,TARGET to name its frames.",
    ),
    click.option(
        "--method",
        metavar="NAME",
        help="A method of the release, or helmert for no grid. Default: the recommended one.",
    ),
    click.option("--inverse", is_flag=True, help="From the target frame back to the source frame."),
    click.option(
        "--from",
        "start",
        metavar="FRAME@EPOCH",
        help="What the coordinates are in, such as ITRF2020@2026.5. @column reads each point's epoch or date.",
    ),
    click.option(
        "--to", "goal", metavar="FRAME@EPOCH", help="What to take them to, through the releases and models given."
    ),
]
projection = click.option(
    "--projection",
    metavar="CRS",
    help="The map projection of eastings and northings, such as EPSG:32647. It implies no datum shift.",
)


_READING: dict[str, dict[str, Any]] = {
    "encoding": {"metavar": "NAME", "help": "The text encoding, such as cp874, where it is in doubt."},
    "columns": {
        "metavar": "LIST",
        "help": "The columns in order (name,lat,lon), or by heading, number or letter (easting=X,northing=3).",
    },
    "decimal": {"type": click.Choice(["point", "comma"]), "help": "The decimal mark, where 1,234 is in doubt."},
    "packed-dms": {"is_flag": True, "help": "Read bare numbers as DDD.MMSSsss."},
    "sheet": {"metavar": "NAME", "help": "The worksheet to read or, for stations, the layer."},
    "dates": {
        "type": click.Choice(DATE_STYLES),
        "metavar": "STYLE",
        "help": f"How a column's dates are written, where that is in doubt: {', '.join(DATE_STYLES)}.",
    },
}


# The flags above, for the groups of a command's help.
PIPELINE_FLAGS = "--release --method --inverse --model --from --to"
READING_FLAGS = " ".join(f"--{name}" for name in _READING)
SIDE_FLAGS = " ".join(f"--{side}-{name}" for side in ("source", "target") for name in _READING)


def pipeline(command: _Command) -> _Command:
    """Add the options that say which way the coordinates go."""
    for option in reversed(_PIPELINE):
        command = option(command)
    return command


def reading(command: _Command) -> _Command:
    """Add the options that fill ReadOptions."""
    for name, settings in reversed(_READING.items()):
        command = click.option(f"--{name}", **settings)(command)
    return command


def reading_for_each_side(command: _Command) -> _Command:
    for side in ("target", "source"):
        for name, settings in reversed(_READING.items()):
            flag = f"--{side}-{name}" + (f"/--no-{side}-{name}" if "is_flag" in settings else "")
            own: dict[str, Any] = settings | {"default": None, "help": f"--{name} for the {side} files alone."}
            command = click.option(flag, **own)(command)
    return command


def reading_of(side: str, given: dict[str, Any]) -> dict[str, Any]:
    """Return one side's reading options, with those for both as their defaults."""
    keys = [name.replace("-", "_") for name in _READING]
    return {key: given[key] if given[f"{side}_{key}"] is None else given[f"{side}_{key}"] for key in keys}
