"""What benchmarks add to a base geoid: a plane, and collocation of what that leaves."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from datumgrid.arrays import Floats, Ints
from datumgrid.fitting.merging import merged
from datumgrid.geodesy.frames import METRES_PER_DEGREE
from datumgrid.interpolation.collocation.local import LocalCollocation
from datumgrid.interpolation.collocation.patch_process import scale_to_hold_m
from datumgrid.interpolation.sites import Sites, Tuning

BAND, SIGMA_BAND = "dheight", "sigma_height"  # as the interpolators call a height
_REFITTED_SITES = 100  # in a larger network, no one mark has a say in the plane or the covariance
LEAST_SIGMA_M = 1e-4


@dataclass(frozen=True)
class Plane:
    """An offset at a centre, and a tilt."""

    lat_deg: float
    lon_deg: float
    terms: Floats  # metres, and metres a kilometre north and east

    @classmethod
    def fit(cls, lat_deg: Floats, lon_deg: Floats, values_m: Floats) -> Self:
        flat = cls(float(lat_deg.mean()), float(lon_deg.mean()), np.zeros(3))
        return replace(flat, terms=np.linalg.lstsq(flat.design(lat_deg, lon_deg), values_m)[0])

    def design(self, lat_deg: Floats, lon_deg: Floats) -> Floats:
        """Return a row for each point: 1, and its kilometres north and east of the centre."""
        km_per_deg = METRES_PER_DEGREE / 1000
        east_km = (lon_deg - self.lon_deg) * km_per_deg * np.cos(np.radians(self.lat_deg))
        return np.column_stack([np.ones(len(lat_deg)), (lat_deg - self.lat_deg) * km_per_deg, east_km])

    def at(self, lat_deg: Floats, lon_deg: Floats) -> Floats:
        return np.asarray(self.design(lat_deg, lon_deg) @ self.terms)

    def describe(self) -> dict[str, float]:
        offset_m, north, east = self.terms.tolist()
        tilts = {"north_mm_per_km": 1000 * north, "east_mm_per_km": 1000 * east}
        return {"lat_deg": self.lat_deg, "lon_deg": self.lon_deg, "offset_m": offset_m, **tilts}


@dataclass(frozen=True)
class Prediction:
    """The correction at some points."""

    plane_m: Floats
    whole_m: Floats
    sigmas_m: Floats

    def of(self, rows: Ints) -> "Prediction":
        return Prediction(self.plane_m[rows], self.whole_m[rows], self.sigmas_m[rows])


class Correction:
    """The correction that some sites give. Their one value, BAND, is what the base leaves."""

    def __init__(self, sites: Sites, tuning: Tuning) -> None:
        self.sites = sites
        self._tuning = tuning
        self.plane = Plane.fit(sites.lat_deg, sites.lon_deg, sites.values[BAND])
        rest_m = sites.values[BAND] - self.plane.at(sites.lat_deg, sites.lon_deg)
        self.rest = replace(sites, values={BAND: rest_m})
        self.collocation = LocalCollocation(self.rest, tuning)

    def at(self, lat_deg: Floats, lon_deg: Floats) -> Prediction:
        bands = self.collocation.predict(lat_deg, lon_deg)
        plane_m = self.plane.at(lat_deg, lon_deg)
        return Prediction(plane_m, plane_m + bands[BAND], bands[SIGMA_BAND])

    def left_out(self) -> tuple[Prediction, float]:
        """Predict each site from the others. Also returns by how much its standard errors had to be raised.

        A plane through a few marks bends towards each of them, which collocation's own figures cannot know.
        """
        sites = self.sites
        if len(sites) > _REFITTED_SITES:
            bands = self.collocation.leave_one_out()
            plane_m = self.plane.at(sites.lat_deg, sites.lon_deg)
            return Prediction(plane_m, plane_m + bands[BAND], bands[SIGMA_BAND]), 1.0
        rows = np.arange(len(sites))
        refitted = self.without_each([rows[[row]] for row in rows])
        sigmas_m = np.maximum(self.collocation.leave_one_out()[SIGMA_BAND], LEAST_SIGMA_M)
        misfits = np.abs(refitted.whole_m - sites.values[BAND]) / sigmas_m
        factor = max(scale_to_hold_m(misfits, sites.noise_shares([BAND]), 1), 1.0)
        return replace(refitted, sigmas_m=factor * sigmas_m), factor

    def without_each(self, groups: list[Ints]) -> Prediction:
        """Predict each group of sites from a whole new fit to the others."""
        sites = self.sites
        predicted = np.full((3, len(sites)), np.nan)
        for rows in groups:
            others = Correction(_only(sites, np.delete(np.arange(len(sites)), rows)), self._tuning)
            own = others.at(sites.lat_deg[rows], sites.lon_deg[rows])
            predicted[:, rows] = own.plane_m, own.whole_m, own.sigmas_m
        return Prediction(*predicted)

    def turned(self, turns: int) -> "Correction":
        """Return the same fit with whole turns added to its longitudes."""
        return Correction(replace(self.sites, lon_deg=self.sites.lon_deg + 360 * turns), self._tuning)

    def describe(self) -> dict[str, Any]:
        return {"plane": self.plane.describe(), **self.collocation.describe()}


def correction_of(marks: Sites, rows: Ints, within_m: float, tuning: Tuning) -> tuple[Correction, Ints]:
    """Return the correction that some of the marks give, and the site of each of those."""
    sites, groups = merged(_only(marks, rows), within_m)
    return Correction(sites, tuning), groups


def _only(sites: Sites, rows: Ints) -> Sites:
    return replace(
        sites,
        lat_deg=sites.lat_deg[rows],
        lon_deg=sites.lon_deg[rows],
        values={name: values[rows] for name, values in sites.values.items()},
        sigmas={name: sigmas[rows] for name, sigmas in sites.sigmas.items()},
    )
