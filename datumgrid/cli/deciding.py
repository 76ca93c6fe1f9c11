"""The commands by which a person decides: approve and withdraw."""

import getpass
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from datumgrid.cli import options
from datumgrid.cli.console import showing_progress
from datumgrid.errors import DatumgridError, InputError
from datumgrid.findings import Policy
from datumgrid.release.layout import MANIFEST, REJECTED, RELEASES, REPORT, WAITING

if TYPE_CHECKING:
    from datumgrid.project.job import Ending
    from datumgrid.project.signing_off import Decision

_folder = click.argument("folder", metavar="DIR", type=options.PATH)
_by = click.option("--by", metavar="NAME", help="Who decides, as the release will say. Default: your login name.")
_sign = click.option(
    "--sign",
    type=options.PATH,
    metavar="NAME.key",
    help="Sign it with this key. Default: that of your last build there.",
)
_config = click.option(
    "--config",
    type=options.PATH,
    metavar="CONFIG",
    help="Push and send alerts as this says. Default: that of your last build there.",
)


@click.command()
@_folder
@click.option("--id", "build_id", metavar="ID", help="Only this build, whose report you have read.")
@options.accept
@_by
@_sign
@_config
def approve(folder: Path, **given: Any) -> None:
    """Publish the build that waits in the output folder DIR.

    With --accept, publish one that only those findings rejected.
    """
    from datumgrid.project import signing_off

    ending = _decide(signing_off.approve, folder, **given)
    opening = "Approved and published" if ending.state == "published" else "Published already"
    click.echo(f"{opening}: {ending.release.folder}\nReport: {ending.release.folder / REPORT}")


@click.command()
@_folder
@click.option("--why", required=True, metavar="TEXT", help="The reason, which is published.")
@click.option("--id", "build_id", metavar="ID", help="Withdraw this release, which must be the latest.")
@options.accept
@_by
@_sign
@_config
def withdraw(folder: Path, why: str, **given: Any) -> None:
    """Take back the latest release in DIR.

    The model before it is published again as a new release, which every `pull` takes.
    """
    from datumgrid.project import signing_off

    if not why.strip():
        raise InputError("--why is empty. Say what is wrong with the release.")
    ending = _decide(lambda out, decision: signing_off.withdraw(out, why, decision), folder, **given)
    manifest = ending.release.manifest
    opening = "Withdrew" if ending.state == "published" else "Withdrawn already:"
    click.echo(f"{opening} {manifest['withdrawn'][-1]['id']}. The latest is {ending.release.folder}")


def _decide(
    act: Callable[[Path, "Decision"], "Ending"],
    folder: Path,
    build_id: str | None,
    accept: list[str],
    by: str | None,
    sign: Path | None,
    config: Path | None,
) -> "Ending":
    """Carry out a decision, and then push and send alerts. A build's own folder stands for its id."""
    from datumgrid.project.config_file import load_config
    from datumgrid.project.finishing import finish
    from datumgrid.project.job import signing_key
    from datumgrid.project.records import LastBuild
    from datumgrid.project.runs import Run
    from datumgrid.project.signing_off import Decision

    if (folder / MANIFEST).exists() and folder.resolve().parent.name in (WAITING, REJECTED, RELEASES):
        build_id = folder.resolve().name
        folder = folder.resolve().parent.parent
    last = LastBuild.of(folder)
    config = config or last.config
    policy = Policy.of(accept)
    with showing_progress():
        ending = act(
            folder, Decision(by or getpass.getuser(), policy, signing_key(sign or last.sign, folder), build_id)
        )
        if config is None:
            click.echo("Note: no config is known, so any push and alerts are left to the next build.", err=True)
            return ending
        try:
            run = finish(Run(load_config(config), folder, policy, ending, is_a_build=False))
        except InputError as error:
            raise DatumgridError(f"{ending.release.folder} is the latest, but was not pushed: {error}") from None
    if run.unsent:
        click.echo(f"Warning: {run.unsent}", err=True)
    if run.push_error:
        raise DatumgridError(f"{ending.release.folder} is the latest, but was not pushed: {run.push_error}")
    return ending
