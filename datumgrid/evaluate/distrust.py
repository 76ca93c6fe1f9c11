"""What a build distrusted or could not follow: damped stations, odd pairs, and steps in the network."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from datumgrid.arrays import Floats, Ints
from datumgrid.errors import counted
from datumgrid.findings import Finding, Kind
from datumgrid.fitting.fitted import Fitted
from datumgrid.fitting.network import Network
from datumgrid.fitting.screening import nearest_others
from datumgrid.geodesy.frames import on_sphere_m, wrap_longitude
from datumgrid.model.observations import column, places

DAMPED, DAMPED_HEIGHT, PAIR, STEP = "damped", "damped_height", "pair", "step"
_NEIGHBOURS, _BACKERS = 8, 2
_STEP_RATIO, _LEAST_STEP_M = 10, 0.05
_MANY_STEPS = 10


def distrusted(network: Network, methods: Sequence[Fitted], station_errors: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each thing, the largest of each kind first. `size_m` is its misfit, or the height of a step."""
    parts = [
        _rows(
            PAIR,
            network.stations,
            network.pairs[:, 0],
            network.pairs[:, 1],
            column(network.stations, "misfit_m")[network.pairs[:, 0]],
        ),
        _steps(network.kept),
    ]
    for method in methods:
        errors = station_errors[station_errors["case"] == method.method]  # the kept stations come first
        for what, damping in method.damping.items():
            kind, error = (DAMPED, "error_m") if what == "horizontal" else (DAMPED_HEIGHT, "error_height_m")
            rows = np.flatnonzero(damping > 1)
            sizes_m = np.abs(column(errors, error)[rows])
            parts.append(
                _rows(kind, network.kept, rows, rows, sizes_m).assign(method=method.method, weight=1 / damping[rows])
            )
    table = pd.concat([each for each in parts if len(each)] or parts[:1], ignore_index=True)
    return table.sort_values(["kind", "size_m"], ascending=[True, False], ignore_index=True)


def _rows(kind: str, stations: pd.DataFrame, first: Ints, second: Ints, sizes_m: Floats) -> pd.DataFrame:
    """Return rows that lie midway between two stations, which may be the same."""
    lat_deg, lon_deg = places(stations)
    names = stations["name"].to_numpy(object)
    return pd.DataFrame(
        {
            "kind": kind,
            "name": names[first],
            "other_name": np.where(first == second, "", names[second]),
            "lat_deg": (lat_deg[first] + lat_deg[second]) / 2,
            "lon_deg": (lon_deg[first] + wrap_longitude(lon_deg[second], lon_deg[first])) / 2,
            "size_m": sizes_m,
            "method": "",
            "weight": np.nan,
        }
    )


def _steps(kept: pd.DataFrame) -> pd.DataFrame:
    """Find neighbours whose residuals differ far more than the slope on either side explains.

    Each must have others that agree with it, or it would be a wrong mark and no step.
    """
    residuals_m = kept[["dnorth_m", "deast_m"]].to_numpy(float)
    distances_m, nearest = nearest_others(on_sphere_m(*places(kept)), _NEIGHBOURS)
    apart_m = np.linalg.norm(residuals_m[nearest] - residuals_m[:, None], axis=2)
    own_side = np.argsort(apart_m, axis=1)[:, :_BACKERS]
    usual_m, reach_m = (np.take_along_axis(each, own_side, axis=1).max(axis=1) for each in (apart_m, distances_m))
    slopes = usual_m / np.maximum(reach_m, 1)
    explained_m = np.maximum(
        np.maximum(usual_m[:, None], usual_m[nearest]), np.maximum(slopes[:, None], slopes[nearest]) * distances_m
    )
    least_m = max(_STEP_RATIO * float(np.median(apart_m)), _LEAST_STEP_M)
    is_step = (apart_m > _STEP_RATIO * explained_m) & (apart_m > least_m)
    first = np.flatnonzero(is_step.any(axis=1))
    across = is_step[first].argmax(axis=1)  # the nearest one
    pairs, once = np.unique(np.sort([first, nearest[first, across]], axis=0), axis=1, return_index=True)
    return _rows(STEP, kept, pairs[0], pairs[1], apart_m[first, across][once])


def step_cautions(table: pd.DataFrame, per_time: str) -> Iterator[Finding]:
    """Note a network that has many steps."""
    if len(sizes_m := table["size_m"][table["kind"] == STEP]) >= _MANY_STEPS:
        yield Finding(
            Kind.ACCURACY,
            f"The network has steps of up to {sizes_m.max():,.2f} m{per_time}, between "
            f"{counted(len(sizes_m), 'pair')} of neighbouring stations. No grid follows a step, so errors are large "
            "beside one. The report maps them.",
        )
