"""The short validation table that the command prints and Prefect keeps."""

import json
from pathlib import Path

import pandas as pd

from datumgrid.errors import counted
from datumgrid.evaluate.accuracy import UNTRANSFORMED
from datumgrid.release.layout import CROSS_VALIDATION, HELMERT, STATIONS, TRIALS, VALIDATION


def millimetres(value_m: float) -> str:
    """Format metres as millimetres to one decimal. NaN is an empty string."""
    return "" if pd.isna(value_m) else f"{round(value_m * 1000, 1) + 0.0:,.1f}"


def short_table(folder: Path) -> tuple[str, list[dict[str, str]]]:
    """Return a title, and rows of text."""
    if (folder / TRIALS).exists():
        return "Errors of the stations' motion, in mm", _trial_rows(pd.read_csv(folder / TRIALS))
    table, cross = (pd.read_csv(folder / name, index_col="case") for name in (VALIDATION, CROSS_VALIDATION))
    independent, points = table["basis"].iloc[0] == "checkpoints", int(table["points"].iloc[0])
    rows, has_excluded = [], pd.read_parquet(folder / STATIONS, columns=["excluded"])["excluded"].any()
    for case, row in table.iterrows():
        cells = {"case": str(case), "RMSE": millimetres(row["rmse_m"])}
        cells["95 % interval"] = f"{millimetres(row['rmse_low_m'])} to {millimetres(row['rmse_high_m'])}"
        cells["median"] = millimetres(row["median_m"])
        cells["max"] = millimetres(row["max_m"])
        if independent:
            cells["leave-one-out"] = millimetres(cross["rmse_m"][str(case)])
        if has_excluded:
            cells["with the excluded"] = millimetres(cross["all_rmse_m"][str(case)])
        if table["height_points"].any():
            cells["height"] = millimetres(row["height_rmse_m"])
        rows.append(cells)
    unit = "mm a year" if json.loads((folder / HELMERT).read_bytes()).get("time", {}).get("is_velocity_model") else "mm"
    if independent:
        return f"Errors at {counted(points, 'check point')}, in {unit}", rows
    return f"Leave-one-out errors at {counted(points, 'station')}, in {unit} (there are no check points)", rows


def _trial_rows(trials: pd.DataFrame) -> list[dict[str, str]]:
    before, after = (
        trials[(trials["case"] == UNTRANSFORMED) == is_before].to_dict("records") for is_before in (True, False)
    )
    return [
        {
            "trial": " ".join(row["trial"].split()),
            "stations": f"{row['stations']:,}",
            "RMSE with no model": millimetres(bare["rmse_m"]),
            "RMSE": millimetres(row["rmse_m"]),
            "median": millimetres(row["median_m"]),
            "in the 95 % ellipse": f"{100 * row['inside_95_share']:.0f} %",
        }
        for bare, row in zip(before, after, strict=True)
    ]
