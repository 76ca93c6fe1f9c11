"""The trials of a geoid: at check marks, with each mark left out, and with whole blocks of marks left out."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from datumgrid.arrays import Floats, Ints
from datumgrid.evaluate.accuracy import (
    BLOCKS,
    CHECKPOINTS,
    LEFT_OUT,
    UNTRANSFORMED,
    Errors,
    Trial,
    error_table,
    height_errors,
)
from datumgrid.evaluate.baselines import Baseline
from datumgrid.fitting.geoid.correction import Prediction
from datumgrid.fitting.geoid.planning import GeoidPlan
from datumgrid.fitting.geoid.witnesses import FEWEST_MARKS
from datumgrid.fitting.merging import nearest_distances_m
from datumgrid.model.geoid_grid import METHOD, GeoidGrid
from datumgrid.model.observations import column, places

BASE, PLANE = "base", "plane"
_BLOCK_GAPS = 10  # a block's side, in typical distances between marks
_FEWEST_BLOCKS_ACROSS = 3
_FOLDS = 5


def check_marks(plan: GeoidPlan, geoid: GeoidGrid, marks: pd.DataFrame, baselines: Sequence[Baseline]) -> Trial:
    """Read the geoid's grids at marks that had no part in it."""
    lat_deg, lon_deg = places(marks)
    base_m = plan.base_at(lat_deg, lon_deg)
    read = geoid.undulations(lat_deg, lon_deg)
    assert read.sigmas_m is not None
    plane_m = plan.marks.correction.plane.at(lat_deg, plan.coverage.extent.unwrap(lon_deg))
    prediction = Prediction(plane_m, read.values_m - base_m, read.sigmas_m)
    return Trial(CHECKPOINTS, "check marks", _errors(plan, marks.assign(base_m=base_m), prediction, baselines))


def left_out_marks(plan: GeoidPlan, baselines: Sequence[Baseline]) -> list[Trial]:
    """Predict each mark from the others, and then each block of marks from the other blocks."""
    marks = plan.marks
    correction = marks.correction
    each, sigma_factor = plan.left_out
    errors = _errors(plan, marks.kept, each.of(marks.sites), baselines)

    # An excluded mark took no part in the fit, so the model's value there is already a leave-one-out one.
    excluded = marks.table[marks.table["excluded"] & marks.table["base_m"].notna()]
    lat_deg, lon_deg = places(excluded)
    at_excluded = correction.at(lat_deg, plan.coverage.extent.unwrap(lon_deg))
    everywhere = pd.concat([errors, _errors(plan, excluded, at_excluded, baselines)]) if len(excluded) else errors
    trials = [Trial(LEFT_OUT, "each mark left out", errors, everywhere=everywhere)]

    side_km, folds = _folds(plan)
    if len(folds) > 1 and len(correction.sites) - max(map(len, folds)) >= FEWEST_MARKS:
        by_blocks = correction.without_each(folds).of(marks.sites)
        by_blocks = Prediction(by_blocks.plane_m, by_blocks.whole_m, sigma_factor * by_blocks.sigmas_m)
        title = f"blocks of {side_km:,.3g} km left out"
        trials.append(Trial(BLOCKS, title, _errors(plan, marks.kept, by_blocks, baselines)))
    return trials


def _folds(plan: GeoidPlan) -> tuple[float, list[Ints]]:
    """Return the side of the blocks, and groups of their sites. No two blocks of one group touch."""
    correction = plan.marks.correction
    sites = correction.sites
    sites_km: Floats = correction.plane.design(sites.lat_deg, sites.lon_deg)[:, 1:]
    gap_km = float(np.median(nearest_distances_m(sites.lat_deg, sites.lon_deg))) / 1000
    side_km = min(_BLOCK_GAPS * gap_km, float(np.ptp(sites_km, axis=0).max()) / _FEWEST_BLOCKS_ACROSS)
    row, across = ((sites_km - sites_km.min(axis=0)) // (side_km * (1 + 1e-9))).astype(int).T
    numbers = (2 * row + across) % _FOLDS
    return side_km, [np.flatnonzero(numbers == number) for number in np.unique(numbers)]


def _errors(
    plan: GeoidPlan, marks: pd.DataFrame, prediction: Prediction, baselines: Sequence[Baseline]
) -> pd.DataFrame:
    base_m = column(marks, "base_m")
    cases: dict[str, Errors] = {UNTRANSFORMED: height_errors(marks, np.zeros(len(marks)))}
    if plan.base_m is not None:
        cases[BASE] = height_errors(marks, base_m)
    cases[PLANE] = height_errors(marks, base_m + prediction.plane_m)
    cases[METHOD] = height_errors(marks, base_m + prediction.whole_m, prediction.sigmas_m)
    return error_table(marks, cases | {baseline.name: baseline.errors(marks) for baseline in baselines})
