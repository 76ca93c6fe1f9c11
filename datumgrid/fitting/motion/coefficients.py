"""From the stations' trajectories, and from tables, to the observations of each component."""

import numpy as np
import pandas as pd

from datumgrid.errors import InputError, counted
from datumgrid.findings import Finding, Kind
from datumgrid.fitting.motion.trajectories import Trajectories
from datumgrid.geodesy.helmert import FEWEST_STATIONS
from datumgrid.model.measurements import Measurements
from datumgrid.model.observations import OFFSETS, PLACE, SIGMAS, Observations
from datumgrid.model.time_functions import Decay, Moving, Step, Velocity
from datumgrid.names import name_key


def coefficients_of(
    measurements: Measurements, trajectories: Trajectories, station_limit: int, findings: list[Finding]
) -> list[Observations]:
    """Return what the stations show of each component that enough of them inform. A table overrules a series."""
    tables: dict[Moving, pd.DataFrame] = {}
    if measurements.series:
        tables = {time: _from_series(trajectories, term) for term, time in enumerate(trajectories.times)}
    for earthquake, jumps in measurements.jumps.items():
        of_series = tables.get(Step(earthquake), jumps.table[:0])
        is_overruled = of_series["name"].map(name_key).isin(jumps.table["name"].map(name_key))
        tables[Step(earthquake)] = pd.concat([jumps.table, of_series[~is_overruled]], ignore_index=True)

    found = [measurements.steady] if measurements.steady else []
    for time in sorted(tables, key=_order):
        table = tables[time]
        sites = len(table[["lat_deg", "lon_deg"]].round(4).drop_duplicates())
        if sites < FEWEST_STATIONS:
            findings.append(_too_few(time, sites, has_series=bool(measurements.series)))
        elif len(table) > station_limit and not isinstance(time, Velocity):
            raise InputError(
                f"'{time.name}' has {len(table):,} sites, and methods.global_station_limit is {station_limit:,}. "
                "Raise it, or thin the far sites."
            )
        else:
            found.append(Observations(table, time, measurements.frames, "The series"))
    return found


def _too_few(time: Moving, sites: int, has_series: bool) -> Finding:
    """Return the finding that a component is left out, unless the model cannot do without it."""
    lack = f"{counted(sites, 'station')}, and it takes {FEWEST_STATIONS}"
    if isinstance(time, Velocity):
        raise InputError(f"The series give a velocity for {lack}. Add stations, or longer series.")
    if not has_series:
        raise InputError(f"The jump of {time.earthquake} is known at {lack}. Add sites.")
    absent = f"of {time.earthquake} is not in the model: it is known at {lack}."
    if isinstance(time, Step):
        return Finding(Kind.EARTHQUAKE, f"The jump {absent} Points that cross it get no coordinates.")
    return Finding(Kind.ACCURACY, f"The decay {absent}")


def _order(time: Moving) -> tuple[float, bool]:
    return -np.inf if isinstance(time, Velocity) else time.earthquake.year, isinstance(time, Decay)


def _from_series(trajectories: Trajectories, term: int) -> pd.DataFrame:
    rows = [
        (fit.series.name, fit.series.lat_deg, fit.series.lon_deg, *fit.terms_m[:, term], *fit.sigmas_m[:, term])
        for fit, informs in zip(trajectories.fits, trajectories.informs[:, term], strict=True)
        if informs
    ]
    return pd.DataFrame(rows, columns=[*PLACE, *OFFSETS, *SIGMAS]).assign(height_m=0.0)
