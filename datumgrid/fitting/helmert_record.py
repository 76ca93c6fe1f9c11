"""What a Helmert fit found on its way, as helmert.json and the report give it."""

from typing import Any

import numpy as np
import pandas as pd

from datumgrid.arrays import Floats
from datumgrid.fitting.helmert_fit import Estimate, Round
from datumgrid.fitting.network import Network
from datumgrid.geodesy.helmert import PARAMETERS, Helmert


def describe_fit(network: Network) -> dict[str, Any]:
    """Return the parameters as they were fitted, with their sigmas, and every round of cleaning."""
    names = network.stations["name"].tolist()
    return {
        "fitted": _both_models(network.rounds[-1].estimate),
        "rounds": [_describe_round(number, round_, names) for number, round_ in enumerate(network.rounds, 1)],
    }


def _describe_round(number: int, round_: Round, names: list[str]) -> dict[str, Any]:
    estimate = round_.estimate
    reasons = {}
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


def parameter_table(network: Network) -> pd.DataFrame:
    """Return the applied parameters of both models and their sigmas, and the centre that each turns about."""
    estimate = network.rounds[-1].estimate
    applied = network.step.helmert
    forms = {
        "bursa_wolf": (applied.as_bursa_wolf(), estimate.bursa_wolf_sigmas),
        "molodensky_badekas": (applied, estimate.sigmas),
    }
    table = pd.DataFrame(
        index=pd.Index([*PARAMETERS, "centroid_x_m", "centroid_y_m", "centroid_z_m"], name="parameter")
    )
    for name, (helmert, sigmas) in forms.items():
        table[name] = [*helmert.values, *helmert.centre_m]
        table[f"{name}_sigma"] = [*sigmas, np.nan, np.nan, np.nan]
    return table
