"""The short table of errors that the command prints and Prefect keeps."""

from typing import Any

import pandas as pd

from datumgrid.errors import counted
from datumgrid.evaluate.accuracy import UNTRANSFORMED
from datumgrid.evaluate.trials import Accuracy

_Rows = list[dict[str, str]]


def millimetres(value_m: float) -> str:
    """Format metres as millimetres to one decimal. NaN is an empty string."""
    return "" if pd.isna(value_m) else f"{round(value_m * 1000, 1) + 0.0:,.1f}"


def short_table(accuracy: Accuracy, per_time: str, has_excluded: bool) -> dict[str, Any]:
    """Return a `title`, and `rows` of text: one for each trial of motion if there are such, or else for each case."""
    if accuracy.motion_table is not None:
        return {"title": "Errors of the stations' motion, in mm", "rows": _trial_rows(accuracy.motion_table)}
    points = int(accuracy.table["points"].iloc[0])
    unit = "mm a year" if per_time else "mm"
    if accuracy.has_checkpoints:
        title = f"Errors at {counted(points, 'check point')}, in {unit}"
    else:
        title = f"Leave-one-out errors at {counted(points, 'station')}, in {unit} (there are no check points)"
    return {"title": title, "rows": _case_rows(accuracy, has_excluded)}


def model_beside_none(motion_table: pd.DataFrame) -> list[tuple[dict[Any, Any], dict[Any, Any]]]:
    """Return each trial's row for the model, with its row for no model."""
    is_bare = motion_table["case"] == UNTRANSFORMED
    return list(zip(motion_table[~is_bare].to_dict("records"), motion_table[is_bare].to_dict("records"), strict=True))


def _case_rows(accuracy: Accuracy, has_excluded: bool) -> _Rows:
    cross = accuracy.cross_table.set_index("case")
    rows = []
    for result in accuracy.table.to_dict("records"):
        case = result["case"]
        cells = {
            "case": case,
            "RMSE": millimetres(result["rmse_m"]),
            "95 % interval": f"{millimetres(result['rmse_low_m'])} to {millimetres(result['rmse_high_m'])}",
            "median": millimetres(result["median_m"]),
            "max": millimetres(result["max_m"]),
        }
        if accuracy.has_checkpoints:
            cells["leave-one-out"] = millimetres(cross["rmse_m"][case])
        if has_excluded:
            cells["with the excluded"] = millimetres(cross["all_rmse_m"][case])
        if accuracy.block_table is not None:
            cells["blocks left out"] = millimetres(accuracy.block_table.set_index("case")["rmse_m"][case])
        if accuracy.table["height_points"].any() and accuracy.errors["error_north_m"].notna().any():
            cells["height"] = millimetres(result["height_rmse_m"])
        rows.append(cells)
    return rows


def _trial_rows(motion_table: pd.DataFrame) -> _Rows:
    return [
        {
            "trial": " ".join(result["trial"].split()),
            "stations": f"{result['stations']:,}",
            "RMSE with no model": millimetres(bare["rmse_m"]),
            "RMSE": millimetres(result["rmse_m"]),
            "median": millimetres(result["median_m"]),
            "in the 95 % ellipse": f"{100 * result['inside_95_share']:.0f} %",
        }
        for result, bare in model_beside_none(motion_table)
    ]
