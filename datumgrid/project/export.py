"""Writing a build's model and grids into its staging folder."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from datumgrid.arrays import Floats
from datumgrid.cores import return_free_memory
from datumgrid.fitting.gridding import Gridded, GridPlan
from datumgrid.fitting.network import Network
from datumgrid.io.grids import proj, velocity, write_all
from datumgrid.io.grids.product import Product
from datumgrid.model.residual_grid import HORIZONTAL
from datumgrid.model.total_shift import TotalShift, add_residuals, helmert_shift_grid
from datumgrid.project.job import Job
from datumgrid.release.codec.helmert_grids import load_helmert_grid, model_of, velocities_of
from datumgrid.release.codec.parameter_files import write_parameters
from datumgrid.release.layout import STATIONS, VELOCITY_GEOTIFF, VELOCITY_NETCDF


def export_model(job: Job, network: Network, plan: GridPlan) -> TotalShift:
    """Write all that the methods share, and return the Helmert shift at the nodes."""
    write_parameters(job.staging, network, plan.source_grids, plan.extrapolation_distance_m, job.settings)
    network.stations.to_parquet(Path(job.staging, STATIONS), index=False)
    return helmert_shift_grid(network.step, plan.source_grids)


def export_grid(job: Job, network: Network, helmert_shift: TotalShift, gridded: Gridded) -> Gridded:
    """Write one method's grid in every format."""
    grid, settings = gridded.grid, job.settings
    if grid is None:
        return gridded
    total = add_residuals(helmert_shift, grid)
    product = Product(grid, total, network.step, job.created, settings.licence, settings.credit)
    write_all(job.staging, product)
    summary = {
        "fitted": grid.fitted,
        "residual_arcsec": {name: _statistics(grid.bands[name]) for name in HORIZONTAL},
        "total_arcsec": dict(zip(HORIZONTAL, map(_statistics, total.shift_arcsec), strict=True)),
    }
    return replace(gridded, grid=None, summary=summary | gridded.summary)


def export_recommended(job: Job, network: Network, helmert_shift: TotalShift, method: str) -> None:
    """Write the files that a release holds once. They are made from the written model, as `transform` reads it."""
    return_free_memory()
    folder, settings = job.staging, job.settings
    ours = load_helmert_grid(folder.joinpath, method)
    assert ours.grid is not None
    total = add_residuals(helmert_shift, ours.grid)
    product = Product(ours.grid, total, network.step, job.created, settings.licence, settings.credit)
    model = model_of(folder.joinpath, ours)
    if model.shift:
        proj.write(folder, ours, product)
    if velocities := velocities_of(model):
        velocity.write(folder / VELOCITY_NETCDF, folder / VELOCITY_GEOTIFF, velocities, product)


def _statistics(values: Floats) -> dict[str, float]:
    mean, rms = values.mean(dtype=float), np.sqrt(np.square(values).mean(dtype=float))
    return {"min": float(values.min()), "max": float(values.max()), "mean": float(mean), "rms": float(rms)}
