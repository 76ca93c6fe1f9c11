"""The commands for those who consume releases: pull and verify."""

from pathlib import Path

import click

from datumgrid.cli import options
from datumgrid.cli.console import showing_progress
from datumgrid.errors import CheckError, counted, list_problems
from datumgrid.formats import SUFFIXES
from datumgrid.release.layout import DEFAULT_OUT


@click.command()
@click.argument("url")
@click.argument("folder", metavar="DIR", type=options.PATH)
@click.option(
    "--method", "methods", multiple=True, metavar="NAME", help="Only this method, or `recommended`. Repeatable."
)
@click.option(
    "--format",
    "formats",
    multiple=True,
    type=click.Choice(list(SUFFIXES)),
    help="Only this format; transform needs netcdf. Repeatable.",
)
@click.option(
    "--timeout",
    type=click.FloatRange(min=0, min_open=True),
    default=30,
    metavar="SECONDS",
    help="The longest wait for data.",
)
@click.option("--retries", type=click.IntRange(min=0), default=3, metavar="N", help="Further tries for each file.")
def pull(
    url: str, folder: Path, methods: tuple[str, ...], formats: tuple[str, ...], timeout: float, retries: int
) -> None:
    """Fetch the latest release from the output folder served at URL."""
    from datumgrid.release.download import Downloader
    from datumgrid.release.pulling import pull_latest

    with showing_progress(), Downloader(url, timeout, retries) as downloader:
        release, fetched = pull_latest(downloader, folder, methods, formats)
    click.echo(f"Pulled {counted(fetched, 'file')}: {release}" if fetched else f"Up to date: {release}")


@click.command()
@click.argument("folder", metavar="[DIR]", type=options.PATH, default=DEFAULT_OUT)
def verify(folder: Path) -> None:
    """Check a release's checksums.

    DIR is a release, or an output folder for its latest. Default: data/processed.
    """
    from datumgrid.release.reading import open_release

    release = open_release(folder)
    not_pulled = release.not_pulled
    names = [name for name in release.files if name not in not_pulled or (release.folder / name).exists()]
    if faults := [f"{release.folder / name} {fault}." for name in names if (fault := release.fault(name))]:
        raise CheckError(f"{list_problems(faults)}\nPull or build the release again.")
    skipped = f" ({len(release.files) - len(names)} more were not pulled)" if len(names) < len(release.files) else ""
    click.echo(f"{release.folder}: all {len(names)} files match their checksums{skipped}.")
