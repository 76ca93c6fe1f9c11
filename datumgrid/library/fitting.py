"""Fitting a model from Python. It writes no file and loads no Prefect."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any, TypeAlias

import pyproj
from threadpoolctl import threadpool_limits

from datumgrid.cores import on_all_cores
from datumgrid.errors import InputError, MethodError, suggest
from datumgrid.evaluate.choosing import recommend
from datumgrid.findings import Policy
from datumgrid.fitting.layout.costs import check_grid_fits
from datumgrid.fitting.observing import observe
from datumgrid.fitting.plan import fit_components
from datumgrid.fitting.proposal import propose
from datumgrid.io.stations.files import Input
from datumgrid.library.arguments import Names, PathLike, settled
from datumgrid.library.model import Model
from datumgrid.library.tables import TableLike, Tables, inputs_by_name, inputs_of
from datumgrid.model.deformation import METHOD
from datumgrid.project.config_file import Config, checked_config
from datumgrid.project.grid_settings import GridSettings
from datumgrid.project.inputs import Role, parts_finder, read_sources
from datumgrid.project.settings import CONFIG_FORMAT
from datumgrid.project.steps import with_config_findings

_SECTIONS = "source", "target", "velocities", "series", "events", "benchmarks", "use_sigmas"
_SECTIONS_OF_THE_FIT = "time", "grid", "helmert", "screen", "methods", "validation"
_KEYS_OF_FILES = "stations", "checkpoints", "files", "changes", "geoid", "compare"
# It stands in the config until a grid is planned.
_ANY_GRID = {"west_deg": 0, "east_deg": 1, "south_deg": 0, "north_deg": 1, "spacing_arcsec": 3600}

Epoch: TypeAlias = float | str | date


def fit(
    source: Tables,
    target: Tables,
    *,
    source_crs: str | int | pyproj.CRS,
    target_crs: str | int | pyproj.CRS,
    method: str | Sequence[str] | None = None,
    source_epoch: Epoch | None = None,
    target_epoch: Epoch | None = None,
    settings: Mapping[str, Any] | None = None,
    accept: Names = (),
    strict: bool = False,
) -> Model:
    """Fit a Helmert step and a grid of its residuals to stations that are known in two frames.

    The grid is planned as `datumgrid init` plans it, and the result is what `datumgrid build` would then make.

    Args:
        source: The stations in the frame to transform from: a data frame, a path or a list of either. They are read
            as the commands read files, and are matched by name.
        target: The same stations in the frame to transform to.
        source_crs: The source's CRS: an EPSG code, WKT, a PROJ string or a `pyproj.CRS`.
        target_crs: The target's.
        method: One method, or several to compare. Of several, cross-validation chooses the one to recommend. By
            default they are those that `init` would choose.
        source_epoch: When the source coordinates held: a decimal year or a date.
        target_epoch: When the target coordinates held.
        settings: More keys of a config, by section, such as `{"screen": {"exclude": ["AKSN"]}}`.
        accept: The names of findings to go on in spite of.
        strict: Whether a weak network is refused too.

    Returns:
        The model.

    Raises:
        RefusalError: If a finding shows that the model would be wrong, as when the two tables are swapped.
        InputError: If a table or a setting cannot be used.

    Example:
        >>> source = pd.read_csv("data/raw/stations_itrf2005.csv")
        >>> target = pd.read_csv("data/raw/stations_itrf2008.csv")
        >>> model = datumgrid.fit(source, target, source_crs="EPSG:8998", target_crs="EPSG:8999", method="collocation")
        >>> model
        <Model ITRF2005 to ITRF2008, collocation, 229 stations>
    """
    content: dict[str, Any] = {
        "source": {"crs": _crs_text(source_crs), "stations": "source", "epoch_year": _epoch_text(source_epoch)},
        "target": {"crs": _crs_text(target_crs), "stations": "target", "epoch_year": _epoch_text(target_epoch)},
    }
    config = _config(content, method, settings or {})
    files = {("source", "stations"): inputs_of(source, "source"), ("target", "stations"): inputs_of(target, "target")}
    return _fit(config, files, {}, Policy.of(accept, strict))


def fit_motion(
    *,
    crs: str | int | pyproj.CRS,
    series: Tables | None = None,
    velocities: Tables | None = None,
    events: Tables | None = None,
    displacements: Mapping[str, TableLike] | None = None,
    changes: Tables | None = None,
    method: str | Sequence[str] | None = None,
    settings: Mapping[str, Any] | None = None,
    accept: Names = (),
    strict: bool = False,
) -> Model:
    """Fit a model of how the ground moves within one frame.

    Velocities alone give a velocity model. Series or earthquakes give a deformation model. Each table is a data frame,
    a path or a list of either, with the columns that `datumgrid init` takes.

    Args:
        crs: The frame of all the tables: an EPSG code, WKT, a PROJ string or a `pyproj.CRS`.
        series: Stations' positions over time. They give their own velocities.
        velocities: Site velocities.
        events: A list of earthquakes.
        displacements: Tables of the sites' jumps, by the names of their earthquakes.
        changes: The series' known changes of equipment, and the spans of them to leave out.
        method: As for `fit`. A deformation model has only `collocation_local`.
        settings: More keys of a config, by section, such as `{"time": {"moves_heights": True}}`.
        accept: The names of findings to go on in spite of.
        strict: Whether a weak network is refused too.

    Returns:
        The model.

    Raises:
        RefusalError: If a finding shows that the model would be wrong, as when the velocities are in another frame.
        InputError: If a table or a setting cannot be used.

    Example:
        >>> sites = pd.DataFrame({"lat": [12, 12, 14, 16, 16, 13], "lon": [99, 103, 101, 99, 103, 102]})
        >>> sites["ve (mm/yr)"] = 27.0
        >>> sites["vn (mm/yr)"] = -8.0
        >>> model = datumgrid.fit_motion(velocities=sites, crs="EPSG:9000", method="idw_2")
        >>> moved = model.transformer(from_epoch=2010, to_epoch=2020).transform(14.0, 101.0)
        >>> print(f"{moved.latitude:.7f} {moved.longitude:.7f}")
        13.9999993 101.0000025
    """
    given = {"velocities": velocities, "series": series, "events": events}
    tables = {key: table for key, table in given.items() if table is not None}
    if not tables:
        raise InputError("Give `series`, `velocities` or `events`.")
    if displacements is not None and events is None:
        raise InputError("`displacements` needs `events`, which says when and where each earthquake struck.")
    if changes is not None and series is None:
        raise InputError("`changes` needs `series`.")
    content = {key: {"crs": _crs_text(crs), "stations" if key == "velocities" else "files": key} for key in tables}
    config = _config(content, method, settings or {})
    files = {}
    for key, table in tables.items():
        role = key, "stations"
        files[role] = inputs_of(table, key, parts_finder(config.settings, role))
    if changes is not None:
        files["series", "changes"] = inputs_of(changes, "changes")
    return _fit(config, files, inputs_by_name(displacements, "displacements"), Policy.of(accept, strict))


def fit_geoid(
    benchmarks: Tables,
    *,
    crs: str | int | pyproj.CRS,
    geoid: PathLike | None = None,
    settings: Mapping[str, Any] | None = None,
    accept: Names = (),
) -> Model:
    """Fit a geoid to levelled benchmarks, as `datumgrid init --benchmarks` and `build` would.

    Args:
        benchmarks: Marks with an ellipsoidal and a levelled height, or with their difference: a data frame, a path or
            a list of either.
        crs: Their frame: an EPSG code, WKT, a PROJ string or a `pyproj.CRS`.
        geoid: The base to correct, as a GeoTIFF or GTX file. With none, the whole surface is fitted.
        settings: More keys of a config, by section, such as `{"screen": {"exclude": ["B12"]}}`.
        accept: The names of findings to go on in spite of.

    Returns:
        The model. Its transformer gives levelled heights, and with `inverse` ellipsoidal ones.

    Raises:
        RefusalError: If a finding shows that the geoid would be wrong, as when the two heights are exchanged.
        InputError: If a table or a setting cannot be used.

    Example:
        >>> marks = pd.DataFrame({"lat": [13.70, 13.70, 13.72, 13.74, 13.74], "lon": [100.50, 100.54] * 2 + [100.52]})
        >>> marks["undulation"] = -30.5 + 2 * (marks["lon"] - 100.5)
        >>> site = datumgrid.fit_geoid(marks, crs="EPSG:9000")
        >>> print(f"{site.transformer().transform(13.72, 100.52, -28.0).orthometric_height:.3f}")
        2.460
    """
    config = _config({"benchmarks": {"crs": _crs_text(crs), "stations": "benchmarks"}}, None, settings or {})
    files = {("benchmarks", "stations"): inputs_of(benchmarks, "benchmarks")}
    if geoid is not None:
        files["benchmarks", "geoid"] = inputs_of(geoid, "geoid")
    return _fit(config, files, {}, Policy.of(accept))


def _crs_text(crs: str | int | pyproj.CRS) -> str:
    if isinstance(crs, pyproj.CRS):
        return crs.to_string()
    return crs if isinstance(crs, str) else f"EPSG:{crs}"


def _epoch_text(epoch: Epoch | None) -> str | None:
    return None if epoch is None else str(epoch)


def _config(content: dict[str, Any], method: str | Sequence[str] | None, settings: Mapping[str, Any]) -> Config:
    """Return the config that `init` would write for these sections, with the caller's settings over it."""
    content = {"format_version": CONFIG_FORMAT, "use_sigmas": True, "methods": {"preferred": METHOD}, **content}
    if isinstance(method, str):
        content["methods"] |= {"use": [method], "recommended": method}
    elif method is not None:
        content["methods"]["use"] = list(method)

    known = [section for section in _SECTIONS if section in content] + list(_SECTIONS_OF_THE_FIT)
    for section, keys in settings.items():
        if section not in known:
            raise InputError(f"settings: {section!r} has no say in this fit. {suggest(section, known)}")
        if not isinstance(keys, Mapping):
            content[section] = keys
        elif of_files := [key for key in keys if key in _KEYS_OF_FILES]:
            raise InputError(f"settings: {section}.{of_files[0]} is only for a config. Give the tables as arguments.")
        else:
            content[section] = {**content.get(section, {}), **keys}
    content.setdefault("grid", _ANY_GRID)
    return checked_config(content, Path("settings"))


def _fit(
    config: Config, files: Mapping[Role, Sequence[Input]], displacements: Mapping[str, Input], policy: Policy
) -> Model:
    settings = config.settings
    has_grid = settings.grid != GridSettings.model_validate(_ANY_GRID)
    area = settings.grid.spec.bounds_deg if has_grid else None
    data = with_config_findings(read_sources(settings, files, area, displacements), config, policy)
    rules = settings.rules(policy)
    with threadpool_limits(1, "blas"):  # the same bits as in a build
        proposal = propose(data, rules)
        if "use" not in rules.methods.model_fields_set and not rules.methods.is_pinned:
            rules = replace(rules, methods=rules.methods.model_copy(update={"use": proposal.methods}))
        if "moves_heights" not in settings.time.model_fields_set:
            rules = replace(rules, moves_heights=proposal.moves_heights)
        grids = settings.grid.grids if has_grid else proposal.grids
        check_grid_fits(grids, lambda key: f"settings, grid.{key}")

        plan = observe(data.fitted, grids, rules, on_all_cores)
        policy.enforce(plan.findings)
        fitted = recommend(plan, fit_components(plan, on_all_cores))
    if reason := fitted.left_out.get(fitted.recommended):
        raise MethodError(f"{fitted.recommended} is unusable for these stations: {reason}. Choose another method.")
    findings = settled([*plan.findings, *fitted.findings, *fitted.left_out_findings], policy, stacklevel=4)
    return Model(fitted, data.held, settings, findings)
