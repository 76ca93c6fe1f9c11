"""Writing a model's files. Formats 1 to 3 hold a Helmert step and its residuals, 4 to 6 a sum, and 7 a geoid."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from datumgrid.arrays import Floats
from datumgrid.files import write_json
from datumgrid.io.grids import defmodel, geoid, netcdf, proj, velocity, write_all
from datumgrid.io.grids.product import Labels, Product
from datumgrid.model.deformation import OFFSET_BANDS, SIGMA_BANDS, Deformation, Displacement
from datumgrid.model.model import Model
from datumgrid.model.residual_grid import HORIZONTAL
from datumgrid.model.surprise import Surprise
from datumgrid.model.time_functions import Earthquake, Moving, Step, Undulation, Velocity
from datumgrid.model.total_shift import add_residuals, height_effect_m, helmert_shift_grid
from datumgrid.release import layout
from datumgrid.release.codec import format_2
from datumgrid.release.codec.parameter_files import write_parameters

_KEYS_OF_FORMAT_6 = "span_years", "is_found", "is_passing", "is_vertical"
_MEANINGS = {
    **{name: f"{name}ward displacement" for name in OFFSET_BANDS},
    **{sigma: f"standard error of {name}" for name, sigma in zip(OFFSET_BANDS, SIGMA_BANDS, strict=True)},
}


def format_of(model: Model) -> int:
    """Return the lowest format that no earlier datumgrid would misapply."""
    if model.geoid:
        return layout.GEOID_FORMAT
    if deformation := model.deformation:
        has_spans = any(earthquake.span_years for earthquake in deformation.earthquakes)
        has_spans |= any(surprise.is_passing or surprise.is_vertical for surprise in deformation.surprises)
        if has_spans or deformation.unheld:
            return layout.SPAN_FORMAT
        return layout.UNHELD_FORMAT if deformation.surprises else layout.DEFORMATION_FORMAT
    if model.coverage.grids.is_nested:
        return layout.SUBGRID_FORMAT
    return layout.RELEASE_FORMAT if model.shift else layout.VELOCITY_MODEL_FORMAT


def describe_model(model: Model) -> dict[str, Any]:
    """Return the keys of the manifest that follow from the model."""
    frames = zip(("source", "target"), format_2.stored_frames(model), strict=True)
    described: dict[str, Any] = {
        "format_version": format_of(model),
        "frames": {side: frame.describe() | {"epoch_year": frame.epoch_year} for side, frame in frames},
    }
    if ours := model.helmert_grid:
        described["height_effect_m_per_1000_m"] = height_effect_m(ours.step, ours.coverage.extent)
    if model.scope:
        described["surprises"] = list(map(_stored, model.scope.surprises))
        described["found_earthquakes"] = [_stored(quake) for quake in model.scope.earthquakes if quake.is_found]
    return described


def write_grids(folder: Path, model: Model, labels: Labels) -> dict[str, Any]:
    """Write the grids of one method, and return their statistics."""
    statistics = {}
    if product := _product(model, labels):
        write_all(folder, product)
        statistics["residual_arcsec"] = {name: _statistics(product.residual.bands[name]) for name in HORIZONTAL}
        statistics["total_arcsec"] = dict(zip(HORIZONTAL, map(_statistics, product.total.shift_arcsec), strict=True))
    if deformation := model.deformation:
        (folder / "netcdf").mkdir(exist_ok=True)
        for component, file in zip(deformation.components, _component_files(deformation), strict=True):
            netcdf.write_datasets(folder / file, displacement_datasets(component, labels))
    if model.geoid:
        geoid.write(folder, model.geoid, labels)
    return statistics


def write_model(folder: Path, model: Model, labels: Labels, helmert_record: Mapping[str, Any]) -> None:
    """Write the files that a release holds once, from the model of its recommended method.

    `helmert_record` is what helmert.json keeps of the fit, and of the config's [time].
    """
    if ours := format_2.stored_helmert_grid(model):
        time = {"is_velocity_model": model.shift is None, **helmert_record["time"]}
        write_parameters(folder, ours, {**helmert_record, "time": time})
        product = _product(model, labels)
        if product and model.shift:
            proj.write(folder, ours, product)
        if product and model.velocity_grid:
            paths = folder / layout.VELOCITY_NETCDF, folder / layout.VELOCITY_GEOTIFF
            velocity.write(*paths, model.velocity_grid, product)
    if deformation := model.deformation:
        _write_components(folder, deformation)
        defmodel.write(folder, deformation, _file_stems(deformation), labels)
    if model.geoid:
        coverage = model.coverage
        reach = {"extrapolation_distance_m": coverage.extrapolation_distance_m}
        write_json(folder / layout.GEOID, {"frame": model.target.describe(), **coverage.grids.describe(), **reach})


def datasets_of(model: Model, labels: Labels) -> dict[str, dict[str, xr.Dataset]]:
    """Return the grids of each component as its NetCDF file holds them, by the component's name and then the grid's."""
    datasets = {}
    ours = format_2.stored_helmert_grid(model)
    if ours and ours.grid:
        datasets["residual"] = netcdf.residual_datasets(ours.grid, ours.step, labels)
    if model.velocity_grid:
        datasets["velocity"] = velocity.datasets(model.velocity_grid, labels)
    if model.deformation:
        for component in model.deformation.components:
            datasets[component.time.name] = displacement_datasets(component, labels)
    if model.geoid:
        datasets[Undulation.name] = geoid.datasets(model.geoid, labels)
    return datasets


def displacement_datasets(component: Displacement, labels: Labels) -> dict[str, xr.Dataset]:
    unit = "m year-1" if isinstance(component.time, Velocity) else "m"
    bands = {name: (unit, _MEANINGS[name], values) for name, values in component.spatial.bands.items()}
    comment = f"The component '{component.time.name}' alone. {layout.COMPONENTS} gives its time function."
    return netcdf.datasets(component.spatial.grids, bands, {"comment": comment}, labels)


def describe_time(time: Moving, earthquakes: Sequence[Earthquake]) -> dict[str, Any]:
    """Return a time function as JSON."""
    if isinstance(time, Velocity):
        return {"type": "velocity"}
    number = earthquakes.index(time.earthquake)
    if isinstance(time, Step):
        return {"type": "step", "earthquake": number}
    return {"type": time.shape, "constant_years": time.constant_years, "earthquake": number}


def _product(model: Model, labels: Labels) -> Product | None:
    """Return what the grid formats are given, if the model has a grid of residuals."""
    ours = format_2.stored_helmert_grid(model)
    if ours is None or ours.grid is None:
        return None
    total = add_residuals(helmert_shift_grid(ours.step, ours.coverage.grids), ours.grid)
    return Product(ours.grid, total, ours.step, labels.created, labels.licence, labels.credit)


def _statistics(values: Floats) -> dict[str, float]:
    mean = values.mean(dtype=float)
    rms = np.sqrt(np.square(values).mean(dtype=float))
    return {"min": float(values.min()), "max": float(values.max()), "mean": float(mean), "rms": float(rms)}


def _file_stems(model: Deformation) -> list[str]:
    """Return a name for each component's files, which is safe on any system whatever the earthquake is called."""
    stems = []
    for number, component in enumerate(model.components, 1):
        words = re.sub(r"[^a-z0-9]+", "_", component.time.name.lower())[:40].strip("_")
        stems.append(f"{number}_{words}" if words else str(number))
    return stems


def _component_files(model: Deformation) -> list[str]:
    return [f"netcdf/{stem}.nc" for stem in _file_stems(model)]


def _stored(event: Earthquake | Surprise) -> dict[str, Any]:
    """Return an event as JSON. The keys that format 6 added are left out unless they say something."""
    stored = {key: value for key, value in asdict(event).items() if key not in ("seen_reach_km", "depth_km")}
    return {key: value for key, value in stored.items() if value or key not in _KEYS_OF_FORMAT_6}


def _reach_of(earthquake: Earthquake, model: Deformation) -> dict[str, float]:
    """Return how far the stations show an earthquake to reach, which matters only if the model has no jump for it."""
    if earthquake.seen_reach_km is None or earthquake not in model.unheld:
        return {}
    return {"seen_reach_km": earthquake.seen_reach_km}


def _write_components(folder: Path, model: Deformation) -> None:
    components = [
        {"name": component.time.name, "file": file, "time_function": describe_time(component.time, model.earthquakes)}
        for component, file in zip(model.components, _component_files(model), strict=True)
    ]
    content = {
        "frame": model.frame.describe(),
        **model.coverage.grids.describe(),
        "extrapolation_distance_m": model.coverage.extrapolation_distance_m,
        "years": {key: year for key, year in asdict(model.observed).items() if math.isfinite(year)},
        "earthquakes": [_stored(quake) | _reach_of(quake, model) for quake in model.earthquakes],
        "surprises": list(map(_stored, model.surprises)),
        "components": components,
    }
    write_json(folder / layout.COMPONENTS, content)
