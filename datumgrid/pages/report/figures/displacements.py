"""The report's figures of a sum of displacements, and of its stations' series."""

from functools import partial
from typing import Any

import numpy as np

from datumgrid.evaluate.evaluation import Evaluation
from datumgrid.evaluate.series_check import Station
from datumgrid.evaluate.series_view import SeriesView, curve_years, factors_of
from datumgrid.evaluate.summary import model_beside_none
from datumgrid.fitting.displacements import DisplacementPlan
from datumgrid.fitting.plan import Plan
from datumgrid.io.grids import defmodel
from datumgrid.model.deformation import Deformation, Displacement
from datumgrid.model.observations import column, places
from datumgrid.model.series import Fate
from datumgrid.model.time_functions import Decay, Velocity
from datumgrid.pages.report.figures import charts
from datumgrid.pages.report.figures.maps import Arrows, Maps, Markers, round_up
from datumgrid.pages.report.figures.picture import INK, VERMILION, Picture

_PLOTTED_STATIONS = 12


def displacement_sections(model: Deformation, plan: Plan, evaluation: Evaluation, maps: Maps) -> dict[str, Any]:
    """Return what the sections on the components, the series and the trials of motion show."""
    accuracy = evaluation.accuracy
    check = evaluation.series
    leading = check.stations[:_PLOTTED_STATIONS] if check else []
    verdicts = check.table.to_dict("records") if check else []

    errors = accuracy.errors[accuracy.errors["case"] == model.method]
    errors = errors.sort_values("error_m", ascending=False).drop_duplicates("name")
    arrows = Arrows(*places(errors), column(errors, "error_north_m"), column(errors, "error_east_m"))
    years = [round(year, 1) for year in _example_years(model)]
    assert accuracy.motion_table is not None
    return {
        "components": list(map(partial(_component, maps, model), model.components, plan.displacements)),
        "plots": [(verdict, _plot(model, station)) for station, verdict in zip(leading, verdicts, strict=False)],
        "news": [verdict for verdict in verdicts if verdict["news"]],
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
    if not isinstance(time, Velocity):
        epicentre_deg = np.array([time.earthquake.lat_deg]), np.array([time.earthquake.lon_deg])
        if model.coverage.extent.contains(*epicentre_deg):
            markers.append(Markers("epicentre", *epicentre_deg, "*", VERMILION, True))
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


def _plot(model: Deformation, station: Station) -> Picture:
    series = station.series
    view = SeriesView.of(station, model)
    axes = 3 if model.moves_heights and np.isfinite(series.local_m[2]).any() else 2
    years = curve_years(model, series.years[0], series.years[-1])
    curve_m = view.values_m @ factors_of(model, years)
    step_years = station.fit.step_years if station.fit else []
    is_dropped = series.fates != Fate.USED
    return charts.series_chart(series.years, view.rows_m[:axes], is_dropped, years, curve_m[:axes], step_years)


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
