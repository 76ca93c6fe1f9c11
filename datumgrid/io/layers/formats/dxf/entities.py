"""The geometry of one entity: reading it from its tags, and changing it there."""

import cmath
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby, islice

import numpy as np
from ezdxf.math import OCS, Z_AXIS, Vec3

from datumgrid.io.layers.formats.dxf.kinds import Part, parts_of
from datumgrid.io.layers.formats.dxf.records import Record
from datumgrid.io.layers.shapes import arc_extremes

_SHORTEST_CHORD = 0.01  # of an arc that is carried by its ends
_CURVES = "CIRCLE", "ARC", "ELLIPSE", "arc edge", "ellipse edge"
_ELEVATIONS = {"LWPOLYLINE": 38, "POLYLINE": 30, "HATCH": 30, "MPOLYGON": 30}  # the group code of each one's
_WORLD = OCS()


@dataclass(frozen=True)
class Motion:
    """A shift, a turn and a change of scale in the plane. Points are complex numbers, and `factor` turns and scales."""

    start: complex
    end: complex
    factor: complex = 1

    def __call__(self, point: complex) -> complex:
        return self.end + (point - self.start) * self.factor


@dataclass(frozen=True)
class Spot:
    """Where one point's or vector's tags stand."""

    part: Part
    x: int
    y: int
    z: int | None

    @property
    def code(self) -> int:
        return self.part.record.codes[self.x]


class Entity:
    """An entity's records: its own, and those that belong to it, as vertices do to a polyline."""

    def __init__(self, records: list[Record]) -> None:
        self.records = records
        self.head = records[0]
        self.kind = records[0].kind
        self.parts = [part for record in records for part in parts_of(record, self.head)]

    @property
    def name(self) -> str:
        return f"{self.head.text(5) or 'with no handle'} ({self.kind})"

    @property
    def block_name(self) -> str:
        return self.head.text(2).upper()

    @cached_property
    def is_level(self) -> bool:
        """Whether its own coordinate system is horizontal. It may still be upside down, as after a mirroring."""
        return bool(self.system(self.head).uz.is_parallel(Z_AXIS))

    def system(self, record: Record) -> OCS:
        own = record if record.kind == "ATTRIB" else self.head
        normal = Vec3(own.number(210), own.number(220), own.number(230, 1.0)) if 230 in own.codes else Z_AXIS
        return _WORLD if normal == Z_AXIS or normal.is_null else OCS(normal)

    def spots(self, part: Part, codes: tuple[int, ...]) -> Iterator[Spot]:
        own = part.record.codes
        for x in part.find(*codes):
            # A y follows its x, but for a hatch's pattern it has the next code, and in old files it may come later.
            y_code = own[x] + (1 if 40 < own[x] < 50 else 10)
            if (y := _next_with(own, y_code, x, part.stop)) is not None:
                yield Spot(part, x, y, _next_with(own, y_code + 10, x, part.stop) if y_code - own[x] == 10 else None)

    @cached_property
    def vertices(self) -> list[Spot]:
        """The points that go through the pipeline one by one. Those of a tilted outline must stay in its plane."""
        is_free = self.is_level or not any(each.code in each.part.codes.in_ocs for each in self._outline)
        return self._outline if is_free else []

    @cached_property
    def _outline(self) -> list[Spot]:
        return [spot for part in self.parts for spot in self.spots(part, part.codes.vertices)]

    def position(self, spot: Spot) -> Vec3:
        """Return a point in world coordinates."""
        part = spot.part
        record = spot.part.record
        x = record.number_at(spot.x)
        y = record.number_at(spot.y)
        z = 0 if spot.z is None else record.number_at(spot.z)
        if spot.code not in part.codes.in_ocs:
            return Vec3(x, y, z)
        offset = self._offset if part.name == "polyline path" else 0j
        own = Vec3(x + offset.real, y + offset.imag, self._elevation if self._is_flat(spot) else z)
        return self.system(record).to_wcs(own)

    def place(self, spot: Spot) -> complex:
        return _flat(self.position(spot))

    def set_place(self, spot: Spot, place: complex) -> None:
        """Move a vertex, which keeps its height."""
        part = spot.part
        own = Vec3(place.real, place.imag, 0)
        own = self.system(part.record).from_wcs(own) if spot.code in part.codes.in_ocs else own
        offset = self._offset if part.name == "polyline path" else 0j
        part.record.set_at(spot.x, own.x - offset.real)
        part.record.set_at(spot.y, own.y - offset.imag)

    def anchor(self) -> complex | None:
        """Return the point by which the entity is carried where it moves whole, or None if it has no position."""
        is_aligned = self.kind in ("TEXT", "ATTDEF") and any(
            map(self.head.number, (72, 74 if self.kind == "ATTDEF" else 73))
        )
        places = [
            self.place(spot)
            for part in self.parts
            if part.name not in ("pattern", "extended data") and (self.kind != "INSERT" or part.record is self.head)
            for code in (*part.codes.vertices, *part.codes.points[:: -1 if is_aligned else 1])
            for spot in islice(self.spots(part, (code,)), 1)
        ]
        return next(filter(None, places), places[0] if places else None)  # programs write (0, 0) for "not set"

    def arcs(self) -> Iterator[tuple[Part, complex, complex | None]]:
        """Yield each arc or circle, and the two points that carry it: its ends, or else its centre and None."""
        if not self.is_level:
            return
        for part in self.parts:
            if part.name in _CURVES and (points := self._on_curve(part, [0, 1])):
                if abs(points[1] - points[0]) > _SHORTEST_CHORD:
                    yield part, points[0], points[1]
                else:
                    yield part, self.place(next(self.spots(part, (10,)))), None

    def reach(self) -> list[complex]:
        """Return points whose box holds the entity's lines. Text and blocks count only by their anchors."""
        points = [self.place(spot) for spot in self._outline]
        arcs = [self._on_curve(part, [0, 0.5, 1]) for part in self.parts if part.name in ("ARC", "arc edge")]
        arcs += self._bulges()
        for part in self.parts:
            if part.name in ("CIRCLE", "ELLIPSE", "ellipse edge") and (axes := self._axes(part)):
                half = complex(math.hypot(axes[1].real, axes[2].real), math.hypot(axes[1].imag, axes[2].imag))
                points += [axes[0] - half, axes[0] + half]
        if arcs := [each for each in arcs if each]:
            extremes = np.concatenate([*arc_extremes(*np.array(arcs).T), np.ravel(arcs)])
            points += extremes[~np.isnan(extremes)].tolist()
        return points or [each for each in [self.anchor()] if each is not None]

    def move_whole(self, motion: Motion, own_motions: dict[int, Motion] | None = None) -> None:
        """Shift, turn and scale the entity. `own_motions` holds, by their `id`, the parts that move otherwise."""
        changes = [(part, list(self._changes(part, (own_motions or {}).get(id(part), motion)))) for part in self.parts]
        elevation = self._elevation_after(motion)
        for part, own in changes:
            for index, value in own:
                part.record.set_at(index, value)
        if motion.factor != 1 or not self.is_level:
            self._finish_turn(motion, elevation)

    def _changes(self, part: Part, motion: Motion) -> Iterator[tuple[int, float]]:
        """Yield the place and the new value of each tag of the part that the motion changes."""
        codes = part.codes
        record = part.record
        scale, turn_rad = cmath.polar(motion.factor)
        old = self.system(record)
        new = self._system_after(record, motion)
        is_turned = motion.factor != 1
        for spot in self.spots(part, (*codes.vertices, *codes.points, *(codes.vectors + codes.directions) * is_turned)):
            is_ocs = spot.code in codes.in_ocs
            is_point = spot.code not in (*codes.vectors, *codes.directions)
            own = Vec3(*(0 if index is None else record.number_at(index) for index in (spot.x, spot.y, spot.z)))
            if is_point and not own.x and not own.y and spot.code != 43 and _may_be_unset(part, spot):
                continue
            if is_point:
                before = self.position(spot)
                after = _at_height(motion(_flat(before)), before.z)
            else:
                before = old.to_wcs(own) if is_ocs else own
                after = _at_height(
                    _flat(before) * motion.factor / (scale if spot.code in codes.directions else 1), before.z
                )
            after = new.from_wcs(after) if is_ocs else after
            offset = self._offset if part.name == "polyline path" else 0j
            yield from ((spot.x, after.x - offset.real), (spot.y, after.y - offset.imag))
            if is_ocs and not self.is_level and spot.z is not None and not self._is_flat(spot):
                yield spot.z, after.z
        if is_turned:
            yield from ((index, record.number_at(index) * scale) for index in part.find(*codes.lengths))
            is_circle = part.name == "arc edge" and abs(part.number(51) - part.number(50)) >= 360
            sign = -1 if part.name == "arc edge" and not part.number(73, 1) else 1  # clockwise edges count backwards
            turn_deg = 0 if is_circle else sign * _turn_in_deg(old, new, turn_rad)
            yield from ((index, record.number_at(index) + turn_deg) for index in part.find(*codes.angles))

    def _finish_turn(self, motion: Motion, elevation: float) -> None:
        """Write what may have been left out at its default, and a tilted entity's new plane."""
        scale, turn_rad = cmath.polar(motion.factor)
        for part in reversed(self.parts):  # so that a new tag shifts none that is still to come
            old = self.system(part.record)
            new = self._system_after(part.record, motion)
            if motion.factor != 1:
                for code, default in part.codes.defaults.items():
                    if not part.find(code):
                        value = _turn_in_deg(old, new, turn_rad) if code in part.codes.angles else default * scale
                        part.record.insert(_place_for_default(part), code, value)
                        part = replace(part, stop=part.stop + 1)
        if not self.is_level:
            for record in self.records:
                normal = self._system_after(record, motion).uz
                for code, value in ((210, normal.x), (220, normal.y)):
                    if code in record.codes:
                        record.set_at(record.codes.index(code), value)
        if not self.is_level and self.kind in _ELEVATIONS:
            if (code := _ELEVATIONS[self.kind]) not in self.head.codes:
                self.head.insert(self.head.codes.index(10 if code == 38 else 20) + (code == 30), code, elevation)
            old_elevation = self._elevation
            for record in self.records:  # a polyline's vertices may repeat it
                if code in record.codes and record.number(code) == old_elevation:
                    record.set_at(record.codes.index(code), elevation)
        self.parts = [part for record in self.records for part in parts_of(record, self.head)]
        for name in ("vertices", "_outline"):  # new tags have shifted their places
            self.__dict__.pop(name, None)

    def _system_after(self, record: Record, motion: Motion) -> OCS:
        old = self.system(record)
        return old if self.is_level else OCS(old.uz.rotate(cmath.phase(motion.factor)))

    def _elevation_after(self, motion: Motion) -> float:
        first = next((spot for part in self.parts for spot in self.spots(part, (10,)) if self._is_flat(spot)), None)
        if self.is_level or first is None:
            return self._elevation
        before = self.position(first)
        return float(self._system_after(self.head, motion).from_wcs(_at_height(motion(_flat(before)), before.z)).z)

    @property
    def _elevation(self) -> float:
        return self.head.number(_ELEVATIONS[self.kind]) if self.kind in _ELEVATIONS else 0.0

    def _is_flat(self, spot: Spot) -> bool:
        """Return whether the point takes its z from the entity's elevation."""
        return self.kind in _ELEVATIONS and spot.code in spot.part.codes.in_ocs

    @cached_property
    def _offset(self) -> complex:
        """What an MPOLYGON's vertices count from."""
        return complex(self.head.number(11), self.head.number(21)) if self.kind == "MPOLYGON" else 0j

    def _axes(self, part: Part) -> tuple[complex, complex, complex] | None:
        """Return a circle's or an ellipse's centre, and its two half axes, as they lie on the ground."""
        if (centre := next(self.spots(part, (10,)), None)) is None:
            return None
        system = self.system(part.record)
        if part.name.lower().startswith("ellipse"):
            major = Vec3(part.number(11), part.number(21), part.number(31))
            ratio = part.number(40, 1)
            major = system.to_wcs(major) if part.name == "ellipse edge" else major
        else:
            major = system.ux * part.number(40)
            ratio = 1
        return self.place(centre), _flat(major), _flat(system.uz.cross(major) * ratio)

    def _on_curve(self, part: Part, shares: list[float]) -> list[complex]:
        """Return points along an arc or an ellipse, at these shares of the way from its start to its end."""
        if (axes := self._axes(part)) is None:
            return []
        if part.name == "ELLIPSE":
            start_rad = part.number(41)
            end_rad = part.number(42, math.tau)
        else:
            start_rad = math.radians(part.number(50))
            end_rad = math.radians(part.number(51, 360))
        if part.name == "ellipse edge":  # whose angles are true ones, and not the ellipse's parameters
            start_rad, end_rad = (
                math.atan2(math.sin(a), part.number(40, 1) * math.cos(a)) for a in (start_rad, end_rad)
            )
        sweep_rad = (end_rad - start_rad) % math.tau or math.tau
        sign = -1 if part.name.endswith("edge") and not part.number(73, 1) else 1
        angles_rad = (sign * (start_rad + share * sweep_rad) for share in shares)
        return [axes[0] + axes[1] * math.cos(each) + axes[2] * math.sin(each) for each in angles_rad]

    def _bulges(self) -> Iterator[list[complex]]:
        """Yield the start, the middle and the end of each curved side of a polyline."""
        if not any(42 in record.codes for record in self.records):
            return
        spots = [each for each in self._outline if each.part.name in ("LWPOLYLINE", "flat vertex", "polyline path")]
        for _, group in groupby(spots, lambda each: each.part.start):
            own = list(group)
            for spot, following in zip(own, [*own[1:], own[0]], strict=True):
                codes = spot.part.record.codes
                part = spot.part
                index = _next_with(codes, 42, spot.x, part.stop)
                if index is not None and (bulge := part.record.number_at(index) * self.system(self.head).uz.z):
                    start, end = self.place(spot), self.place(following)
                    yield [start, (start + end) / 2 - 0.5j * bulge * (end - start), end]


def _next_with(codes: list[int], code: int, start: int, stop: int) -> int | None:
    """Return the place of the next tag with this code, unless another point of the same kind starts before it."""
    for index in range(start + 1, stop):
        if codes[index] in (code, codes[start]):
            return index if codes[index] == code else None
    return None


def _may_be_unset(part: Part, spot: Spot) -> bool:
    """Return whether (0, 0) here means "none", as for a hatch's seed or the second point of plain text."""
    return len(part.codes.points) > 1 and spot.code in part.codes.points and part.name != "HELIX"


def _place_for_default(part: Part) -> int:
    """Return where a missing length or angle belongs, which must be among the tags of its own subclass."""
    neighbours = (14, 24, 34) if part.name == "linear dimension" else (10, 20, 30, 40)
    return max(part.find(*neighbours), default=part.stop - 1) + 1


def _turn_in_deg(old: OCS, new: OCS, turn_rad: float) -> float:
    """Return how far a turn on the ground turns an angle in the entity's own plane."""
    return float(new.from_wcs(old.ux.rotate(turn_rad)).angle_deg)


def _flat(point: Vec3) -> complex:
    return complex(point.x, point.y)


def _at_height(place: complex, z: float) -> Vec3:
    return Vec3(place.real, place.imag, z)
