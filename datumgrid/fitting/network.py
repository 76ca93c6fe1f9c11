"""The Helmert fit of a network of stations, with its blunders set aside, and the residuals that it leaves."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from datumgrid.arrays import Bools, Floats, Ints
from datumgrid.errors import list_names
from datumgrid.findings import Finding, Kind
from datumgrid.fitting import screening
from datumgrid.fitting.helmert_fit import Round, fit_and_clean, leave_one_out_m, without_insignificant
from datumgrid.fitting.settings import HelmertSettings, Rules, ScreenSettings
from datumgrid.fitting.witnesses.geometry import witness_rotation, witness_shape
from datumgrid.fitting.witnesses.operations import witness_shift
from datumgrid.fitting.witnesses.plates import witness_velocities
from datumgrid.fitting.witnesses.testimony import Testimony
from datumgrid.geodesy.frames import offset_arcsec, on_sphere_m
from datumgrid.geodesy.helmert import FEWEST_STATIONS, HelmertStep
from datumgrid.model.grid_spec import GridSpec
from datumgrid.model.helmert_error import HelmertError
from datumgrid.model.observations import OFFSETS, Observations, places, positions, targets
from datumgrid.model.plausibility import LARGEST_SHIFT_M, shifts_m
from datumgrid.model.time_functions import Constant, Velocity
from datumgrid.model.weights import stated_shares
from datumgrid.names import name_key

_HEIGHTS_M = 0.0, 4000.0
_NOTICEABLE_SHARE = 0.5
_WEAK_SIGMA0S = 3
_LEAST_WEAK_M = 0.002  # beyond both, the Helmert step's own error makes a point extrapolated


@dataclass(frozen=True)
class Network:
    """A fitted network: its stations with their residuals, and the Helmert step."""

    observations: Observations
    stations: pd.DataFrame  # their table with heights filled in, and the residuals that docs/outputs.md lists
    rounds: list[Round]
    step: HelmertStep  # with the applied parameters
    uses_heights: bool
    findings: list[Finding]
    error: HelmertError
    testimonies: list[Testimony]
    pairs: Ints  # rows of two stations that only back each other, against all their neighbours

    def error_matters_in(self, extent: GridSpec) -> bool:
        """Return whether the Helmert step's own error is noticeable anywhere in the grid, beside the fit's misfit."""
        lat_deg, lon_deg = (np.tile(axis_deg, len(_HEIGHTS_M)) for axis_deg in extent.sample_cells())
        height_m = np.repeat(_HEIGHTS_M, len(lat_deg) // len(_HEIGHTS_M)) * self.uses_heights
        variances_m2 = self.error.variances_m2(lat_deg, lon_deg, self.step.source.to_xyz(lat_deg, lon_deg, height_m))
        return bool(np.sqrt(variances_m2.max()) > _NOTICEABLE_SHARE * self.rounds[-1].estimate.sigma0_m)

    @property
    def kept(self) -> pd.DataFrame:
        """The stations that the grids are made from."""
        return self.stations[~self.stations["excluded"]]

    @property
    def excluded(self) -> pd.DataFrame:
        return self.stations[self.stations["excluded"]]


def fit_network(observations: Observations, rules: Rules) -> Network:
    """Screen the stations for blunders, and fit the Helmert step to the shifts or the velocities of the rest.

    Heights that look like those above sea level take no part, unless the policy accepts them.
    """
    testimonies = witness_before_fit(observations)
    observations = as_fitted(observations, rules.moves_heights)
    network = _screened_and_fitted(observations, testimonies, rules)
    doubt = next((word for word in network.testimonies if word.kind is Kind.SEA_LEVEL_HEIGHTS), None)
    if doubt is None or Kind.SEA_LEVEL_HEIGHTS in rules.policy.accepted:
        return network
    text = (
        f"{doubt.text} So they are not used, and the model gives no heights. If they are ellipsoidal, add "
        f"--accept {Kind.SEA_LEVEL_HEIGHTS.label}."
    )
    flat = observations.table.assign(height_m=np.nan, target_height_m=np.nan, up_m=np.nan)
    return _screened_and_fitted(observations.with_table(flat), [*testimonies, replace(doubt, text=text)], rules)


def witness_before_fit(observations: Observations) -> list[Testimony]:
    """Return the word of the witnesses that need no fit: the plates, of velocities."""
    if not isinstance(observations.time, Velocity):
        return []
    table = observations.table
    m_per_year = table[OFFSETS].to_numpy(float).T
    return list(witness_velocities(observations.frames[0], *places(table), m_per_year, observations.was_geocentric))


def as_fitted(observations: Observations, moves_heights: bool) -> Observations:
    """Return the observations as a fit takes them. Velocities move heights only where the user says so."""
    if isinstance(observations.time, Velocity) and not moves_heights:
        return observations.horizontal()
    return observations


def _screened_and_fitted(points: Observations, testimonies: list[Testimony], rules: Rules) -> Network:
    screen = rules.screen
    fitter = _Fitter(points, rules.helmert)
    names = points.table["name"]
    findings = []
    reasons = np.full(len(names), "", dtype=object)
    protected = _named(names, screen.keep)
    shift_m = shifts_m(points)
    # These go before any fit: a station on the wrong continent would pull the fit to itself.
    for row in np.flatnonzero((shift_m > LARGEST_SHIFT_M) & ~protected & screen.enabled):
        reasons[row] = f"{shift_m[row] / 1000:,.1f} km between its two positions"
    reasons[_named(names, screen.exclude)] = "listed in screen.exclude"

    kept = np.asarray(reasons == "")
    misfit_m, is_blunder, wrong_height, pairs = fitter.screen(kept, screen)
    for row in np.flatnonzero(is_blunder & ~protected):
        reasons[row] = f"{misfit_m[row]:,.3f} {points.unit} off its neighbours"
    # Two marks of one survey can share a fault. A station that the config keeps is a true witness for the other.
    pairs = pairs[~protected[pairs].any(axis=1)]
    for row, partner in (*pairs, *pairs[:, ::-1]):
        reasons[row] = f"{misfit_m[row]:,.3f} {points.unit} off all its neighbours but {names[partner]}"
    kept = np.asarray(reasons == "")
    wrong_height &= kept & ~protected
    if not kept.all():
        listed = (f"{name} ({reason})" for name, reason in zip(names[~kept], reasons[~kept], strict=True))
        findings.append(Finding(Kind.BLUNDER, f"Excluded from the fit and the grids: {list_names(listed)}."))
    if wrong_height.any():
        text = f"Took as missing the target height of {list_names(names[wrong_height])}: far from its neighbours'."
        findings.append(Finding(Kind.BLUNDER, text))

    network = fitter.finish(kept, wrong_height, findings, pairs)
    stations = network.stations.assign(misfit_m=misfit_m, exclusion_reason=pd.array(reasons, dtype="string"))
    return replace(network, stations=stations, testimonies=[*testimonies, *network.testimonies])


def _named(names: "pd.Series[str]", wanted: list[str]) -> Bools:
    keys = [name_key(name) for name in names] if wanted else [""] * len(names)
    return np.isin(keys, [name_key(name) for name in wanted])


class _Fitter:
    """Fits the Helmert step to chosen subsets of one network's stations."""

    def __init__(self, points: Observations, settings: HelmertSettings) -> None:
        self._points = points
        self._frames = points.frames
        self._settings = settings
        self._source = positions(points.table)
        self._target = targets(points.table, points.frames[1])
        self._complete = ~np.isnan(self._source[2] + self._target[2])
        self._stated = stated_shares(points.table)
        self._uses_heights = int(self._complete.sum()) >= FEWEST_STATIONS

    def screen(self, kept: Bools, settings: ScreenSettings) -> tuple[Floats, Bools, Bools, Ints]:
        """Return each station's misfit, whether its position and its height are blunders, and the odd pairs."""
        heights_m, source_m, target_m, rounds = self._fit(kept, self._complete & kept)
        helmert = rounds[-1].estimate.helmert
        if kept.sum() <= screening.SMALL_NETWORK:
            helmert = screening.least_smeared_fit(source_m[kept], target_m[kept], self._stated[kept])
        residuals_m = self._residuals_m(helmert.apply(source_m), heights_m[1])
        screening.check_rotation(self._points, helmert, source_m[kept], target_m[kept])
        screening.check_fit(self._points, helmert, residuals_m[:2, kept])

        def look(rows: Bools, in_height: bool) -> tuple[Floats, Bools, Ints]:
            values_m = (residuals_m[2:] if in_height else residuals_m[:2])[:, rows]
            return screening.find_blunders(self._source[0][rows], self._source[1][rows], values_m, settings, in_height)

        misfit_m = np.full(len(kept), np.nan)
        is_blunder, wrong_height = np.zeros((2, len(kept)), bool)
        misfit_m[kept], is_blunder[kept], pairs = look(kept, in_height=False)
        measured = self._complete & kept
        if measured.sum() > FEWEST_STATIONS:
            wrong_height[measured] = look(measured, in_height=True)[1]
        return misfit_m, is_blunder, wrong_height, np.flatnonzero(kept)[pairs]

    def finish(self, kept: Bools, wrong_height: Bools, findings: list[Finding], pairs: Ints) -> Network:
        """Make the final fit to the kept stations, and return the network."""
        measured = self._complete & kept & ~wrong_height
        heights_m, source_m, target_m, rounds = self._fit(kept, measured)
        final = rounds[-1]
        table = self._points.table.copy()
        fitted = final.estimate.helmert
        applied = without_insignificant(final.estimate) if self._settings.zero_insignificant else fitted
        moved_m = applied.apply(source_m)
        lat_deg, lon_deg, _ = self._frames[1].from_xyz(moved_m)

        table["height_filled"] = ~measured & kept & self._uses_heights
        if self._uses_heights:
            table.loc[kept, "height_m"] = heights_m[0, kept]
            table.loc[kept, "up_m"] = heights_m[1, kept] - heights_m[0, kept]
            if "target_height_m" in table:
                table.loc[kept, "target_height_m"] = heights_m[1, kept]
        table["helmert_lat_deg"] = lat_deg
        table["helmert_lon_deg"] = lon_deg
        table["dlat_arcsec"], table["dlon_arcsec"] = offset_arcsec(lat_deg, lon_deg, *self._target[:2])
        residuals_m = self._residuals_m(moved_m, heights_m[1])
        # A station pulls the fit towards itself, so its leave-one-out residual is the larger one.
        used = final.used
        moved_m[used] -= leave_one_out_m(source_m[used], final.estimate) - final.estimate.residuals_m
        for prefix, values in (("d", residuals_m), ("left_out_d", self._residuals_m(moved_m, heights_m[1]))):
            table[f"{prefix}north_m"], table[f"{prefix}east_m"] = values[:2]
            table[f"{prefix}height_m"] = np.where(measured & self._uses_heights, values[2], np.nan)
        table["rejected_round"] = pd.array([None] * len(table), dtype="Int64")
        for number, round_ in enumerate(rounds, 1):
            table.loc[round_.rejected.tolist(), "rejected_round"] = number
        table["excluded"] = ~kept

        if table["height_filled"].any():
            names = list_names(table["name"][table["height_filled"]])
            findings.append(Finding(Kind.HEIGHTS, f"Filled in a missing height from nearby stations: {names}."))
        if not self._uses_heights and not np.isnan([self._source[2], self._target[2]]).all():
            text = "Too few stations have a height in both frames, so the transformation gives no heights."
            findings.append(Finding(Kind.HEIGHTS, text))
        error = self._own_error(final, source_m)
        testimonies = list(witness_rotation(source_m[used], target_m[used], final.estimate))
        gap_m = float(np.median(screening.nearest_others(source_m[kept], 1)[0]))
        testimonies += witness_shape(error, self._frames[0], source_m[kept], gap_m)
        if isinstance(self._points.time, Constant):
            ends = (
                np.stack([*position[:2], np.where(measured, position[2], np.nan)])[:, kept]
                for position in (self._source, self._target)
            )
            residuals_m[2, ~measured] = np.nan
            testimonies += witness_shift(self._frames, next(ends), next(ends), residuals_m[:, kept])
        return Network(
            self._points,
            table,
            rounds,
            HelmertStep(*self._frames, applied),
            self._uses_heights,
            findings,
            error,
            testimonies,
            pairs,
        )

    def _own_error(self, final: Round, source_m: Floats) -> HelmertError:
        estimate = final.estimate
        used = final.used
        limit_m = max(_WEAK_SIGMA0S * estimate.sigma0_m, _LEAST_WEAK_M)
        error = HelmertError(
            estimate.covariance, np.array(estimate.helmert.centre_m), np.zeros(3), limit_m, self._uses_heights
        )
        at_stations_m2 = error.variances_m2(self._source[0][used], self._source[1][used], source_m[used]).max(axis=1)
        return replace(error, at_stations_m2=at_stations_m2, limit_m=max(limit_m, float(np.sqrt(at_stations_m2.max()))))

    def _fit(self, kept: Bools, measured: Bools) -> tuple[Floats, Floats, Floats, list[Round]]:
        screening.check_geometry(self._points.origin, self._source[0][kept], self._source[1][kept])
        heights_m = self._heights_m(measured)
        source_m = self._frames[0].to_xyz(*self._source[:2], heights_m[0])
        target_m = self._frames[1].to_xyz(*self._target[:2], heights_m[1])
        rounds = fit_and_clean(source_m, target_m, np.flatnonzero(kept), self._settings.reject_sigma, self._stated)
        return heights_m, source_m, target_m, rounds

    def _heights_m(self, measured: Bools) -> Floats:
        """Return the source and target heights as rows.

        Missing ones are filled in from the nearest `measured` stations.
        """
        heights_m = np.stack([self._source[2], self._target[2]])
        if not self._uses_heights or not measured.any():
            return np.zeros_like(heights_m)
        positions_m = on_sphere_m(*self._source[:2])
        count = min(self._settings.height_neighbours, int(measured.sum()))
        distances_m, nearest = KDTree(positions_m[measured]).query(positions_m[~measured], count)
        weights = np.maximum(np.reshape(distances_m, (-1, count)), 1e-3) ** -2
        nearby_m = (heights_m[:, measured][:, np.reshape(nearest, (-1, count))] * weights).sum(axis=2) / weights.sum(
            axis=1
        )
        source_m, target_m = heights_m[:, ~measured]
        rise_m = nearby_m[1] - nearby_m[0]
        source_m = np.where(np.isnan(source_m), np.where(np.isnan(target_m), nearby_m[0], target_m - rise_m), source_m)
        heights_m[:, ~measured] = source_m, source_m + rise_m
        return heights_m

    def _residuals_m(self, moved_m: Floats, target_height_m: Floats) -> Floats:
        """Return the offsets from the moved stations to their targets, as rows north, east and up."""
        lat_deg, lon_deg, height_m = self._frames[1].from_xyz(moved_m)
        return np.vstack([self._frames[1].offset_m(lat_deg, lon_deg, *self._target[:2]), target_height_m - height_m])
