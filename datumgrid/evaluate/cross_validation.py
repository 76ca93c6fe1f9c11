"""Each case's errors at the stations, each of which is predicted from the others."""

import numpy as np
import pandas as pd

from datumgrid.evaluate.accuracy import UNTRANSFORMED, Errors, error_table, inside_ellipse, rms, untransformed_errors
from datumgrid.evaluate.baselines import Baseline
from datumgrid.fitting.columns import column
from datumgrid.fitting.gridding import Gridded, GridPlan, enough_to_compare, left_out_errors_m
from datumgrid.fitting.network import Network
from datumgrid.model.helmert_grid import HELMERT_ONLY
from datumgrid.model.residual_grid import HORIZONTAL


def cross_validation_errors(
    network: Network, plan: GridPlan, methods: list[Gridded], baselines: list[Baseline]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return each case's leave-one-out errors: at the kept stations that all cases predict, and at every station."""
    kept, excluded = network.kept, network.stations[network.stations["excluded"]]
    stations, frame = pd.concat([kept, excluded]), network.step.target
    north_m, east_m, height_m = (-column(stations, f"left_out_d{axis}_m") for axis in ("north", "east", "height"))
    cases = {
        UNTRANSFORMED: untransformed_errors(stations, frame),
        HELMERT_ONLY: Errors(north_m, east_m, np.hypot(north_m, east_m), height_m, {}),
    }
    residuals_arcsec = np.stack([column(stations, f"{name}_arcsec") for name in HORIZONTAL])
    shared, metres = np.ones(len(kept), bool), frame.metres_per_arcsec(column(stations, "helmert_lat_deg"))
    for method in methods:
        shared &= left_out_errors_m(plan, method.left_out)[1]
        # An excluded station took no part in the fit, so the model's value there is already a leave-one-out one.
        bands = {name: np.append(values, method.at_excluded.get(name, [])) for name, values in method.left_out.items()}
        missed_m = (np.nan_to_num([bands[name] for name in HORIZONTAL]) - residuals_arcsec) * metres
        rise_m = bands["dheight"] - column(stations, "dheight_m") if "dheight" in bands else height_m
        sigmas_m = {name: values for name, values in bands.items() if name.startswith("sigma")}
        cases[method.method] = Errors(missed_m[0], missed_m[1], np.hypot(*missed_m), rise_m, sigmas_m)
    cases |= {each.name: each.errors(stations) for each in baselines}
    everywhere = pd.DataFrame(error_table(stations, cases))
    compared = np.append(enough_to_compare(shared), np.zeros(len(excluded), bool))
    return everywhere[np.tile(compared, len(cases))], everywhere


def over_all_stations(errors: pd.DataFrame) -> pd.DataFrame:
    """Return the columns that leave out no station, to stand beside a `summarise` table."""
    rows = [
        {
            "all_rmse_m": rms(each["error_m"].dropna().to_numpy()),
            "all_median_m": each["error_m"].median(),
            "all_inside_95_share": inside_ellipse(each).mean(),
            "all_points": each["error_m"].count(),
        }
        for _, each in errors.groupby("case", sort=False)
    ]
    return pd.DataFrame(rows)
