"""The report of a deformation model."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import matplotlib.style
import numpy as np
import pandas as pd

from datumgrid.arrays import Floats
from datumgrid.evaluate.accuracy import UNTRANSFORMED
from datumgrid.evaluate.motion_verdict import MotionVerdict
from datumgrid.fitting.columns import column
from datumgrid.fitting.motion.components import Surface
from datumgrid.fitting.motion.trajectories import Trajectories
from datumgrid.fitting.motion.trajectory import Trajectory
from datumgrid.geodesy.epochs import format_date
from datumgrid.io.grids import defmodel
from datumgrid.model.deformation import Deformation, Displacement
from datumgrid.model.time_functions import Decay, Velocity
from datumgrid.pages.rendering import distance, render
from datumgrid.pages.report.figures import charts
from datumgrid.pages.report.figures.maps import Arrows, Maps, Markers, round_up
from datumgrid.pages.report.figures.picture import INK, STYLE, VERMILION

_PLOTTED_STATIONS, _CURVE_POINTS = 12, 400
_AXES = "east", "north", "up"


def render_deformation_report(
    manifest: dict[str, Any],
    stations: pd.DataFrame,
    trajectories: Trajectories,
    surfaces: Sequence[Surface],
    verdict: MotionVerdict,
) -> str:
    model = verdict.model
    misfits_m = _misfits_m(model, trajectories.fits)
    worst = [trajectories.fits[at] for at in np.argsort(-misfits_m)[:_PLOTTED_STATIONS]]
    errors = (
        verdict.errors[verdict.errors["case"] == model.method]
        .sort_values("error_m", ascending=False)
        .drop_duplicates("name")
    )
    with matplotlib.style.context(["default", STYLE]):  # a user's matplotlibrc must not change a release
        maps = Maps(model.coverage)
        components = list(map(partial(_component, maps, model), model.components, surfaces))
        plots = [(fit, _plot(model, fit)) for fit in worst]
        arrows = Arrows(*(column(errors, name) for name in ("lat_deg", "lon_deg", "error_north_m", "error_east_m")))
        error_map = maps.vectors(arrows, arrows.key_m, "", numbered=range(min(10, len(errors))))
    stations = stations.assign(
        misfit_m=stations["name"].map(
            {fit.series.name: each for fit, each in zip(trajectories.fits, misfits_m, strict=True)}
        )
    )
    trials, bare = (
        verdict.trials[(verdict.trials["case"] == UNTRANSFORMED) == is_bare].to_dict("records")
        for is_bare in (False, True)
    )
    years = [round(each, 1) for each in _example_years(model)]
    return render(
        "deformation.html.jinja",
        {"distance": partial(distance, ""), "date": format_date},
        manifest=manifest,
        model=model,
        surprises=verdict.model.surprises,
        table=verdict.table.to_dict("records"),
        trials=list(zip(trials, bare, strict=True)),
        components=components,
        plots=plots,
        misfits_m=dict(zip(stations["name"], stations["misfit_m"], strict=True)),
        series=stations.dropna(subset="misfit_m").sort_values("misfit_m", ascending=False).to_dict("records"),
        excluded=stations[stations["excluded"]].to_dict("records"),
        kept=int((~stations["excluded"]).sum()),
        error_map=error_map,
        worst=errors[:10].to_dict("records"),
        wide=maps.is_wide,
        example=_example(model, *years),
        pipeline=defmodel.pipeline(model.frame, "deformation_model.json", *years),
    )


def _component(maps: Maps, model: Deformation, component: Displacement, surface: Surface) -> dict[str, Any]:
    time, table = component.time, surface.table
    table = table[model.coverage.extent.contains(column(table, "lat_deg"), column(table, "lon_deg"))]
    places = column(table, "lat_deg"), column(table, "lon_deg")
    arrows, markers = (
        Arrows(*places, column(table, "north_m"), column(table, "east_m")),
        [Markers("station", *places, "o", INK)],
    )
    if not isinstance(time, Velocity) and model.coverage.extent.contains(
        *(at := np.array([[time.earthquake.lat_deg], [time.earthquake.lon_deg]]))
    ):
        markers.append(Markers("epicentre", at[0], at[1], "*", VERMILION, True))
    sizes_mm = 1000 * np.hypot(component.bands["north"], component.bands["east"])
    at_stations_mm = component.grids.locate(*places).read(sizes_mm) if len(table) else sizes_mm
    limit_mm = round_up(max(float(np.percentile(at_stations_mm, 97)), 0.1))
    return {
        "time": time,
        "is_velocity": isinstance(time, Velocity),
        "is_decay": isinstance(time, Decay),
        "stations": len(surface.table),
        "grids": component.grids,
        "moves_heights": "up" in component.bands,
        "largest_m": float(sizes_mm.max()) / 1000,
        "arrows": maps.vectors(arrows, arrows.key_m, time.per_time, markers) if len(table) else None,
        "surface": maps.surfaces(f"horizontal size (mm{time.per_time})", limit_mm, diverging=False)(
            component.grids, sizes_mm
        ),
    }


def _at_station(model: Deformation, fit: Trajectory) -> Floats:
    """Return each component's east, north and up at a station, as columns."""
    place = np.array([fit.series.lat_deg]), np.array([fit.series.lon_deg])
    return np.hstack([each.read(_AXES, *place) for each in model.components])


def _modelled_m(model: Deformation, values_m: Floats, years: Floats) -> Floats:
    factors = [each.time.factor(years) - each.time.factor(model.reference_year) for each in model.components]
    return np.asarray(values_m @ np.array(factors))


def _misfits_m(model: Deformation, fits: Sequence[Trajectory]) -> Floats:
    """Return how far each station's ground strays from the model about its mean, as a horizontal RMS."""
    gaps_m = (fit.ground.local_m - _modelled_m(model, _at_station(model, fit), fit.ground.years) for fit in fits)
    return np.array([np.sqrt(each[:2].var(axis=1).sum()) for each in gaps_m])


def _plot(model: Deformation, fit: Trajectory) -> Any:
    """Plot a station's rows and the model, both less the model's velocity there, which would hide the rest."""
    series, values_m = fit.series, _at_station(model, fit)
    steady_m = values_m * [isinstance(each.time, Velocity) for each in model.components]
    events = [
        each.year + way
        for each in model.earthquakes
        for way in (-1e-6, 0)
        if series.years[0] < each.year < series.years[-1]
    ]
    years = np.sort([*np.linspace(series.years[0], series.years[-1], _CURVE_POINTS), *events])
    rows_m = series.local_m - _modelled_m(model, steady_m, series.years)
    jumps_m = sum(
        (each.size_m[:, None] * (series.years >= each.after_year) for each in fit.steps), np.zeros_like(rows_m)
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
        [each.after_year for each in fit.steps],
    )


def _example_years(model: Deformation) -> tuple[float, float]:
    years = [each.year for each in model.earthquakes] or [model.observed.last_year - 1]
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
