"""The one figure by which a release's accuracy is quoted to other software and to registries."""

import csv
from dataclasses import dataclass
from pathlib import Path

from datumgrid.errors import counted


@dataclass(frozen=True)
class StatedAccuracy:
    """The horizontal RMSE of one method, and what it was measured on."""

    rmse_m: float
    basis: str

    def describe(self, per_time: str = "") -> str:
        return f"{self.rmse_m:.4f} m{per_time}, the horizontal RMSE {self.basis}"


def stated_accuracy(validation: Path, method: str) -> StatedAccuracy | None:
    """Return the accuracy that a release's table of errors gives a method, if it gives one."""
    with validation.open(encoding="utf-8-sig", newline="") as file:
        row = next((row for row in csv.DictReader(file) if row["case"] == method), None)
    if row is None or not row["rmse_m"]:
        return None
    if row["basis"] == "checkpoints":
        return StatedAccuracy(float(row["rmse_m"]), f"at {counted(int(row['points']), 'check point')}")
    return StatedAccuracy(float(row["rmse_m"]), "with each station left out in turn")
