"""What a format's writer is given. It only finds the vertices and writes them back, and never learns how they move."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Protocol

import pyproj

from datumgrid.arrays import Bools, Floats
from datumgrid.errors import InputError
from datumgrid.io.layers.layer_crs import CrsLabel, LayerCrs
from datumgrid.io.layers.run import Run
from datumgrid.io.layers.shapes import Feature, Shapes


@dataclass
class Summary:
    """Counts and extremes for one layer, printed as its summary. Features that were left out are counted apart."""

    name: str
    crs_name: str
    features: int = 0
    vertices: int = 0
    least_shift_m: float = float("inf")
    largest_shift_m: float = 0.0
    area_change_m2: float | None = None  # the largest, with its sign
    area_change_id: object = None
    left_out: int = 0
    left_out_ids: list[object] = field(default_factory=list)  # the first few


class MovingLayer(Protocol):
    """One layer on its way from the input to the output. `LayerTransformer` describes the members."""

    name: str
    source: LayerCrs
    target: LayerCrs
    crs: pyproj.CRS
    extent: Floats
    summary: Summary

    @property
    def is_reprojected(self) -> bool: ...
    @property
    def is_mirrored(self) -> bool: ...
    @property
    def decimals(self) -> int: ...
    @property
    def epoch_year(self) -> float | None: ...
    def refusal(self, reason: str) -> InputError: ...
    def try_points(self, xyz: Floats) -> Floats: ...
    def move(self, shapes: Shapes) -> tuple[Floats, Bools]: ...
    def move_each(self, features: Iterable[Feature]) -> Iterator[Feature]: ...
    def extend(self, bounds: Floats) -> None: ...


@dataclass
class Rewriting(Run, ABC):
    """A run that writes a file of layers."""

    summaries: list[Summary] = field(default_factory=list)

    @abstractmethod
    def start_layer(self, name: str, label: CrsLabel, degrees_only: str = "") -> MovingLayer:
        """Begin a layer. `degrees_only` names the output's format, if that holds only longitude and latitude."""

    @property
    @abstractmethod
    def record(self) -> str:
        """What the output says of itself, once its features are moved."""
