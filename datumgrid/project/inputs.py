"""The files of one build: found, read once and fingerprinted."""

import glob
import hashlib
import json
import os
import re
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path, PurePosixPath

import pandas as pd
import psutil
from threadpoolctl import threadpool_limits

from datumgrid.errors import DatumgridError, InputError, list_names
from datumgrid.evaluate.accuracy import UNTRANSFORMED
from datumgrid.evaluate.baselines import Baseline, as_compared, baselines_of
from datumgrid.files import InputFile, lasting_scratch
from datumgrid.findings import DEFAULT_POLICY, OF_ONE_BUILD, Finding, Kind, Policy
from datumgrid.fitting.common_points import CommonPoints, common_points_of, hold_out
from datumgrid.fitting.gridding import GridPlan
from datumgrid.fitting.motion.observed import Observed
from datumgrid.fitting.network import Network, fit_network
from datumgrid.fitting.residuals import plan_grids
from datumgrid.geodesy.frames import Frame
from datumgrid.interpolation import METHODS
from datumgrid.io.grids.published.json_models import grids_of
from datumgrid.io.grids.published.loading import is_code, load_published
from datumgrid.io.layers.inputs.as_points import read_stations
from datumgrid.io.layers.inputs.opening import parts_beside
from datumgrid.io.points.files import parse_points
from datumgrid.io.points.georeference.placing import Bounds
from datumgrid.io.points.options import ReadOptions
from datumgrid.io.points.parse.points import Points
from datumgrid.io.stations.events import Events, read_events, tables_beside
from datumgrid.io.stations.files import FrameFiles
from datumgrid.io.stations.series import read_series
from datumgrid.io.stations.velocities import read_sites
from datumgrid.model.helmert_grid import HELMERT_ONLY
from datumgrid.names import name_key
from datumgrid.project.config_file import Config
from datumgrid.project.settings import Settings
from datumgrid.project.sources import Sources
from datumgrid.release.layout import RAW_INPUT_INDEX
from datumgrid.version import __version__

_UNFINISHED_ENDINGS = (".part", ".partial", ".filepart", ".tmp", ".crdownload", ".swp", ".bak", "~")

Role = tuple[str, str]  # a section, and "stations", "checkpoints" or the number of a path in its list
_COMPARE = "compare"
OWN_CASES = UNTRANSFORMED, HELMERT_ONLY, *METHODS


class StillCopyingError(DatumgridError):
    """An input is not whole yet."""


@dataclass(frozen=True)
class Inputs:
    """A config and the bytes of every file that it names, and what follows quickly from them."""

    config: Config
    files: dict[Role, list[InputFile]]
    policy: Policy

    @cached_property
    def as_read(self) -> tuple[CommonPoints, CommonPoints | None]:
        """The stations and any check points, before any station is held out."""
        settings = self.config.settings
        stations, checkpoints = read_sources(settings, self.files, settings.grid.spec.bounds_deg)
        self._settle(
            stations.findings, lambda names: [name for name in names if name_key(name) not in stations.keys_read]
        )
        self.policy.enforce(checkpoints.findings if checkpoints else [])
        return stations, checkpoints

    @cached_property
    def points(self) -> tuple[CommonPoints, CommonPoints | None]:
        """The stations, and the check points if there are any."""
        return hold_out(*self.as_read, self.config.settings.validation.hold_out)

    @cached_property
    def motion_as_read(self) -> tuple[Observed, CommonPoints | None]:
        """All that a deformation model is made from, and any sites that only check it."""
        settings = self.config.settings
        observed, check_sites = read_observed(settings, self.files, settings.grid.spec.bounds_deg)
        if unknown := observed.unknown(settings.validation.hold_out):
            observed.findings.append(
                Finding(Kind.STATIONS, f"validation.hold_out names no station: {list_names(unknown)}.")
            )
        self._settle(observed.findings, observed.unknown)
        return observed, check_sites

    @cached_property
    def observed(self) -> tuple[Observed, Observed]:
        """What a deformation model is fitted to, and what is held out to check it."""
        observed, check_sites = self.motion_as_read
        kept, held = observed.split(self.config.settings.validation.hold_out)
        if check_sites and held.velocities:
            held = replace(
                held, velocities=replace(check_sites, table=pd.concat([check_sites.table, held.velocities.table]))
            )
        return kept, held

    def _settle(self, findings: list[Finding], unknown_among: Callable[[list[str]], list[str]]) -> None:
        """Add what the config shows to what its files have, and refuse the build if any of it is refused."""
        screen = self.config.settings.screen
        findings += self.config.findings
        if unknown := unknown_among(screen.keep):
            findings.append(Finding(Kind.STATIONS, f"screen.keep names no station: {list_names(unknown)}."))
        if unknown := unknown_among(screen.exclude):
            text = (
                f"screen.exclude names no station: {list_names(unknown)}. If that is misspelt, a bad station stays in."
            )
            findings.append(Finding(Kind.UNKNOWN_STATION, f"{text} Correct the name or remove it."))
        self.policy.enforce(findings)

    @cached_property
    def network(self) -> Network:
        settings = self.config.settings
        with threadpool_limits(1, "blas"):  # the same bits in a flow and before it
            return fit_network(self.points[0], settings.helmert, settings.screen, self.policy)

    @cached_property
    def plan(self) -> GridPlan:
        return plan_grids(self.network, self.config.settings)

    @property
    def fingerprint(self) -> str:
        """Return a hash of the coordinates, the settings and the program's version, which identifies a build."""
        hashes = {
            ".".join(role): [hashlib.sha256(data).hexdigest() for f in files for data in (f.data, *f.parts.values())]
            for role, files in self.files.items()
        }
        summary = json.dumps([__version__, self.config.settings.in_force(), hashes], sort_keys=True)
        return hashlib.sha256(summary.encode()).hexdigest()

    @property
    def originals(self) -> list[dict[str, str]]:
        """The name and the checksum of each file that was read."""
        return [
            {"role": ".".join(role), "file": PurePosixPath(name).name, "sha256": hashlib.sha256(data).hexdigest()}
            for role, files in self.files.items()
            for file in files
            for name, data in {file.name: file.data, **file.parts}.items()
        ]


def read_inputs(config: Config, policy: Policy = DEFAULT_POLICY, settle_seconds: float = 0.0) -> Inputs:
    """Read the config's files, unless one is still being written or changed in the last `settle_seconds`.

    The `policy` is the command's, and the config's own gate.accept is added to it.
    """
    config = config.accepting(policy.accepted - OF_ONE_BUILD)
    policy = replace(policy, accepted=policy.accepted | Policy.of(config.settings.gate.accept).accepted)
    paths = {role: _find(config, role, pattern) for role, pattern in patterns_of(config.settings).items()}
    finders = {role: parts_finder(config.settings, role) for role in paths}
    parts = (each for role, found in paths.items() for path in found for each in (path, *finders[role](path).values()))
    before = {path: _stamp(path) for path in parts}
    files = {role: [InputFile.read(path, finders[role]) for path in found] for role, found in paths.items()}
    being_written = _open_for_writing()
    for path, stamp in before.items():
        is_fresh = 0 <= time.time() - stamp[1] < settle_seconds
        if is_fresh or _stamp(path) != stamp or str(path.resolve()) in being_written:
            raise StillCopyingError(
                f"{path} is still being written, or is open for editing. Build again once it is closed."
            )
    return Inputs(config, files, policy)


def parts_finder(sources: Sources, role: Role) -> Callable[[Path], dict[str, Path]]:
    """Return the function that finds the files which belong to one of this role."""
    if role[0] == "events" and sources.events:
        return partial(tables_beside, options=sources.events.options)
    return grids_of if role[0] == _COMPARE else parts_beside


def read_baselines(inputs: Inputs, findings: list[Finding]) -> list[Baseline]:
    """Load the published models that a build is compared with, from the bytes that were read."""
    settings, models, of_models = inputs.config.settings, [], list[Finding]()
    for number, text in enumerate(settings.validation.compare, 1):
        for file in inputs.files.get((_COMPARE, str(number)), [None]):
            path = text if file is None else str(file.write_into(lasting_scratch()))
            models.append(load_published(path, of_models, label=file.name if file else ""))
    findings += as_compared(of_models)
    return baselines_of(models, settings.frames, OWN_CASES, findings)


def read_sources(
    sources: Sources, files: dict[Role, list[InputFile]], area: Bounds | None
) -> tuple[CommonPoints, CommonPoints | None]:
    """Read the stations, and the check points if there are any, from the files that a config names."""

    def read(purpose: str) -> CommonPoints:
        use_sigmas = sources.use_sigmas if purpose == "stations" else False
        if side := sources.velocities:
            sites = FrameFiles(
                "velocity", sources.frames[0], files["velocities", purpose], side.options, read_stations, use_sigmas
            )
            return read_sites(sites, side.unit, sources.time.moves_heights, area, needs_heights=not sources.lists)
        source, target = (
            FrameFiles(key, frame, files[key, purpose], side.options, read_stations, use_sigmas)
            for (key, side), frame in zip(sources.sides.items(), sources.frames, strict=True)
        )
        return common_points_of(source, target, area)

    return read("stations"), read("checkpoints") if any(role[1] == "checkpoints" for role in files) else None


def read_observed(
    sources: Sources, files: dict[Role, list[InputFile]], area: Bounds | None
) -> tuple[Observed, CommonPoints | None]:
    """Read all that a deformation model is made from, and any sites to check its velocities at."""
    sides = {
        key: FrameFiles(
            key,
            side.frame,
            [file for role, own in files.items() if role[0] == key for file in own],
            side.options,
            _read_table,
            sources.use_sigmas,
        )
        for key, side in sources.lists.items()
    }
    events = read_events(sides["events"], area) if "events" in sides else Events([], {})
    series, rows = read_series(sides["series"], area) if "series" in sides else ([], None)
    sites, check_sites = read_sources(sources, files, area) if sources.velocities else (None, None)
    read = [*sides.values(), *filter(None, (sites, check_sites))]
    findings = list(dict.fromkeys(finding for each in read for finding in each.findings))  # type: ignore[attr-defined]
    readings = [reading for each in read for reading in each.readings]  # type: ignore[attr-defined]
    sites = sites and replace(sites, findings=[])
    return Observed(
        sources.frames[0], events.earthquakes, events.tables, series, sites, findings, readings, rows
    ), check_sites


def _read_table(file: InputFile, options: ReadOptions, frame: Frame) -> Points:
    return parse_points(file.label, file.data, options, frame.crs)


def patterns_of(settings: Settings) -> dict[Role, str]:
    """Return the path or the glob that a config gives for each role."""
    lists = {key: side.files for key, side in settings.lists.items()} | {_COMPARE: settings.validation.compare}
    numbered = {(key, str(number)): text for key, own in lists.items() for number, text in enumerate(own, 1)}
    return {role: text for role, text in numbered.items() if role[0] != _COMPARE or not is_code(text)} | {
        (key, purpose): pattern
        for key, side in settings.sides.items()
        for purpose, pattern in (("stations", side.stations), ("checkpoints", side.checkpoints))
        if pattern is not None
    }


def _find(config: Config, role: Role, pattern: str) -> list[Path]:
    folder = config.path.parent
    if kept := _kept_copies(folder / RAW_INPUT_INDEX, role, pattern):
        return [folder / name for name in kept]
    where = (
        config.locate("validation", _COMPARE)
        if role[0] == _COMPARE
        else config.locate(role[0], "files" if role[1].isdigit() else role[1])
    )
    return matching_files(folder, pattern, where, "the config's folder")


def matching_files(folder: Path, pattern: str, where: str, what_folder: str) -> list[Path]:
    """Return the whole files that a path or a glob names, in order. `where` starts the message if there are none."""
    # A name that exists is taken as it stands, even if it has the brackets of a glob.
    names = (
        [pattern]
        if (folder / pattern).is_file()
        else [
            name
            for name in glob.glob(pattern, root_dir=folder)  # noqa: PTH207 - Path.glob takes no absolute pattern
            if (folder / name).is_file()
            and not name.endswith(_UNFINISHED_ENDINGS)
            and not Path(name).name.startswith("~$")
        ]
    )
    if not names:
        raise InputError(
            f"{where}: no file matches {pattern!r} (looked for {os.path.normpath(folder / pattern)}). "
            f"Put the file there or correct the path, which counts from {what_folder}."
        )
    # Without the ending, `stations` comes before `stations-new`.
    paths = [folder / name for name in sorted(names, key=lambda name: (Path(name).stem, name))]
    return [tidy if (tidy := Path(os.path.normpath(path))).resolve() == path.resolve() else path for path in paths]


def _kept_copies(index: Path, role: Role, pattern: str) -> list[str]:
    """Return the copies that a release of version 1.4.0 or earlier holds of the files that its config names."""
    if not index.is_file():
        return []
    try:
        entry = json.loads(index.read_bytes()).get(".".join(role), {})
        return [_within(name) for name in entry["files"]] if entry.get("pattern") == pattern else []
    except (ValueError, AttributeError, KeyError, TypeError):
        raise InputError(f"{index}: the file is damaged. Copy it again from the release.") from None


def _within(name: str) -> str:
    """Return a kept file's path, which may have one folder and cannot lead out of the release's inputs."""
    return "/".join(part for part in re.split(r"[/\\:]", name)[-2:] if part.strip("."))


def _stamp(path: Path) -> tuple[int, float]:
    """Return a file's size and the time of its last change. A copy can keep its old mtime, but not its ctime."""
    try:
        status = path.stat()
    except OSError:
        return -1, 0.0
    return status.st_size, status.st_mtime if os.name == "nt" else status.st_ctime


def _open_for_writing() -> set[str]:
    """Find files that a program still holds open for writing, as Linux shows.

    A stalled copy looks finished otherwise.
    """
    if not psutil.LINUX:
        return set()
    opened = (process.info["open_files"] or [] for process in psutil.process_iter(["open_files"]))
    return {file.path for files in opened for file in files if file.mode != "r"}
