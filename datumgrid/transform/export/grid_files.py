"""Writing a route as one NTv2, GeoTIFF or CSCS model, with its sheet of facts."""

import shutil
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from datumgrid import progress
from datumgrid.errors import InputError
from datumgrid.files import replacing, write_text
from datumgrid.findings import Finding
from datumgrid.geodesy.frames import offset_arcsec
from datumgrid.geodesy.helmert import HelmertStep, in_degrees
from datumgrid.io.grids import cscs, geotiff, ntv2
from datumgrid.io.grids.product import Labels
from datumgrid.model.nested_grids import NestedGrids
from datumgrid.model.total_shift import TotalShift, height_effect_m
from datumgrid.outputs import guarding
from datumgrid.release.codec.parameter_files import leica_lines
from datumgrid.transform.export import facts
from datumgrid.transform.export.fixed_route import FixedRoute
from datumgrid.transform.export.flattening import flatten, flatten_evenly
from datumgrid.transform.export.height_effect import HIGH_M, moved_in_3d, offsets_after, step_with_height_effect
from datumgrid.transform.export.reading_back import fresh_points, largest_miss_m, quoted, read_back_m

_FORMATS_BY_SUFFIX = {".gsb": "ntv2", ".tif": "geotiff", ".tiff": "geotiff"}
_MOST_CSCS_NODES = 4_000_000
_CSCS_MODEL, _CSCS_SHEET = "cscs.txt", "parameters.txt"


@dataclass(frozen=True)
class Exported:
    """What was written."""

    model: Path
    sheet: Path
    grids: NestedGrids
    largest_miss_m: float
    findings: list[Finding]


@dataclass(frozen=True)
class _Written:
    grids: NestedGrids
    largest_miss_m: float
    facts: list[facts.Fact]


def export(route: FixedRoute, destination: Path, format_name: str | None, overwrite: bool) -> Exported:
    """Write the route to a file or, for CSCS, into a folder. Nothing is written unless it reads back to 1 mm."""
    format_name = _format_of(destination, format_name)
    if format_name == "cscs":
        model, sheet = destination / _CSCS_MODEL, destination / _CSCS_SHEET
    else:
        model = destination
        sheet = destination.with_name(f"{destination.name}.txt")
    with guarding(model, overwrite, lambda _: [sheet]), TemporaryDirectory(prefix="datumgrid-") as scratch:
        progress.step("Laying out the grid")
        staged = Path(scratch, f"model{model.suffix.lower()}")
        written = _write_cscs(route, staged) if format_name == "cscs" else _write_total(route, staged, format_name)
        findings = route.findings_at(*written.grids.outer.nodes())
        route.pipeline.policy.enforce(findings)
        agreement = f"read back, the file is within {1000 * written.largest_miss_m:.2f} mm of datumgrid's own result"
        text = facts.sheet(route, written.grids, [("Agreement", agreement), *written.facts], findings)
        model.parent.mkdir(exist_ok=True)
        with replacing(model) as new_model, replacing(sheet) as new_sheet:
            shutil.copyfile(staged, new_model)
            write_text(new_sheet, text)
    return Exported(model, sheet, written.grids, written.largest_miss_m, findings)


def write_total_shift(route: FixedRoute, path: Path, format_name: str) -> NestedGrids:
    """Write the whole horizontal shift, with the standard errors if the route has any, and return its grids."""
    flattened = flatten(route, route.shift_arcsec)
    grids = flattened.grids
    sigmas_m = [route.move(*grids.nodes(chunk)).sigmas_m for chunk in grids.chunks()]
    accuracy_m = None
    if all("sigma_north" in each for each in sigmas_m):
        accuracy_m = np.hstack([[each["sigma_north"], each["sigma_east"]] for each in sigmas_m])
    labels = Labels(route.title, route.pipeline.method, route.target, datetime.now(UTC), "", facts.credit_of(route))
    write_shift = ntv2.write_shift if format_name == "ntv2" else geotiff.write_shift
    write_shift(path, TotalShift(grids, flattened.offsets, accuracy_m), route.source, labels)
    return grids


def _format_of(destination: Path, format_name: str | None) -> str:
    by_name = _FORMATS_BY_SUFFIX.get(destination.suffix.lower())
    if not destination.parent.is_dir():
        raise InputError(f"{destination}: nothing can be written there. Name a place in a folder that exists.")
    if format_name == "cscs":
        if by_name or destination.is_file():
            raise InputError(f"{destination}: a CSCS model goes with its parameters, so give -o a folder.")
        return format_name
    if by_name is None or format_name not in (None, by_name) or destination.is_dir():
        raise InputError(
            f"{destination}: name a file that ends in .gsb for NTv2 or .tif for GeoTIFF, or a folder and --format cscs."
        )
    return by_name


def _write_total(route: FixedRoute, path: Path, format_name: str) -> _Written:
    grids = write_total_shift(route, path, format_name)
    progress.step("Reading it back through PROJ")
    miss_m = read_back_m(route, in_degrees([f"+proj=hgridshift +grids={quoted(path)}"]), grids, has_heights=False)
    effect_mm = 1000 * facts.height_effect_m(route, grids)
    own = [
        (
            "Format",
            f"{'NTv2' if format_name == 'ntv2' else 'GeoTIFF'}, read bilinearly. It is the whole shift: add nothing.",
        ),
        ("Heights", "The file leaves heights as they are, and holds the horizontal shift at height 0."),
        ("Heights", f"At 1,000 m, that shift differs by up to {effect_mm:.1f} mm."),
    ]
    return _Written(grids, miss_m, own)


def _write_cscs(route: FixedRoute, path: Path) -> _Written:
    step = step_with_height_effect(route)
    offsets_at = partial(offsets_after, step, route)
    flattened = flatten_evenly(route, offsets_at, _largest_shift_deg(step, route), _MOST_CSCS_NODES)
    grids = flattened.grids
    cscs.write_one(path, "DATUMGRID", grids.outer, list(flattened.offsets))

    progress.step("Reading it back")
    grid = cscs.read(path)
    start = fresh_points(grids)
    miss_m = height_miss_m = 0.0
    # A controller's step feels the height, which a route that is horizontal only does not.
    for height_m in (0.0, HIGH_M) if route.gives_heights else (0.0,):
        lat_deg, lon_deg, after_m = step.forward(*start, np.full(len(start[0]), height_m))
        residuals = grid.read(lat_deg, lon_deg)
        wanted = moved_in_3d(route, *start, height_m)
        read = np.stack([lat_deg + residuals["dlat"] / 3600, lon_deg + residuals["dlon"] / 3600, wanted[2]])
        is_covered = grids.outer.contains(lat_deg, lon_deg) & ~np.isnan(wanted[0])
        miss_m = max(miss_m, largest_miss_m(route, read[:, is_covered], wanted[:, is_covered]))
        height_miss_m = max(height_miss_m, np.abs(after_m - wanted[2])[is_covered].max())
    against = "datumgrid's" if route.gives_heights else "the heights that go in"
    own = [
        ("Format", f"{_CSCS_MODEL} is a Leica CSCS model in Generic ASCII. It holds residuals only."),
        (
            "Format",
            "Type these in as a Classical 3D transformation, and attach the model to the same coordinate system.",
        ),
        *(("Parameters", line) for line in leica_lines(step)),
        (
            "Heights",
            f"The model holds none. Those from the parameters differ from {against} by up to {height_miss_m:.3f} m.",
        ),
    ]
    if not route.gives_heights:
        effect_mm = 1000 * height_effect_m(step, grids.outer)
        own.append(("Heights", f"At 1,000 m, the position differs from datumgrid's by up to {effect_mm:.1f} mm."))
    return _Written(grids, miss_m, own)


def _largest_shift_deg(step: HelmertStep, route: FixedRoute) -> float:
    """Return how far the step moves the area's corners, since a CSCS model is read after it."""
    west_deg, south_deg, east_deg, north_deg = route.area
    corners = np.array([south_deg, south_deg, north_deg, north_deg]), np.array([west_deg, east_deg] * 2)
    return float(np.abs(offset_arcsec(*corners, *step.forward(*corners, np.zeros(4))[:2])).max()) / 3600
