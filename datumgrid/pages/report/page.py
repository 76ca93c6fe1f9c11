"""Filling the report's template. Each part of a model brings its own sections."""

import json
from functools import partial
from pathlib import Path
from typing import Any

import matplotlib.style

from datumgrid.evaluate.evaluation import Evaluation
from datumgrid.fitting.gridding import ResidualPlan
from datumgrid.fitting.network import Network
from datumgrid.fitting.plan import Fit
from datumgrid.geodesy.epochs import format_date
from datumgrid.geodesy.helmert import PARAMETERS
from datumgrid.io.grids import SUFFIXES, grid_file, velocity
from datumgrid.io.points.parse.angles import format_dms
from datumgrid.model.observations import SIGMAS
from datumgrid.pages.rendering import distance, render
from datumgrid.pages.report.figures.charts import standings
from datumgrid.pages.report.figures.displacements import displacement_sections
from datumgrid.pages.report.figures.geoid import geoid_sections
from datumgrid.pages.report.figures.maps import Maps
from datumgrid.pages.report.figures.picture import STYLE
from datumgrid.pages.report.figures.residuals import ResidualFigures
from datumgrid.release.layout import HELMERT, VELOCITY_GEOTIFF

_PARAMETER_LOOKS = (
    ("Tx (m)", 4),
    ("Ty (m)", 4),
    ("Tz (m)", 4),
    ("Rx (″)", 5),
    ("Ry (″)", 5),
    ("Rz (″)", 5),
    ("Scale (ppm)", 4),
)


def render_report(folder: Path, manifest: dict[str, Any], fit: Fit, evaluation: Evaluation, has_converter: bool) -> str:
    """Return the report of the build that is staged in a folder."""
    plan = fit.plan
    model = evaluation.model
    accuracy = evaluation.accuracy
    table = accuracy.table.set_index("case")
    values = {
        "manifest": manifest,
        "model": model,
        "has_converter": has_converter,
        "shown_case": evaluation.shown_case,
        "stations": len(plan.stations),
        "excluded": plan.stations[plan.stations["excluded"]].to_dict("records"),
        "helmert_rejected": [name for network in plan.networks for name in _rejected_by(network)],
        "coverage": model.coverage,
        "has_checkpoints": accuracy.has_checkpoints,
        "table": table.to_dict("index"),
        "cross_table": accuracy.cross_table.set_index("case").to_dict("index"),
        "mm": f"mm{model.per_time}",
    }
    with matplotlib.style.context(["default", STYLE]):  # a user's matplotlibrc must not change a release
        maps = Maps(model.coverage)
        values["map_class"] = "wide" if maps.is_wide else ""
        if plan.residuals:
            values |= _residual_sections(folder, plan.residuals, evaluation, maps)
            values["standings"] = standings(table, fit.recommended)
        if model.deformation:
            values |= displacement_sections(model.deformation, plan, evaluation, maps)
        if model.geoid and plan.geoid:
            values |= geoid_sections(model.geoid, plan.geoid, evaluation, maps)
    filters = {"dms": format_dms, "date": format_date, "distance": partial(distance, model.per_time)}
    return render("report.html.jinja", filters, **values)


def _rejected_by(network: Network) -> list[str]:
    stations = network.stations
    return sorted(stations["name"][stations["rejected_round"].notna() & ~stations["excluded"]])


def _residual_sections(folder: Path, residuals: ResidualPlan, evaluation: Evaluation, maps: Maps) -> dict[str, Any]:
    """Return what the sections on a Helmert step and its grids show."""
    figures = ResidualFigures(folder, residuals, evaluation, maps)
    network = residuals.network
    return {
        "helmert": json.loads((folder / HELMERT).read_bytes()),
        "parameters": [(key, *look) for key, look in zip(PARAMETERS, _PARAMETER_LOOKS, strict=True)],
        "pictures": {**figures.stations(), **figures.validation(), "methods": figures.methods()},
        "velocities": figures.velocities(),
        "doubts": figures.doubts(),
        "cscs_map": figures.places(*evaluation.cscs_gaps),
        "error_bar_case": figures.error_bar_case,
        "limit_mm": figures.limit_mm,
        "worst": figures.worst().to_dict("records"),
        "is_weighted": SIGMAS[0] in network.stations,
        "weights_grids": bool(residuals.sites.sigmas),
        "baselines": [(baseline.name, baseline.description) for baseline in evaluation.baselines],
        "velocity_pipeline": velocity.proj_pipeline(network.step.target, f"./{VELOCITY_GEOTIFF}", 10),
        "grid_files": {method: [grid_file(name, method) for name in SUFFIXES] for method in evaluation.methods},
    }
