"""How the motion of a sum of displacements differs from an earlier model's."""

from typing import Any

import numpy as np
import pandas as pd

from datumgrid.arrays import Bools, Floats, largest
from datumgrid.geodesy.epochs import DAY_YEARS
from datumgrid.model.components import Motion
from datumgrid.model.deformation import Deformation
from datumgrid.model.observations import places

_EPOCHS = 12
_UNDATED_YEARS = 10


def motion_changes(old: Motion, new: Deformation, before: pd.DataFrame, after: pd.DataFrame) -> dict[str, Any]:
    """Compare the motion between any two epochs of the old model's years, which is what its users have applied.

    `before` and `after` are the two models' stations.
    """
    years = _epochs(old, new)
    newest_year = new.observed.last_year if np.isfinite(new.observed.last_year) else years[-1]
    years_since = np.array([years[-1], max(years[-1], newest_year)])
    kept = after[~after["excluded"]]
    changes_m, pairs = _largest_changes_m(old, new, years, *places(kept))
    unexplained_m, _ = _largest_changes_m(old, new, years, *places(kept), only_unexplained=True)
    in_grid_m, _ = _largest_changes_m(old, new, years, *new.coverage.extent.sample_cells())
    since_m, _ = _largest_changes_m(old, new, years_since, *places(kept))
    worst = None if np.isnan(changes_m).all() else int(np.nanargmax(changes_m))
    old_names = set(before["name"][~before["excluded"]])
    new_names = set(kept["name"])
    return {
        "stations_added": sorted(new_names - old_names),
        "stations_removed": sorted(old_names - new_names),
        "rows_added": int(after["rows"].sum() - (before["rows"].sum() if "rows" in before else 0)),
        "earthquakes_added": [str(quake) for quake in new.earthquakes if quake not in old.earthquakes],
        "earthquakes_removed": [str(quake) for quake in old.earthquakes if quake not in new.earthquakes],
        "years_compared": years[[0, -1]].tolist(),
        "largest_station_change_m": largest(changes_m),
        "largest_station_change_at": None if worst is None else kept["name"].iloc[worst],
        "largest_station_change_years": None if worst is None else pairs[:, worst].tolist(),
        "largest_unexplained_change_m": largest(unexplained_m),
        "largest_grid_change_m": largest(in_grid_m),
        "largest_change_since_m": largest(since_m),
    }


def _epochs(old: Motion, new: Motion) -> Floats:
    """Return epochs all over the old model's years, and on both sides of each earthquake in them.

    A model that gives no years is compared across its earthquakes, and over ten years at least.
    """
    earthquakes = np.array([earthquake.year for earthquake in (*old.earthquakes, *new.earthquakes)])
    first = old.observed.first_year
    last = old.observed.last_year
    last = last if np.isfinite(last) else max([*earthquakes + DAY_YEARS, first + _UNDATED_YEARS, 2000])
    first = first if np.isfinite(first) else min([*earthquakes - DAY_YEARS, last - _UNDATED_YEARS])
    return np.unique(
        np.clip([*np.linspace(first, last, _EPOCHS), *earthquakes - DAY_YEARS, *earthquakes + DAY_YEARS], first, last)
    )


def _largest_changes_m(
    old: Motion, new: Deformation, years: Floats, lat_deg: Floats, lon_deg: Floats, only_unexplained: bool = False
) -> tuple[Floats, Floats]:
    """Return the most that each point's motion between two of the epochs changes, and those epochs as two rows."""
    gaps_m = []
    for year in years.tolist():
        was, now = (motion.between(lat_deg, lon_deg, None, float(years[-1]), year) for motion in (old, new))
        gaps_m.append(new.frame.offset_m(was.lat_deg, was.lon_deg, now.lat_deg, now.lon_deg))
    pairs = np.stack(np.triu_indices(len(years)))
    changes_m = np.array([np.hypot(*gaps_m[last] - gaps_m[first]) for first, last in pairs.T])
    if only_unexplained:
        changes_m[np.array([_is_explained(old, new, lat_deg, lon_deg, *years[pair]) for pair in pairs.T])] = 0
    return changes_m.max(axis=0), years[pairs[:, changes_m.argmax(axis=0)]]


def _is_explained(
    old: Motion, new: Motion, lat_deg: Floats, lon_deg: Floats, from_year: float, to_year: float
) -> Bools:
    """Return whether each point crosses an earthquake that is newly listed, or that either model knows it lacks."""
    reasons = [
        rows for model in (old, new) for rows in model.shaken(lat_deg, lon_deg, None, from_year, to_year).values()
    ]
    for earthquake in set(new.earthquakes) - set(old.earthquakes):
        reasons.append(earthquake.reaches(lat_deg, lon_deg) & (to_year >= earthquake.year))  # its decay goes on
    return np.asarray(np.any([np.zeros(len(lat_deg), bool), *reasons], axis=0))
