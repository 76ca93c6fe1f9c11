"""Writing a build's model and grids into its staging folder."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from datumgrid.arrays import Floats
from datumgrid.formats import write_all
from datumgrid.formats.helmert_files import write_parameters
from datumgrid.formats.product import Product
from datumgrid.gridding import Gridded
from datumgrid.job import Job
from datumgrid.network import Network
from datumgrid.planning import GridPlan
from datumgrid.release.layout import STATIONS
from datumgrid.residual_grid import HORIZONTAL, Layers
from datumgrid.total_shift import TotalShift, add_residuals, helmert_shift_grid


@dataclass(frozen=True)
class Exported:
    """What stays in memory of a method once its grid is on disk, or why it has none."""

    method: str
    failure: str = ""
    left_out: Layers = field(default_factory=dict)
    summary: dict[str, Any] = field(default_factory=dict)


def export_model(job: Job, network: Network, plan: GridPlan) -> TotalShift:
    """Write all that the methods share, and return the Helmert shift at the nodes."""
    extent = job.settings.grid.lattice
    write_parameters(job.staging, network, extent, plan.extrapolation_distance_m)
    network.stations.to_parquet(Path(job.staging, STATIONS), index=False)
    return helmert_shift_grid(network.step, extent)


def export_grid(job: Job, network: Network, helmert_shift: TotalShift, gridded: Gridded) -> Exported:
    grid, settings = gridded.grid, job.settings
    if grid is None:
        return Exported(gridded.method, gridded.failure)
    total = add_residuals(helmert_shift, grid)
    write_all(job.staging, Product(grid, total, network.step, job.created, settings.licence, settings.credit))
    summary = {
        "fitted": grid.fitted,
        "residual_arcsec": {name: _statistics(grid.layers[name]) for name in HORIZONTAL},
        "total_arcsec": dict(zip(HORIZONTAL, map(_statistics, total.shift_arcsec), strict=True)),
    }
    return Exported(gridded.method, "", gridded.left_out, summary)


def _statistics(values: Floats) -> dict[str, float]:
    mean, rms = values.mean(dtype=float), np.sqrt(np.square(values).mean(dtype=float))
    return {"min": float(values.min()), "max": float(values.max()), "mean": float(mean), "rms": float(rms)}
