"""From stations' coefficients to a surface for each component."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from datumgrid.arrays import Floats
from datumgrid.errors import InputError, counted
from datumgrid.findings import Finding, Kind
from datumgrid.fitting.columns import column, coordinates
from datumgrid.fitting.common_points import CommonPoints
from datumgrid.fitting.merging import merged, sites_of
from datumgrid.fitting.motion.observed import Observed
from datumgrid.fitting.motion.trajectories import Trajectories
from datumgrid.fitting.network import fit_network
from datumgrid.fitting.settings import HelmertSettings, ScreenSettings
from datumgrid.fitting.witnesses.testimony import Testimony
from datumgrid.geodesy.frames import Frame
from datumgrid.geodesy.helmert import FEWEST_STATIONS, HelmertStep
from datumgrid.interpolation.collocation.fading import FadingCollocation
from datumgrid.interpolation.collocation.local import LocalCollocation
from datumgrid.interpolation.contract import Interpolator
from datumgrid.interpolation.sites import Sites, Tuning
from datumgrid.io.stations.events import OFFSETS
from datumgrid.io.stations.files import SIGMAS
from datumgrid.io.stations.velocities import as_common_points
from datumgrid.model import deformation
from datumgrid.model.grid_spec import GridSpec
from datumgrid.model.observations import Observations
from datumgrid.model.residual_grid import Bands
from datumgrid.model.time_functions import Decay, Moving, Step, Velocity
from datumgrid.names import name_key

_BANDS = dict(zip(deformation.OFFSETS, ("dlat", "dlon", "dheight"), strict=True))
_PLACE = ["name", "lat_deg", "lon_deg"]


@dataclass(frozen=True)
class Rules:
    """The settings that fitting a component takes."""

    frame: Frame
    extent: GridSpec
    moves_heights: bool
    merge_distance_m: float
    tuning: Tuning
    helmert: HelmertSettings
    screen: ScreenSettings
    station_limit: int


@dataclass(frozen=True)
class Coefficients:
    """What stations show of a component: velocities, or a table with name, lat_deg, lon_deg, OFFSETS and SIGMAS."""

    time: Moving
    stations: CommonPoints | pd.DataFrame


@dataclass(frozen=True)
class Surface:
    """One component as a function of position, before it is gridded."""

    time: Moving
    table: pd.DataFrame  # a row for each station: name, lat_deg, lon_deg, OFFSETS, any SIGMAS, and its site
    extent: GridSpec
    sites: Sites
    model: Interpolator
    plate: HelmertStep | None = None  # a year of the plate's motion, which a velocity's interpolator leaves out
    excluded: pd.DataFrame = field(default_factory=pd.DataFrame)  # name, lat_deg, lon_deg and exclusion_reason
    findings: list[Finding] = field(default_factory=list)
    testimonies: list[Testimony] = field(default_factory=list)

    def in_metres(self, bands: Bands, lat_deg: Floats, lon_deg: Floats) -> Bands:
        """Turn the interpolator's bands at these places into the component's."""
        offsets = {
            name: bands[own] * self.sites.metres_per_unit(own, lat_deg) for name, own in _BANDS.items() if own in bands
        }
        if self.plate:
            *moved_deg, rise_m = self.plate.forward(lat_deg, lon_deg, np.zeros(len(lat_deg)))
            plate_m = *self.sites.frame.offset_m(lat_deg, lon_deg, *moved_deg), rise_m
            offsets = {name: own + each for (name, own), each in zip(offsets.items(), plate_m, strict=False)}
        return offsets | {name: bands[name] for name in deformation.SIGMAS if name in bands}

    def at(self, places: pd.DataFrame) -> Bands:
        """Return the component at each place."""
        lat_deg, lon_deg = column(places, "lat_deg"), column(places, "lon_deg")
        return self.in_metres(self.model.predict(lat_deg, self.extent.unwrap(lon_deg)), lat_deg, lon_deg)

    def without_each(self, places: pd.DataFrame) -> Bands:
        """Return the component at each named place, as the other stations predict it."""
        lat_deg, lon_deg = column(places, "lat_deg"), column(places, "lon_deg")
        bands, left_out = self.model.predict(lat_deg, self.extent.unwrap(lon_deg)), self.model.leave_one_out()
        own = self.table.drop_duplicates(_PLACE)
        sites = places[_PLACE].merge(own, "left", _PLACE)["site"].fillna(-1).to_numpy(int)
        for name, values in bands.items():
            values[:] = np.where((sites >= 0) & ~np.isnan(left_out[name][sites]), left_out[name][sites], values)
        return self.in_metres(bands, lat_deg, lon_deg)


def coefficients_of(
    observed: Observed, trajectories: Trajectories, rules: Rules, findings: list[Finding]
) -> list[Coefficients]:
    """Return what the stations show of each component that enough of them inform. A table overrules a series."""
    tables = (
        {time: _from_series(trajectories, term) for term, time in enumerate(trajectories.times)}
        if observed.series
        else {}
    )
    for earthquake, table in observed.tables.items():
        others = tables.get(Step(earthquake), table[:0])
        tables[Step(earthquake)] = pd.concat(
            [table, others[~others["name"].map(name_key).isin(table["key"])]], ignore_index=True
        )
    found = [Coefficients(Velocity(), observed.velocities)] if observed.velocities else []
    for time, table in sorted(tables.items(), key=lambda each: _order(each[0])):
        places = len(table[["lat_deg", "lon_deg"]].round(4).drop_duplicates())
        if places >= FEWEST_STATIONS:
            found.append(Coefficients(time, _as_velocities(table, rules) if isinstance(time, Velocity) else table))
            continue
        lack = f"{counted(places, 'station')}, and it takes {FEWEST_STATIONS}"
        if isinstance(time, Velocity):
            raise InputError(f"The series give a velocity for {lack}. Add stations, or longer series.")
        if not observed.series:
            raise InputError(f"The jump of {time.earthquake} is known at {lack}. Add sites.")
        absent = f"of {time.earthquake} is not in the model: it is known at {lack}."
        if isinstance(time, Step):
            findings.append(Finding(Kind.EARTHQUAKE, f"The jump {absent} Points that cross it get no coordinates."))
        else:
            findings.append(Finding(Kind.ACCURACY, f"The decay {absent}"))
    for each in found:
        if isinstance(each.stations, pd.DataFrame) and len(each.stations) > rules.station_limit:
            raise InputError(
                f"'{each.time.name}' has {len(each.stations):,} sites, and methods.global_station_limit is "
                f"{rules.station_limit:,}. Raise it, or thin the far sites."
            )
    return found


def _order(time: Moving) -> tuple[float, bool]:
    return -np.inf if isinstance(time, Velocity) else time.earthquake.year, isinstance(time, Decay)


def _from_series(trajectories: Trajectories, term: int) -> pd.DataFrame:
    rows = [
        (fit.series.name, fit.series.lat_deg, fit.series.lon_deg, *fit.terms_m[:, term], *fit.sigmas_m[:, term])
        for fit, informs in zip(trajectories.fits, trajectories.informs[:, term], strict=True)
        if informs
    ]
    return pd.DataFrame(rows, columns=["name", "lat_deg", "lon_deg", *OFFSETS, *SIGMAS])


def _as_velocities(table: pd.DataFrame, rules: Rules) -> CommonPoints:
    sites = table.rename(columns=lambda name: name.removesuffix("_m") if name in OFFSETS else name).assign(
        is_geocentric=False
    )
    return as_common_points(sites, rules.frame, rules.moves_heights, "The series")


def fit_surface(coefficients: Coefficients, rules: Rules) -> Surface:
    """Fit a velocity as any velocity model is fitted, and a jump or a decay by collocation that fades."""
    time, table = coefficients.time, coefficients.stations
    if isinstance(table, CommonPoints):
        return _fit_velocity(table, rules)
    assert not isinstance(time, Velocity)
    lat_deg, lon_deg = column(table, "lat_deg"), rules.extent.unwrap(column(table, "lon_deg"))
    north_m, east_m = rules.frame.metres_per_arcsec(lat_deg)
    units_m = {"dlon": east_m, "dlat": north_m} | ({"dheight": np.ones(len(table))} if rules.moves_heights else {})
    values, sigmas = (
        {band: column(table, name) / unit_m for (band, unit_m), name in zip(units_m.items(), names, strict=False)}
        for names in (OFFSETS, SIGMAS)
    )
    values = {band: values[band] for band in _BANDS.values() if band in values}
    sites, groups = merged(Observations(lat_deg, lon_deg, values, sigmas=sigmas), rules.frame, rules.merge_distance_m)
    findings = []
    if rules.moves_heights and "height" not in sites.band_groups():
        text = f"'{time.name}' moves no heights, though the model does: under {FEWEST_STATIONS} sites have one."
        findings.append(Finding(Kind.HEIGHTS, text))
    model = FadingCollocation(sites, time.earthquake)
    return Surface(time, table.assign(site=groups), rules.extent, sites, model, findings=findings)


def velocity_table(stations: pd.DataFrame, frame: Frame) -> pd.DataFrame:
    """Return name, lat_deg, lon_deg, OFFSETS and any SIGMAS, from one year's shift."""
    source, target = (coordinates(stations, side) for side in ("source", "target"))
    north_m, east_m = frame.offset_m(*source[:2], *target[:2])
    offsets_m = dict(zip(OFFSETS, (east_m, north_m, target[2] - source[2]), strict=True))
    return (
        stations.filter(["name", *SIGMAS])
        .assign(lat_deg=source[0], lon_deg=source[1], **offsets_m)
        .reset_index(drop=True)
    )


def _fit_velocity(points: CommonPoints, rules: Rules) -> Surface:
    network = fit_network(points, rules.helmert, rules.screen)
    findings, is_excluded = list(network.findings), network.stations["excluded"].to_numpy()
    sites, groups = sites_of(network, rules.extent, rules.merge_distance_m, "isotropic", findings)
    table = velocity_table(points.table, rules.frame)
    excluded = table[is_excluded].assign(exclusion_reason=network.stations["exclusion_reason"][is_excluded].to_numpy())
    model = LocalCollocation(sites, rules.tuning)
    return Surface(
        Velocity(),
        table[~is_excluded].assign(site=groups),
        rules.extent,
        sites,
        model,
        network.step,
        excluded,
        findings,
        network.testimonies,
    )
