"""Faults of a whole solution, which all the stations of one day or week share."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from datumgrid.arrays import Floats
from datumgrid.errors import list_names
from datumgrid.findings import Finding, Kind
from datumgrid.geodesy.epochs import DAY_YEARS, format_date
from datumgrid.model.series import Fate, Series

_APART_YEARS = 0.25  # from every other solution
_MOST_TOGETHER_YEARS = 0.06
_FEWEST_SOLUTIONS = 12
_SAME_PLACE_M = 0.012
_MOST_STATIONS = 50
_SOLUTIONS_AROUND = 9
_RECENT_SOLUTIONS = 4
_THIN_SHARE = 0.5
_FEWEST_MISSING = 3


def without_misdated(stations: list[Series]) -> tuple[list[Series], list[Finding]]:
    """Drop any solution that stands far from the others in time, and has the positions of another date."""
    years = np.unique(np.concatenate([series.years for series in stations]))
    apart_years = max(_APART_YEARS, 5 * _interval_years(stations))
    runs = np.split(years, np.flatnonzero(np.diff(years) > apart_years) + 1)
    lone = [run for run in runs if np.ptp(run) < _MOST_TOGETHER_YEARS]
    if len(years) - sum(map(len, lone)) < _FEWEST_SOLUTIONS:
        return stations, []
    findings = []
    for run in lone:
        like_year = _year_with_the_same_positions(stations, run, np.concatenate(lone))
        if like_year is not None:
            stations = [series.dropping(np.isin(series.years, run), Fate.MISDATED) for series in stations]
            text = (
                f"Dropped the solution dated {format_date(run[0])} as misdated: its positions are those of about "
                f"{format_date(like_year)}. Correct its date."
            )
            findings.append(Finding(Kind.BLUNDER, text))
    return stations, findings


def _year_with_the_same_positions(stations: list[Series], run: Floats, lone_years: Floats) -> float | None:
    """Return when the stations were where a solution has them, unless its own date fits too."""
    years = np.unique(np.concatenate([series.years for series in stations]))
    years = years[~np.isin(years, lone_years)]
    gaps_m: list[Floats] = []
    drifts_m = []
    for series in stations:
        is_in_run = np.isin(series.years, run)
        rest = series.only(~np.isin(series.years, lone_years))
        if is_in_run.any() and len(rest.years) >= _FEWEST_SOLUTIONS and len(gaps_m) < _MOST_STATIONS:
            position_m = np.median(series.local_m[:2, is_in_run], axis=1, keepdims=True)
            track_m = np.array([np.interp(years, rest.years, axis_m) for axis_m in rest.local_m[:2]])
            gaps_m.append(np.hypot(*(track_m - position_m)))
            nearest = np.argsort(np.abs(rest.years - run[0]))[: max(len(rest.years) // 4, _FEWEST_SOLUTIONS)]
            foretold_m = np.polyfit(rest.years[nearest] - run[0], rest.local_m[:2, nearest].T, 1)[1]
            drifts_m.append(np.hypot(*(foretold_m - position_m[:, 0])))
    if not gaps_m:
        return None
    typical_m = np.percentile(gaps_m, 75, axis=0)
    best = int(typical_m.argmin())
    is_misdated = typical_m[best] < min(_SAME_PLACE_M, np.median(drifts_m) / 3)
    return float(years[best]) if is_misdated and abs(years[best] - run[0]) > _APART_YEARS else None


def thin_solutions(stations: list[Series]) -> Iterator[Finding]:
    """Find the solutions that have under half as many stations as those around them. An old one is only noted."""
    width_years = float(np.clip(_interval_years(stations), DAY_YEARS, 7 * DAY_YEARS))
    years = np.concatenate([series.years for series in stations])
    # Blocks are counted back from the newest row, which stands in the middle of its own.
    blocks = np.rint((years - years.max()) / width_years)
    solutions = pd.Series(years).groupby(blocks).agg(["size", "median"])
    usual = solutions["size"].rolling(_SOLUTIONS_AROUND, center=True, min_periods=3).median()
    is_thin = (solutions["size"] < _THIN_SHARE * usual) & (usual - solutions["size"] >= _FEWEST_MISSING)
    if is_thin.any():
        thin = solutions.assign(usual=usual)[is_thin][::-1]
        listed = list_names(f"{format_date(year)} ({count:,.0f} of {of:,.0f})" for count, year, of in thin.to_numpy())
        kind = Kind.THIN_SOLUTION if is_thin.iloc[-_RECENT_SOLUTIONS:].any() else Kind.STATIONS
        yield Finding(kind, f"These solutions lack most of the stations, the newest first: {listed}.")


def _interval_years(stations: list[Series]) -> float:
    return float(np.median([series.interval_years for series in stations]))
