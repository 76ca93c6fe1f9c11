"""The steps of a build that makes a deformation model."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from datumgrid.cores import Spread
from datumgrid.errors import InputError, counted, list_names
from datumgrid.findings import Finding, Kind
from datumgrid.fitting.columns import column
from datumgrid.fitting.gridding import check_shortcut
from datumgrid.fitting.layout import nesting
from datumgrid.fitting.merging import group_positions, nearest_distances_m
from datumgrid.fitting.motion.components import Coefficients, Rules, Surface, coefficients_of, fit_surface
from datumgrid.fitting.motion.observed import SAME_SITE_M, Observed
from datumgrid.fitting.motion.surprises import surprises
from datumgrid.fitting.motion.trajectories import Trajectories, fit_trajectories
from datumgrid.geodesy.epochs import DAY_YEARS
from datumgrid.geodesy.frames import METRES_PER_DEGREE
from datumgrid.interpolation.sites import Tuning
from datumgrid.io.grids import defmodel
from datumgrid.io.grids.product import Labels
from datumgrid.io.stations.events import OFFSETS
from datumgrid.io.stations.files import SIGMAS
from datumgrid.model.coverage import Coverage
from datumgrid.model.deformation import Deformation, Displacement
from datumgrid.model.grid_spec import GridSpec
from datumgrid.model.nested_grids import NestedGrids
from datumgrid.model.surprise import Surprise
from datumgrid.model.time_functions import Velocity
from datumgrid.pages.converter import most_nodes
from datumgrid.project.settings import Settings
from datumgrid.release import layout
from datumgrid.release.codec import components as format_4

_MOST_NODES, _BANDS = 200_000, 6  # of one component
_HALF_WEEK_YEARS = 4 * DAY_YEARS
_FINEST_SHARE, _MOST_LEVELS = 0.25, 6  # of the distance between the closer stations


@dataclass(frozen=True)
class MotionPlan:
    """What each component is to be fitted to, and how."""

    observed: Observed  # less the stations outside the grid, and those that the config excludes
    rules: Rules
    subgrids: tuple[GridSpec, ...]  # the config's; without any, each component gets its own
    trajectories: Trajectories
    coefficients: list[Coefficients]
    left_out: dict[str, str]  # the stations that shape nothing, and why
    findings: list[Finding]
    surprises: list[Surprise]  # those that the model marks


def stations_in_grid(observed: Observed, extent: GridSpec) -> Observed:
    """Return what was observed, less the series outside the grid, which may lie on other plates."""
    places = observed.places
    if not extent.contains(column(places, "lat_deg"), column(places, "lon_deg")).any():
        raise InputError(
            f"No station lies in the grid ({extent.bounds_deg.describe()}). Correct the extent under [grid]."
        )
    return replace(
        observed,
        series=[each for each in observed.series if extent.contains(np.array(each.lat_deg), np.array(each.lon_deg))],
    )


def plan_components(observed: Observed, settings: Settings, spread: Spread) -> MotionPlan:
    """Fit the stations' trajectories, if there are series, and gather each component's coefficients."""
    extent, chosen = settings.grid.spec, settings.methods
    tuning = Tuning(outlier_sigmas=chosen.stray_sigmas, outlier_strength=chosen.stray_strength, spread=map)
    rules = Rules(
        observed.frame,
        extent,
        settings.time.moves_heights,
        chosen.merge_distance_m,
        tuning,
        settings.helmert,
        settings.screen,
        chosen.global_station_limit,
    )
    inside, findings = stations_in_grid(observed, extent), list(observed.findings)
    left_out = dict.fromkeys(
        sorted({each.name for each in observed.series} - {each.name for each in inside.series}), "outside the grid"
    )
    inside, listed = inside.split(settings.screen.exclude)
    left_out |= dict.fromkeys(listed.places["name"], "listed in screen.exclude")
    trajectories = fit_trajectories(inside.series, inside.earthquakes, spread)
    left_out |= trajectories.left_out
    for reason in dict.fromkeys(left_out.values()):
        names = [name for name, own in left_out.items() if own == reason]
        findings.append(
            Finding(Kind.LEFT_OUT, f"Left out {counted(len(names), 'station')} ({reason}): {list_names(names)}.")
        )
    findings += trajectories.findings
    if observed.has_heights and not rules.moves_heights:
        findings.append(
            Finding(
                Kind.HEIGHTS,
                "The files' heights are not used, and the model moves none. time.moves_heights = true changes that.",
            )
        )
    rules = replace(rules, screen=rules.screen.model_copy(update={"exclude": []}))
    coefficients = coefficients_of(inside, trajectories, rules, findings)
    found = surprises(trajectories.fits)
    is_overruled = Kind.EARTHQUAKE.label in settings.gate.accept
    findings[:0] = [
        Finding(Kind.EARTHQUAKE, surprise.text if is_overruled else f"{surprise.text} {surprise.effect}")
        for surprise in found
    ]
    marked = [] if is_overruled else found
    return MotionPlan(
        inside, rules, settings.grid.grids.specs[1:], trajectories, coefficients, left_out, findings, marked
    )


def make_components(plan: MotionPlan, spread: Spread) -> list[tuple[Surface, Displacement]]:
    """Fit each component, and evaluate it on its grids."""
    return list(spread(partial(_make_component, plan.rules, plan.subgrids, len(plan.coefficients)), plan.coefficients))


def _make_component(
    rules: Rules, subgrids: Sequence[GridSpec], components: int, coefficients: Coefficients
) -> tuple[Surface, Displacement]:
    """Make one of so many components.

    PROJ takes a component as zero beyond its grid. So it falls to zero in a ring of cells outside the model's extent,
    and no inverse meets a step.
    """
    surface, outer = fit_surface(coefficients, rules), rules.extent.padded(1, 1)
    grids = NestedGrids.of(outer, subgrids) if subgrids else _own_grids(surface, outer, components)
    lat_deg, lon_deg = grids.nodes(slice(None))
    own = surface.model.on_grid(grids, None)
    check_shortcut(surface.sites, grids, surface.model, own, reads_sigmas=True)
    is_inside = surface.extent.contains(lat_deg, lon_deg)
    bands = {
        name: (values * (is_inside | name.startswith("sigma"))).astype(np.float32)
        for name, values in surface.in_metres(own, lat_deg, lon_deg).items()
    }
    grids.stitch(*bands.values())
    return surface, Displacement(surface.time, grids, bands)


def _own_grids(surface: Surface, outer: GridSpec, components: int) -> NestedGrids:
    """Plan sub-grids where the component bends, as it does near a fault."""
    sites = surface.sites
    finest_arcsec = (
        _FINEST_SHARE * np.percentile(nearest_distances_m(sites.lat_deg, sites.lon_deg), 10) / METRES_PER_DEGREE * 3600
    )
    levels = nesting.finer_grids(
        outer, int(np.clip(math.log(outer.spacing_arcsec / finest_arcsec, 2.5) + 1, 1, _MOST_LEVELS))
    )
    allowed = min(_MOST_NODES, most_nodes(_BANDS * components, len(sites)))
    return nesting.nest_within(levels, nesting.measure_losses(sites, surface.model, levels), allowed)


def export_deformation(
    folder: Path,
    everything: Observed,
    plan: MotionPlan,
    made: Sequence[tuple[Surface, Displacement]],
    settings: Settings,
    labels: Labels,
) -> None:
    """Write the model, its tables, and its files for PROJ."""
    surfaces, components = [each for each, _ in made], [each for _, each in made]
    stations = _stations(everything, plan, surfaces)
    stations.to_parquet(folder / layout.STATIONS, index=False)
    lat_deg, lon_deg = (column(stations[~stations["excluded"]], f"source_{axis}_deg") for axis in ("lat", "lon"))
    distinct = np.unique(group_positions(lat_deg, lon_deg, SAME_SITE_M), return_index=True)[1]
    limits = settings.validation
    spacing_m = np.percentile(
        nearest_distances_m(*(each[distinct if len(distinct) > 1 else slice(None)] for each in (lat_deg, lon_deg))),
        limits.extrapolation_percentile,
    )
    coverage = Coverage(
        NestedGrids.of(plan.rules.extent), lat_deg, lon_deg, limits.extrapolation_factor * float(spacing_m)
    )
    first_year, last_year = -math.inf, math.inf
    if plan.trajectories.fits:  # a solution stands for the days around its date
        first_year, last_year = (
            stations["first_year"].min() - _HALF_WEEK_YEARS,
            stations["last_year"].max() + _HALF_WEEK_YEARS,
        )
    observed = Velocity(settings.time.first_year or float(first_year), settings.time.last_year or float(last_year))
    model = Deformation(plan.rules.frame, coverage, components, everything.earthquakes, observed, plan.surprises)
    format_4.write(folder, model, labels)
    defmodel.write(folder, model, format_4.file_stems([each.time for each in components]), labels)

    tables = [
        each.table.reindex(columns=["name", "lat_deg", "lon_deg", *OFFSETS, *SIGMAS]).assign(component=each.time.name)
        for each in surfaces
    ]
    pd.concat(tables, ignore_index=True).to_parquet(folder / layout.COEFFICIENTS, index=False)
    steps = [
        (fit.series.name, each.before_year, each.after_year, *each.size_m)
        for fit in plan.trajectories.fits
        for each in fit.steps
    ]
    pd.DataFrame(steps, columns=["name", "before_year", "after_year", *OFFSETS]).to_parquet(
        folder / layout.UNEXPLAINED_STEPS, index=False
    )


def _stations(everything: Observed, plan: MotionPlan, surfaces: Sequence[Surface]) -> pd.DataFrame:
    """Return a row for each station: where it is, what it informs, and why not if it informs nothing."""
    table = everything.places.drop_duplicates("name", ignore_index=True).rename(
        columns=lambda name: f"source_{name}" if name != "name" else name
    )
    informs = {surface.time.name: set(surface.table["name"]) for surface in surfaces}
    reasons = {
        row["name"]: row["exclusion_reason"] for each in surfaces for row in each.excluded.to_dict("records")
    } | plan.left_out
    table["informs"] = [", ".join(each for each, names in informs.items() if name in names) for name in table["name"]]
    table["excluded"] = table["informs"] == ""
    table["exclusion_reason"] = [
        "" if informed else reasons.get(name, "it informs no component")
        for name, informed in table[["name", "informs"]].to_numpy()
    ]
    fits = {fit.series.name: fit for fit in plan.trajectories.fits}
    table["rows"] = table["name"].map({each.name: len(each.years) for each in everything.series}).fillna(0).astype(int)
    for name, figure in (("first_year", 0), ("last_year", -1)):
        table[name] = table["name"].map({key: fit.series.years[figure] for key, fit in fits.items()}).astype(float)
    table["outliers"] = (
        table["name"].map({key: fit.is_outlier.sum() for key, fit in fits.items()}).fillna(0).astype(int)
    )
    return table
