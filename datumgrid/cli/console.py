"""What the commands show. Results go to standard output; progress and warnings go to standard error."""

import shlex
import subprocess
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import click

from datumgrid import progress

if TYPE_CHECKING:
    from datumgrid.operations.log import Log

_QUIET_SECONDS = 1.5  # a short run shows no counter at all
_LOG_INTERVAL_SECONDS = 3.0


def warn(messages: Iterable[str]) -> None:
    for message in messages:
        click.echo(f"Warning: {message}", err=True)


def tell(reading: str, notes: list[str], log: "Log", noun: str = "point") -> None:
    """Show how a file was read, the routes that its points took, and the warnings."""
    click.echo(reading, err=True)
    for route in log.routes:
        click.echo(f"Route:\n{route}", err=True)
    warn(dict.fromkeys(notes + log.notes(noun)))


def command_line(*words: str, **variables: str) -> str:
    """Return a command to paste into this system's shell, which is PowerShell on Windows."""
    if sys.platform == "win32":
        return "".join(f'$env:{name}="{value}"; ' for name, value in variables.items()) + subprocess.list2cmdline(words)
    return "".join(f"{name}={shlex.quote(value)} " for name, value in variables.items()) + shlex.join(words)


def print_table(rows: Sequence[dict[str, str]], err: bool = False) -> None:
    """Print a table without wrapping or cutting it to the terminal's width, since a shortened number is a wrong one."""
    from rich.cells import cell_len

    lines = [list(rows[0]), *(list(row.values()) for row in rows)]
    widths = [max(map(cell_len, cells)) for cells in zip(*lines, strict=True)]
    for cells in lines:
        gaps = [" " * (width - cell_len(cell)) for cell, width in zip(cells, widths, strict=True)]
        click.echo("  ".join([cells[0] + gaps[0], *map(str.__add__, gaps[1:], cells[1:])]).rstrip(), err=err)


@contextmanager
def showing_progress() -> Iterator[None]:
    """Show progress messages while the block runs."""
    handler = _ProgressHandler()
    try:
        with progress.listening(handler.show):
            yield
    finally:
        handler.finish()


class _ProgressHandler:
    """Shows progress.

    A step gets a line. A counter spins in place on a terminal, and gets a line now and then in a log.
    """

    def __init__(self) -> None:
        self._started = time.monotonic()
        self._next_tick = self._started + _QUIET_SECONDS
        self._status: Any = None

    def show(self, message: str, is_step: bool) -> None:
        now = time.monotonic()
        if not is_step and now < self._next_tick:
            return
        line = f"[{now - self._started:5.1f} s] {message}"
        if not sys.stderr.isatty():
            self._next_tick = now + _LOG_INTERVAL_SECONDS
            click.echo(line, err=True)
            return
        from rich.console import Console
        from rich.text import Text

        if self._status is None:
            self._status = Console(stderr=True).status("")
            self._status.start()
        self._status.update(Text("" if is_step else message))
        if is_step:
            self._status.console.print(Text(line))

    def finish(self) -> None:
        if self._status is not None:
            self._status.stop()
