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
from datumgrid.model.components import Model
from datumgrid.model.helmert_grid import HelmertGrid
from datumgrid.model.nested_grids import NestedGrids
from datumgrid.release.loading import velocities_of
from datumgrid.report.figures.outlines import outline
from datumgrid.report.rendering import render

MOST_VALUES = 16_000_000  # more would not open on a phone
_VALUES_PER_STATION = 8
# What each band is rounded to: a hundredth of a millimetre, or that in twenty years.
_STEPS = {"dlat": 3e-7, "dlon": 3e-7, "east": 5e-4, "north": 5e-4, "up": 5e-4}
_STEP_M, _YEARS = 1e-5, 20
_SCRIPTS = "bands.js", "model.js", "reading.js", "writing.js", "map.js", "page.js"
_MAP_STEPS = 500  # across the map


def most_nodes(bands: int, stations: int) -> int:
    """Return how many nodes a converter page can hold."""
    return (MOST_VALUES - _VALUES_PER_STATION * stations) // bands


def why_no_converter(ours: HelmertGrid) -> str:
    """Return why a model cannot have a converter page, or an empty string."""
    nodes = ours.coverage.grids.size
    limit = most_nodes(len(ours.grid.bands) if ours.grid else 1, len(ours.coverage.station_lat_deg))
    if nodes <= limit:
        return ""
    return (
        f"There is no converter.html: it would hold {nodes:,} nodes, and the limit is {max(limit, 0):,}. "
        "A larger grid.spacing_arcsec, with sub-grids where the stations are, would bring it back."
    )


def render_converter(ours: HelmertGrid, model: Model, manifest: dict[str, Any], rmse_m: float) -> str:
    own = files(__name__)
    # The scripts are modules, so that they can be linted. A page on disk cannot import, so here they become one.
    script = "\n".join(
        re.sub(r"(?m)^import [^;]*;\n|^export ", "", (own / name).read_text("utf-8")) for name in _SCRIPTS
    )
    return render(
        "converter/page.html.jinja",
        own_folder="datumgrid.site",
        manifest=manifest,
        model=_described(ours, model) | {"id": manifest["id"], "rmse_m": rmse_m},
        words=json.loads((own / "words.json").read_bytes()),
        script=script,
        library=(own / "vendor" / "proj4.js").read_text("utf-8"),
        library_licence=(own / "vendor" / "proj4-LICENSE.txt").read_text("utf-8"),
    )


def _described(ours: HelmertGrid, model: Model) -> dict[str, Any]:
    step, coverage, bands, years = ours.step, ours.coverage, ours.on_grid(), None
    if not model.shift and (velocities := velocities_of(model)):
        field, observed = velocities
        sigmas = [name for name in bands if name.startswith("sigma") and (field.moves_heights or "height" not in name)]
        bands = field.on_grid() | {n: bands[n] for n in sigmas}
        years = np.nan_to_num([observed.first_year, observed.last_year], posinf=9999, neginf=0).tolist()
    step_m = _STEP_M / (_YEARS if years else 1)
    matrix = np.eye(3) + step.helmert.deformation
    return {
        "method": ours.method,
        "frames": [
            {
                "label": frame.label,
                "epoch": frame.epoch_year,
                "ellipsoid": frame.proj_ellipsoid,
                "meridian_deg": frame.meridian_deg,
            }
            for frame in (step.source, step.target)
        ],
        "matrix": matrix.tolist(),
        "inverse_matrix": np.linalg.inv(matrix).tolist(),
        "shift_m": step.helmert.as_bursa_wolf().values[:3],
        "uses_heights": ours.moves_heights or bool(years),
        "years": years,
        "grids": list(map(asdict, coverage.grids.specs)),
        "stations": np.column_stack([coverage.station_lat_deg, coverage.station_lon_deg]).round(8).tolist(),
        "extrapolation_distance_m": coverage.extrapolation_distance_m,
        "own_error": ours.error and ours.error.describe(),
        "layers": {name: _packed(coverage.grids, values, _STEPS.get(name, step_m)) for name, values in bands.items()},
        "outlines": [_path(kind, coverage.extent.bounds_deg) for kind in ("gshhs", "countries")],
    }


def _packed(grids: NestedGrids, values: Floats, step: float) -> dict[str, Any]:
    """Pack a band: round to steps, difference both ways, put the sign in the lowest bit, split by byte, deflate."""
    step = max(step, float(np.abs(values).max()) / 2**30)
    parts, zero = (np.rint(part.astype(float) / step).astype(np.int32) for part in grids.split(values)), np.int32(0)
    steps = np.concatenate(
        [np.diff(np.diff(each, axis=0, prepend=zero), axis=1, prepend=zero).ravel() for each in parts]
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
