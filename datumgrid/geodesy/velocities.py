"""The ground's velocity, which is a transformation's whole shift, less its change of frame, over its years."""

from typing import Self

import numpy as np

from datumgrid.arrays import Floats, Ints
from datumgrid.geodesy.epochs import SAME_EPOCH_YEARS, Timing
from datumgrid.geodesy.frames import Frame
from datumgrid.geodesy.itrf import change_frame, realisation
from datumgrid.geodesy.transformation import Transformation

_CHUNK_NODES = 65_536


def span_years(source: Frame, target: Frame, timing: Timing) -> float:
    """How long the shift took, negative backwards. It is 0 where the shift gives no velocity."""
    if timing.is_velocity_model:
        return 1.0
    first, second = source.epoch_year, target.epoch_year
    if first is None or second is None or not (realisation(source.declared) and realisation(target.declared)):
        return 0.0
    return second - first if abs(second - first) > SAME_EPOCH_YEARS else 0.0


def local_axes(lat_deg: Floats, lon_deg: Floats) -> Floats:
    """The unit vectors east, north and up at each point: (3, points, 3)."""
    (sin_lat, sin_lon), (cos_lat, cos_lon) = (each(np.radians([lat_deg, lon_deg])) for each in (np.sin, np.cos))
    east = -sin_lon, cos_lon, np.zeros_like(sin_lon)
    north = -sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat
    return np.array([east, north, (cos_lat * cos_lon, cos_lat * sin_lon, sin_lat)]).transpose(0, 2, 1)


def to_local(lat_deg: Floats, lon_deg: Floats, vectors: Floats) -> Floats:
    """Rows east, north and up, from a row of X, Y and Z for each point."""
    return np.asarray((local_axes(lat_deg, lon_deg) * vectors).sum(axis=2))


def displaced(frame: Frame, lat_deg: Floats, lon_deg: Floats, height_m: Floats, local_m: Floats) -> tuple[Floats, ...]:
    """The positions after a step east, north and up, taken as PROJ's `deformation` takes it."""
    step_m = (local_axes(lat_deg, lon_deg) * local_m[..., None]).sum(axis=0)
    return frame.from_xyz(frame.to_xyz(lat_deg, lon_deg, height_m) + step_m)


class VelocityField:
    """In the transformation's target frame. It is read between the same nodes as the velocity grid's files."""

    def __init__(self, transformation: Transformation) -> None:
        self.transformation, self.extent = transformation, transformation.coverage.extent
        step, timing = transformation.step, transformation.timing
        self.frame, self.span_years = step.target, span_years(step.source, step.target, timing)
        self.moves_heights = timing.moves_heights and transformation.uses_heights
        ends = sorted(each.epoch_year for each in (step.source, step.target) if each.epoch_year is not None)
        self.first_year = timing.first_year or (ends[0] if ends else -np.inf)
        self.last_year = timing.last_year or (ends[-1] if ends else np.inf)
        self._mm_per_year = np.zeros((3, self.extent.size), np.float32)
        self._is_ready = np.zeros(self.extent.size, bool)

    @classmethod
    def of(cls, transformation: Transformation) -> Self | None:
        step = transformation.step
        return cls(transformation) if span_years(step.source, step.target, transformation.timing) else None

    def on_lattice(self) -> Floats:
        """East, north and up, in mm a year: (3, rows, columns)."""
        self._prepare(np.arange(self.extent.size))
        return self._mm_per_year.reshape(3, *self.extent.shape)

    def move(self, lat_deg: Floats, lon_deg: Floats, height_m: Floats, years: Floats | float) -> tuple[Floats, ...]:
        cells = self.extent.locate(lat_deg, lon_deg)
        self._prepare(cells.touched_nodes())
        local_m = np.stack([cells.read(values) for values in self._mm_per_year]) * (years / 1000)
        return displaced(self.frame, lat_deg, lon_deg, height_m, local_m)

    def _prepare(self, nodes: Ints) -> None:
        nodes, source = nodes[~self._is_ready[nodes]], self.transformation.step.source
        names = realisation(source.declared), realisation(self.frame.declared)
        for start in range(0, len(nodes), _CHUNK_NODES):
            chunk = nodes[start : start + _CHUNK_NODES]
            position = *self.extent.nodes(chunk), np.zeros(len(chunk))
            before_m = change_frame(source.to_xyz(*position), *names, source.epoch_year or 0.0)
            after_m = self.frame.to_xyz(*self.transformation.forward(*position)[:3])
            local_m = to_local(*position[:2], after_m - before_m)
            local_m[2] *= self.moves_heights
            self._mm_per_year[:, chunk] = local_m * (1000 / self.span_years)
        self._is_ready[nodes] = True
