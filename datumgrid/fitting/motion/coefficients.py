"""From the stations' trajectories, and from tables, to the observations of each component."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from datumgrid.errors import InputError, counted
from datumgrid.findings import Finding, Kind
from datumgrid.fitting.merging import distinct_places
from datumgrid.fitting.motion.shared_steps import LARGE_STEP_M, STEP_SIGMAS
from datumgrid.fitting.motion.trajectories import Trajectories
from datumgrid.geodesy.helmert import FEWEST_STATIONS
from datumgrid.model.measurements import Measurements
from datumgrid.model.observations import OFFSETS, PLACE, SIGMAS, Observations, column, places
from datumgrid.model.time_functions import Decay, Earthquake, Moving, Step, Velocity
from datumgrid.names import name_key

_SAME_PLACE_M = 10
_FEWEST_THAT_MOVED = 3  # to show how a jump changes from place to place


def coefficients_of(
    measurements: Measurements,
    trajectories: Trajectories,
    tabled: Collection[Earthquake],
    station_limit: int,
    findings: list[Finding],
) -> tuple[list[Observations], list[Earthquake]]:
    """Return what the stations show of each component that enough of them inform, and the jumps that too few do.

    A table overrules a series, and alone gives the jumps that are `tabled`.
    """
    tables: dict[Moving, pd.DataFrame] = _from_series(trajectories) if measurements.series else {}
    for earthquake, jumps in measurements.jumps.items():
        of_series = jumps.table[:0] if earthquake in tabled else tables.get(Step(earthquake), jumps.table[:0])
        is_overruled = of_series["name"].map(name_key).isin(jumps.table["name"].map(name_key))
        tables[Step(earthquake)] = pd.concat([jumps.table, of_series[~is_overruled]], ignore_index=True)

    found = [measurements.steady] if measurements.steady else []
    unheld = []
    for time in sorted(tables, key=_order):
        table = tables[time]
        sites = len(distinct_places(*places(table), _SAME_PLACE_M)[0]) if len(table) else 0
        is_from_series = isinstance(time, Step) and time.earthquake not in measurements.jumps
        if sites < FEWEST_STATIONS:
            findings += _too_few(time, sites, has_series=bool(measurements.series))
            if isinstance(time, Step):
                unheld.append(time.earthquake)
        elif isinstance(time, Step) and is_from_series and (local := _if_too_local(time.earthquake, table, findings)):
            unheld.append(local)
        elif len(table) > station_limit and not isinstance(time, Velocity):
            raise InputError(
                f"'{time.name}' has {len(table):,} sites, and methods.global_station_limit is {station_limit:,}. "
                "Raise it, or thin the far sites."
            )
        else:
            found.append(Observations(table, time, measurements.frames, "The series"))
    return found, unheld


def _too_few(time: Moving, sites: int, has_series: bool) -> list[Finding]:
    """Return the finding that a component is left out, unless the model cannot do without it."""
    lack = f"{counted(sites, 'station')}, and it takes {FEWEST_STATIONS}"
    if isinstance(time, Velocity):
        raise InputError(f"The series give a velocity for {lack}. Add stations, or longer series.")
    if not has_series:
        raise InputError(f"The jump of {time.earthquake} is known at {lack}. Add sites.")
    absent = f"of {time.earthquake} is not in the model: it is known at {lack}."
    if isinstance(time, Step):
        return [Finding(Kind.EARTHQUAKE, f"The jump {absent} Points that cross it get no coordinates.")]
    return [Finding(Kind.ACCURACY, f"The decay {absent}")]


def _if_too_local(earthquake: Earthquake, table: pd.DataFrame, findings: list[Finding]) -> Earthquake | None:
    """Return an earthquake that moved only one or two sites, and far. It reaches to the next that it left still."""
    sizes_m = np.hypot(column(table, "east_m"), column(table, "north_m"))
    has_moved = sizes_m > STEP_SIGMAS * column(table, "sigma_east_m")
    is_large = has_moved & (sizes_m > LARGE_STEP_M)
    if not is_large.any():
        return None
    moved = len(distinct_places(*places(table[has_moved]), _SAME_PLACE_M)[0])
    if moved >= _FEWEST_THAT_MOVED:
        return None
    distances_km = earthquake.distances_km(*places(table))
    beyond_km = distances_km[distances_km > distances_km[is_large].max()]
    reach_km = round(float(beyond_km.min(initial=min(earthquake.reach_km, 2 * distances_km.max()))), 1)
    text = (
        f"The jump of {earthquake} is not in the model: it moved only {counted(moved, 'station')}, which cannot show "
        f"its shape. Points within {reach_km:,.0f} km that cross it get no coordinates."
    )
    findings.append(Finding(Kind.EARTHQUAKE, text))
    return replace(earthquake, seen_reach_km=reach_km)


def _order(time: Moving) -> tuple[float, bool]:
    return -np.inf if isinstance(time, Velocity) else time.earthquake.year, isinstance(time, Decay)


def _from_series(trajectories: Trajectories) -> dict[Moving, pd.DataFrame]:
    informs = trajectories.informs(0)
    informs_height = trajectories.informs(2)
    tables = {}
    for term, time in enumerate(trajectories.times):
        rows = [
            (fit.series.name, fit.series.lat_deg, fit.series.lon_deg, *fit.terms_m[:, term], *fit.sigmas_m[:, term])
            for fit in trajectories.fits
        ]
        table = pd.DataFrame(rows, columns=[*PLACE, *OFFSETS, *SIGMAS]).assign(height_m=0.0)
        table.loc[~informs_height[:, term], [OFFSETS[2], SIGMAS[2]]] = np.nan
        tables[time] = table[informs[:, term]].reset_index(drop=True)
    return tables
