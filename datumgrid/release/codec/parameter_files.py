"""The Helmert parameters: in full as JSON, ready to type into Leica's software, and as a PROJ pipeline."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from datumgrid.arrays import Floats
from datumgrid.files import write_json, write_text
from datumgrid.fitting.helmert_fit import Estimate, Round
from datumgrid.fitting.network import Network
from datumgrid.geodesy.helmert import CONVENTION, PARAMETERS, Helmert, HelmertStep
from datumgrid.io.points.parse.angles import format_dms
from datumgrid.model.nested_grids import NestedGrids
from datumgrid.project.sources import Sources
from datumgrid.release.layout import HELMERT, LEICA_PARAMETERS, PROJ_PIPELINE


def write_parameters(
    folder: Path, network: Network, grids: NestedGrids, extrapolation_distance_m: float, sources: Sources
) -> None:
    """Write the Helmert parameters, with the frames and the area that they hold for."""
    step, names = network.step, network.stations["name"].tolist()
    content = {
        "source": step.source.describe(),
        "target": step.target.describe(),
        "epoch_years": {"source": step.source.epoch_year, "target": step.target.epoch_year},
        "time": {"is_velocity_model": sources.velocities is not None, **sources.time.model_dump()},
        "convention": CONVENTION,
        "units": {"translations": "metre", "rotations": "arc-second", "scale": "parts per million"},
        "uses_heights": network.uses_heights,
        **grids.describe(),
        "extrapolation_distance_m": extrapolation_distance_m,
        "own_error": network.error.describe() if network.error_matters_in(grids.outer) else None,
        "applied": {
            "molodensky_badekas": step.helmert.describe(),
            "bursa_wolf": step.helmert.as_bursa_wolf().describe(),
        },
        "fitted": _both_models(network.rounds[-1].estimate),
        "proj_pipeline": step.proj_pipeline(),
        "rounds": [_describe_round(number, round_, names) for number, round_ in enumerate(network.rounds, 1)],
    }
    write_json(folder / HELMERT, content)
    write_text(folder / PROJ_PIPELINE, step.proj_pipeline() + "\n")


def write_leica_sheet(folder: Path, step: HelmertStep, grids: NestedGrids, test_point: dict[str, Any]) -> None:
    """Write the sheet of parameters to type into a Leica controller, with a point to test them on."""
    values = step.helmert.values
    ellipsoids = [
        f"{side} ellipsoid: a = {major_m:.4f} m, "
        + (f"1/f = {major_m / (major_m - minor_m):.9f}" if major_m > minor_m else "a sphere")
        for side, (major_m, minor_m) in (("Source", step.source.axes_m), ("Target", step.target.axes_m))
    ]
    lines = [
        f"{step.source.label} to {step.target.label}",
        "Type these in as a Classical 3D transformation, and attach a model from cscs/ to the same coordinate system.",
        "A CSCS model holds residuals only: without these parameters it gives wrong coordinates.",
        "",
        "Model: Molodensky-Badekas (coordinate-frame rotations)",
        *ellipsoids,
        *(f"Shift d{axis}: {value:.4f} m" for axis, value in zip("XYZ", values[:3], strict=True)),
        *(f'Rotation about {axis}: {value:.6f}"' for axis, value in zip("XYZ", values[3:6], strict=True)),
        f"Scale: {values[6]:.6f} ppm",
        *(f"Rotation origin {axis}0: {value:.4f} m" for axis, value in zip("XYZ", step.helmert.centre_m, strict=True)),
        "",
        "Check the import with this point, at height 0 (latitude, longitude; north and east positive):",
        *(
            f"{label:<20} {format_dms(point['lat_deg']):>16} {format_dms(point['lon_deg']):>17}"
            for label, point in {"source": test_point["source"], **test_point["cscs_results"]}.items()
        ),
        *_which_model(grids, test_point["source"]),
    ]
    write_text(folder / LEICA_PARAMETERS, "".join(f"{line}\r\n" for line in lines))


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


def _describe_round(number: int, round_: Round, names: list[str]) -> dict[str, Any]:
    estimate, reasons = round_.estimate, {}
    rows = round_.used.searchsorted(round_.rejected)
    for station, row, sds in zip(round_.rejected, rows, estimate.residuals_in_sds[rows], strict=True):
        axis = int(sds.argmax())
        reasons[names[station]] = {"axis": "XYZ"[axis], "residual_m": estimate.residuals_m[row, axis], "sds": sds[axis]}
    return {
        "round": number,
        "stations": len(round_.used),
        "rejected": list(reasons),
        "reasons": reasons,
        "sigma0_m": estimate.sigma0_m,
        "residual_sd_m": estimate.residual_sd_m.tolist(),
        **_both_models(estimate),
    }


def _both_models(estimate: Estimate) -> dict[str, Any]:
    def with_sigmas(helmert: Helmert, sigmas: Floats) -> dict[str, Any]:
        return {**helmert.describe(), "sigmas": dict(zip(PARAMETERS, sigmas.tolist(), strict=True))}

    return {
        "molodensky_badekas": with_sigmas(estimate.helmert, estimate.sigmas),
        "bursa_wolf": with_sigmas(estimate.helmert.as_bursa_wolf(), estimate.bursa_wolf_sigmas),
    }
