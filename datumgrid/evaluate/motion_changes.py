"""What a deformation model changes, against the release before it."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from datumgrid.arrays import Bools, Floats
from datumgrid.errors import DatumgridError
from datumgrid.fitting.columns import column
from datumgrid.geodesy.epochs import DAY_YEARS
from datumgrid.model.components import Model, Motion
from datumgrid.model.deformation import Deformation
from datumgrid.release.codec.helmert_grids import load_model
from datumgrid.release.layout import STATIONS
from datumgrid.release.reading import open_release
from datumgrid.transform.routes.frame_at_epoch import ends_of

_EPOCHS, _UNDATED_YEARS = 12, 10


def changes_since_latest(out: Path, new: Deformation, stations: pd.DataFrame) -> dict[str, Any] | None:
    """Compare the motion between any two epochs of the latest release's years, which is what its users have applied.

    Returns None if there is no such release, or it has no motion in this frame.
    """
    try:
        previous = open_release(out)
        model, before = load_model(previous, None, built_year=math.inf), pd.read_parquet(previous.checked(STATIONS))
    except DatumgridError:
        return None
    old = model.motion
    if old is None or ends_of(model)[1].key != ends_of(Model(new.frame, new.frame, None, new))[1].key:
        return None
    years, kept = _epochs(old, new), stations[~stations["excluded"]]
    places = column(kept, "source_lat_deg"), column(kept, "source_lon_deg")
    changes_m, pairs = _largest_changes_m(old, new, years, *places)
    at = None if np.isnan(changes_m).all() else int(np.nanargmax(changes_m))
    ahead = np.array([years[-1], max(years[-1], new.observed.last_year if np.isfinite(new.observed.last_year) else 0)])
    was, now = (set(table["name"][~table["excluded"]]) for table in (before, stations))
    return {
        "previous": previous.folder.name,
        "stations_added": sorted(now - was),
        "stations_removed": sorted(was - now),
        "rows_added": int(stations["rows"].sum() - (before["rows"].sum() if "rows" in before else 0)),
        "earthquakes_added": [str(each) for each in new.earthquakes if each not in old.earthquakes],
        "earthquakes_removed": [str(each) for each in old.earthquakes if each not in new.earthquakes],
        "years_compared": years[[0, -1]].tolist(),
        "largest_station_change_m": None if at is None else float(changes_m[at]),
        "largest_station_change_at": None if at is None else kept["name"].iloc[at],
        "largest_station_change_years": None if at is None else pairs[:, at].tolist(),
        "largest_unexplained_change_m": _largest(
            _largest_changes_m(old, new, years, *places, only_unexplained=True)[0]
        ),
        "largest_grid_change_m": _largest(_largest_changes_m(old, new, years, *new.coverage.extent.sample_cells())[0]),
        "largest_change_since_m": _largest(_largest_changes_m(old, new, ahead, *places)[0]),
    }


def _largest(values: Floats) -> float | None:
    return None if np.isnan(values).all() else float(np.nanmax(values))


def _epochs(old: Motion, new: Motion) -> Floats:
    """Return epochs all over the old model's years, and on both sides of each earthquake in them.

    A model that gives no years is compared across its earthquakes, and over ten years at least.
    """
    earthquakes = np.array([each.year for each in (*old.earthquakes, *new.earthquakes)])
    first, last = old.observed.first_year, old.observed.last_year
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
        was, now = (each.between(lat_deg, lon_deg, None, float(years[-1]), year) for each in (old, new))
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
    reasons = [rows for model in (old, new) for rows in model.shaken(lat_deg, lon_deg, from_year, to_year).values()]
    for earthquake in set(new.earthquakes) - set(old.earthquakes):
        reasons.append(earthquake.reaches(lat_deg, lon_deg) & (to_year >= earthquake.year))  # its decay goes on
    return np.asarray(np.any([np.zeros(len(lat_deg), bool), *reasons], axis=0))
