"""The `datumgrid` command. Each subcommand imports what it needs when it runs, so that `--help` is instant."""

import io
import os
import signal
import sys

import click

from datumgrid.cli import applying, building, checking, deciding, exporting, sharing
from datumgrid.cli.help import GroupedCommands
from datumgrid.errors import DatumgridError, InputError
from datumgrid.installs import advice_for
from datumgrid.version import __version__


@click.group(
    cls=GroupedCommands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100, "show_default": True},
)
@click.version_option(__version__, prog_name="datumgrid")
def datumgrid() -> None:
    """Turn stations known in two reference frames into a checked, published datum transformation.

    To begin, `datumgrid build` makes Thailand's, and `datumgrid transform points.csv` applies it. Each command has its
    own --help.

    Exit status: 0 done; 1 done in part, or a check failed; 2 bad input or usage.
    """


datumgrid.add_commands(
    "Apply a model", applying.transform, applying.parcel, checking.check, exporting.export, exporting.register
)
datumgrid.add_commands("Make one", building.init, building.build, building.serve, deciding.approve, deciding.withdraw)
datumgrid.add_commands("Share releases", sharing.pull, sharing.verify, sharing.keygen, sharing.push, sharing.prune)


def _leave(number: int, _: object) -> None:
    """End by an exception, so that what was half written is removed."""
    sys.exit(128 + number)


def main() -> None:
    """Run the `datumgrid` command."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a Thai name must not crash an ASCII terminal
    for name in ("SIGTERM", "SIGHUP"):  # Windows lacks the second, and nohup ignores it
        if (number := getattr(signal, name, None)) and signal.getsignal(number) is signal.SIG_DFL:
            signal.signal(number, _leave)
    try:
        datumgrid(prog_name="datumgrid")
    except DatumgridError as error:
        click.echo(f"Error: {error}", err=True)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except OSError as error:
        where = f"{os.fsdecode(error.filename)}: " if isinstance(error.filename, str | bytes | os.PathLike) else ""
        click.echo(f"Error: {where}{error.strerror or error}.", err=True)
        sys.exit(2 if isinstance(error, PermissionError) else 1)
    except ModuleNotFoundError as error:
        click.echo(f"Error: this command {advice_for(error.name)}", err=True)
        sys.exit(2)
    except MemoryError:
        click.echo("Error: out of memory. Use a coarser grid or a smaller file.", err=True)
        sys.exit(1)
