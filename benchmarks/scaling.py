"""Gridding and export of all the methods, at the Thai size or ten times it. Prints the seconds as JSON."""

import json
import sys
import time
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from datumgrid.interpolation import METHODS
from datumgrid.interpolation.neighbours import search_grids
from datumgrid.io.grids import write_all
from datumgrid.io.grids.product import Product
from datumgrid.model.grid_spec import GridSpec
from datumgrid.model.nested_grids import NestedGrids
from datumgrid.model.residual_grid import ResidualGrid
from datumgrid.model.total_shift import add_residuals, helmert_shift_grid
from datumgrid.project.config_file import bundled_config
from tests.support import planned


def thailand():
    plan = planned(bundled_config()).residuals
    return plan.network, plan


def tenfold(plan):
    """2,290 stations scattered about the Thai ones, with residuals from the Thai surface plus noise."""
    random, sites = np.random.default_rng(0), plan.sites
    lat, lon = (np.repeat(axis, 10) + random.uniform(-0.25, 0.25, 2290) for axis in (sites.lat_deg, sites.lon_deg))
    surface = METHODS["collocation"].fit(sites, plan.tuning).predict(lat, lon)
    residuals = np.array([surface["dlat"], surface["dlon"]]) + random.normal(0, 1e-4, (2, 2290))
    heights = surface["dheight"] + random.normal(0, 0.02, 2290)
    sites = replace(sites, lat_deg=lat, lon_deg=lon, values=sites.named([*residuals, heights]))
    spec = GridSpec(349_200, 18_000, 19, 3033, 1707)
    return replace(plan, sites=sites, grids=NestedGrids.of(spec), tuning=replace(plan.tuning, lag_deg=19 / 3600))


def grid_and_export(step, plan, folder):
    started, fits = time.perf_counter(), 0.0
    neighbourhoods, shift = search_grids(plan.sites, plan.grids, 12), helmert_shift_grid(step, plan.grids)
    for name, method in METHODS.items():
        before = time.perf_counter()
        model = method.fit(plan.sites if method.grids_heights else plan.sites.horizontal, plan.tuning)
        fits += time.perf_counter() - before if method.reach == "all" else 0
        bands = {key: values.astype(np.float32) for key, values in model.on_grid(plan.grids, neighbourhoods).items()}
        grid = ResidualGrid(name, plan.grids, bands, model.describe())
        write_all(folder, Product(grid, add_residuals(shift, grid), step, datetime.now(UTC)))
    return {"seconds": time.perf_counter() - started - fits, "global_fits": fits}


if __name__ == "__main__":
    threadpool_limits(1)
    network, plan = thailand()
    print(
        json.dumps(
            grid_and_export(network.step, tenfold(plan) if sys.argv[1] == "tenfold" else plan, Path(sys.argv[2]))
        )
    )
