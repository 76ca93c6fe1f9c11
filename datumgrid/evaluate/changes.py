"""What a build changes, against the release before it."""

import math
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd

from datumgrid.arrays import Floats, largest
from datumgrid.errors import DatumgridError
from datumgrid.evaluate.motion_differences import motion_changes
from datumgrid.geodesy.frames import on_sphere_m
from datumgrid.geodesy.helmert import PARAMETERS
from datumgrid.model.geoid_grid import GeoidGrid
from datumgrid.model.helmert_grid import HelmertGrid
from datumgrid.model.model import Model
from datumgrid.model.nested_grids import NestedGrids
from datumgrid.model.observations import POSITION, TARGET, places
from datumgrid.names import name_key
from datumgrid.release.codec.loading import load_model
from datumgrid.release.codec.stations import stored_stations
from datumgrid.release.reading import Release
from datumgrid.transform.routes.frame_at_epoch import ends_of

_UNMOVED_M = 1e-5


def changes_since(previous: Release | None, model: Model, folder: Path) -> dict[str, Any] | None:
    """Compare the model that is staged in a folder with a release's recommended one, which is what its users get.

    Returns None if there is no release, if it cannot be read, or if the two have nothing to compare.
    """
    if previous is None:
        return None
    try:
        old = load_model(previous, None, built_year=math.inf)
        before = stored_stations(previous.checked)
    except DatumgridError:
        return None
    after = stored_stations(folder.joinpath)

    changes = {"previous": previous.folder.name, "previous_recommended": previous.manifest["recommended"]}
    if model.helmert_grid and old.helmert_grid:
        return changes | _helmert_grid_changes(old.helmert_grid, model.helmert_grid, _by_key(before), _by_key(after))
    if model.geoid and old.geoid:
        return changes | _geoid_changes(old.geoid, model.geoid, _by_key(before), _by_key(after))
    if model.deformation and old.motion and ends_of(old)[1].key == ends_of(model)[1].key:
        return changes | motion_changes(old.motion, model.deformation, before, after)
    return None


def _helmert_grid_changes(
    old: HelmertGrid, new: HelmertGrid, before: pd.DataFrame, after: pd.DataFrame
) -> dict[str, Any]:
    everyone = pd.concat([after, before.drop(after.index, errors="ignore")])
    old_values = old.step.helmert.as_bursa_wolf().values
    new_values = new.step.helmert.as_bursa_wolf().values
    return _grid_changes(partial(_gaps_m, old, new), old.coverage.grids, new.coverage.grids, before, after) | {
        "stations_moved": _moved(before[before.index.isin(after.index)], after),
        "bursa_wolf": {
            key: {"before": first, "after": last, "change": last - first}
            for key, first, last in zip(PARAMETERS, old_values, new_values, strict=True)
        },
        "median_height_change_m": _median_rise_m(old, new, *places(everyone)),
    }


def _geoid_changes(old: GeoidGrid, new: GeoidGrid, before: pd.DataFrame, after: pd.DataFrame) -> dict[str, Any]:
    def gaps_m(lat_deg: Floats, lon_deg: Floats) -> Floats:
        return np.abs(new.undulations(lat_deg, lon_deg).values_m - old.undulations(lat_deg, lon_deg).values_m)

    both = after.join(before["undulation_m"].rename("before_m"), how="inner")
    moves = both[["name"]].assign(undulation_m=both["undulation_m"] - both["before_m"])
    moved = moves[moves["undulation_m"].abs() > _UNMOVED_M].to_dict("records")
    return _grid_changes(gaps_m, old.coverage.grids, new.coverage.grids, before, after) | {"stations_moved": moved}


def _grid_changes(
    gaps_m: Callable[[Floats, Floats], Floats],
    old: NestedGrids,
    new: NestedGrids,
    before: pd.DataFrame,
    after: pd.DataFrame,
) -> dict[str, Any]:
    """Return the stations and the sub-grids that came and went, and how far the results differ."""
    added = after.drop(before.index, errors="ignore")
    removed = before.drop(after.index, errors="ignore")
    everyone = pd.concat([after, removed])
    at_stations_m = gaps_m(*places(everyone))
    overlap = not np.isnan(at_stations_m).all()
    # A sub-grid that has gone shows only at its own nodes.
    both = dict.fromkeys([new, old])
    at_nodes_m = [np.fmax.reduce(gaps_m(*grids.nodes(nodes))) for grids in both for nodes in grids.chunks()]
    return {
        "stations_added": added["name"].tolist(),
        "stations_removed": removed["name"].tolist(),
        "subgrids_added": len(set(new.specs[1:]) - set(old.specs[1:])),
        "subgrids_removed": len(set(old.specs[1:]) - set(new.specs[1:])),
        "largest_station_change_m": largest(at_stations_m),
        "largest_station_change_at": everyone["name"].iloc[int(np.nanargmax(at_stations_m))] if overlap else None,
        "median_station_change_m": float(np.nanmedian(at_stations_m)) if overlap else None,
        "largest_grid_change_m": largest(np.array(at_nodes_m)),
    }


def _by_key(stations: pd.DataFrame) -> pd.DataFrame:
    return stations.set_axis([name_key(name) for name in stations["name"]])


def _moved(before: pd.DataFrame, after: pd.DataFrame) -> list[dict[str, Any]]:
    """Return the stations whose position in either frame has changed, and by how much."""
    after = after.loc[before.index]
    # A filled height follows its neighbours', which is no move of the station itself.
    is_measured = ~(before["height_filled"] | after["height_filled"]).to_numpy()
    moves = after[["name"]].copy()
    for key, columns in (("source_m", POSITION), ("target_m", TARGET)):
        old = before[columns].to_numpy(float).T
        new = after[columns].to_numpy(float).T
        across_m = np.linalg.norm(on_sphere_m(new[0], new[1]) - on_sphere_m(old[0], old[1]), axis=1)
        moves[key] = np.hypot(across_m, np.nan_to_num(new[2] - old[2]) * is_measured)
    has_moved = moves[["source_m", "target_m"]].max(axis=1) > _UNMOVED_M
    return cast(list[dict[str, Any]], moves[has_moved].to_dict("records"))


def _median_rise_m(old: HelmertGrid, new: HelmertGrid, lat_deg: Floats, lon_deg: Floats) -> float | None:
    """Return how far heights typically change, up or down, or None unless both releases give them."""
    before_m, after_m = (model.apply(lat_deg, lon_deg, np.zeros(len(lat_deg))).height_m for model in (old, new))
    rises_m = np.abs(after_m - before_m)
    return None if np.isnan(rises_m).all() else float(np.nanmedian(rises_m))


def _gaps_m(old: HelmertGrid, new: HelmertGrid, lat_deg: Floats, lon_deg: Floats) -> Floats:
    first = old.apply(lat_deg, lon_deg)
    second = new.apply(lat_deg, lon_deg)
    return np.asarray(np.hypot(*new.step.target.offset_m(first.lat_deg, first.lon_deg, second.lat_deg, second.lon_deg)))
