"""The Helmert step's own uncertainty, carried to a point."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from datumgrid.arrays import Floats
from datumgrid.geodesy.local_axes import local_axes

AXES = ("north", "east", "height")


@dataclass(frozen=True)
class HelmertError:
    """The covariance of the three translations in metres, the three rotations in radians, and the scale.

    Among the stations, the residual grid takes back what the step gets wrong. So only the variance beyond the largest
    at a station adds to a point's.
    """

    covariance: Floats
    centre_m: Floats
    at_stations_m2: Floats  # north, east and up
    limit_m: float  # a point with a larger standard error is extrapolated
    has_heights: bool

    def variances_m2(self, lat_deg: Floats, lon_deg: Floats, xyz_m: Floats) -> Floats:
        """Return the variances north, east and up, as rows, at geocentric positions in the source frame."""
        axes = local_axes(lat_deg, lon_deg)[[1, 0, 2]]
        offsets_m = xyz_m - self.centre_m
        slopes = np.concatenate(
            [axes, np.cross(axes, offsets_m), (axes * offsets_m).sum(axis=2, keepdims=True)], axis=2
        )
        return np.asarray(np.einsum("api,ij,apj->ap", slopes, self.covariance, slopes) * [[1], [1], [self.has_heights]])

    def describe(self) -> dict[str, Any]:
        return {key: np.asarray(value).tolist() for key, value in vars(self).items()}

    @classmethod
    def from_description(cls, content: dict[str, Any]) -> Self:
        arrays = (np.array(content[key]) for key in ("covariance", "centre_m", "at_stations_m2"))
        return cls(next(arrays), next(arrays), next(arrays), content["limit_m"], content["has_heights"])
