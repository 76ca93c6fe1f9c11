"""Notes on a build that is sound, and still not all that its users may take it for."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from datumgrid.errors import counted, list_names
from datumgrid.findings import Finding, Kind
from datumgrid.fitting.gridding import ResidualPlan
from datumgrid.geodesy.helmert import HelmertStep
from datumgrid.interpolation.sites import Sites
from datumgrid.interpolation.variogram import Variogram
from datumgrid.model.grid_spec import GridSpec
from datumgrid.model.helmert_grid import HELMERT_ONLY
from datumgrid.model.total_shift import interpolation_error_m
from datumgrid.release.codec.checks import PROJ_TOLERANCE_M

_NOTICEABLE_M = 0.0005
_NOTICEABLE_LOSS = 0.5  # of the method's own median error, which then grows by an eighth
_LEAST_GAINS = {"rmse_m": 0.02, "median_m": 0.1}  # a median varies more by chance
_MOST_NUGGET = 0.8  # of a variogram's plateau

Methods = dict[str, dict[str, Any]]  # as in the manifest


def reading_cautions(step: HelmertStep, extent: GridSpec, recommended: str, methods: Methods) -> list[Finding]:
    """Return the cases in which other programs get a different result from these files."""
    return [Finding(Kind.OTHER_SOFTWARE, text) for text in _of_other_programs(step, extent, recommended, methods)]


def model_cautions(plan: ResidualPlan, recommended: str, methods: Methods, cross_table: pd.DataFrame) -> list[Finding]:
    """Return notes on the model. They go by leave-one-out errors, since check points must not steer a choice."""
    return [Finding(Kind.METHODS, text) for text in _of_the_model(plan, recommended, methods, cross_table)]


def _of_other_programs(step: HelmertStep, extent: GridSpec, recommended: str, methods: Methods) -> Iterator[str]:
    if (straight_m := interpolation_error_m(step, extent)) > PROJ_TOLERANCE_M:
        yield (
            f"The grid is so coarse that the NTv2 and GeoTIFF files miss the Helmert shift by up to "
            f"{straight_m * 1000:,.1f} mm between nodes. Lower spacing_arcsec."
        )
    gaps = {name: method["largest_gaps"] for name, method in methods.items()}
    if (back_m := gaps.get(recommended, {}).get("backwards_m", 0)) > PROJ_TOLERANCE_M:
        yield (
            f"Going backwards beside a sub-grid's edge, PROJ is up to {back_m * 1000:,.1f} mm wrong with the NTv2 and "
            "GeoTIFF files. Use datumgrid or proj/pipeline.txt for that direction."
        )
    if over := {name: each["cscs_m"] for name, each in gaps.items() if each.get("cscs_share_of_allowed", 0) > 1}:
        shown = dict.fromkeys(name for name in (recommended, max(over, key=over.__getitem__)) if name in over)
        yield (
            "The Helmert step moves points across grid cells, so the CSCS models differ from datumgrid and PROJ: "
            f"by up to {' and '.join(f'{over[name] * 1000:,.1f} mm for {name}' for name in shown)}."
            + (f" That of {recommended} agrees with them." if recommended in gaps.keys() - over.keys() else "")
            + (
                f" The report maps the {counted(gaps[recommended]['cscs_places_over'], 'place')}."
                if recommended in over
                else ""
            )
        )


def _of_the_model(plan: ResidualPlan, recommended: str, methods: Methods, cross_table: pd.DataFrame) -> Iterator[str]:
    mm = f"mm{plan.time.per_time}"
    if flat := [name for name, method in methods.items() if _is_all_nugget(method["fitted"], plan.sites)]:
        yield (
            f"A variogram is all nugget for {list_names(flat)}: it finds near stations no more alike than far ones, "
            "so the grid is only their mean."
        )
    if recommended not in methods:
        return
    table = cross_table.set_index("case")
    ours, helmert = table.loc[recommended], table.loc[HELMERT_ONLY]
    if all(ours[key] > (1 - gain) * helmert[key] for key, gain in _LEAST_GAINS.items()):
        yield (
            f"The grid gains nothing over the Helmert step: leave-one-out gives {ours['rmse_m'] * 1000:,.1f} {mm} "
            f"with {recommended} and {helmert['rmse_m'] * 1000:,.1f} {mm} without. `--method helmert` serves as well."
        )
    loss_m = methods[recommended]["grid_loss"]["median_m"]
    if loss_m > max(_NOTICEABLE_LOSS * ours["median_m"], _NOTICEABLE_M):
        yield (
            f"The grid is too coarse for {recommended}: between stations it is typically {loss_m * 1000:,.1f} {mm} "
            f"from the method itself, whose own median error is {ours['median_m'] * 1000:,.1f} {mm}. "
            f"Try spacing_arcsec = {plan.grids.specs[-1].spacing_arcsec / 2:g}, which takes four times the nodes, "
            "or a sub-grid of that spacing where the stations are dense."
        )


def _is_all_nugget(fitted: dict[str, Any], sites: Sites) -> bool:
    """Return whether a variogram is flat between neighbouring stations.

    A range shorter than their spacing acts as a nugget.
    """
    if not (variograms := [Variogram(**each) for each in fitted.get("variograms", {}).values()]):
        return False
    gap_deg = np.median(np.asarray(KDTree(sites.xy).query(sites.xy, 2)[0])[:, 1:], axis=0)
    return any(each(gap_deg)[0] > _MOST_NUGGET * (each.nugget_arcsec2 + each.sill_arcsec2) for each in variograms)
