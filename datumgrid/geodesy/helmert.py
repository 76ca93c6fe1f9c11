"""The seven-parameter transformation: coordinate-frame rotations, small angles."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from datumgrid.arrays import Floats
from datumgrid.geodesy.frames import Frame

FEWEST_STATIONS = 4  # enough to fix the seven parameters, with some to spare
CONVENTION = "coordinate_frame"
PARAMETERS = ("tx_m", "ty_m", "tz_m", "rx_arcsec", "ry_arcsec", "rz_arcsec", "scale_ppm")
RADIANS_PER_ARCSEC = np.pi / 648_000


@dataclass(frozen=True)
class Helmert:
    """A seven-parameter transformation, X' = C + T + (1 + s) R (X − C). The centre C is zero for Bursa-Wolf."""

    values: tuple[float, ...]  # in the order of PARAMETERS
    centre_m: tuple[float, ...] = (0.0, 0.0, 0.0)

    @property
    def deformation(self) -> Floats:
        """The matrix (1 + s) R − I, formed without the cancellation of that subtraction."""
        rx, ry, rz = np.array(self.values[3:6]) * RADIANS_PER_ARCSEC
        scale = self.values[6] * 1e-6
        return np.asarray((1 + scale) * np.array([[0, rz, -ry], [-rz, 0, rx], [ry, -rx, 0]]) + scale * np.eye(3))

    def apply(self, xyz_m: Floats) -> Floats:
        return np.asarray(xyz_m + (np.array(self.values[:3]) + (xyz_m - np.array(self.centre_m)) @ self.deformation.T))

    def as_affine(self) -> tuple[Floats, Floats]:
        """Return the matrix M and the shift S of X' = M X + S."""
        return np.eye(3) + self.deformation, np.array(self.as_bursa_wolf().values[:3])

    def as_bursa_wolf(self) -> "Helmert":
        """Return the same transformation with its centre at the origin."""
        shift_m = np.array(self.values[:3]) - self.deformation @ np.array(self.centre_m)
        return Helmert((*shift_m.tolist(), *self.values[3:]))

    def describe(self) -> dict[str, Any]:
        return {**dict(zip(PARAMETERS, self.values, strict=True)), "centroid_m": list(self.centre_m)}

    @classmethod
    def from_description(cls, description: dict[str, Any]) -> Self:
        return cls(tuple(float(description[key]) for key in PARAMETERS), tuple(description["centroid_m"]))


@dataclass(frozen=True)
class HelmertStep:
    """The Helmert transformation between two frames, on latitude, longitude and height."""

    source: Frame
    target: Frame
    helmert: Helmert

    def forward(self, lat_deg: Floats, lon_deg: Floats, height_m: Floats) -> tuple[Floats, Floats, Floats]:
        """Move latitude, longitude and height from the source frame to the target."""
        xyz_m = self.source.to_xyz(lat_deg, lon_deg, height_m)
        return self.target.from_xyz(_affine(xyz_m, *self.helmert.as_affine()))

    def inverse(self, lat_deg: Floats, lon_deg: Floats, height_m: Floats) -> tuple[Floats, Floats, Floats]:
        """Move latitude, longitude and height from the target frame to the source, by the exact inverse."""
        xyz_m = self.target.to_xyz(lat_deg, lon_deg, height_m)
        matrix, shift_m = self.helmert.as_affine()
        back = np.linalg.inv(matrix)
        return self.source.from_xyz(_affine(xyz_m, back, -back @ shift_m))

    def proj_pipeline(self) -> str:
        """Return the step as a PROJ pipeline on longitude and latitude in degrees, then height."""
        keys = ("x", "y", "z", "rx", "ry", "rz", "s", "px", "py", "pz")
        numbers = (*self.helmert.values, *self.helmert.centre_m)
        terms = " ".join(f"+{key}={number:.9f}" for key, number in zip(keys, numbers, strict=True))
        return in_degrees(self._around(f"+proj=molobadekas +convention={CONVENTION} {terms}"))

    @property
    def exact_steps(self) -> list[str]:
        """Return PROJ steps that use `affine`. PROJ inverts that exactly, but `molobadekas` only to first order."""
        matrix, shift_m = (each.tolist() for each in self.helmert.as_affine())
        terms = [f"+s{row + 1}{column + 1}={matrix[row][column]!r}" for row in range(3) for column in range(3)]
        terms += [f"+{axis}off={value!r}" for axis, value in zip("xyz", shift_m, strict=True)]
        return self._around("+proj=affine " + " ".join(terms))

    def _around(self, geocentric_step: str) -> list[str]:
        source, target = (f"+proj=cart {frame.proj_ellipsoid}" for frame in (self.source, self.target))
        return [source, geocentric_step, f"+inv {target}"]


def _affine(xyz_m: Floats, matrix: Floats, shift_m: Floats) -> Floats:
    """Apply M X + S without BLAS, whose last bit depends on a point's place in the array.

    Parcels must keep their shared corners.
    """
    x_m, y_m, z_m = xyz_m.T
    return np.stack([a * x_m + b * y_m + c * z_m + by_m for (a, b, c), by_m in zip(matrix, shift_m, strict=True)]).T


def in_degrees(steps: list[str]) -> str:
    """Return a PROJ pipeline of these steps, on longitude and latitude in degrees."""
    ends = "+proj=unitconvert +xy_in=deg +xy_out=rad", "+proj=unitconvert +xy_in=rad +xy_out=deg"
    return " +step ".join(["+proj=pipeline", ends[0], *steps, ends[1]])
