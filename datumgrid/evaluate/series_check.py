"""Holding a model to its own stations' series: each is carried between its own months, and compared with its rows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from datumgrid.arrays import Bools, Floats, Ints
from datumgrid.errors import counted, list_names
from datumgrid.findings import Finding, Kind
from datumgrid.fitting.motion.misfits import LIMITS_M, MONTH_YEARS, Misfits, shared_misfits
from datumgrid.fitting.motion.trajectories import with_outliers, without_straddling
from datumgrid.fitting.motion.trajectory import FEWEST_ROWS, Trajectory, fit_trajectory
from datumgrid.fitting.plan import Plan
from datumgrid.geodesy.epochs import format_date
from datumgrid.model.deformation import Deformation
from datumgrid.model.measurements import Measurements
from datumgrid.model.series import Series, places_of

FOLLOWS = "follows"
MISSES = "misses"
STRAYS = "goes its own way"
CHECK_POINT = "check point"
LEFT_OUT = "left out"
_GATE_MARGIN = 1.5  # the fit marks what is shared beyond the limits, so only a fault leaves this much
_MOST_MISSED = 0.5
_BATCH_STATIONS = 100
_POOLED_PAIRS = 400  # of each station, for the figures of the whole network
_INSIDE_YEARS = 1e-6
SILENT_YEARS = 0.05  # behind the newest row of the network, a station has stopped
_NEW_STEP_ROWS = 12
_GROSS_RATIO = 5  # to the limit: one row is then enough
_DEPARTURE_SIGMAS = 5
_FIGURES = ["pairs", "median_m", "p95_m", "largest_m", "from_year", "to_year"]


@dataclass(frozen=True)
class Station:
    """All the rows of one station, and its fit if it has enough."""

    series: Series
    fit: Trajectory | None
    role: str = ""  # CHECK_POINT or LEFT_OUT, if it had no part in the model


@dataclass(frozen=True)
class SeriesCheck:
    """How well a model follows the stations."""

    stations: list[Station]
    table: pd.DataFrame  # a row for each, as in series_check.parquet
    summary: dict[str, Any]  # as in the manifest
    findings: list[Finding]


def check_series(plan: Plan, held: Measurements, model: Deformation) -> SeriesCheck | None:
    """Compare a model with every station's series. Returns None if it was made from none."""
    if not plan.trajectories:
        return None
    stations = _stations_of(plan, held, model)
    fitted = [station for station in stations if station.fit]
    fits = [station.fit for station in stations if station.fit]
    residuals_m = list(_residuals_m(model, fits))
    names = np.array([fit.series.name for fit in fits])
    is_own = np.array([not station.role for station in fitted])

    across = _as_the_model_allows(Misfits.of(fits, residuals_m, in_height=False), plan, model)
    table, errors_m = _figures(across)
    is_stray = np.isin(names, list(plan.strays[0]))
    is_good = is_own & ~is_stray
    is_missed = (table["p95_m"] > across.limits_m).to_numpy()
    findings = list(_objections(across.without(~is_good), names[is_good & is_missed].tolist(), int(is_good.sum())))
    table["height_p95_m"] = np.nan
    if model.moves_heights:
        upright = _as_the_model_allows(Misfits.of(fits, residuals_m, in_height=True), plan, model)
        table["height_p95_m"] = _figures(upright)[0]["p95_m"]
        findings += _objections(upright.without(~is_own | np.isin(names, list(plan.strays[1]))), [], 0)

    verdicts = np.where(is_stray, STRAYS, np.where(is_missed, MISSES, FOLLOWS))
    table["verdict"] = [station.role or verdict for station, verdict in zip(fitted, verdicts.tolist(), strict=True)]
    table["excursion_m"] = list(map(_excursion_m, fits))
    table["departure_m"] = list(map(_departure_m, fits))
    table = _facts(stations).join(table.set_axis(names), on="name").fillna({"verdict": LEFT_OUT, "pairs": 0})
    table = table.astype({"pairs": int})
    if len(missed := table[table["verdict"] == MISSES].sort_values("p95_m", ascending=False)):
        listed = list_names(
            f"{name} ({size_m * 1000:,.0f} mm)" for name, size_m in missed[["name", "p95_m"]].to_numpy()
        )
        findings.append(Finding(Kind.ACCURACY, f"The model misses the series of these stations: {listed}."))
    pooled_m = np.concatenate([[], *(errors_m[row] for row in np.flatnonzero(is_good))])
    return SeriesCheck(stations, table, _summary(table, pooled_m) | _newest(table, fits), findings)


def _stations_of(plan: Plan, held: Measurements, model: Deformation) -> list[Station]:
    fits = {fit.series.name: fit for fit in plan.trajectories}
    stations = [Station(series, fits.get(series.name)) for series in plan.measurements.series]
    for role, others in ((CHECK_POINT, held.series), (LEFT_OUT, plan.excluded_series)):
        for series in others:
            if not series.lies_in(model.coverage.extent):
                continue
            series = without_straddling(series, plan.events.fitted)
            fit = fit_trajectory(series.used, plan.terms) if len(series.used.years) >= FEWEST_ROWS else None
            stations.append(Station(with_outliers(series, fit) if fit else series, fit, role))
    return stations


def _residuals_m(model: Deformation, fits: Sequence[Trajectory]) -> Iterator[Floats]:
    """Yield each station's rows, less its seasons, its own steps, and the way that the model carries it there."""
    for start in range(0, len(fits), _BATCH_STATIONS):
        batch = fits[start : start + _BATCH_STATIONS]
        counts = [len(fit.series.years) for fit in batch]
        lat_deg, lon_deg = np.repeat(places_of([fit.series for fit in batch]), counts, axis=1)
        from_years = np.repeat([np.median(fit.series.years) for fit in batch], counts)
        to_years = np.concatenate([fit.series.years for fit in batch])
        moved = model.between(lat_deg, lon_deg, np.zeros(len(lat_deg)), from_years, to_years)
        north_m, east_m = model.frame.offset_m(lat_deg, lon_deg, moved.lat_deg, moved.lon_deg)
        carried_m = np.split(np.stack([east_m, north_m, moved.height_m]), np.cumsum(counts)[:-1], axis=1)
        for fit, of_station_m in zip(batch, carried_m, strict=True):
            yield fit.series.local_m - fit.own_m - of_station_m


def _as_the_model_allows(misfits: Misfits, plan: Plan, model: Deformation) -> Misfits:
    """Return the misfits between only those months for which the model gives coordinates."""
    places_deg = np.array(places_of(misfits.stations))
    starts_years = misfits.edges_years[:-1] + _INSIDE_YEARS
    length_years = MONTH_YEARS - 2 * _INSIDE_YEARS

    def is_refused(stations: Ints, from_years: Floats, to_years: Floats) -> Bools:
        heights_m = np.zeros(len(stations)) if misfits.in_height else None
        lat_deg, lon_deg = places_deg[:, stations]
        reasons = model.shaken(lat_deg, lon_deg, heights_m, from_years, to_years)
        return np.asarray(np.any([np.zeros(len(stations), bool), *reasons.values()], axis=0))

    stations, months = np.nonzero(~np.isnan(misfits.residuals_m[:, :, 0]))
    is_open = np.zeros(misfits.stretches.shape, bool)
    is_open[stations, months] = is_refused(stations, starts_years[months], starts_years[months] + length_years)
    misfits = misfits.without(is_open)
    stations, months = np.nonzero(~np.isnan(misfits.residuals_m[:, :, 0]))
    is_cut = np.zeros(misfits.stretches.shape, bool)
    is_cut[stations[1:], months[1:]] = is_refused(stations[1:], starts_years[months[:-1]], starts_years[months[1:]])
    misfits = replace(misfits, stretches=is_cut.cumsum(axis=1))
    accepted = [surprise for surprise in plan.surprises if surprise not in model.surprises]
    for surprise in accepted:
        misfits = misfits.marked_by(surprise)
    return misfits


def _figures(misfits: Misfits) -> tuple[pd.DataFrame, list[Floats]]:
    """Return each station's _FIGURES, and an even sample of its errors."""
    middles_years = misfits.edges_years + MONTH_YEARS / 2
    rows = []
    samples_m = []
    for station in range(len(misfits.stations)):
        pairs, changes_m = misfits.between_months(station)
        errors_m = np.sqrt(np.einsum("ij,ij->i", changes_m, changes_m))
        ordered_m = np.sort(errors_m)
        if len(errors_m):
            median_m, p95_m = ordered_m[(np.array([0.5, 0.95]) * len(errors_m)).astype(int)]
            rows.append([len(errors_m), median_m, p95_m, ordered_m[-1], *middles_years[pairs[:, errors_m.argmax()]]])
            ordered_m = ordered_m[((np.arange(_POOLED_PAIRS) + 0.5) / _POOLED_PAIRS * len(errors_m)).astype(int)]
        else:
            rows.append([0, *[np.nan] * (len(_FIGURES) - 1)])
        samples_m.append(ordered_m)
    return pd.DataFrame(rows, columns=_FIGURES), samples_m


def _objections(misfits: Misfits, missed: Sequence[str], good: int) -> Iterator[Finding]:
    if shared := next(shared_misfits(misfits, _GATE_MARGIN), None):
        text = (
            f"The written model does not follow its own stations: {counted(shared.stations, 'station')} near "
            f"{shared.station} leave it together, by up to {shared.largest_m * 1000:,.0f} mm"
            f"{' in height' if shared.is_vertical else ''}, about {format_date(shared.first_year)} to "
            f"{format_date(shared.last_year)}."
        )
        yield Finding(Kind.SERIES, text)
    elif len(missed) > _MOST_MISSED * good:
        text = (
            f"The written model does not follow its own stations: it misses {len(missed):,} of {good:,} by over "
            f"{LIMITS_M[0] * 1000:.0f} mm, each in its own way. Look at their series."
        )
        yield Finding(Kind.SERIES, text)


def _excursion_m(fit: Trajectory) -> float:
    """Return the most that a station left its trajectory for two rows or more: as outliers, or by an unlisted step."""
    sizes_m = np.hypot(*fit.residuals_m[:2]) * fit.is_outlier
    steps_m = [float(np.hypot(*step.size_m[:2])) for step in fit.steps if not step.is_listed]
    return max([float(np.minimum(sizes_m[1:], sizes_m[:-1]).max()), *steps_m])


def _departure_m(fit: Trajectory) -> float:
    """Return how far a station's two newest rows lie from its trajectory, if that is over the limit; or else 0.

    A step of its own counts as a departure while it is new.
    """
    years = fit.series.years
    offsets_m = fit.residuals_m[:, -2:].copy()
    for step in fit.steps:
        if not step.is_listed and step.after_year >= years[-_NEW_STEP_ROWS:][0]:
            offsets_m += step.size_m[:, None] * (years[-2:] >= step.after_year)
    sizes_m = np.nan_to_num([np.hypot(*offsets_m[:2]), np.abs(offsets_m[2])])
    limits_m = np.fmax(LIMITS_M, _DEPARTURE_SIGMAS * fit.noise_m[1:])
    is_off = (sizes_m.min(axis=1) > limits_m) | (sizes_m[:, -1] > _GROSS_RATIO * limits_m)
    return float(sizes_m[is_off, -1].max(initial=0))


def _newest(table: pd.DataFrame, fits: Sequence[Trajectory]) -> dict[str, Any]:
    """Return the rhythm of the series, and the running stations that have left their trajectories."""
    last_year = max(float(fit.series.years[-1]) for fit in fits)
    running = [fit.series for fit in fits if fit.series.years[-1] > last_year - SILENT_YEARS]
    departed = table[table["name"].isin([series.name for series in running]) & (table["departure_m"] > 0)]
    return {
        "last_year": last_year,
        "interval_years": float(np.median([np.median(np.diff(series.years[-_NEW_STEP_ROWS:])) for series in running])),
        "departed_m": dict(zip(departed["name"], departed["departure_m"].round(4).tolist(), strict=True)),
    }


def _facts(stations: Sequence[Station]) -> pd.DataFrame:
    rows = [
        {
            "name": station.series.name,
            "rows": len(station.series.years),
            "dropped": int(np.count_nonzero(station.series.fates)),
            "steps": len(station.fit.steps) if station.fit else 0,
            "last_year": float(station.series.years[-1]),
        }
        for station in stations
    ]
    return pd.DataFrame(rows)


def _summary(table: pd.DataFrame, errors_m: Floats) -> dict[str, Any]:
    counts = table["verdict"].value_counts()
    return {
        "stations": int(counts.get(FOLLOWS, 0) + counts.get(MISSES, 0)),
        "missed": int(counts.get(MISSES, 0)),
        "strays": int(counts.get(STRAYS, 0)),
        "median_m": float(np.median(errors_m)) if len(errors_m) else None,
        "p95_m": float(np.percentile(errors_m, 95)) if len(errors_m) else None,
        "limit_m": LIMITS_M[0],
    }
