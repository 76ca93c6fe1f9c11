"""Writing a first config from the files of stations."""

import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from importlib.resources import files
from pathlib import Path
from typing import Any

from jinja2 import Environment, StrictUndefined

from datumgrid.errors import InputError, counted
from datumgrid.evaluate.baselines import as_compared, baselines_of, covering
from datumgrid.files import InputFile, replacing, write_text
from datumgrid.findings import DEFAULT_POLICY, Finding, Policy
from datumgrid.fitting.network import as_fitted
from datumgrid.fitting.proposal import propose
from datumgrid.fitting.settings import Rules
from datumgrid.geodesy.crs import frame_name
from datumgrid.interpolation import METHODS
from datumgrid.io.grids.published.loading import is_code, load_published
from datumgrid.io.stations.files import described_briefly
from datumgrid.model.deformation import METHOD
from datumgrid.model.measurements import Measurements
from datumgrid.model.observations import SIGMAS
from datumgrid.project.config_file import CONFIG_NAME
from datumgrid.project.init_choices import describe_choices
from datumgrid.project.inputs import OWN_CASES, Role, matching_files, parts_finder, read_sources
from datumgrid.project.settings import NOTHING_TO_COMPARE
from datumgrid.project.sources import Sources, TimeSettings

_LISTS = "series", "events"
_OF_ANY_TEXT = "encoding", "decimal", "dates"


@dataclass(frozen=True)
class Side:
    """The files of one section of a config, their CRS, and how to read them."""

    stations: Path | Sequence[str]  # for series and events, any number of paths, folders or globs
    crs: str
    checkpoints: Path | None = None
    reading: dict[str, Any] = field(default_factory=dict)  # more keys of its section, such as the fields of ReadOptions
    changes: Path | None = None  # of series


@dataclass(frozen=True)
class NewConfig:
    """A config that `init` wrote, with how it read the files and what it chose."""

    path: Path
    readings: list[str]
    choices: list[str]
    findings: list[Finding]


def write_config(
    folder: Path,
    sides: Mapping[str, Side],
    compare: Sequence[str] = (),
    hold_out_every: int | None = None,
    policy: Policy = DEFAULT_POLICY,
) -> NewConfig:
    """Write a config for "source" and "target", or for any of "velocities", "series" and "events"."""
    path = folder / CONFIG_NAME
    if path.exists() or folder.is_file():
        raise InputError(f"{path if path.exists() else folder} exists already. Remove it, or name another folder.")
    if "series" in sides and "velocities" in sides:
        raise InputError("Give --series or --velocities, and not both: a series gives its own velocities.")
    if compare and "source" not in sides:
        raise InputError(f"--compare: {NOTHING_TO_COMPARE}")

    sources = Sources.model_validate({key: _section(folder, key, sides) for key in sides} | {"use_sigmas": True})
    data = read_sources(sources, _files_of(sides, sources), None)
    if "source" in sides:
        _check_two_sides(sides["source"], sides["target"], data.stations)
    data = replace(data, hold_out=_every_nth(data.stations, hold_out_every))
    proposal = propose(data, Rules(policy=policy))
    findings = proposal.findings + _try_compared(compare, data.fitted)

    steady = data.stations.steady
    has_sigmas = steady is not None and SIGMAS[0] in as_fitted(steady, proposal.moves_heights).table
    if proposal.moves_heights:
        sources = sources.model_copy(update={"time": TimeSettings(moves_heights=True)})
    _write_template(
        path,
        sources=sources,
        spec=proposal.grids.outer,
        subgrids=proposal.grids.specs[1:],
        reason=proposal.spacing_reason,
        preferred=METHOD,
        few=None if proposal.methods == list(METHODS) else proposal.methods,
        accept=policy.accepted_names,
        held=data.hold_out,
        has_sigmas=has_sigmas or sources.is_deformation,
        compare=[text if is_code(text) else _from_folder(folder, Path(text)) for text in compare],
    )
    choices = describe_choices(proposal, data, sources, has_sigmas)
    return NewConfig(path, described_briefly(data.readings), choices, findings)


def _patterns(side: Side) -> list[str]:
    """Return the paths or globs of series or events. A folder stands for all its files."""
    given = [str(side.stations)] if isinstance(side.stations, Path) else side.stations
    return [str(Path(pattern, "*")) if Path(pattern).is_dir() else pattern for pattern in given]


def _section(folder: Path, key: str, sides: Mapping[str, Side]) -> dict[str, Any]:
    side = sides[key]
    section = {"name": frame_name(side.crs), "crs": side.crs, **side.reading}
    if key == "events" and len(sides) > 1:  # the user's columns and sheet are those of the stations' files
        section = {name: value for name, value in section.items() if name in ("name", "crs", *_OF_ANY_TEXT)}
    if side.changes:
        section["changes"] = _from_folder(folder, side.changes)
    if key in _LISTS:
        return section | {"files": [_from_folder(folder, Path(pattern)) for pattern in _patterns(side)]}
    assert isinstance(side.stations, Path)
    checkpoints = side.checkpoints and _from_folder(folder, side.checkpoints)
    return section | {"stations": _from_folder(folder, side.stations), "checkpoints": checkpoints}


def _files_of(sides: Mapping[str, Side], sources: Sources) -> dict[Role, list[InputFile]]:
    paths: dict[Role, list[Path]] = {}
    for key, side in sides.items():
        if key in _LISTS:
            for number, pattern in enumerate(_patterns(side), 1):
                paths[key, str(number)] = matching_files(Path(), pattern, f"--{key}", "this folder")
        elif isinstance(side.stations, Path):
            paths[key, "stations"] = [side.stations]
        if side.checkpoints:
            paths[key, "checkpoints"] = [side.checkpoints]
        if side.changes:
            paths[key, "changes"] = [side.changes]
    return {role: [InputFile.read(path, parts_finder(sources, role)) for path in paths[role]] for role in paths}


def _every_nth(stations: Measurements, count: int | None) -> list[str]:
    if count is None:
        return []
    names = stations.every_nth_name(count)
    if not names:
        total = counted(len(stations.every_nth_name(1)), "station")
        raise InputError(f"--hold-out {count} sets aside none of {total}.")
    return names


def _try_compared(compare: Sequence[str], stations: Measurements) -> list[Finding]:
    """Return what the published models show beside the stations. One that no build could use is refused."""
    of_models: list[Finding] = []
    models = [load_published(text, of_models) for text in compare]
    findings = as_compared(of_models)
    for baseline in baselines_of(models, stations.frames, OWN_CASES, findings):
        assert stations.steady is not None
        if not covering([baseline], stations.steady.table, "station", findings):
            area = baseline.step.component.spatial.limits.describe()
            raise InputError(f"{baseline.step.model.label} ({area}) covers none of the stations. Leave out --compare.")
    return findings


def _check_two_sides(source: Side, target: Side, stations: Measurements) -> None:
    assert isinstance(source.stations, Path) and isinstance(target.stations, Path)
    has_same_columns = len({reading["reading"].split(" (")[0] for reading in stations.readings}) == 1
    is_same_sheet = source.reading.get("sheet") == target.reading.get("sheet")
    if source.stations.samefile(target.stations) and is_same_sheet and has_same_columns:
        raise InputError(
            f"{source.stations}: the same columns would serve both frames, so nothing would move. Name each side's, "
            "as in --source-columns lat=2,lon=3 --target-columns lat=4,lon=5."
        )


def _write_template(path: Path, **values: Any) -> None:
    """Write a config from its template."""
    environment = Environment(undefined=StrictUndefined, trim_blocks=True, keep_trailing_newline=True)
    environment.filters["toml"] = lambda value: json.dumps(value, ensure_ascii=False)
    template = environment.from_string((files(__package__) / "config.toml.jinja").read_text(encoding="utf-8"))
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as scratch:
        write_text(scratch, template.render(values))


def _from_folder(folder: Path, path: Path) -> str:
    try:
        return Path(os.path.relpath(path.parent.resolve(), folder.resolve()), path.name).as_posix()
    except ValueError:  # on another drive
        return (path.parent.resolve() / path.name).as_posix()
