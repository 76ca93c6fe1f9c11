"""The config's limits on what may be published. Each function returns its objections, in the unit `mm`."""

from typing import Any

from datumgrid.fitting.witnesses.findings import Finding
from datumgrid.geodesy.epochs import format_year
from datumgrid.release.layout import LATEST
from datumgrid.validation.settings import GateSettings


def gate_on_witnesses(gate: GateSettings, findings: list[Finding]) -> list[str]:
    """Return the reasons to reject a build that a witness plainly contradicts, if the config heeds them."""
    overrule = "If you know that the build is right, set gate.heed_witnesses = false."
    return [f"{each.text} {overrule}" for each in findings if each.verdict == "contradicts" and gate.heed_witnesses]


def gate_on_rmse(gate: GateSettings, method: str, rmse_m: float, mm: str) -> list[str]:
    """Return the reason to reject a build whose RMSE is over the gate's limit, if it is."""
    if gate.max_rmse_m is None or rmse_m <= gate.max_rmse_m:
        return []
    limit_mm = gate.max_rmse_m * 1000
    return [f"The RMSE of {method} is {rmse_m * 1000:,.1f} {mm}, over the gate's {limit_mm:g} {mm} (gate.max_rmse_m)."]


def gate_on_change(gate: GateSettings, changes: dict[str, Any] | None, mm: str) -> list[str]:
    """Return the reasons to reject a build that moves too far from the last release.

    `changes` is None if that could not be read.
    """
    if changes is None or changes["largest_station_change_m"] is None:
        doubt = (
            "covers none of these stations" if changes else "is of another kind, or is damaged (see `datumgrid verify`)"
        )
        return [f"The previous release {doubt}, so the change from it is unknown. To start afresh, remove {LATEST}."]
    change_m = changes["largest_station_change_m"]
    if gate.max_change_m is None or change_m <= gate.max_change_m:
        return []
    years = changes.get("largest_station_change_years")
    when = " from {} to {}".format(*map(format_year, years)) if years else ""
    return [
        f"The result at {changes['largest_station_change_at']}{when} moves {change_m * 1000:,.1f} {mm} from the "
        f"previous release's, over the gate's {gate.max_change_m * 1000:g} {mm} (gate.max_change_m)."
    ]
