"""The files of one build: found, read once, fingerprinted and kept with the release."""

import glob
import hashlib
import json
import os
import re
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path

import pandas as pd
import psutil
from threadpoolctl import threadpool_limits

from datumgrid.building.config_file import Config
from datumgrid.building.planning import plan_grids
from datumgrid.building.settings import Settings
from datumgrid.building.sources import Sources
from datumgrid.errors import DatumgridError, InputError, refuse_doubts
from datumgrid.files import InputFile, lasting_scratch, write_json
from datumgrid.fitting.common_points import CommonPoints, common_points_of, hold_out
from datumgrid.fitting.gridding import GridPlan
from datumgrid.fitting.motion.events import Events, read_events, tables_beside
from datumgrid.fitting.motion.observed import Observed
from datumgrid.fitting.motion.series import read_series
from datumgrid.fitting.network import Network, fit_network
from datumgrid.fitting.site_velocities import read_sites
from datumgrid.fitting.station_files import FrameFiles
from datumgrid.fitting.witnesses.findings import warnings_of
from datumgrid.geodesy.frames import Frame
from datumgrid.interpolation import METHODS
from datumgrid.model.helmert_grid import HELMERT_ONLY
from datumgrid.points.files import parse_points
from datumgrid.points.georeference.placing import Bounds
from datumgrid.points.options import ReadOptions
from datumgrid.points.parse.points import Points
from datumgrid.published.json_models import grids_of
from datumgrid.published.loading import is_code, load_published
from datumgrid.validation.accuracy import UNTRANSFORMED
from datumgrid.validation.baselines import Baseline, baselines_of
from datumgrid.vector.inputs.as_points import read_stations
from datumgrid.vector.inputs.opening import parts_beside
from datumgrid.version import __version__

# Beside a config kept in a release, this file says where the copies of the files that it names are.
INDEX_NAME = "input_index.json"
_UNFINISHED_ENDINGS = (".part", ".partial", ".filepart", ".tmp", ".crdownload", ".swp", ".bak", "~")
_PUSH = re.compile(r"""(\bpush["']?\s*=\s*)(\"\"\"|'''|["'])(?:\\.|.)*?\2""", re.S)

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

    @cached_property
    def points(self) -> tuple[CommonPoints, CommonPoints | None]:
        """The stations, and the check points if there are any."""
        settings = self.config.settings
        stations, checkpoints = read_sources(settings, self.files, settings.grid.spec.bounds_deg)
        stations.warnings.extend(self.config.warnings)
        return hold_out(stations, checkpoints, settings.validation.hold_out)

    @cached_property
    def observed(self) -> tuple[Observed, Observed]:
        """What a deformation model is fitted to, and what is held out to check it."""
        settings = self.config.settings
        observed, check_sites = read_observed(settings, self.files, settings.grid.spec.bounds_deg)
        observed.warnings.extend(self.config.warnings)
        kept, held = observed.split(settings.validation.hold_out, "validation.hold_out", observed.warnings)
        if check_sites and held.velocities:
            held = replace(
                held, velocities=replace(check_sites, table=pd.concat([check_sites.table, held.velocities.table]))
            )
        return kept, held

    @cached_property
    def network(self) -> Network:
        with threadpool_limits(1, "blas"):  # the same bits in a flow and before it
            return fit_network(self.points[0], self.config.settings.helmert, self.config.settings.screen)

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

    def keep_in(self, folder: Path) -> None:
        """Copy everything as it was read, but for an absolute path in the config, which no release may hold.

        Its `run.push` is emptied too, or a rebuild by anyone would publish.
        """
        folder.mkdir()
        text, index = _PUSH.sub(r'\1""', self.config.text) if self.config.settings.run.push else self.config.text, {}
        taken = {self.config.path.name.lower(), INDEX_NAME}
        for role, pattern in patterns_of(self.config.settings).items():
            names = []
            for file in self.files[role]:
                name = "_".join(role) if file.parts else file.name
                while name.lower() in taken:
                    name = f"{role[0]}_{name}"
                taken.add(name.lower())
                # A file with parts gets a folder, in which they all keep their names.
                copy = file.write_into(folder / name) if file.parts else replace(file, name=name).write_into(folder)
                names.append(copy.relative_to(folder).as_posix())
            if Path(pattern).is_absolute():
                for spelling in (json.dumps(pattern), f'"{pattern}"', f"'{pattern}'"):
                    text = text.replace(spelling, json.dumps(Path(pattern).name))
                pattern = Path(pattern).name
            index[".".join(role)] = {"pattern": pattern, "files": names}
        (folder / self.config.path.name).write_bytes(self.config.data if text == self.config.text else text.encode())
        write_json(folder / INDEX_NAME, index)


def read_inputs(config: Config, settle_seconds: float = 0.0) -> Inputs:
    """Read the config's files, unless one is still being written or changed in the last `settle_seconds`."""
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
    return Inputs(config, files)


def parts_finder(sources: Sources, role: Role) -> Callable[[Path], dict[str, Path]]:
    """Return the function that finds the files which belong to one of this role."""
    if role[0] == "events" and sources.events:
        return partial(tables_beside, options=sources.events.options)
    return grids_of if role[0] == _COMPARE else parts_beside


def read_baselines(inputs: Inputs, notes: list[str]) -> list[Baseline]:
    """Load the published models that a build is compared with, from the bytes that were read."""
    settings, models = inputs.config.settings, []
    for number, text in enumerate(settings.validation.compare, 1):
        for file in inputs.files.get((_COMPARE, str(number)), [None]):
            path = text if file is None else str(file.write_into(lasting_scratch()))
            models.append(load_published(path, notes, label=file.name if file else ""))
    return baselines_of(models, settings.frames, OWN_CASES, notes)


def refuse_doubtful(stations: CommonPoints, checkpoints: CommonPoints | None, network: Network) -> None:
    """Refuse files that drew a warning which could mean a wrong coordinate, from their reader or from a witness."""
    refuse_doubts(stations.warnings + (checkpoints.warnings if checkpoints else []) + warnings_of(network.findings))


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
    series = read_series(sides["series"], area) if "series" in sides else []
    sites, check_sites = read_sources(sources, files, area) if sources.velocities else (None, None)
    read = [*sides.values(), *filter(None, (sites, check_sites))]
    warnings = list(dict.fromkeys(warning for each in read for warning in each.warnings))  # type: ignore[attr-defined]
    readings = [reading for each in read for reading in each.readings]  # type: ignore[attr-defined]
    sites = sites and replace(sites, warnings=[])
    return Observed(
        sources.frames[0], events.earthquakes, events.tables, series, sites, warnings, readings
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
    if kept := _kept_copies(folder / INDEX_NAME, role, pattern):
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
