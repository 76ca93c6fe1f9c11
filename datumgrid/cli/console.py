"""What the commands show. Results go to standard output; progress and findings go to standard error."""

import shlex
import shutil
import subprocess
import sys
import time
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

import click

from datumgrid import progress
from datumgrid.findings import Finding, Outcome, not_followed, with_followed

_QUIET_SECONDS = 1.5  # a short run shows no counter at all
_LOG_INTERVAL_SECONDS, _REDRAW_SECONDS = 3.0, 0.1


def show(findings: Iterable[Finding]) -> None:
    """Print the findings of a run that has gone on. Only a doubt about its results is a warning."""
    for finding in dict.fromkeys(findings):
        openings = {Outcome.MARKED: "Warning", Outcome.REFUSED: f"Accepted {finding.name}"}
        click.echo(f"{openings.get(finding.outcome, 'Note')}: {finding}", err=True)


def tell(reading: str, findings: Sequence[Finding], routes: Iterable[str]) -> None:
    """Show how a file was read, the routes that its points took, and what else was found."""
    click.echo(with_followed(reading, findings), err=True)
    for route in routes:
        click.echo(f"Route:\n{route}", err=True)
    show(not_followed(findings))


def command_line(*words: str, **variables: str) -> str:
    """Return a command to paste into this system's shell, which is PowerShell on Windows."""
    if sys.platform == "win32":
        return "".join(f'$env:{name}="{value}"; ' for name, value in variables.items()) + subprocess.list2cmdline(words)
    return "".join(f"{name}={shlex.quote(value)} " for name, value in variables.items()) + shlex.join(words)


def setting_variable(name: str, value: str) -> str:
    """Return the line that sets an environment variable in this system's shell."""
    return f'$env:{name}="{value}"' if sys.platform == "win32" else f"export {name}={shlex.quote(value)}"


def print_table(rows: Sequence[dict[str, str]], err: bool = False) -> None:
    """Print a table without wrapping or cutting it to the terminal's width, since a shortened number is a wrong one."""
    lines = [list(rows[0]), *(list(row.values()) for row in rows)]
    widths = [max(map(_columns_of, cells)) for cells in zip(*lines, strict=True)]
    for cells in lines:
        gaps = [" " * (width - _columns_of(cell)) for cell, width in zip(cells, widths, strict=True)]
        click.echo("  ".join([cells[0] + gaps[0], *map(str.__add__, gaps[1:], cells[1:])]).rstrip(), err=err)


def _columns_of(text: str) -> int:
    """Return the width of some text on a terminal. Thai vowels and tone marks take none, and Chinese letters two."""
    letters = (each for each in text if unicodedata.category(each) not in ("Mn", "Me", "Cf"))
    return sum(1 + (unicodedata.east_asian_width(each) in "WF") for each in letters)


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

    A step gets a line. A counter is rewritten in place on a terminal, and gets a line now and then in a log.
    """

    def __init__(self) -> None:
        self._started = time.monotonic()
        self._next_tick = self._started + _QUIET_SECONDS
        self._counter_columns = 0

    def show(self, message: str, is_kept: bool) -> None:
        now = time.monotonic()
        if not is_kept and now < self._next_tick:
            return
        line = f"[{now - self._started:5.1f} s] {message}"
        is_terminal = sys.stderr.isatty()
        self._next_tick = now + (_REDRAW_SECONDS if is_terminal else _LOG_INTERVAL_SECONDS)
        self.finish()
        if is_kept or not is_terminal:
            click.echo(line, err=True)
        else:
            line = line[: shutil.get_terminal_size().columns - 1]  # a wrapped line could not be rubbed out
            self._counter_columns = _columns_of(line)
            click.echo(line, nl=False, err=True)

    def finish(self) -> None:
        """Rub out the counter, if one is showing."""
        if self._counter_columns:
            click.echo(f"\r{' ' * self._counter_columns}\r", nl=False, err=True)
            self._counter_columns = 0
