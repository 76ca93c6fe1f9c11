"""The commands that make releases: build, init and serve."""

import gc
import signal
import sys
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from datumgrid import progress
from datumgrid.cli import options
from datumgrid.cli.console import command_line, print_table, show, showing_progress
from datumgrid.cli.help import Grouped
from datumgrid.errors import InputError
from datumgrid.findings import Finding, Policy
from datumgrid.release.layout import INDEX, LATEST, REPORT

if TYPE_CHECKING:
    from datumgrid.project.config_file import Config
    from datumgrid.project.job import Ending


@click.command()
@click.argument("config", type=options.PATH, required=False)
@options.out
@click.option("--force", is_flag=True, help="Build even if nothing has changed. The gate still applies.")
@options.sign
@options.accept
@options.strict_build
def build(config: Path | None, out: Path, force: bool, sign: Path | None, accept: list[str], strict: bool) -> None:
    """Build, validate and publish a transformation.

    With no CONFIG, builds Thailand's from the bundled coordinates.
    """
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with showing_progress():
        loaded, outcome = _build(config, out, force, sign, Policy.of(accept, strict))
    _report(outcome)
    if loaded.settings.run.push:
        from datumgrid.project.publishing import push_if_set

        with showing_progress():
            push_if_set(loaded, out, accept)
    sys.exit(1 if outcome.state == "rejected" else 0)


def _build(config: Path | None, out: Path, force: bool, sign: Path | None, policy: Policy) -> tuple["Config", "Ending"]:
    from datumgrid.serve.child import Server

    # Where a build is certain, the server starts while the library loads.
    server = Server() if force or not out.exists() else None
    gc.disable()  # collecting while so much is imported frees nothing, and takes seconds
    from datumgrid.project.config_file import bundled_config
    from datumgrid.project.job import dry_run, earlier_outcome, gather_inputs, sign_with, signing_key

    config = config or bundled_config()
    sign_with(sign)
    key, inputs = signing_key(out), gather_inputs(config, policy)
    if server is None and (outcome := earlier_outcome(inputs, out, key)):
        if outcome.state == "rejected":
            progress.step("These inputs were built and rejected before; --force builds them again")
        return inputs.config, outcome
    progress.step("Checking the inputs")
    dry_run(inputs, out, key)

    progress.step("Starting Prefect")
    server = server or Server()
    server.address()
    from datumgrid.flows.runners import run_build

    # These are needed later, and are free to load while the server starts. xarray loads Dask wherever it is installed.
    for module in ("xarray", "rasterio", "pyarrow.dataset", *["dask.array"] * bool(find_spec("dask"))):
        import_module(module)
    gc.freeze()
    gc.enable()
    server.wait()
    return inputs.config, run_build(config, out, inputs.config.settings.run, force, False, policy)


def _report(outcome: "Ending") -> None:
    from datumgrid.evaluate.summary import short_table
    from datumgrid.release.stored_findings import findings_in

    folder, manifest = outcome.release.folder, outcome.release.manifest
    if outcome.state == "unchanged":
        click.echo(f"Up to date: the inputs, settings and version are unchanged since {folder}. --force builds anyway.")
        return
    findings = findings_in(outcome.release)
    show(finding for finding in findings if not Policy.of(manifest["accepted"]).refuses(finding.kind))
    title, rows = short_table(folder)
    click.echo(f"\n{title}")
    print_table(rows)
    if outcome.state == "rejected":
        for objection in manifest["rejected"]:
            click.echo(f"Rejected: {objection}", err=True)
        click.echo(f"\nNot published, and {LATEST} is as it was. The rejected build is kept in {folder}")
    else:
        click.echo(f"\nRecommended method: {manifest['recommended']}\nRelease: {folder}")
        click.echo(f"Pages:   {folder.parent.parent / INDEX}")
    click.echo(f"Report:  {folder / REPORT}")


@click.command(
    cls=Grouped,
    groups={
        "Stations in two frames": "--source --target --*-crs --*-epoch --check-source --check-target --compare",
        "Motion in one frame": "--crs --series --events --*velocit*",
        "Reading the files": f"{options.READING_FLAGS} {options.SIDE_FLAGS}",
    },
)
@click.argument("folder", metavar="DIR", type=options.PATH)
@click.option("--source", type=options.PATH, metavar="FILE", help="The stations in the frame to transform from.")
@click.option("--target", type=options.PATH, metavar="FILE", help="The same stations in the frame to transform to.")
@click.option("--source-crs", metavar="CRS", help="An EPSG code, WKT or a PROJ string.")
@click.option("--target-crs", metavar="CRS", help="Likewise.")
@click.option("--source-epoch", metavar="EPOCH", help="When the source coordinates held: a decimal year or a date.")
@click.option("--target-epoch", metavar="EPOCH", help="Likewise.")
@click.option("--check-source", type=options.PATH, metavar="FILE", help="Check points in the source frame.")
@click.option("--check-target", type=options.PATH, metavar="FILE", help="The same check points in the target frame.")
@click.option(
    "--hold-out", type=click.IntRange(2), metavar="N", help="Set aside every Nth station, by name, as a check point."
)
@click.option(
    "--compare", multiple=True, metavar="FILE|CODE", help="A published model to measure beside ours in every build."
)
@click.option(
    "--velocities", type=options.PATH, metavar="FILE", help="Site velocities: a table, GLOBK's .vel or SINEX."
)
@click.option(
    "--series",
    multiple=True,
    metavar="GLOB",
    help="Stations' positions over time: tables, SINEX, Bernese or tenv3 files. Quote the glob.",
)
@click.option("--events", type=options.PATH, metavar="FILE", help="A list of earthquakes, for a deformation model.")
@click.option("--crs", metavar="CRS", help="The frame of the velocities, the series and the earthquakes.")
@click.option("--check-velocities", type=options.PATH, metavar="FILE", help="Sites to check the velocity model at.")
@click.option(
    "--velocity-unit", type=click.Choice(["mm/yr", "cm/yr", "m/yr"]), help="For a table whose headings give none."
)
@options.reading
@options.reading_for_each_side
@options.accept
@options.strict_build
def init(
    folder: Path, hold_out: int | None, compare: tuple[str, ...], accept: list[str], strict: bool, **given: Any
) -> None:
    """Write DIR/datumgrid.toml for your own data.

    Give stations in two frames (--source, --target, --source-crs and --target-crs), or motion in one (--crs):
    --velocities or --series, and any earthquakes as --events. Stations may be a table, or a GIS layer of named points.
    """
    from datumgrid.project.init_config import Side, write_config
    from datumgrid.project.init_deformation import write_deformation_config
    from datumgrid.project.settings import NOTHING_TO_COMPARE

    flags = {f"--{key.replace('_', '-')}" for key, value in given.items() if value not in (None, ())}
    of_frames = sorted(flag for flag in flags if "source" in flag or "target" in flag)
    of_velocities = sorted(flag for flag in flags if "velocit" in flag or flag in ("--crs", "--series", "--events"))
    is_deformation = bool(flags & {"--series", "--events"})
    if of_frames and of_velocities:
        raise click.UsageError(
            f"{of_frames[0]} is for stations in two frames, and {of_velocities[0]} for motion in one."
        )
    needed = ["--velocities"] * (not is_deformation or any("velocit" in flag for flag in flags)) + ["--crs"]
    for flag in needed if of_velocities else ("--source", "--target", "--source-crs", "--target-crs"):
        if flag not in flags:
            raise click.UsageError(f"Missing option '{flag}'.")
    if ("--check-source" in flags) != ("--check-target" in flags):
        raise InputError("Give both --check-source and --check-target, or neither.")
    if of_velocities:
        more = options.reading_of("source", given) | {"unit": given["velocity_unit"]}
        sides = [Side(given["velocities"], given["crs"], given["check_velocities"], more)]
    else:
        sides = [
            Side(
                given[key],
                given[f"{key}_crs"],
                given[f"check_{key}"],
                options.reading_of(key, given) | _dated(key, given),
            )
            for key in ("source", "target")
        ]
    if is_deformation and compare:
        raise InputError(f"--compare: {NOTHING_TO_COMPARE}")
    policy = Policy.of(accept, strict)
    with showing_progress():
        if is_deformation:
            lists, velocities = (given["series"], given["events"]), sides[0] if given["velocities"] else None
            made = write_deformation_config(
                folder, given["crs"], *lists, velocities, options.reading_of("source", given), hold_out, policy
            )
        else:
            made = write_config(folder, *sides, compare=compare, hold_out_every=hold_out, policy=policy)
    click.echo("\n".join(made.readings), err=True)
    show(made.findings)
    click.echo("\n".join(made.choices))
    command = command_line("datumgrid", "build", str(made.path), "--out", str(folder / "out"))
    click.echo(f"Wrote {made.path}. Next:\n  {command}")


def _dated(side: str, given: dict[str, Any]) -> dict[str, float]:
    from datumgrid.geodesy.dates import parse_epoch

    text, findings = given[f"{side}_epoch"], list[Finding]()
    try:
        keys = {} if text is None else {"epoch_year": round(parse_epoch(text, findings), 5)}
    except ValueError as error:
        raise InputError(f"--{side}-epoch: {text!r} {error}") from None
    show(findings)
    return keys


@click.command()
@click.argument("config", type=options.PATH, required=False)
@options.out
@click.option("--cron", metavar="EXPRESSION", help="When to look for changes, in UTC. Default: the config's run.cron.")
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    default=4200,
    help="For Prefect's server. If it is in use, another is taken.",
)
@options.sign
@options.accept
@options.strict_build
def serve(
    config: Path | None, out: Path, cron: str | None, port: int, sign: Path | None, accept: list[str], strict: bool
) -> None:
    """Rebuild on a schedule, whenever the inputs change."""
    from datumgrid.project.config_file import bundled_config, load_config
    from datumgrid.project.job import sign_with, signing_key
    from datumgrid.serve.child import Server, stop_runs

    loaded = load_config(config or bundled_config())
    schedule = cron or loaded.settings.run.cron
    sign_with(sign)
    signing_key(out)  # so that a bad key is named now, and not at the first tick
    parameters = {"config": str(loaded.path.absolute()), "out": str(out.absolute()), "accept": accept, "strict": strict}

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    server = Server(port, for_schedules=True)
    try:
        url = server.address()
        from datumgrid.serve.cron import next_times
        from datumgrid.serve.upkeep import deployment_for, serve_forever

        name, times = deployment_for(str(out.absolute())), next_times(schedule, 3)
        server.wait()
        login = {"PREFECT_API_AUTH_STRING": server.login} if server.is_own else {}
        now = command_line("prefect", "deployment", "run", f"datumgrid/{name}", **login, PREFECT_API_URL=url)
        own_server = f"Prefect's UI: {url.removesuffix('/api')}\nIts login: {server.login}"
        lines = [
            own_server if server.is_own else f"Using your Prefect server: {url}",
            f"Checking {loaded.path} on the schedule '{schedule}' (UTC); releases go to {out}. Ctrl-C stops.",
            f"Next: {', '.join(f'{each:%a %Y-%m-%d %H:%M}' for each in times)} UTC.",
            f"To start a run now: {now}\n",
        ]
        serve_forever(
            server,
            lambda text: click.echo(f"Warning: {text}", err=True),
            name=name,
            cron=schedule,
            parameters=parameters,
            greeting="\n".join(lines),
        )
    except KeyboardInterrupt:
        click.echo("Stopped.", err=True)
    finally:
        stop_runs(server)
