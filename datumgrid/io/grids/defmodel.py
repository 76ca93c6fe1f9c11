"""A deformation model as PROJ's `defmodel` reads it: one JSON file, with a GeoTIFF beside it for each component."""

import hashlib
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from datumgrid.files import write_json
from datumgrid.geodesy.epochs import FIRST_YEAR, LAST_YEAR, decimal_year, moment_of
from datumgrid.geodesy.frames import Frame
from datumgrid.io.grids import geotiff
from datumgrid.io.grids.product import Labels
from datumgrid.model.deformation import Deformation, Displacement
from datumgrid.model.grid_spec import GridSpec
from datumgrid.model.time_functions import Step, Velocity

MODEL = "proj/deformation_model.json"
_PIECEWISE_ERROR_M = 5e-5
_SIGMAS_95, _RADIUS_95 = 1.96, 2.4477


def write(folder: Path, model: Deformation, stems: Sequence[str], labels: Labels) -> None:
    """Write the model. `stems` name the components' files."""
    path = folder / MODEL
    code = _code(model.frame)
    path.parent.mkdir(exist_ok=True)
    description = f"The motion in {model.frame.name} since the reference epoch. {_lack(model)}{labels.credit}"
    content = {
        "file_type": "deformation_model_master_file",
        "format_version": "1.0",
        "name": labels.title,
        "publication_date": f"{labels.created:%Y-%m-%dT%H:%M:%SZ}",
        "license": labels.licence,
        "description": description.strip(),
        **dict.fromkeys(("source_crs", "target_crs", "definition_crs"), code),
        **dict.fromkeys(("reference_epoch", "uncertainty_reference_epoch"), _date(model.reference_year)),
        **{f"{axis}_{what}_unit": "metre" for axis in ("horizontal", "vertical") for what in ("offset", "uncertainty")},
        "horizontal_uncertainty_type": "circular 95% confidence limit",
        "vertical_uncertainty_type": "95% confidence limit",
        "horizontal_offset_method": "addition",
        "extent": _extent(model.coverage.extent),
        "time_extent": {"first": _date(FIRST_YEAR), "last": _date(LAST_YEAR)},
        "components": [
            _component(path.with_name(f"deformation_{stem}.tif"), component, model, labels)
            for component, stem in zip(model.components, stems, strict=True)
        ],
    }
    write_json(path, content)


def _lack(model: Deformation) -> str:
    """Return a sentence on the motion that the model is known not to hold, since the format cannot mark points."""
    lacking = [*(surprise.label for surprise in model.surprises), *(f"the earthquake {each}" for each in model.unheld)]
    return f"It does not hold {', nor '.join(lacking)}. " if lacking else ""


def _component(path: Path, component: Displacement, model: Deformation, labels: Labels) -> dict[str, Any]:
    own = component.spatial.bands
    has_heights = "up" in component.spatial.bands
    bands = {"east_offset": own["east"], "north_offset": own["north"]} | (
        {"vertical_offset": own["up"]} if has_heights else {}
    )
    bands["horizontal_uncertainty"] = np.hypot(own["sigma_north"], own["sigma_east"]) * np.float32(_RADIUS_95 / 2**0.5)
    if has_heights:
        bands["vertical_uncertainty"] = own["sigma_height"] * np.float32(_SIGMAS_95)
    kind = "3d" if has_heights else "horizontal"
    named = [(name, "metre", values) for name, values in bands.items()]
    tags = {"TYPE": "DEFORMATION_MODEL", "DISPLACEMENT_TYPE": kind.upper(), "UNCERTAINTY_TYPE": kind.upper()}
    geotiff.write_bands(path, component.spatial.grids, model.frame, named, tags, labels.copyright)
    checksum = hashlib.md5(path.read_bytes(), usedforsecurity=False).hexdigest()
    return {
        "description": component.time.name,
        "extent": _extent(component.spatial.grids.outer),
        "displacement_type": kind,
        "uncertainty_type": kind,
        "spatial_model": {
            "type": "GeoTIFF",
            "interpolation_method": "bilinear",
            "filename": path.name,
            "md5_checksum": checksum,
        },
        "time_function": dict(
            zip(("type", "parameters"), _time_function(component, model.reference_year), strict=True)
        ),
    }


def _time_function(component: Displacement, reference_year: float) -> tuple[str, dict[str, Any]]:
    time = component.time
    if isinstance(time, Velocity):
        return "velocity", {"reference_epoch": _date(reference_year)}
    start = time.earthquake.year
    if isinstance(time, Step):
        return "step", {"step_epoch": _date(start)}
    if time.shape == "exponential":
        factors = {"before_scale_factor": 0, "initial_scale_factor": 0, "final_scale_factor": 1}
        return "exponential", {"reference_epoch": _date(start), "relaxation_constant": time.constant_years, **factors}
    # PROJ has no logarithm. A straight piece over which the factor grows by h misses it by h² / 8.
    largest_m = max(
        float(np.abs(values).max()) for name, values in component.spatial.bands.items() if "sigma" not in name
    )
    last = float(time.factor(LAST_YEAR))
    growth = math.sqrt(8 * _PIECEWISE_ERROR_M / max(largest_m, 0.01))
    years = start + time.constant_years * np.expm1(np.linspace(0, last, math.ceil(last / growth) + 1))
    pieces = [
        {"epoch": _date(year), "scale_factor": float(time.factor(decimal_year(moment_of(year))))} for year in years
    ]
    return "piecewise", {"before_first": "zero", "after_last": "linear", "model": pieces}


def pipeline(frame: Frame, path: str, from_year: float, to_year: float) -> str:
    """Return the PROJ pipeline that takes longitude, latitude and height from one epoch to another."""
    step = f"+proj=defmodel +model={path} {frame.proj_ellipsoid}"
    return (
        f"+proj=pipeline +step +proj=set +v_4={from_year} +step +inv {step} +step +proj=set +v_4={to_year} +step {step}"
    )


def _code(frame: Frame) -> str:
    """Return the frame's code or, since PROJ must know it, EPSG's for an unknown datum.

    PROJ only learns from it that coordinates are geographic. The ellipsoid is the pipeline's.
    """
    return ":".join(frame.geographic.to_authority(min_confidence=100) or ("EPSG", "4019"))


def _extent(spec: GridSpec) -> dict[str, Any]:
    return {"type": "bbox", "parameters": {"bbox": list(spec.bounds_deg)}}


def _date(year: float) -> str:
    return f"{moment_of(year):%Y-%m-%dT%H:%M:%SZ}"
