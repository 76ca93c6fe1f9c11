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
from datumgrid.evaluate.baselines import covering
from datumgrid.files import InputFile, replacing, write_text
from datumgrid.findings import DEFAULT_POLICY, Finding, Policy
from datumgrid.fitting.network import as_fitted
from datumgrid.fitting.proposal import propose
from datumgrid.fitting.settings import Rules
from datumgrid.geodesy.crs import frame_name
from datumgrid.interpolation import METHODS
from datumgrid.io.grids.published.loading import is_code
from datumgrid.io.stations.files import described_briefly
from datumgrid.model.deformation import METHOD
from datumgrid.model.measurements import Measurements
from datumgrid.model.observations import SIGMAS
from datumgrid.project.config_file import CONFIG_NAME
from datumgrid.project.feeds.address import Address, is_address
from datumgrid.project.feeds.mirror import Mirror
from datumgrid.project.finding_files import matching_files
from datumgrid.project.init_choices import describe_choices, schedule_for
from datumgrid.project.inputs import Role, fetch_feeds, load_baselines, parts_finder, read_sources
from datumgrid.project.settings import NOTHING_TO_COMPARE
from datumgrid.project.sources import Sources, TimeSettings

Place = Path | str  # a file, or an address

_LISTS = "series", "events"
_OF_ANY_TEXT = "encoding", "decimal", "dates"


@dataclass(frozen=True)
class Side:
    """The files of one section of a config, their CRS, and how to read them."""

    stations: Place | Sequence[str]  # for series and events, any number of paths, folders, globs or addresses
    crs: str
    checkpoints: Place | None = None
    reading: dict[str, Any] = field(default_factory=dict)  # more keys of its section, such as the fields of ReadOptions
    changes: Place | None = None  # of series
    geoid: Place | None = None  # the base of benchmarks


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
    """Write a config for "source" and "target", for "benchmarks", or for any of "velocities", "series" and "events"."""
    path = folder / CONFIG_NAME
    if path.exists() or folder.is_file():
        raise InputError(f"{path if path.exists() else folder} exists already. Remove it, or name another folder.")
    if "series" in sides and "velocities" in sides:
        raise InputError("Give --series or --velocities, and not both: a series gives its own velocities.")
    if compare and not sides.keys() & {"source", "benchmarks"}:
        raise InputError(f"--compare: {NOTHING_TO_COMPARE}")

    places = _places_of(sides)
    sources = Sources.model_validate({key: _section(folder, key, sides) for key in sides} | {"use_sigmas": True})
    fetch_feeds(sources, {role: str(place) for role, place in places.items() if is_address(place)})
    data = read_sources(sources, {role: _files_at(place, role, sources) for role, place in places.items()}, None)
    if "source" in sides:
        _check_two_sides(sides["source"], sides["target"], data.stations)
    data = replace(data, hold_out=_every_nth(data.stations, hold_out_every))
    proposal = propose(data, Rules(policy=policy))
    findings = proposal.findings + _try_compared(compare, data.fitted, sources)

    steady = data.stations.steady
    has_sigmas = steady is not None and SIGMAS[0] in as_fitted(steady, proposal.moves_heights).table
    has_sigmas |= data.stations.benchmarks is not None and SIGMAS[0] in data.stations.benchmarks.table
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
        schedule=schedule_for(data.stations),
        has_sigmas=has_sigmas or sources.is_deformation,
        compare=[text if is_code(text) else _from_folder(folder, Path(text)) for text in compare],
    )
    choices = describe_choices(proposal, data, sources, has_sigmas)
    return NewConfig(path, described_briefly(data.readings), choices, findings)


def _patterns(side: Side) -> list[str]:
    """Return the paths, globs or addresses of series or events. A folder stands for all its files."""
    given = [str(side.stations)] if isinstance(side.stations, Path | str) else side.stations
    return [str(Path(text, "*")) if not is_address(text) and Path(text).is_dir() else text for text in given]


def _section(folder: Path, key: str, sides: Mapping[str, Side]) -> dict[str, Any]:
    side = sides[key]
    section = {"name": frame_name(side.crs), "crs": side.crs, **side.reading}
    if key == "events" and len(sides) > 1:  # the user's columns and sheet are those of the stations' files
        section = {name: value for name, value in section.items() if name in ("name", "crs", *_OF_ANY_TEXT)}
    if side.changes:
        section["changes"] = _from_folder(folder, side.changes)
    if side.geoid:
        section["geoid"] = _from_folder(folder, side.geoid)
    if key in _LISTS:
        return section | {"files": [_from_folder(folder, pattern) for pattern in _patterns(side)]}
    assert isinstance(side.stations, Path | str)
    checkpoints = side.checkpoints and _from_folder(folder, side.checkpoints)
    return section | {"stations": _from_folder(folder, side.stations), "checkpoints": checkpoints}


def _places_of(sides: Mapping[str, Side]) -> dict[Role, Place]:
    """Return where each role's files are. An address that cannot be used is refused."""
    places: dict[Role, Place] = {}
    for key, side in sides.items():
        if key in _LISTS:
            places |= {(key, str(number)): pattern for number, pattern in enumerate(_patterns(side), 1)}
        elif isinstance(side.stations, Path | str):
            places[key, "stations"] = side.stations
        if side.checkpoints:
            places[key, "checkpoints"] = side.checkpoints
        if side.changes:
            places[key, "changes"] = side.changes
        if side.geoid:
            places[key, "geoid"] = side.geoid
    for role, place in places.items():
        try:
            if is_address(place):
                Address.parse(str(place))
        except ValueError as error:
            raise InputError(f"--{role[0]}: {error}") from None
    return places


def _files_at(place: Place, role: Role, sources: Sources) -> list[InputFile]:
    if is_address(place):
        return Mirror(str(place)).read()
    paths = [place] if isinstance(place, Path) else matching_files(Path(), place, f"--{role[0]}", "this folder")
    return [InputFile.read(path, parts_finder(sources, role)) for path in paths]


def _every_nth(stations: Measurements, count: int | None) -> list[str]:
    if count is None:
        return []
    names = stations.every_nth_name(count)
    if not names:
        total = counted(len(stations.every_nth_name(1)), "station")
        raise InputError(f"--hold-out {count} sets aside none of {total}.")
    return names


def _try_compared(compare: Sequence[str], stations: Measurements, sources: Sources) -> list[Finding]:
    """Return what the published models show beside the stations. One that no build could use is refused."""
    findings: list[Finding] = []
    baselines = load_baselines([(text, "") for text in compare], sources, findings)
    for text, baseline in zip(compare, baselines, strict=True):
        if not covering([baseline], stations.observations[0].table, "station", findings):
            raise InputError(f"{text} ({baseline.limits.describe()}) covers none of the stations. Leave out --compare.")
    return findings


def _check_two_sides(source: Side, target: Side, stations: Measurements) -> None:
    if isinstance(source.stations, Path) and isinstance(target.stations, Path):
        is_one_file = source.stations.samefile(target.stations)
    else:
        is_one_file = source.stations == target.stations
    has_same_columns = len({reading["reading"].split(" (")[0] for reading in stations.readings}) == 1
    is_same_sheet = source.reading.get("sheet") == target.reading.get("sheet")
    if is_one_file and is_same_sheet and has_same_columns:
        raise InputError(
            f"{stations.readings[0]['file']}: the same columns would serve both frames, so nothing would move. Name "
            "each side's, as in --source-columns lat=2,lon=3 --target-columns lat=4,lon=5."
        )


def _write_template(path: Path, **values: Any) -> None:
    """Write a config from its template."""
    environment = Environment(undefined=StrictUndefined, trim_blocks=True, keep_trailing_newline=True)
    environment.filters["toml"] = lambda value: json.dumps(value, ensure_ascii=False)
    template = environment.from_string((files(__package__) / "config.toml.jinja").read_text(encoding="utf-8"))
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as scratch:
        write_text(scratch, template.render(values))


def _from_folder(folder: Path, place: Place) -> str:
    if is_address(place):
        return str(place)
    path = Path(place)
    try:
        return Path(os.path.relpath(path.parent.resolve(), folder.resolve()), path.name).as_posix()
    except ValueError:  # on another drive
        return (path.parent.resolve() / path.name).as_posix()
