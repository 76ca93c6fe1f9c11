"""Each case's errors at the stations, each of which is predicted from the others."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from datumgrid.evaluate.accuracy import (
    LEFT_OUT,
    UNTRANSFORMED,
    Errors,
    Trial,
    error_table,
    inside_ellipse,
    rms,
    untransformed_errors,
)
from datumgrid.evaluate.baselines import Baseline
from datumgrid.fitting.fitted import Fitted
from datumgrid.fitting.gridding import ResidualPlan, enough_to_compare, left_out_errors_m
from datumgrid.model.helmert_grid import HELMERT_ONLY
from datumgrid.model.observations import column
from datumgrid.model.residual_grid import HORIZONTAL


def left_out_residuals(plan: ResidualPlan, methods: Sequence[Fitted], baselines: Sequence[Baseline]) -> Trial:
    """Return each case's leave-one-out errors, at the kept stations that all cases predict and at every station."""
    network = plan.network
    stations = pd.concat([network.kept, network.excluded])
    frame = network.step.target
    north_m, east_m, height_m = -stations[["left_out_dnorth_m", "left_out_deast_m", "left_out_dheight_m"]].to_numpy().T
    cases = {
        UNTRANSFORMED: untransformed_errors(stations, frame),
        HELMERT_ONLY: Errors(north_m, east_m, np.hypot(north_m, east_m), height_m, {}),
    }

    residuals_arcsec = stations[["dlat_arcsec", "dlon_arcsec"]].to_numpy(float).T
    metres_per_arcsec = frame.metres_per_arcsec(column(stations, "helmert_lat_deg"))
    is_predicted_by_all = np.ones(len(network.kept), bool)
    for fitted in methods:
        is_predicted_by_all &= left_out_errors_m(plan, fitted.left_out)[1]
        # An excluded station took no part in the fit, so the model's value there is already a leave-one-out one.
        bands = {name: np.append(values, fitted.at_excluded.get(name, [])) for name, values in fitted.left_out.items()}
        missed_m = (np.nan_to_num([bands[name] for name in HORIZONTAL]) - residuals_arcsec) * metres_per_arcsec
        rise_m = bands["dheight"] - column(stations, "dheight_m") if "dheight" in bands else height_m
        sigmas_m = {name: values for name, values in bands.items() if name.startswith("sigma")}
        cases[fitted.method] = Errors(missed_m[0], missed_m[1], np.hypot(*missed_m), rise_m, sigmas_m)
    cases |= {baseline.name: baseline.errors(stations) for baseline in baselines}

    everywhere = error_table(stations, cases)
    is_compared = np.append(enough_to_compare(is_predicted_by_all), np.zeros(len(network.excluded), bool))
    return Trial(LEFT_OUT, "each station left out", everywhere[np.tile(is_compared, len(cases))], everywhere=everywhere)


def over_all_stations(errors: pd.DataFrame) -> pd.DataFrame:
    """Return the columns that leave out no station, to stand beside a `summarise` table."""
    summaries = [
        {
            "all_rmse_m": rms(rows["error_m"].dropna().to_numpy()),
            "all_median_m": rows["error_m"].median(),
            "all_inside_95_share": inside_ellipse(rows).mean(),
            "all_points": rows["error_m"].count(),
        }
        for _, rows in errors.groupby("case", sort=False)
    ]
    return pd.DataFrame(summaries)
