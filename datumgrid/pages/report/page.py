"""Filling the report's template."""

import json
from functools import partial
from pathlib import Path
from typing import Any

import matplotlib.style

from datumgrid.evaluate.verdict import Verdict
from datumgrid.fitting.gridding import GridPlan
from datumgrid.fitting.network import Network
from datumgrid.geodesy.helmert import PARAMETERS
from datumgrid.io.grids import SUFFIXES, grid_file, velocity
from datumgrid.io.points.parse.angles import format_dms
from datumgrid.io.stations.files import SIGMAS
from datumgrid.model.helmert_grid import HELMERT_ONLY
from datumgrid.pages.rendering import distance, render
from datumgrid.pages.report.figures.charts import standings
from datumgrid.pages.report.figures.picture import STYLE
from datumgrid.pages.report.figures.sections import Figures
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


def render_report(folder: Path, manifest: dict[str, Any], network: Network, plan: GridPlan, verdict: Verdict) -> str:
    shown_case = plan.recommended if plan.recommended in verdict.methods else HELMERT_ONLY
    with matplotlib.style.context(["default", STYLE]):  # a user's matplotlibrc must not change a release
        figures = Figures(folder, network, plan, verdict)
        pictures = {**figures.stations(), **figures.validation(shown_case), "methods": figures.methods()}
        velocities, doubts, cscs_map = figures.velocities(), figures.doubts(), figures.places(*verdict.cscs_gaps)
    table, cross_table = (each.set_index("case") for each in (verdict.table, verdict.cross_table))
    return render(
        "report.html.jinja",
        {"dms": format_dms, "distance": partial(distance, network.time.per_time)},
        manifest=manifest,
        helmert=json.loads((folder / HELMERT).read_bytes()),
        parameters=[(key, *look) for key, look in zip(PARAMETERS, _PARAMETER_LOOKS, strict=True)],
        source=network.step.source,
        target=network.step.target,
        stations=len(network.stations),
        excluded=network.stations[network.stations["excluded"]].to_dict("records"),
        error_bar_case=figures.error_bar_case,
        coverage=figures.coverage,
        has_checkpoints=verdict.has_checkpoints,
        shown_case=shown_case,
        doubts=doubts,
        cscs_map=cscs_map,
        is_weighted=SIGMAS[0] in network.stations,
        weights_grids=bool(plan.sites.sigmas),
        baselines=[(each.name, each.description) for each in verdict.baselines],
        table=table.to_dict("index"),
        cross_table=cross_table.to_dict("index"),
        standings=standings(table, plan.recommended),
        worst=figures.worst(shown_case).to_dict("records"),
        pictures=pictures,
        mm=f"mm{network.time.per_time}",
        velocities=velocities,
        deformation=velocity.proj_pipeline(network.step.target, f"./{VELOCITY_GEOTIFF}", 10),
        wide=figures.maps.is_wide,
        limit_mm=figures.limit_mm,
        grid_files={method: [grid_file(name, method) for name in SUFFIXES] for method in verdict.methods},
    )
