"""From benchmarks and a base geoid to the marks that shape the model, and the correction that they give."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from datumgrid.arrays import Floats, Ints
from datumgrid.errors import InputError, counted, list_names
from datumgrid.findings import Finding, Kind
from datumgrid.fitting.geoid.correction import BAND, Correction, correction_of
from datumgrid.fitting.geoid.screening import screen
from datumgrid.fitting.geoid.witnesses import check_heights, check_spread
from datumgrid.fitting.settings import Rules
from datumgrid.geodesy.area import Area
from datumgrid.geodesy.frames import wrap_longitude
from datumgrid.interpolation.sites import Sites, Tuning
from datumgrid.model.measurements import Measurements
from datumgrid.model.observations import column, places
from datumgrid.names import name_key

_LEAST_COVERED_SHARE = 0.5


@dataclass(frozen=True)
class Marks:
    """Every mark with its `base_m` and what became of it, and the fit to those that were kept."""

    table: pd.DataFrame
    correction: Correction
    sites: Ints  # that of each kept mark
    findings: list[Finding]

    @property
    def kept(self) -> pd.DataFrame:
        return self.table[~self.table["excluded"]]


def fit_marks(measurements: Measurements, base_m: Floats | None, centre_lon_deg: float, rules: Rules) -> Marks:
    """Check and screen the benchmarks, and fit the correction. `base_m` is the base at each, if there is one."""
    benchmarks = measurements.benchmarks
    assert benchmarks is not None
    table = benchmarks.table.assign(base_m=0.0 if base_m is None else base_m)
    keys = table["name"].map(name_key)
    reasons = pd.Series("", table.index)
    findings = _leave_out_uncovered(table, reasons, benchmarks.origin)
    reasons[keys.isin(map(name_key, rules.screen.exclude))] = "listed in screen.exclude"

    rows = np.flatnonzero(reasons == "")
    within_m = rules.methods.merge_distance_m
    usable = benchmarks.with_table(table.iloc[rows])
    findings += check_spread(benchmarks.origin, *places(usable.table), within_m)
    findings += check_heights(usable, None if base_m is None else base_m[rows])
    rules.policy.enforce(findings)

    lat_deg, lon_deg = places(table)
    left_m = column(table, "up_m") - column(table, "base_m")
    sigmas = {BAND: column(table, "sigma_height_m")} if "sigma_height_m" in table else {}
    marks = Sites(lat_deg, wrap_longitude(lon_deg, centre_lon_deg), {BAND: left_m}, benchmarks.frames[0], sigmas=sigmas)
    tuning = Tuning(
        outlier_sigmas=rules.methods.stray_sigmas, outlier_strength=rules.methods.stray_strength, spread=map
    )
    fit_to = partial(correction_of, marks, within_m=within_m, tuning=tuning)
    is_protected = keys.isin(map(name_key, rules.screen.keep)).to_numpy()
    blunders = screen(marks, rows, is_protected, fit_to, rules.screen)
    for row, misfit_m in blunders.items():
        reasons.iloc[row] = f"its undulation is {misfit_m:+,.3f} m from what the other marks give"
    if blunders:
        named = list_names(f"{table['name'].iloc[row]} ({misfit_m:+,.3f} m)" for row, misfit_m in blunders.items())
        text = f"Excluded {counted(len(blunders), 'mark')} that the others do not bear out: {named}."
        findings.append(Finding(Kind.BLUNDER, text))

    correction, sites = fit_to(np.flatnonzero(reasons == ""))
    return Marks(table.assign(excluded=reasons != "", exclusion_reason=reasons), correction, sites, findings)


def _leave_out_uncovered(table: pd.DataFrame, reasons: "pd.Series[str]", origin: str) -> list[Finding]:
    is_uncovered = table["base_m"].isna()
    if is_uncovered.mean() > 1 - _LEAST_COVERED_SHARE:
        lat_deg, lon_deg = places(table)
        area = Area(lon_deg.min(), lat_deg.min(), lon_deg.max(), lat_deg.max())
        raise InputError(
            f"{origin}: the base geoid covers only {(~is_uncovered).sum():,} of the {len(table):,} marks, which lie at "
            f"{area.describe()}. Give a base for that area, or check the order of the coordinates and the grid."
        )
    reasons[is_uncovered] = "the base geoid does not cover it"
    names = table["name"][is_uncovered]
    text = f"Left out {counted(len(names), 'mark')} that the base geoid does not cover: {list_names(names)}."
    return [Finding(Kind.LEFT_OUT, text)] if len(names) else []
