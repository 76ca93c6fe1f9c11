"""The files of one build: found, read once and fingerprinted."""

import hashlib
import json
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path, PurePosixPath

from datumgrid import progress
from datumgrid.errors import InputError, counted
from datumgrid.evaluate.accuracy import UNTRANSFORMED
from datumgrid.evaluate.baselines import Baseline, as_compared, baselines_of, geoid_baselines
from datumgrid.evaluate.geoid_trials import BASE, PLANE
from datumgrid.files import InputFile, lasting_scratch
from datumgrid.findings import DEFAULT_POLICY, OF_ONE_BUILD, Finding, Policy
from datumgrid.interpolation import METHODS
from datumgrid.io.grids.published.geoid import Geoid
from datumgrid.io.grids.published.json_models import grids_of
from datumgrid.io.grids.published.loading import is_code, load_published
from datumgrid.io.layers.inputs.opening import part_names, parts_beside
from datumgrid.io.points.georeference.placing import Bounds
from datumgrid.io.stations.events import table_names, tables_beside
from datumgrid.io.stations.files import Input
from datumgrid.io.stations.reading import read_station_data
from datumgrid.model.helmert_grid import HELMERT_ONLY
from datumgrid.model.measurements import StationData
from datumgrid.project.config_file import Config
from datumgrid.project.feeds.address import is_address
from datumgrid.project.feeds.mirror import Mirror, PartNames
from datumgrid.project.finding_files import at_rest, matching_files
from datumgrid.project.settings import Settings
from datumgrid.project.sources import Sources
from datumgrid.release.layout import RAW_INPUT_INDEX
from datumgrid.version import __version__

Role = tuple[str, str]  # a section, and "stations", "checkpoints", "changes", "geoid" or a path's number in its list
_COMPARE = "compare"
OWN_CASES = UNTRANSFORMED, HELMERT_ONLY, BASE, PLANE, *METHODS


@dataclass(frozen=True)
class Inputs:
    """A config and the bytes of every file that it names."""

    config: Config
    files: dict[Role, list[InputFile]]
    policy: Policy

    @property
    def settings(self) -> Settings:
        return self.config.settings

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
    patterns = patterns_of(config.settings)
    paths = {role: _find(config, role, pattern) for role, pattern in patterns.items() if not is_address(pattern)}
    finders = {role: parts_finder(config.settings, role) for role in paths}
    parts = (part for role, found in paths.items() for path in found for part in (path, *finders[role](path).values()))
    with at_rest(parts, settle_seconds):
        local = {role: [InputFile.read(path, finders[role]) for path in found] for role, found in paths.items()}
    files = {role: local[role] if role in local else Mirror(pattern).read() for role, pattern in patterns.items()}
    return Inputs(config, files, policy)


def feeds_of(settings: Settings) -> dict[Role, str]:
    """Return the addresses among a config's inputs."""
    return {role: pattern for role, pattern in patterns_of(settings).items() if is_address(pattern)}


def fetch_feeds(sources: Sources, feeds: Mapping[Role, str], settle_seconds: float = 0.0) -> None:
    """Bring each feed's mirror up to date."""
    for role, address in feeds.items():
        mirror = Mirror(address)
        if changed := mirror.fetch(_part_namer(sources, role), settle_seconds):
            progress.say(f"Fetched {counted(changed, 'file')} from {mirror.address.label()}")


def paths_of(config: Config, role: Role) -> list[Path]:
    """Return the files of one role on this machine."""
    pattern = patterns_of(config.settings)[role]
    return Mirror(pattern).paths() if is_address(pattern) else _find(config, role, pattern)


def _part_namer(sources: Sources, role: Role) -> PartNames:
    if role[0] == "events" and sources.events:
        return partial(table_names, options=sources.events.options)
    return part_names


def parts_finder(sources: Sources, role: Role) -> Callable[[Path], dict[str, Path]]:
    """Return the function that finds the files which belong to one of this role."""
    if role[0] == "events" and sources.events:
        return partial(tables_beside, options=sources.events.options)
    return grids_of if role[0] == _COMPARE else parts_beside


def read_baselines(inputs: Inputs, findings: list[Finding]) -> list[Baseline]:
    """Load the published models that a build is compared with, from the bytes that were read."""
    settings = inputs.config.settings
    models = []
    for number, text in enumerate(settings.validation.compare, 1):
        for file in inputs.files.get((_COMPARE, str(number)), [None]):
            models.append((text, "") if file is None else (str(file.write_into(lasting_scratch())), file.name))
    return load_baselines(models, settings, findings)


def load_baselines(models: Sequence[tuple[str, str]], sources: Sources, findings: list[Finding]) -> list[Baseline]:
    """Load published models, each from its path or its code and with any other label, to be compared with ours."""
    if sources.benchmarks:
        return geoid_baselines([Geoid(Path(path), label) for path, label in models], OWN_CASES)
    of_models = list[Finding]()
    loaded = [load_published(path, of_models, label=label) for path, label in models]
    findings += as_compared(of_models)
    return baselines_of(loaded, sources.frames, OWN_CASES, findings)


def _base_geoid(files: Sequence[Input]) -> Geoid | None:
    if not files:
        return None
    if len(files) > 1 or not isinstance(files[0], InputFile):
        raise InputError("The base geoid must be one GeoTIFF or GTX file.")
    return Geoid(files[0].write_into(lasting_scratch()), files[0].label)


def read_sources(
    sources: Sources,
    files: Mapping[Role, Sequence[Input]],
    area: Bounds | None,
    displacements: Mapping[str, Input] | None = None,
) -> StationData:
    """Read the stations, and any check points, as a config says. `displacements` are more tables, by earthquake."""
    sections = {}
    checks = {}
    for key in sources.sides | sources.lists:
        roles = [role for role in files if role[0] == key and role[1] not in ("checkpoints", "changes", "geoid")]
        given = sources.given(key, [file for role in roles for file in files[role]])
        given = replace(given, base_geoid=_base_geoid(files.get((key, "geoid"), ())))
        sections[key] = replace(given, displacements=displacements or {}, changes=files.get((key, "changes"), ()))
        if (key, "checkpoints") in files:
            checks[key] = sources.given(key, files[key, "checkpoints"])
    return read_station_data(sections, checks, sources.use_sigmas, area)


def patterns_of(settings: Settings) -> dict[Role, str]:
    """Return the path or the glob that a config gives for each role."""
    lists = {key: side.files for key, side in settings.lists.items()} | {_COMPARE: settings.validation.compare}
    numbered = {(key, str(number)): text for key, texts in lists.items() for number, text in enumerate(texts, 1)}
    patterns = {role: text for role, text in numbered.items() if role[0] != _COMPARE or not is_code(text)}
    for key, side in settings.sides.items():
        patterns[key, "stations"] = side.stations
        if side.checkpoints:
            patterns[key, "checkpoints"] = side.checkpoints
    if settings.benchmarks and settings.benchmarks.geoid:
        patterns["benchmarks", "geoid"] = settings.benchmarks.geoid
    if settings.series and settings.series.changes:
        patterns["series", "changes"] = settings.series.changes
    return patterns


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
