"""The exact rotation, and the fit's own covariance, as witnesses of the Helmert step."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from datumgrid.arrays import Floats
from datumgrid.findings import Kind
from datumgrid.fitting.helmert_fit import Estimate
from datumgrid.fitting.witnesses.testimony import Testimony
from datumgrid.geodesy.frames import Frame
from datumgrid.geodesy.local_axes import local_axes
from datumgrid.model.helmert_error import HelmertError

_FALSE_SCALE_PPM = 10  # a millimetre in 100 m of height, from a turn of a quarter of a degree
_SIGMAS = 5
_SHAPE = "the network's shape"
_WEAK_RATIO = 3  # times the limit of `extrapolated`
TURN_ADVICE = "Put the turn into the site grid's CRS, as +proj=omerc does with +alpha, or turn its coordinates first."


@dataclass(frozen=True)
class ExactFit:
    """The similarity, with a rotation of any size, that best takes one set of geocentric positions to another."""

    turn_deg: float
    scale: float
    is_mirrored: bool  # a flat network that is mirrored fits upside down

    @classmethod
    def of(cls, source_m: Floats, target_m: Floats) -> "ExactFit":
        first, second = (each - each.mean(axis=0) for each in (source_m, target_m))
        rotation = Rotation.align_vectors(second, first)[0]
        up = source_m.mean(axis=0)
        scale = float(np.sum(rotation.apply(first) * second) / np.sum(first**2))
        return cls(float(np.degrees(rotation.magnitude())), scale, bool(rotation.apply(up) @ up < 0))


def witness_rotation(source_m: Floats, target_m: Floats, estimate: Estimate) -> Iterator[Testimony]:
    """Contradict a fit whose rotation is too large for small angles, which take its cosine for a scale."""
    turn_deg = ExactFit.of(source_m, target_m).turn_deg
    false_ppm = 1e6 * (1 - np.cos(np.radians(turn_deg)))
    if false_ppm > _FALSE_SCALE_PPM and 3600 * turn_deg > _SIGMAS * np.linalg.norm(estimate.sigmas[3:6]):
        yield Testimony(
            "the rotation",
            "contradicts",
            f"LARGE ROTATION: one network is turned {turn_deg:.2f}° against the other. The Helmert model of small "
            f"angles cannot hold that: its scale, and so every height, would be {false_ppm:,.0f} ppm wrong. "
            f"{TURN_ADVICE}",
            Kind.ROTATION,
        )


def witness_shape(error: HelmertError, frame: Frame, xyz_m: Floats, reach_m: float) -> Iterator[Testimony]:
    """Doubt a network whose fit is weak at `reach_m` to the side of its middle, or at height 0 below that."""
    middle_m = xyz_m[np.argsort(np.linalg.norm(xyz_m - xyz_m.mean(axis=0), axis=1))[:1]]
    lat_deg, lon_deg, height_m = frame.from_xyz(middle_m)
    east, north, up = local_axes(lat_deg, lon_deg)
    turns = np.radians(np.arange(0, 360, 15))[:, None]

    def sigma_m(offsets_m: Floats) -> float:
        here = np.repeat(lat_deg, len(offsets_m)), np.repeat(lon_deg, len(offsets_m))
        return float(np.sqrt(error.variances_m2(*here, middle_m + offsets_m).max()))

    aside_m = sigma_m(reach_m * (np.cos(turns) * east + np.sin(turns) * north))
    below_m = sigma_m(-height_m * up)
    if aside_m > _WEAK_RATIO * error.limit_m:
        yield Testimony(
            _SHAPE,
            "doubts",
            "NARROW NETWORK: the stations lie nearly on a line, which leaves the tilt about it weakly fixed. "
            f"{reach_m:,.0f} m to the side, the Helmert step's own standard error is {aside_m:,.2f} m. `transform` "
            "marks such points as extrapolated, and other programs do not. Add a station off the line.",
            Kind.WEAK_NETWORK,
        )
    elif below_m > _WEAK_RATIO * error.limit_m:
        yield Testimony(
            _SHAPE,
            "doubts",
            "SMALL NETWORK: its tilt is weakly fixed, so at height 0 the Helmert step's own standard error is "
            f"{below_m:,.2f} m. That is where a point without a height is moved, and where NTv2 and GeoTIFF hold the "
            "shift. Give every point its height, or build without heights.",
            Kind.WEAK_NETWORK,
        )
