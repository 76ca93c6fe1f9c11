"""Vectors east, north and up."""

import numpy as np

from datumgrid.arrays import Floats
from datumgrid.geodesy.frames import Frame


def local_axes(lat_deg: Floats, lon_deg: Floats) -> Floats:
    """Return the unit vectors east, north and up at each point: (3, points, 3)."""
    (sin_lat, sin_lon), (cos_lat, cos_lon) = (each(np.radians([lat_deg, lon_deg])) for each in (np.sin, np.cos))
    east = -sin_lon, cos_lon, np.zeros_like(sin_lon)
    north = -sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat
    return np.array([east, north, (cos_lat * cos_lon, cos_lat * sin_lon, sin_lat)]).transpose(0, 2, 1)


def to_local(lat_deg: Floats, lon_deg: Floats, vectors: Floats) -> Floats:
    """Turn geocentric vectors, a row for each point, into rows east, north and up."""
    return np.asarray((local_axes(lat_deg, lon_deg) * vectors).sum(axis=2))


def to_geocentric(lat_deg: Floats, lon_deg: Floats, local: Floats) -> Floats:
    """Turn rows east, north and up into geocentric vectors, a row for each point."""
    return np.asarray((local_axes(lat_deg, lon_deg) * local[..., None]).sum(axis=0))


def displaced(frame: Frame, lat_deg: Floats, lon_deg: Floats, height_m: Floats, local_m: Floats) -> tuple[Floats, ...]:
    """Return the positions after a step east, north and up, taken as PROJ's `deformation` takes it."""
    step_m = to_geocentric(lat_deg, lon_deg, local_m)
    return frame.from_xyz(frame.to_xyz(lat_deg, lon_deg, height_m) + step_m)
