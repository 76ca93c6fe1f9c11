"""The commands that make releases: build, init and serve."""

import os
import signal
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from datumgrid import progress
from datumgrid.cli import options
from datumgrid.cli.console import command_line, print_table, show, showing_progress
from datumgrid.cli.help import Grouped, Number
from datumgrid.errors import InputError
from datumgrid.findings import Finding, Policy
from datumgrid.release.layout import INDEX, LATEST, REPORT

if TYPE_CHECKING:
    from datumgrid.project.init import Side
    from datumgrid.project.job import Ending

_VELOCITY_FLAGS = {"--velocities", "--check-velocities", "--velocity-unit"}
_MOTION_FLAGS = {"--series", "--changes", "--events", *_VELOCITY_FLAGS}
_GEOID_FLAGS = {"--benchmarks", "--check-benchmarks", "--geoid"}


@click.command()
@click.argument("config", type=options.PATH, required=False)
@options.out
@click.option("--force", is_flag=True, help="Build even if nothing has changed. The gate still applies.")
@options.sign
@options.accept
@options.strict_build
def build(config: Path | None, out: Path, force: bool, sign: Path | None, accept: list[str], strict: bool) -> None:
    """Build, validate and publish a transformation.

    CONFIG is the file that `init` wrote, or its folder. With none, this builds Thailand's from the bundled coordinates.
    """
    from datumgrid.flows.launch import launch
    from datumgrid.project.config_file import bundled_config

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with showing_progress():
        run = launch(config or bundled_config(), out, Policy.of(accept, strict), sign, force)
    if run.ending:
        _report(run.ending)
    if run.unsent:
        click.echo(f"Warning: {run.unsent}", err=True)
    sys.exit(1 if run.result().state == "rejected" else 0)


def _report(outcome: "Ending") -> None:
    from datumgrid.project.runs import verdict_of
    from datumgrid.release.stored_findings import findings_in

    folder = outcome.release.folder
    manifest = outcome.release.manifest
    if outcome.state == "unchanged":
        click.echo(f"Up to date: the inputs, settings and version are unchanged since {folder}. --force builds anyway.")
        return
    if outcome.state == "withdrawn":
        click.echo(verdict_of(outcome))
        return
    findings = findings_in(outcome.release)
    show(finding for finding in findings if not Policy.of(manifest["accepted"]).refuses(finding.kind))
    click.echo(f"\n{manifest['summary']['title']}")
    print_table(manifest["summary"]["rows"])
    if outcome.state == "rejected":
        for objection in manifest["rejected"]:
            click.echo(f"Rejected: {objection}", err=True)
        click.echo(f"\nNot published, and {LATEST} is as it was. The rejected build is kept in {folder}")
    elif outcome.state == "waiting":
        approve = command_line("datumgrid", "approve", str(folder.parent.parent), "--id", folder.name)
        click.echo(f"\nIt passed the gate, and waits for approval. Read its report, and then run:\n  {approve}")
    else:
        click.echo(f"\nRecommended method: {manifest['recommended']}\nRelease: {folder}")
        click.echo(f"Pages:   {folder.parent.parent / INDEX}")
    click.echo(f"Report:  {folder / REPORT}")


@click.command(
    cls=Grouped,
    groups={
        "Stations in two frames": "--source --target --*-crs --*-epoch",
        "Motion in one frame": "--crs --series --changes --events --velocities --velocity-unit",
        "A geoid, with --crs": "--benchmarks --geoid",
        "Checking the model": "--hold-out --check-* --compare",
        "Reading the files": f"{options.READING_FLAGS} {options.SIDE_FLAGS}",
    },
)
@click.argument("folder", metavar="DIR", type=options.PATH)
@click.option("--source", type=options.PLACE, metavar="FILE", help="The stations in the frame to transform from.")
@click.option("--target", type=options.PLACE, metavar="FILE", help="The same stations in the frame to transform to.")
@click.option("--source-crs", metavar="CRS", help="The source's CRS: an EPSG code, WKT or a PROJ string.")
@click.option("--target-crs", metavar="CRS", help="The target's CRS.")
@click.option("--source-epoch", metavar="EPOCH", help="When the source coordinates held: a decimal year or a date.")
@click.option("--target-epoch", metavar="EPOCH", help="When the target coordinates held.")
@click.option("--check-source", type=options.PLACE, metavar="FILE", help="Check points in the source frame.")
@click.option("--check-target", type=options.PLACE, metavar="FILE", help="The same check points in the target frame.")
@click.option(
    "--hold-out",
    cls=Number,
    type=click.IntRange(2),
    metavar="N",
    help="Set aside every Nth station, by name, as a check point.",
)
@click.option(
    "--compare", multiple=True, metavar="FILE|CODE", help="A published model or geoid, to be measured beside yours."
)
@click.option(
    "--velocities", type=options.PLACE, metavar="FILE", help="Site velocities: a table, GLOBK's .vel or SINEX."
)
@click.option(
    "--series",
    multiple=True,
    metavar="GLOB",
    help="Stations' positions over time: tables, SINEX, Bernese, tenv3 or .pos files. Quote the glob.",
)
@click.option(
    "--changes", type=options.PLACE, metavar="FILE", help="The series' changes of equipment, and spans to leave out."
)
@click.option("--events", type=options.PLACE, metavar="FILE", help="A list of earthquakes, for a deformation model.")
@click.option(
    "--crs", metavar="CRS", help="The frame of the velocities, the series, the earthquakes or the benchmarks."
)
@click.option(
    "--benchmarks", type=options.PLACE, metavar="FILE", help="Marks with an ellipsoidal and a levelled height."
)
@click.option(
    "--geoid", type=options.PLACE, metavar="FILE", help="The geoid to start from, as GeoTIFF or GTX. A site needs none."
)
@click.option("--check-benchmarks", type=options.PLACE, metavar="FILE", help="Marks to check the geoid at.")
@click.option("--check-velocities", type=options.PLACE, metavar="FILE", help="Sites to check the velocity model at.")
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

    Give stations in two frames, motion in one, or levelled marks for a geoid:

    \b
      datumgrid init model --source old.csv --source-crs EPSG:8998 \\
                           --target new.csv --target-crs EPSG:8999
      datumgrid init model --crs EPSG:9000 --series 'weekly/*.snx' --events events.csv
      datumgrid init model --crs EPSG:9000 --benchmarks marks.csv --geoid egm2008.tif

    Stations may be a table, or a GIS layer of named points. A file or a glob may be at an https:// or s3:// address.
    """
    from datumgrid.project.init import write_config

    sides = _sides_of(given)
    with showing_progress():
        made = write_config(folder, sides, compare, hold_out, Policy.of(accept, strict))
    click.echo("\n".join(made.readings), err=True)
    show(made.findings)
    click.echo("\n".join(made.choices))
    command = command_line("datumgrid", "build", str(made.path), "--out", str(folder / "out"))
    click.echo(f"Wrote {made.path}. Next:\n  {command}")


def _sides_of(given: dict[str, Any]) -> dict[str, "Side"]:
    """Return the sections of the config, for the one kind of model that the flags ask for."""
    flags = {f"--{key.replace('_', '-')}" for key, value in given.items() if value not in (None, ())}
    of_frames = sorted(flag for flag in flags if "source" in flag or "target" in flag)
    of_motion = sorted(flags & {"--crs", *_MOTION_FLAGS})
    if not (of_frames or flags & (_MOTION_FLAGS | _GEOID_FLAGS)):
        raise click.UsageError(
            "Give the data to fit: --source and --target for a shift between two frames; --series, --velocities or "
            "--events for motion within one; or --benchmarks for a geoid."
        )
    if of_a_geoid := sorted(flags & _GEOID_FLAGS):
        if others := [*of_frames, *sorted(flags & _MOTION_FLAGS)]:
            raise click.UsageError(f"{of_a_geoid[0]} is for a geoid, and {others[0]} is not.")
        return _geoid_sides(flags, given)
    if of_frames and of_motion:
        raise click.UsageError(f"{of_frames[0]} is for stations in two frames, and {of_motion[0]} for motion in one.")
    return _motion_sides(flags, given) if of_motion else _frame_sides(flags, given)


def _frame_sides(flags: set[str], given: dict[str, Any]) -> dict[str, "Side"]:
    from datumgrid.project.init import Side

    _require(flags, "--source", "--target", "--source-crs", "--target-crs")
    if ("--check-source" in flags) != ("--check-target" in flags):
        raise InputError("Give both --check-source and --check-target, or neither.")
    sides = {}
    for key in ("source", "target"):
        reading = options.reading_of(key, given) | _dated(key, given)
        sides[key] = Side(given[key], given[f"{key}_crs"], given[f"check_{key}"], reading)
    return sides


def _motion_sides(flags: set[str], given: dict[str, Any]) -> dict[str, "Side"]:
    from datumgrid.project.init import Side

    if flags & _VELOCITY_FLAGS or not flags & {"--series", "--events"}:
        _require(flags, "--velocities")
    if "--changes" in flags:
        _require(flags, "--series")
    _require(flags, "--crs")
    reading = options.reading_of("source", given)
    sides = {}
    if given["series"]:
        sides["series"] = Side(given["series"], given["crs"], None, reading, given["changes"])
    if given["events"]:
        sides["events"] = Side(given["events"], given["crs"], None, reading)
    if given["velocities"]:
        with_unit = reading | {"unit": given["velocity_unit"]}
        sides["velocities"] = Side(given["velocities"], given["crs"], given["check_velocities"], with_unit)
    return sides


def _geoid_sides(flags: set[str], given: dict[str, Any]) -> dict[str, "Side"]:
    from datumgrid.project.init import Side

    _require(flags, "--benchmarks", "--crs")
    reading = options.reading_of("source", given)
    return {
        "benchmarks": Side(given["benchmarks"], given["crs"], given["check_benchmarks"], reading, geoid=given["geoid"])
    }


def _require(flags: set[str], *needed: str) -> None:
    for flag in needed:
        if flag not in flags:
            raise click.UsageError(f"Missing option '{flag}'.")


def _dated(side: str, given: dict[str, Any]) -> dict[str, float]:
    from datumgrid.geodesy.dates import parse_epoch

    text = given[f"{side}_epoch"]
    findings = list[Finding]()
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
    cls=Number,
    metavar="PORT",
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
    """Rebuild on a schedule, whenever the inputs change.

    CONFIG is as for `build`. Each run fetches any feeds, builds, pushes and sends alerts, as the config says.
    It runs until Ctrl-C, and prints the address of a page that shows every run.
    """
    from datumgrid.project.alerts.sending import faults_in_addresses
    from datumgrid.project.config_file import bundled_config, load_config
    from datumgrid.project.job import signing_key
    from datumgrid.serve.child import Server, stop_runs

    loaded = load_config(config or bundled_config())
    schedule = cron or loaded.settings.run.cron
    signing_key(sign, out)  # so that a bad key is named now, and not at the first tick
    for fault in faults_in_addresses(loaded):
        click.echo(f"Warning: {fault}", err=True)
    parameters = {"config": str(loaded.path.absolute()), "out": str(out.absolute()), "accept": accept, "strict": strict}

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    server = Server(port, for_schedules=True)
    try:
        with showing_progress():
            progress.step("Starting Prefect, which keeps the schedule")
            url = server.address()
            # Prefect reads the server's address as it is imported.
            from datumgrid.serve.cron import next_times
            from datumgrid.serve.naming import claim_deployment
            from datumgrid.serve.upkeep import KEY_VARIABLE, serve_forever

            os.environ[KEY_VARIABLE] = str(sign.absolute()) if sign else ""
            times = next_times(schedule, 3)
            server.wait()
        name = claim_deployment(loaded.settings.title or loaded.settings.default_title, str(out.absolute()))
        login = {"PREFECT_API_AUTH_STRING": server.login} if server.is_own else {}
        now = command_line("prefect", "deployment", "run", f"datumgrid/{name}", **login, PREFECT_API_URL=url)
        own_server = f"Prefect's UI: {url.removesuffix('/api')}\nIts login: {server.login}"
        lines = [
            own_server if server.is_own else f"Using your Prefect server: {url}",
            f"Checking {loaded.path} on the schedule '{schedule}' (UTC); releases go to {out}. Ctrl-C stops.",
            f"Next: {', '.join(f'{time:%a %Y-%m-%d %H:%M}' for time in times)} UTC.",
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
