"""The Helmert parameters: in full as JSON, ready to type into Leica's software, and as a PROJ pipeline."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from datumgrid.files import write_json, write_text
from datumgrid.geodesy.helmert import CONVENTION, HelmertStep
from datumgrid.io.points.parse.angles import format_dms
from datumgrid.model.helmert_grid import HelmertGrid
from datumgrid.model.nested_grids import NestedGrids
from datumgrid.release.layout import HELMERT, LEICA_PARAMETERS, PROJ_PIPELINE


def write_parameters(folder: Path, ours: HelmertGrid, record: Mapping[str, Any]) -> None:
    """Write the Helmert parameters, with the frames and the area that they hold for, and the `record` of their fit."""
    step = ours.step
    content = {
        "source": step.source.describe(),
        "target": step.target.describe(),
        "epoch_years": {"source": step.source.epoch_year, "target": step.target.epoch_year},
        "convention": CONVENTION,
        "units": {"translations": "metre", "rotations": "arc-second", "scale": "parts per million"},
        "uses_heights": ours.moves_heights,
        **ours.coverage.grids.describe(),
        "extrapolation_distance_m": ours.coverage.extrapolation_distance_m,
        "own_error": ours.error.describe() if ours.error else None,
        "applied": {
            "molodensky_badekas": step.helmert.describe(),
            "bursa_wolf": step.helmert.as_bursa_wolf().describe(),
        },
        "proj_pipeline": step.proj_pipeline(),
        **record,
    }
    write_json(folder / HELMERT, content)
    write_text(folder / PROJ_PIPELINE, step.proj_pipeline() + "\n")


def write_leica_sheet(folder: Path, step: HelmertStep, grids: NestedGrids, test_point: dict[str, Any]) -> None:
    """Write the sheet of parameters to type into a Leica controller, with a point to test them on."""
    lines = [
        f"{step.source.label} to {step.target.label}",
        "Type these in as a Classical 3D transformation, and attach a model from cscs/ to the same coordinate system.",
        "A CSCS model holds residuals only: without these parameters it gives wrong coordinates.",
        "",
        *leica_lines(step),
        "",
        "Check the import with this point, at height 0 (latitude, longitude; north and east positive):",
        *(
            f"{label:<20} {format_dms(point['lat_deg']):>16} {format_dms(point['lon_deg']):>17}"
            for label, point in {"source": test_point["source"], **test_point["cscs_results"]}.items()
        ),
        *_which_model(grids, test_point["source"]),
    ]
    write_text(folder / LEICA_PARAMETERS, "".join(f"{line}\r\n" for line in lines))


def leica_lines(step: HelmertStep) -> list[str]:
    """Return a Helmert step as a controller asks for it."""
    values = step.helmert.values
    ellipsoids = [
        f"{side} ellipsoid: a = {major_m:.4f} m, "
        + (f"1/f = {major_m / (major_m - minor_m):.9f}" if major_m > minor_m else "a sphere")
        for side, (major_m, minor_m) in (("Source", step.source.axes_m), ("Target", step.target.axes_m))
    ]
    return [
        "Model: Molodensky-Badekas (coordinate-frame rotations)",
        *ellipsoids,
        *(f"Shift d{axis}: {value:.4f} m" for axis, value in zip("XYZ", values[:3], strict=True)),
        *(f'Rotation about {axis}: {value:.6f}"' for axis, value in zip("XYZ", values[3:6], strict=True)),
        f"Scale: {values[6]:.6f} ppm",
        *(f"Rotation origin {axis}0: {value:.4f} m" for axis, value in zip("XYZ", step.helmert.centre_m, strict=True)),
    ]


def _which_model(grids: NestedGrids, point: dict[str, float]) -> Iterator[str]:
    """Yield the lines that say which CSCS file covers what, where there are sub-grids."""
    if not grids.is_nested:
        return
    files = ["cscs/<method>.txt", *(f"cscs/<method>/{name}.txt" for name in grids.names[1:])]
    at_point = grids.grid_at(np.array([point["lat_deg"]]), np.array([point["lon_deg"]]))[0]
    yield from (
        f"The point needs {files[at_point]}.",
        "",
        "CSCS has no sub-grids, so each grid is a model of its own. Attach the LAST one below that covers your site.",
        "An earlier one is coarser there, and gives other coordinates. The edges are in the source frame.",
    )
    for file, spec in zip(files, grids.specs, strict=True):
        yield f'{file:<26} {spec.spacing_arcsec:>5g}"  {spec.bounds_deg.describe().replace("°", "")}'
