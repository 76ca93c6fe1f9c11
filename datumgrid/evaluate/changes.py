"""What a build changes, against the release before it."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from datumgrid.arrays import Floats
from datumgrid.errors import DatumgridError
from datumgrid.fitting.columns import column, coordinates
from datumgrid.geodesy.frames import on_sphere_m
from datumgrid.geodesy.helmert import PARAMETERS
from datumgrid.io.grids import grid_file
from datumgrid.model.helmert_grid import HelmertGrid
from datumgrid.names import name_key
from datumgrid.release.codec.helmert_grids import load_helmert_grid, load_method
from datumgrid.release.layout import STATIONS
from datumgrid.release.reading import Release, open_release

_UNMOVED_M = 1e-5


def changes_since_latest(out: Path, staging: Path, recommended: str) -> dict[str, Any] | None:
    """Compare a build with the latest release.

    Returns None if there is no release, or no recommended grid to compare.
    """
    if not (staging / grid_file("netcdf", recommended)).exists():
        return None
    try:
        return _compare(open_release(out), staging, recommended)
    except DatumgridError:
        return None


def _compare(previous: Release, staging: Path, recommended: str) -> dict[str, Any]:
    """Compare two releases, each by its own recommended method, which is what its users get."""
    old, new = load_method(previous, None), load_helmert_grid(staging.joinpath, recommended)
    before, after = (_by_key(pd.read_parquet(path)) for path in (previous.checked(STATIONS), staging / STATIONS))
    added, removed = after.drop(before.index, errors="ignore"), before.drop(after.index, errors="ignore")
    everyone = pd.concat([after, removed])
    at_stations_m = _gaps_m(old, new, *coordinates(everyone, "source")[:2])
    overlap = not np.isnan(at_stations_m).all()

    # A sub-grid that has gone shows only at its own nodes.
    both = dict.fromkeys(each.coverage.grids for each in (new, old))
    at_nodes_m = [np.fmax.reduce(_gaps_m(old, new, *grids.nodes(nodes))) for grids in both for nodes in grids.chunks()]
    was, now = (set(each.coverage.grids.specs[1:]) for each in (old, new))
    old_values, new_values = (each.step.helmert.as_bursa_wolf().values for each in (old, new))
    return {
        "previous": previous.folder.name,
        "previous_recommended": previous.manifest["recommended"],
        "stations_added": added["name"].tolist(),
        "stations_removed": removed["name"].tolist(),
        "stations_moved": _moved(before.drop(removed.index), after),
        "subgrids_added": len(now - was),
        "subgrids_removed": len(was - now),
        "bursa_wolf": {
            key: {"before": first, "after": last, "change": last - first}
            for key, first, last in zip(PARAMETERS, old_values, new_values, strict=True)
        },
        "largest_station_change_m": float(np.nanmax(at_stations_m)) if overlap else None,
        "largest_station_change_at": everyone["name"].iloc[int(np.nanargmax(at_stations_m))] if overlap else None,
        "median_station_change_m": float(np.nanmedian(at_stations_m)) if overlap else None,
        "median_height_change_m": _median_rise_m(old, new, *coordinates(everyone, "source")[:2]),
        "largest_grid_change_m": None if np.isnan(at_nodes_m).all() else float(np.nanmax(at_nodes_m)),
    }


def _by_key(stations: pd.DataFrame) -> pd.DataFrame:
    return stations.set_axis([name_key(name) for name in stations["name"]])


def _moved(before: pd.DataFrame, after: pd.DataFrame) -> list[dict[str, Any]]:
    after, moves = after.loc[before.index], {}
    # A filled height follows its neighbours', which is no move of the station itself.
    measured = ~(before["height_filled"] | after["height_filled"]).to_numpy()
    for side in ("source", "target"):
        old, new = (on_sphere_m(*coordinates(table, side)[:2]) for table in (before, after))
        rise_m = np.nan_to_num(column(after, f"{side}_height_m") - column(before, f"{side}_height_m")) * measured
        moves[f"{side}_m"] = np.hypot(np.linalg.norm(new - old, axis=1), rise_m)
    rows = np.flatnonzero(np.maximum(*moves.values()) > _UNMOVED_M)
    return [{"name": after["name"].iloc[row], **{key: float(m[row]) for key, m in moves.items()}} for row in rows]


def _median_rise_m(old: HelmertGrid, new: HelmertGrid, lat_deg: Floats, lon_deg: Floats) -> float | None:
    """Return how far heights typically change, up or down, or None unless both releases give them."""
    before_m, after_m = (each.apply(lat_deg, lon_deg, np.zeros(len(lat_deg))).height_m for each in (old, new))
    rises_m = np.abs(after_m - before_m)
    return None if np.isnan(rises_m).all() else float(np.nanmedian(rises_m))


def _gaps_m(old: HelmertGrid, new: HelmertGrid, lat_deg: Floats, lon_deg: Floats) -> Floats:
    first, second = old.apply(lat_deg, lon_deg), new.apply(lat_deg, lon_deg)
    return np.asarray(np.hypot(*new.step.target.offset_m(first.lat_deg, first.lon_deg, second.lat_deg, second.lon_deg)))
