"""converter.html: the recommended method, and all that applies it, in one file that needs no network."""

import base64
import json
import re
import zlib
from dataclasses import asdict
from importlib.resources import files
from typing import Any

import numpy as np

from datumgrid.arrays import Floats
from datumgrid.fitting.layout.costs import nodes_for_converter
from datumgrid.geodesy.epochs import format_date
from datumgrid.geodesy.frame_record import name_in_records
from datumgrid.geodesy.itrf import realisation
from datumgrid.model.deformation import NOTICEABLE_IN_SPAN_M, NOTICEABLE_M, SIGMA_BANDS, Deformation
from datumgrid.model.geoid_grid import SIGMA, UNDULATION, GeoidGrid
from datumgrid.model.helmert_grid import HelmertGrid
from datumgrid.model.model import Model
from datumgrid.model.nested_grids import NestedGrids
from datumgrid.model.time_functions import Velocity
from datumgrid.model.velocity_grid import VelocityGrid
from datumgrid.pages.converter.vocabulary import vocabulary
from datumgrid.pages.rendering import render
from datumgrid.pages.report.figures.outlines import outline
from datumgrid.release.codec.writing import describe_time

# What each band is rounded to: a hundredth of a millimetre, or that in twenty years.
_STEPS = {"dlat": 3e-7, "dlon": 3e-7, "east": 5e-4, "north": 5e-4, "up": 5e-4}
_STEP_M = 1e-5
_YEARS = 20
_SCRIPTS = (
    "vocabulary.js",
    "bands.js",
    "model.js",
    "deformation.js",
    "geoid.js",
    "values.js",
    "headings.js",
    "reading.js",
    "claims.js",
    "doubts.js",
    "writing.js",
    "map.js",
    "keeping.js",
    "page.js",
)
_EVERYWHERE_KM = 1e5
_MAP_STEPS = 500  # across the map


def why_no_converter(model: Model) -> str:
    """Return why a model cannot have a converter page, or an empty string if it can."""
    values = 0
    if (ours := model.helmert_grid) and ours.grid:
        values += ours.coverage.grids.size * len(ours.grid.bands)
    if model.deformation:
        values += sum(part.spatial.grids.size * len(part.spatial.bands) for part in model.deformation.components)
    if model.geoid:
        values += model.coverage.grids.size * len(model.geoid.bands)
    limit = nodes_for_converter(1, len(model.coverage.station_lat_deg))
    if values <= limit:
        return ""
    return (
        f"There is no converter.html: its grids would hold {values:,} values, and the limit is {max(limit, 0):,}. "
        "A larger grid.spacing_arcsec, with sub-grids where the stations are, would bring it back."
    )


def render_converter(model: Model, rmse_m: float, manifest: dict[str, Any]) -> str:
    """Return the page that applies a model."""
    folder = files(__name__)
    # The scripts are modules, so that they can be linted. A page on disk cannot import, so here they become one.
    script = "\n".join(
        re.sub(r"(?m)^import [^;]*;\n|^export ", "", (folder / name).read_text("utf-8")) for name in _SCRIPTS
    )
    return render(
        "converter/page.html.jinja",
        manifest=manifest,
        model=_described(model) | {"id": manifest["id"], "rmse_m": rmse_m},
        words=json.loads((folder / "words.json").read_bytes()),
        script=script,
        library=(folder / "vendor" / "proj4.js").read_text("utf-8"),
        library_licence=(folder / "vendor" / "proj4-LICENSE.txt").read_text("utf-8"),
    )


def _described(model: Model) -> dict[str, Any]:
    """Return a model as the page's script takes it."""
    frames = model.source, model.target
    coverage = model.coverage
    described = {
        "method": model.main.method,
        "vocabulary": vocabulary(frames),
        "frames": [
            {
                "label": frame.label,
                "epoch": frame.epoch_year,
                "epoch_label": frame.epoch,
                "name": name_in_records(frame),
                "is_itrf": bool(realisation(frame.declared)),
                "ellipsoid": frame.proj_ellipsoid,
                "meridian_deg": frame.meridian_deg,
            }
            for frame in frames
        ],
        "grids": list(map(asdict, coverage.grids.specs)),
        "stations": np.column_stack([coverage.station_lat_deg, coverage.station_lon_deg]).round(8).tolist(),
        "extrapolation_distance_m": coverage.extrapolation_distance_m,
        "outlines": [_path(kind, coverage.extent.bounds_deg) for kind in ("gshhs", "countries")],
    }
    if model.helmert_grid:
        described |= _helmert_grid(model.helmert_grid, None if model.shift else model.velocity_grid)
    if model.deformation:
        described |= _deformation(model.deformation)
    if model.geoid:
        described |= _geoid(model.geoid)
    return described


def _years(observed: Velocity) -> list[float]:
    return list(np.nan_to_num([observed.first_year, observed.last_year], posinf=9999, neginf=0).tolist())


def _deformation(model: Deformation) -> dict[str, Any]:
    components = [
        {
            "time": describe_time(component.time, model.earthquakes),
            "grids": list(map(asdict, component.spatial.grids.specs)),
            "layers": {
                name: _packed(component.spatial.grids, values, _STEP_M / _YEARS)
                for name, values in component.spatial.bands.items()
            },
        }
        for component in model.components
    ]
    return {
        "uses_heights": True,
        "years": _years(model.observed),
        "holds_heights": not model.moves_heights,
        "reference_year": model.reference_year,
        "axes_m": model.frame.axes_m,
        "earthquakes": [
            asdict(quake)
            | {"label": str(quake), "day_year": quake.day_year, "reach_km": min(quake.reach_km, _EVERYWHERE_KM)}
            | {"span_dates": list(map(format_date, quake.bounds))}
            for quake in model.earthquakes
        ],
        "surprises": [
            asdict(surprise)
            | {"reach_km": surprise.reach_km or _EVERYWHERE_KM, "date": format_date(surprise.after_year)}
            for surprise in model.surprises
        ],
        "noticeable_m": {"on_the_day": NOTICEABLE_M, "in_span": NOTICEABLE_IN_SPAN_M},
        "components": components,
        "layers": {},
    }


def _geoid(geoid: GeoidGrid) -> dict[str, Any]:
    grids = geoid.coverage.grids
    is_gap = np.isnan(geoid.bands[UNDULATION])
    steps_m = {UNDULATION: _STEP_M, SIGMA: 10 * _STEP_M}
    layers = {name: _packed(grids, np.where(is_gap, 0, geoid.bands[name]), step_m) for name, step_m in steps_m.items()}
    layers["gap"] = _packed(grids, is_gap.astype(float), 1.0)
    return {"uses_heights": True, "years": None, "outline": geoid.outline.tolist(), "layers": layers}


def _helmert_grid(ours: HelmertGrid, velocities: VelocityGrid | None) -> dict[str, Any]:
    """Return a Helmert step with its residuals or, in their place, these velocities."""
    step = ours.step
    coverage = ours.coverage
    bands = ours.on_grid()
    years = None
    if velocities:
        sigmas = SIGMA_BANDS if velocities.moves_heights else SIGMA_BANDS[:2]
        bands = velocities.on_grid() | {name: bands[name] for name in sigmas if name in bands}
        years = _years(velocities.observed)
    step_m = _STEP_M / (_YEARS if years else 1)
    matrix = np.eye(3) + step.helmert.deformation
    return {
        "matrix": matrix.tolist(),
        "inverse_matrix": np.linalg.inv(matrix).tolist(),
        "shift_m": step.helmert.as_bursa_wolf().values[:3],
        "uses_heights": ours.moves_heights or bool(years),
        "years": years,
        "holds_heights": velocities is not None and not velocities.moves_heights,
        "own_error": ours.error and ours.error.describe(),
        "layers": {name: _packed(coverage.grids, values, _STEPS.get(name, step_m)) for name, values in bands.items()},
    }


def _packed(grids: NestedGrids, values: Floats, step: float) -> dict[str, Any]:
    """Pack a band: round to steps, difference both ways, put the sign in the lowest bit, split by byte, deflate."""
    step = max(step, float(np.abs(values).max()) / 2**30)
    parts = (np.rint(part.astype(float) / step).astype(np.int32) for part in grids.split(values))
    zero = np.int32(0)
    steps = np.concatenate(
        [np.diff(np.diff(part, axis=0, prepend=zero), axis=1, prepend=zero).ravel() for part in parts]
    )
    planes = (steps << 1 ^ steps >> 31).astype("<i4").view(np.uint8).reshape(-1, 4).T
    deflate = zlib.compressobj(strategy=zlib.Z_RLE)
    return {"step": step, "data": base64.b64encode(deflate.compress(planes.tobytes()) + deflate.flush()).decode()}


def _path(kind: str, bounds_deg: tuple[float, float, float, float]) -> str:
    """Return an SVG path in degrees, with no more detail than a small map shows."""
    west, south, east, north = bounds_deg
    step_deg = max(east - west, north - south) / _MAP_STEPS
    points = np.rint(outline(kind, bounds_deg) / step_deg) * step_deg
    points = points[np.diff(points, axis=0, prepend=np.nan).any(axis=1)]
    text = " ".join("M" if np.isnan(lon) else f"{lon:.6g},{lat:.6g}" for lon, lat in points.tolist())
    return re.sub(r"M \S+ ?(?=M|$)", "", text)  # an island smaller than a step
