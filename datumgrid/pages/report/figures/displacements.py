"""The report's figures of a sum of displacements, and of its stations' series."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from datumgrid.arrays import Floats
from datumgrid.evaluate.summary import model_beside_none
from datumgrid.evaluate.trials import Accuracy
from datumgrid.fitting.displacements import DisplacementPlan
from datumgrid.fitting.motion.trajectory import Trajectory
from datumgrid.fitting.plan import Plan
from datumgrid.io.grids import defmodel
from datumgrid.model.deformation import Deformation, Displacement
from datumgrid.model.observations import column, places
from datumgrid.model.time_functions import Decay, Velocity
from datumgrid.pages.report.figures import charts
from datumgrid.pages.report.figures.maps import Arrows, Maps, Markers, round_up
from datumgrid.pages.report.figures.picture import INK, VERMILION

_PLOTTED_STATIONS = 12
_CURVE_POINTS = 400
_AXES = "east", "north", "up"


def displacement_sections(model: Deformation, plan: Plan, accuracy: Accuracy, maps: Maps) -> dict[str, Any]:
    """Return what the sections on the components, the series and the trials of motion show."""
    misfits_m = _misfits_m(model, plan.trajectories)
    misfits_by_name = {fit.series.name: misfit_m for fit, misfit_m in zip(plan.trajectories, misfits_m, strict=True)}
    worst_fits = [plan.trajectories[row] for row in np.argsort(-misfits_m)[:_PLOTTED_STATIONS]]
    series = plan.stations.assign(misfit_m=plan.stations["name"].map(misfits_by_name)).dropna(subset="misfit_m")

    errors = accuracy.errors[accuracy.errors["case"] == model.method]
    errors = errors.sort_values("error_m", ascending=False).drop_duplicates("name")
    arrows = Arrows(*places(errors), column(errors, "error_north_m"), column(errors, "error_east_m"))
    years = [round(year, 1) for year in _example_years(model)]
    assert accuracy.motion_table is not None
    return {
        "components": list(map(partial(_component, maps, model), model.components, plan.displacements)),
        "plots": [(fit, _plot(model, fit)) for fit in worst_fits],
        "misfits_m": misfits_by_name,
        "series": series.sort_values("misfit_m", ascending=False).to_dict("records"),
        "trials": model_beside_none(accuracy.motion_table),
        "motion_error_map": maps.vectors(arrows, arrows.key_m, "", numbered=range(min(10, len(errors)))),
        "worst_motions": errors[:10].to_dict("records"),
        "example": _example(model, *years),
        "defmodel_pipeline": defmodel.pipeline(model.frame, "deformation_model.json", *years),
    }


def _component(maps: Maps, model: Deformation, component: Displacement, plan: DisplacementPlan) -> dict[str, Any]:
    time = component.time
    table = plan.stations[model.coverage.extent.contains(*places(plan.stations))]
    at_deg = places(table)
    arrows = Arrows(*at_deg, column(table, "north_m"), column(table, "east_m"))
    markers = [Markers("station", *at_deg, "o", INK)]
    if not isinstance(time, Velocity) and model.coverage.extent.contains(
        *(at := np.array([[time.earthquake.lat_deg], [time.earthquake.lon_deg]]))
    ):
        markers.append(Markers("epicentre", at[0], at[1], "*", VERMILION, True))
    sizes_mm = 1000 * np.hypot(component.spatial.bands["north"], component.spatial.bands["east"])
    at_stations_mm = component.spatial.grids.locate(*at_deg).read(sizes_mm) if len(table) else sizes_mm
    limit_mm = round_up(max(float(np.percentile(at_stations_mm, 97)), 0.1))
    return {
        "time": time,
        "is_velocity": isinstance(time, Velocity),
        "is_decay": isinstance(time, Decay),
        "stations": len(plan.stations),
        "grids": component.spatial.grids,
        "moves_heights": "up" in component.spatial.bands,
        "largest_m": float(sizes_mm.max()) / 1000,
        "arrows": maps.vectors(arrows, arrows.key_m, time.per_time, markers) if len(table) else None,
        "surface": maps.surfaces(f"horizontal size (mm{time.per_time})", limit_mm, diverging=False)(
            component.spatial.grids, sizes_mm
        ),
    }


def _at_station(model: Deformation, fit: Trajectory) -> Floats:
    """Return each component's east, north and up at a station, as columns."""
    place = np.array([fit.series.lat_deg]), np.array([fit.series.lon_deg])
    return np.hstack([component.spatial.read(_AXES, *place) for component in model.components])


def _modelled_m(model: Deformation, values_m: Floats, years: Floats) -> Floats:
    factors = [
        component.time.factor(years) - component.time.factor(model.reference_year) for component in model.components
    ]
    return np.asarray(values_m @ np.array(factors))


def _misfits_m(model: Deformation, fits: Sequence[Trajectory]) -> Floats:
    """Return how far each station's ground strays from the model about its mean, as a horizontal RMS."""
    gaps_m = (fit.ground.local_m - _modelled_m(model, _at_station(model, fit), fit.ground.years) for fit in fits)
    return np.array([np.sqrt(gap_m[:2].var(axis=1).sum()) for gap_m in gaps_m])


def _plot(model: Deformation, fit: Trajectory) -> Any:
    """Plot a station's rows and the model, both less the model's velocity there, which would hide the rest."""
    series = fit.series
    values_m = _at_station(model, fit)
    steady_m = values_m * [isinstance(component.time, Velocity) for component in model.components]
    events = [
        quake.year + way
        for quake in model.earthquakes
        for way in (-1e-6, 0)
        if series.years[0] < quake.year < series.years[-1]
    ]
    years = np.sort([*np.linspace(series.years[0], series.years[-1], _CURVE_POINTS), *events])
    rows_m = series.local_m - _modelled_m(model, steady_m, series.years)
    jumps_m = sum(
        (step.size_m[:, None] * (series.years >= step.after_year) for step in fit.steps), np.zeros_like(rows_m)
    )
    mean_m = (rows_m - jumps_m - _modelled_m(model, values_m - steady_m, series.years))[:, ~fit.is_outlier].mean(
        axis=1, keepdims=True
    )
    axes = 2 + bool(model.moves_heights and np.isfinite(series.local_m[2, 0]))
    curve_m = _modelled_m(model, values_m - steady_m, years)
    return charts.series_chart(
        series.years,
        (rows_m - jumps_m - mean_m)[:axes],
        fit.is_outlier,
        years,
        curve_m[:axes],
        [step.after_year for step in fit.steps],
    )


def _example_years(model: Deformation) -> tuple[float, float]:
    years = [earthquake.year for earthquake in model.earthquakes] or [model.observed.last_year - 1]
    return min(years) - 1, max(years) + 1


def _example(model: Deformation, from_year: float, to_year: float) -> dict[str, Any]:
    """Return a point in whole hundredths of a degree beside the station that moves most, and where it goes."""
    coverage = model.coverage
    lat_deg, lon_deg = np.round([coverage.station_lat_deg, coverage.station_lon_deg], 2)
    moved = model.between(lat_deg, lon_deg, np.zeros(len(lat_deg)), from_year, to_year)
    at = int(np.nan_to_num(np.hypot(moved.lat_deg - lat_deg, moved.lon_deg - lon_deg)).argmax())
    return {
        "years": (from_year, to_year),
        "given": (lat_deg[at], lon_deg[at], 0.0),
        "moved": (moved.lat_deg[at], moved.lon_deg[at], moved.height_m[at]),
    }
