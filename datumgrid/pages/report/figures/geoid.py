"""The report's figures of a geoid."""

from typing import Any

import numpy as np

from datumgrid.evaluate.evaluation import Evaluation
from datumgrid.fitting.geoid.planning import GeoidPlan
from datumgrid.model.components import Status
from datumgrid.model.geoid_grid import SIGMA, UNDULATION, GeoidGrid
from datumgrid.model.observations import column, places
from datumgrid.pages.report.figures.maps import Maps, round_up

_WORST = 10
_EXAMPLE_HEIGHT_M = 100.0


def geoid_sections(geoid: GeoidGrid, plan: GeoidPlan, evaluation: Evaluation, maps: Maps) -> dict[str, Any]:
    """Return what the sections on the geoid and its trials show."""
    accuracy = evaluation.accuracy
    grids = geoid.coverage.grids
    correction = plan.marks.correction
    correction_m = geoid.bands[UNDULATION] - (0 if plan.base_m is None else plan.base_m)
    rest_mm = 1000 * (correction_m - correction.plane.at(*grids.nodes(slice(None))))
    rest_limit_mm = round_up(max(1000 * float(np.percentile(np.abs(correction.rest.rows), 97)), 0.1))
    sigma_limit_mm = round_up(max(2000 * float(np.median(plan.left_out[0].sigmas_m)), 0.1))
    errors = accuracy.errors[accuracy.errors["case"] == geoid.method].sort_values("error_m", ascending=False)
    blocks = accuracy.block_table
    return {
        "plane": correction.plane.describe(),
        "has_base": plan.base_m is not None,
        "rest_map": maps.surfaces("beyond the plane (mm)", rest_limit_mm, diverging=True)(grids, rest_mm),
        "sigma_map": maps.surfaces("standard error (mm)", sigma_limit_mm, diverging=False)(
            grids, 1000 * geoid.bands[SIGMA]
        ),
        "error_map": maps.places(*places(errors), column(errors, "error_m"), ""),
        "subgrid_map": maps.subgrids() if grids.is_nested else None,
        "block_table": None if blocks is None else blocks.set_index("case").to_dict("index"),
        "baselines": [baseline.name for baseline in evaluation.baselines],
        "worst": errors[:_WORST].to_dict("records"),
        "example": _example(geoid),
    }


def _example(geoid: GeoidGrid) -> dict[str, float]:
    """Return a point beside a mark, with its two heights."""
    coverage = geoid.coverage
    lat_deg, lon_deg = np.round([coverage.station_lat_deg, coverage.station_lon_deg], 5)
    read = geoid.undulations(lat_deg, lon_deg)
    at = int(np.argmax(read.status == Status.OK))
    heights = {"height_m": _EXAMPLE_HEIGHT_M, "levelled_m": _EXAMPLE_HEIGHT_M - read.values_m[at]}
    return {"lat_deg": lat_deg[at], "lon_deg": lon_deg[at], **heights}
