"""The [grid] section of a config, and the rules that its sub-grids keep."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from datumgrid.model.grid_spec import SAME_LINE_ARCSEC, GridSpec, divides
from datumgrid.model.nested_grids import NestedGrids
from datumgrid.sections import Section

_MOST_SUBGRIDS = 999  # GDAL reads no NTv2 file with over 1,023 grids
_SLACK_CELLS = 1e-3  # since a config gives 13°20′ as 13.333333
_SIDES = "west_deg", "south_deg", "east_deg", "north_deg"

_Box = tuple[float, ...]  # west, south, east and north, in arc-seconds


class SubgridError(ValueError):
    """A sub-grid breaks the rules. `index` is its place in the config's list."""

    def __init__(self, index: int, message: str) -> None:
        super().__init__(message)
        self.index = index


class Extent(Section):
    """The edges and the spacing of a grid or a sub-grid."""

    west_deg: Annotated[float, Field(ge=-360, le=360)]
    east_deg: Annotated[float, Field(ge=-360, le=540)]
    south_deg: Annotated[float, Field(gt=-90, lt=90)]
    north_deg: Annotated[float, Field(gt=-90, lt=90)]
    spacing_arcsec: Annotated[float, Field(ge=0.001)]

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.north_deg <= self.south_deg:
            raise ValueError("north_deg must be greater than south_deg.")
        if not 0 < self.east_deg - self.west_deg <= 360:
            raise ValueError("east_deg must be greater than west_deg, by 360 at most. Across 180°, write 190 for -170.")
        return self


class GridSettings(Extent):
    """The [grid] section: the extent and spacing of the grids."""

    distance: Literal["degrees", "isotropic"] = "isotropic"
    subgrids: list[Extent] = Field(default=[], max_length=_MOST_SUBGRIDS)

    @model_validator(mode="after")
    def _keeps_the_rules(self) -> Self:
        for side, cells in zip(("south to north", "west to east"), self._cells, strict=True):
            if abs(cells - round(cells)) > _SLACK_CELLS or round(cells) < 1:
                raise ValueError(f"from {side} is {cells:.4f} spacings. Make it a whole number.")
        _ = self.grids
        return self

    @property
    def _cells(self) -> tuple[float, float]:
        per_deg = 3600 / self.spacing_arcsec
        return (self.north_deg - self.south_deg) * per_deg, (self.east_deg - self.west_deg) * per_deg

    @property
    def spec(self) -> GridSpec:
        west_deg = (self.west_deg + 180) % 360 - 180
        rows, columns = (round(cells) + 1 for cells in self._cells)
        return GridSpec(round(west_deg * 3600, 4), round(self.south_deg * 3600, 4), self.spacing_arcsec, rows, columns)

    @cached_property
    def grids(self) -> NestedGrids:
        """The grid with its sub-grids. They may be listed in any order, since each lies in a larger one."""
        placed = {-1: self.spec}
        centre_deg = self.spec.bounds_deg.centre_lon_deg
        turns = [round((centre_deg - (each.west_deg + each.east_deg) / 2) / 360) for each in self.subgrids]
        boxes = [_box_of(each, turn) for each, turn in zip(self.subgrids, turns, strict=True)]
        for index in sorted(range(len(boxes)), key=lambda at: (-self.subgrids[at].spacing_arcsec, -_area(boxes[at]))):
            faults, spec = _nearest_allowed(boxes[index], self.subgrids[index].spacing_arcsec, placed)
            if faults or spec is None:
                advice = f"The nearest that would do: {_as_keys(spec, turns[index])}." if spec else "Move or remove it."
                raise SubgridError(index, f"{_name(index)} {', and '.join(faults)}. {advice}")
            placed[index] = spec
        return NestedGrids.of(placed.pop(-1), placed.values())


def _nearest_allowed(box: _Box, spacing: float, placed: dict[int, GridSpec]) -> tuple[list[str], GridSpec | None]:
    """Return the rules that a sub-grid breaks among those placed so far, and the nearest that keeps them, if any."""
    met = {index: spec for index, spec in placed.items() if index < 0 or _area(_shared(box, _edges(spec))) > 0}
    holders = [
        index
        for index, spec in met.items()
        if spec.spacing_arcsec > spacing and _area(_shared(box, _edges(spec))) > _area(box) / 2
    ]
    owner = holders[-1] if holders else -1
    parent = placed[owner]
    faults = []
    step = parent.spacing_arcsec
    inside = _shared(box, _edges(parent))
    if not _area(inside):
        return [f"lies outside the grid ({parent.bounds_deg.describe()})"], None
    if _differ(box, inside, step):
        faults.append(f"sticks out of {_name(owner)}")
    snapped = _on_lines(inside, parent)
    if _differ(inside, snapped, step):
        faults.append(f"has an edge between the lines of {_name(owner)}, which are {step:g}″ apart")
    parts = round(step / spacing)
    if parts < 2 or not divides(spacing, step):
        faults.append(
            f"has a spacing of {spacing:g}″, which does not divide the {step:g}″ of {_name(owner)} into finer cells"
        )
        parts = _tidy_parts(step, spacing)
    for index, other in placed.items():
        is_ancestor = index == owner or not _differ(_edges(parent), _shared(_edges(parent), _edges(other)), step)
        if not is_ancestor and _area(_shared(snapped, _edges(other))):
            faults.append(f"overlaps {_name(index)}, which it may only touch, or lie in with a finer spacing")
            snapped = max(_beside(snapped, _edges(other)), key=_area)
    if not _area(snapped):
        return faults, None
    west, south, east, north = snapped
    rows, columns = (round(span / step) * parts + 1 for span in (north - south, east - west))
    return faults, GridSpec(round(west, 7), round(south, 7), round(step / parts, 12), rows, columns)


def _on_lines(box: _Box, parent: GridSpec) -> _Box:
    """Return the nearest box of at least one of the parent's cells."""
    step = parent.spacing_arcsec
    ends = []
    for axis, (origin, nodes) in enumerate([(parent.west_arcsec, parent.columns), (parent.south_arcsec, parent.rows)]):
        first = min(round((box[axis] - origin) / step), nodes - 2)
        ends.append((origin + first * step, origin + max(round((box[axis + 2] - origin) / step), first + 1) * step))
    return ends[0][0], ends[1][0], ends[0][1], ends[1][1]


def _tidy_parts(step: float, spacing: float) -> int:
    """Return into how many parts to cut a cell, to come near this spacing with one of few decimals."""
    wanted = step / spacing
    choices = range(max(2, math.floor(wanted / 2)), max(2, math.ceil(wanted * 2)) + 1)
    return min(choices, key=lambda parts: (not divides(0.001, step / parts), abs(math.log(parts / wanted))))


def _beside(box: _Box, other: _Box) -> Iterator[_Box]:
    """Yield the parts of a box that lie west, south, east and north of another."""
    for side in range(4):
        yield tuple(other[side] if at == (side + 2) % 4 else edge for at, edge in enumerate(box))


def _box_of(extent: Extent, turns: int) -> _Box:
    return tuple((getattr(extent, side) + 360 * turns * (at % 2 == 0)) * 3600 for at, side in enumerate(_SIDES))


def _edges(spec: GridSpec) -> _Box:
    return spec.west_arcsec, spec.south_arcsec, spec.east_arcsec, spec.north_arcsec


def _shared(box: _Box, other: _Box) -> _Box:
    return *map(max, box[:2], other[:2]), *map(min, box[2:], other[2:])


def _area(box: _Box) -> float:
    width, height = box[2] - box[0], box[3] - box[1]
    return width * height if min(width, height) > SAME_LINE_ARCSEC else 0.0


def _differ(box: _Box, other: _Box, step: float) -> bool:
    return any(abs(first - second) > _SLACK_CELLS * step for first, second in zip(box, other, strict=True))


def _name(index: int) -> str:
    return "the grid" if index < 0 else f"sub-grid {index + 1}"


def _as_keys(spec: GridSpec, turns: int) -> str:
    edges = (round(edge - 360 * turns * (at % 2 == 0), 10) for at, edge in enumerate(spec.bounds_deg))
    keys = dict(zip(_SIDES, edges, strict=True)) | {"spacing_arcsec": spec.spacing_arcsec}
    return ", ".join(f"{key} = {value:.13g}" for key, value in keys.items())
