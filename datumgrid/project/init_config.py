"""Writing a first config from point files."""

import json
import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, StrictUndefined
from threadpoolctl import threadpool_limits

from datumgrid import progress
from datumgrid.errors import InputError, counted
from datumgrid.evaluate.baselines import as_compared, baselines_of, covering
from datumgrid.files import InputFile, replacing, write_text
from datumgrid.findings import DEFAULT_POLICY, Finding, Policy
from datumgrid.fitting.columns import coordinates
from datumgrid.fitting.common_points import CommonPoints, every_nth_name, hold_out
from datumgrid.fitting.layout import nesting
from datumgrid.fitting.layout.sizing import choose_spec, follows_helmert, follows_stations, worth_covering
from datumgrid.fitting.merging import group_positions, nearest_distances_m, sites_of
from datumgrid.fitting.network import Network, fit_network
from datumgrid.fitting.settings import HelmertSettings, ScreenSettings
from datumgrid.geodesy.crs import frame_name
from datumgrid.interpolation import METHODS
from datumgrid.interpolation.sites import Tuning
from datumgrid.io.grids.published.loading import is_code, load_published
from datumgrid.io.layers.inputs.opening import parts_beside
from datumgrid.io.stations.files import SIGMAS, described_briefly
from datumgrid.model.grid_spec import GridSpec
from datumgrid.model.nested_grids import NestedGrids
from datumgrid.pages import converter
from datumgrid.project.config_file import CONFIG_NAME
from datumgrid.project.costs import describe_cost, nodes_that_fit
from datumgrid.project.inputs import OWN_CASES, read_sources
from datumgrid.project.settings import NOTHING_TO_COMPARE, MethodSettings
from datumgrid.project.sources import Sources

# Up to this many stations, all the methods are built to be compared. Beyond it, the nodes are spent on a few.
_COMPARED_STATIONS = 3_000
_NATIONAL_STATIONS = 20_000  # beyond these, even IDW would double the time of a build
_RECOMMENDED, _FEW_METHODS = "collocation_local", ["idw_2", "collocation_local"]
_MOST_NODES, _MOST_NODES_OF_FEW = 1_250_000, 8_000_000


@dataclass(frozen=True)
class Side:
    """The files of one frame, its CRS, and how to read them."""

    stations: Path
    crs: str
    checkpoints: Path | None
    reading: dict[str, Any] = field(default_factory=dict)  # more keys of its section, such as the fields of ReadOptions


@dataclass(frozen=True)
class NewConfig:
    """A config that `init` wrote, with how it read the files and what it chose."""

    path: Path
    readings: list[str]
    choices: list[str]
    findings: list[Finding]


def write_config(
    folder: Path,
    *sides: Side,
    compare: Sequence[str] = (),
    hold_out_every: int | None = None,
    policy: Policy = DEFAULT_POLICY,
) -> NewConfig:
    """Write a config for stations in a source and a target frame, or for site velocities in one frame."""
    path = new_config_path(folder)
    named = dict(zip(("source", "target") if len(sides) == 2 else ("velocities",), sides, strict=True))
    sources = Sources(**{key: section_of(folder, side) for key, side in named.items()}, use_sigmas=True)
    given = {
        (key, purpose): [InputFile.read(file, parts_beside)]
        for key, side in named.items()
        for purpose, file in (("stations", side.stations), ("checkpoints", side.checkpoints))
        if file
    }
    # The check points are read only so that their faults are reported now.
    stations, checkpoints = read_sources(sources, given, None)
    readings = stations.readings + (checkpoints.readings if checkpoints else [])
    if len(sides) == 2:
        _check_two_sides(sides[0], sides[1], stations)
    held = every_nth_name(stations, hold_out_every) if hold_out_every else []
    if hold_out_every and not held:
        raise InputError(f"--hold-out {hold_out_every} sets aside none of {counted(len(stations.table), 'station')}.")
    stations = hold_out(stations, None, held)[0]
    of_checkpoints = checkpoints.findings if checkpoints else []
    policy.enforce(stations.findings + of_checkpoints)
    _check_compared(compare, sources, stations)
    network = fit_network(stations, HelmertSettings(), ScreenSettings(), policy)
    policy.enforce(network.findings)
    has_sigmas = SIGMAS[0] in stations.table

    defaults = MethodSettings()
    lat_deg, lon_deg, _ = coordinates(network.kept, "source")
    distinct = np.unique(group_positions(lat_deg, lon_deg, defaults.merge_distance_m), return_index=True)[1]
    gap_m = float(np.median(nearest_distances_m(lat_deg[distinct], lon_deg[distinct])))
    few = _FEW_METHODS if len(distinct) > _COMPARED_STATIONS else None
    few = [_RECOMMENDED] if len(distinct) > _NATIONAL_STATIONS else few
    most_nodes = min(_MOST_NODES_OF_FEW if few else _MOST_NODES, nodes_that_fit())
    rows = worth_covering(lat_deg, lon_deg, gap_m, network.step, most_nodes) if sources.velocities else slice(None)
    spec, reason = choose_spec(lat_deg[rows], lon_deg[rows], gap_m, network.step, most_nodes)
    remote = int((~spec.contains(lat_deg, lon_deg)).sum())
    fits_converter = converter.most_nodes(6 if network.uses_heights else 4, len(network.kept))
    grids, saving = _nested(network, spec, gap_m, fits_converter)
    if grids.outer != spec:
        spec, reason = grids.outer, "where there is no sub-grid" if grids.is_nested else "as a finer grid gains nothing"
    cost = describe_cost(len(distinct), grids.size, few or list(METHODS), network.uses_heights)

    compared = [text if is_code(text) else from_folder(folder, Path(text)) for text in compare]
    write_template(
        path,
        sources=sources,
        spec=spec,
        subgrids=grids.specs[1:],
        reason=reason,
        preferred=_RECOMMENDED,
        accept=policy.accepted_names,
        few=few,
        held=held,
        has_sigmas=has_sigmas,
        compare=compared,
    )
    others = " and ".join(few[:-1]) if few else f"{len(METHODS) - 1} others"
    choices = [
        f"Stations: {len(network.kept):,}, typically {gap_m / 1000:,.2f} km from the nearest other.",
        f"Extent:   {spec.bounds_deg.describe()}, which is the stations with a margin"
        + (f", less {remote:,} far from the rest." if remote else "."),
        f"Spacing:  {spec.spacing_arcsec:g} arc-seconds, {reason}; {spec.rows:,} x {spec.columns:,} nodes.",
        *saving,
        f"Page:     converter.html will {'' if grids.size <= fits_converter else 'not '}fit: it holds up to "
        f"{max(fits_converter, 0):,} nodes.",
        f"Methods:  {_RECOMMENDED}"
        + (f", which is recommended unless it is clearly beaten, and {others} to compare." if others else "."),
        f"Cost:     {cost}.",
    ]
    if has_sigmas:
        choices.append(
            "Weights:  the stations' own sigmas, scaled by the data. Set use_sigmas = false for equal weights."
        )
    if held:
        choices.append(f"Held out: {counted(len(held), 'station')}, as check points. The config lists their names.")
    if sources.has_velocities:
        choices.append("Time:     it will hold velocities. Heights stay still, unless you set time.moves_heights.")
    return NewConfig(
        path,
        described_briefly(readings),
        choices,
        network.findings + of_checkpoints,
    )


def new_config_path(folder: Path) -> Path:
    """Return where a folder's config goes, unless something is there."""
    path = folder / CONFIG_NAME
    if path.exists() or folder.is_file():
        raise InputError(f"{path if path.exists() else folder} exists already. Remove it, or name another folder.")
    return path


def write_template(path: Path, **values: Any) -> None:
    """Write a config from its template."""
    environment = Environment(undefined=StrictUndefined, trim_blocks=True, keep_trailing_newline=True)
    environment.filters["toml"] = lambda value: json.dumps(value, ensure_ascii=False)
    template = environment.from_string((files(__package__) / "config.toml.jinja").read_text(encoding="utf-8"))
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as scratch:
        write_text(scratch, template.render(values))


def _nested(network: Network, uniform: GridSpec, gap_m: float, fits_converter: int) -> tuple[NestedGrids, list[str]]:
    """Return the grids to build in place of a uniform one, and a line on what any sub-grids save."""
    sites = sites_of(network, uniform, MethodSettings().merge_distance_m, "isotropic", [])[0].horizontal
    if not nesting.is_worth_nesting(uniform, sites, follows_stations(uniform, gap_m)):
        return NestedGrids.of(uniform), []
    progress.step("Planning sub-grids")
    levels = nesting.ladder(uniform, partial(follows_helmert, network.step))
    with threadpool_limits(1, "blas"):
        losses = nesting.measure_losses(sites, METHODS[_RECOMMENDED].fit(sites, Tuning()), levels)
    grids = nesting.choose_grids(uniform, levels, losses, fits_converter)
    spacings = Counter(spec.spacing_arcsec for spec in grids.specs[1:])
    saving = (
        f"Sub-grids: {', '.join(f'{count} of {spacing:g}″' for spacing, count in spacings.items())}. That makes "
        f"{grids.size:,} nodes in all, and saves {1 - grids.size / uniform.size:.0%} of the {uniform.size:,} of one "
        f"{uniform.spacing_arcsec:g}″ grid. Reading them adds about {losses.under(grids):.1%} to the error, against "
        f"{losses.under(NestedGrids.of(uniform)):.1%}."
    )
    return grids, [saving] * grids.is_nested


def from_folder(folder: Path, path: Path) -> str:
    try:
        return Path(os.path.relpath(path.parent.resolve(), folder.resolve()), path.name).as_posix()
    except ValueError:  # on another drive
        return (path.parent.resolve() / path.name).as_posix()


def section_of(folder: Path, side: Side) -> Any:
    files = {"stations": side.stations, "checkpoints": side.checkpoints}
    paths = {key: path and from_folder(folder, path) for key, path in files.items()}
    return {"name": frame_name(side.crs), "crs": side.crs, **paths, **side.reading}


def _check_compared(compare: Sequence[str], sources: Sources, stations: CommonPoints) -> None:
    """Refuse a published model that no build could use."""
    if compare and sources.velocities:
        raise InputError(f"--compare: {NOTHING_TO_COMPARE}")
    of_models: list[Finding] = []
    models = [load_published(text, of_models) for text in compare]
    stations.findings.extend(as_compared(of_models))
    for baseline in baselines_of(models, sources.frames, OWN_CASES, stations.findings):
        if not covering([baseline], stations.table, "station", stations.findings):
            area = baseline.step.component.spatial.limits.describe()
            raise InputError(f"{baseline.step.model.label} ({area}) covers none of the stations. Leave out --compare.")


def _check_two_sides(source: Side, target: Side, points: CommonPoints) -> None:
    same_columns = len({each["reading"].split(" (")[0] for each in points.readings}) == 1
    if (
        source.stations.samefile(target.stations)
        and same_columns
        and source.reading.get("sheet") == target.reading.get("sheet")
    ):
        raise InputError(
            f"{source.stations}: the same columns would serve both frames, so nothing would move. Name each side's, "
            "as in --source-columns lat=2,lon=3 --target-columns lat=4,lon=5."
        )
