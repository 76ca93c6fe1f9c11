"""The commands that share and keep releases: pull, verify, keygen, push and prune."""

from pathlib import Path
from typing import Any

import click

from datumgrid.cli import options
from datumgrid.cli.console import show, showing_progress
from datumgrid.cli.help import Number
from datumgrid.errors import CheckError, InputError, counted, list_problems
from datumgrid.findings import Finding, Kind, Policy
from datumgrid.io.grids import SUFFIXES
from datumgrid.release.layout import DEFAULT_OUT, INDEX, SIGNATURE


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
    cls=Number,
    type=click.FloatRange(min=0, min_open=True),
    default=30,
    metavar="SECONDS",
    help="The longest wait for data.",
)
@click.option(
    "--retries", cls=Number, type=click.IntRange(min=0), default=3, metavar="N", help="Further tries for each file."
)
@click.option("--id", "release_id", metavar="ID", help="Fetch this release in place of the latest.")
@click.option("--allow-older", is_flag=True, help="Accept a latest release that is older than the one in DIR.")
@options.key
@options.accept
def pull(url: str, folder: Path, timeout: float, retries: int, key: Path | None, **wanted: Any) -> None:
    """Fetch an agency's latest release into DIR.

    URL is the https:// address of its output folder. With data/processed as DIR, `transform` finds it by default.
    """
    from datumgrid.release import pulling
    from datumgrid.release.download import Downloader
    from datumgrid.release.signing import PublicKey

    given, known = (PublicKey.read(key), PublicKey.remembered_in(folder)) if key else (None, None)
    with showing_progress(), Downloader(url, timeout, retries) as downloader:
        release, fetched = pulling.pull(downloader, folder, pulling.Wanted(**wanted, key=given))
    if known and known != given:
        show([Finding(Kind.RELEASE, f"{folder} now trusts the key {given}, in place of {known}.")])
    click.echo(f"Pulled {counted(fetched, 'file')}: {release}" if fetched else f"Up to date: {release}")


@click.command()
@click.argument("folder", metavar="[DIR]", type=options.PATH, default=DEFAULT_OUT)
@options.key
def verify(folder: Path, key: Path | None) -> None:
    """Check a release's checksums and, with a key, its signature.

    DIR is a release, or an output folder for its latest. Default: data/processed.
    """
    from datumgrid.release.reading import open_release
    from datumgrid.release.signing import PublicKey

    release = open_release(folder)
    trusted = PublicKey.read(key) if key else PublicKey.remembered_in(folder)
    if trusted and (fault := trusted.fault_in(release)):
        raise trusted.refusal(release.folder, fault)
    not_pulled = release.not_pulled
    names = [name for name in release.files if name not in not_pulled or (release.folder / name).exists()]
    if faults := [f"{release.folder / name} {fault}." for name in names if (fault := release.fault(name))]:
        raise CheckError(f"{list_problems(faults)}\nPull or build the release again.")
    skipped = f" ({len(release.files) - len(names)} more were not pulled)" if len(names) < len(release.files) else ""
    click.echo(f"{release.folder}: all {len(names)} files match their checksums{skipped}.")
    if trusted:
        click.echo(f"It is signed by the key {trusted}.")
    elif (release.folder / SIGNATURE).exists():
        click.echo("Its signature was not checked: give its publisher's key with --key.")


@click.command()
@click.argument("name", type=options.PATH)
def keygen(name: Path) -> None:
    """Make NAME.key and NAME.pub, for signing releases."""
    from datumgrid.release.signing import SecretKey

    secret, public = Path(f"{name}.key"), Path(f"{name}.pub")
    if taken := [path for path in (secret, public) if path.exists()]:
        raise InputError(f"{taken[0]} exists already, and a key is never overwritten. Give another name.")
    if not secret.parent.is_dir():
        raise InputError(f"{secret.parent}: there is no such folder.")
    key = SecretKey.generate()
    key.write(secret)
    key.public.write(public)
    click.echo(f"Wrote {secret}, for `build --sign`. It has no password: keep it secret, and keep a copy.")
    click.echo(f"Wrote {public}, for `pull --key`. Its id is {key.public}.")


@click.command()
@click.argument("folder", metavar="DIR", type=options.PATH)
@click.argument("url")
@click.option("--allow-older", is_flag=True, help="Go on though URL offers a newer release than DIR's latest.")
@options.accept
def push(folder: Path, url: str, allow_older: bool, accept: list[str]) -> None:
    """Copy the releases in DIR to a bucket or a folder.

    URL is s3://BUCKET/FOLDER, or a path. A bucket takes AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY, and AWS_REGION or
    AWS_ENDPOINT_URL from the environment.
    """
    from datumgrid.release import destinations, pushing

    try:
        destinations.check_address(url)
    except ValueError as error:
        raise InputError(f"URL: {error}") from None
    with showing_progress():
        release, sent = pushing.push(folder, url, Policy.of(accept), allow_older=allow_older)
    start = f"Pushed {counted(sent, 'file')}" if sent else "Up to date"
    click.echo(f"{start}: {url} offers {release.folder.name}")


@click.command()
@click.argument("folder", metavar="DIR", type=options.PATH)
@click.option(
    "--keep",
    cls=Number,
    type=click.IntRange(min=1),
    required=True,
    metavar="N",
    help="How many to keep, counting the latest.",
)
@click.option("--dry-run", is_flag=True, help="Only list what would go.")
def prune(folder: Path, keep: int, dry_run: bool) -> None:
    """Remove all but N releases from DIR, and every rejected build."""
    from datumgrid.pages.index_page import write_index
    from datumgrid.release import store
    from datumgrid.release.reading import open_latest

    open_latest(folder)  # before the lock, which would make the folder
    with showing_progress(), store.locked(folder):
        doomed = store.prunable(folder, keep)
        for path in doomed:
            if not dry_run:
                store.remove(folder, path)
            click.echo(f"{'Would remove' if dry_run else 'Removed'} {path}")
        if not dry_run and (folder / INDEX).exists():
            write_index(folder, open_latest(folder))
    if not doomed:
        click.echo("There is nothing to remove.")
