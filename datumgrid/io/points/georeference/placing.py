"""From a file's own kind of coordinates to latitude, longitude and height in a frame."""

import math
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from datumgrid.arrays import Floats
from datumgrid.errors import InputError
from datumgrid.findings import Kind
from datumgrid.geodesy.area import Area
from datumgrid.geodesy.frames import Frame
from datumgrid.geodesy.projection import Projection
from datumgrid.io.points.columns.layout import KINDS
from datumgrid.io.points.columns.stated_units import stated_units
from datumgrid.io.points.columns.units import METRES_PER_UNIT
from datumgrid.io.points.georeference.agreement import LARGEST_GAP_M, reconcile
from datumgrid.io.points.georeference.zones import check_prefixes, in_own_zones
from datumgrid.io.points.parse.angle_values import AXES
from datumgrid.io.points.parse.coordinates import Coordinates
from datumgrid.io.points.parse.points import Points

Bounds = tuple[float, float, float, float]  # west, south, east and north, in degrees
_TRIED_POINTS = 100
_UNITED_STATES = Area(-180, 17, -64, 72)  # where a plain foot may be the survey foot


@dataclass(frozen=True)
class Positions:
    """Points as latitude, longitude and height, with the projection and the reading that they came from."""

    lat_deg: Floats
    lon_deg: Floats  # from Greenwich
    height_m: Floats | None
    projection: Projection | None  # the one that the file was in
    reading: str  # how the file was read, in one line


def place(points: Points, frame: Frame, projection: Projection | None, area: Bounds | None) -> Positions:
    """Turn the points' coordinates into positions in a frame.

    `area`, where the points are expected, settles the hemisphere of a bare zone and the unit of a bare angle.
    """
    given = points.given
    height_m = points.height_m
    form = ""
    if given.kind == "geographic":
        angles, form = _geographic(given, frame, area)
    elif given.kind == "geocentric":
        lat_deg, lon_deg, height_m = frame.from_xyz(given.values.T)
        angles = np.stack([lat_deg, lon_deg])
    else:
        angles, projection = _projected(points, frame, projection, area)
        form = f"{given.form if given.unit else _unit_name(projection)}, in {projection.name}"
    _check_stated_units(points, projection)
    for other in points.redundant:
        theirs: Floats | None
        if other.kind == "projected":
            own = _projection_of(points, other, projection, area)
            own = own or _utm_if_near(frame, angles, other)
            theirs = None if own is None else own.unproject(frame, *_in_own_unit(other, own))
        elif other.kind == "geocentric":
            theirs = np.stack(frame.from_xyz(other.values.T))
        else:
            theirs = other.values + np.array([[0], [frame.meridian_deg]])
        angles = reconcile(points, frame, angles, other, theirs)
    return Positions(
        angles[0], angles[1], height_m, projection if given.kind == "projected" else None, points.describe(form)
    )


def _geographic(given: Coordinates, frame: Frame, area: Bounds | None) -> tuple[Floats, str]:
    """Return angles in degrees.

    They are written in the unit of the frame's CRS, or in degrees as most files have them whatever their CRS says.
    """
    crs = frame.declared
    layout = given.layout
    meridian = np.array([[0], [frame.meridian_deg]])
    counted_from = f", from {crs.prime_meridian.name}" if frame.meridian_deg and crs.prime_meridian else ""
    unit_deg = math.degrees(crs.axis_info[0].unit_conversion_factor) if crs.is_geographic else 1.0
    if given.unit or abs(unit_deg - 1) < 1e-9:
        return given.values + meridian if frame.meridian_deg else given.values, given.form + counted_from
    unit_name = crs.axis_info[0].unit_name
    area = area or (crs.area_of_use.bounds if crs.area_of_use else None)
    readings = {"decimal degrees": given.values + meridian, f"{unit_name}s": given.values * unit_deg + meridian}
    fitting = [form for form, angles in readings.items() if area is None or _share_inside(angles, area) > 0]
    layout.totals.angle_forms = layout.totals.angle_forms or fitting  # every block must agree
    if (
        len(fitting) != 1
        or fitting != layout.totals.angle_forms
        or area is None
        or _share_inside(readings[fitting[0]], area) < 0.9
    ):
        raise layout.refusal(
            f"{crs.name} counts in {unit_name}s, and these angles could be those or degrees. Say which: "
            f"{layout.with_unit('gon' if unit_name == 'grad' else 'rad', *AXES)} or {layout.with_unit('deg', *AXES)}."
        )
    return readings[fitting[0]], fitting[0] + counted_from


def _share_inside(angles: Floats, area: Bounds) -> float:
    return float(np.mean(Area(*area).contains(*angles)))


def _projection_of(
    points: Points, given: Coordinates, named: Projection | None, area: Bounds | None
) -> Projection | None:
    unit_m = METRES_PER_UNIT.get(given.unit, named.unit_m if named else 1.0)
    if given is not points.given and np.isnan(given.values).any():
        return None if "zone" in points.layout.found else named
    try:
        return in_own_zones(points, named, given.values[1] * unit_m, area and (area[1], area[3]))
    except InputError:
        if given is points.given:
            raise
        return None


def _utm_if_near(frame: Frame, angles: Floats, other: Coordinates) -> Projection | None:
    """Return the points' own UTM zones, if eastings and northings of no named projection are plainly in those."""
    if np.isnan(angles).any() or other.unit not in ("", "m"):
        return None
    utm = Projection.utm_at(*angles)
    gaps_m = np.hypot(*(utm.project(frame, *angles) - other.values))
    return utm if np.nanmax(gaps_m) < LARGEST_GAP_M else None


def _projected(
    points: Points, frame: Frame, named: Projection | None, area: Bounds | None
) -> tuple[Floats, Projection]:
    layout, given = points.layout, points.given
    projection = _projection_of(points, given, named, area)
    if projection is None:
        raise layout.refusal(
            "eastings and northings need a map projection. Name it with --projection, such as "
            "--projection EPSG:32647 (for stations: as the frame's CRS), or add a column of UTM zones headed zone."
        )
    for role, direction in zip(("easting", "northing"), projection.directions, strict=True):
        if layout.meaning(role).towards not in ("", direction):
            raise layout.refusal(
                f"{layout.quote(layout.found[role])} counts {layout.meaning(role).towards}, but {projection.name} "
                f"counts {direction}. Name the projection that the file is in, or correct the heading."
            )
    easting, northing = _in_own_unit(given, projection)
    check_prefixes(points, projection, easting)
    angles = projection.unproject(frame, easting, northing)
    problems = points.problems()
    hint = "" if points.before else _other_way_round(points, frame, projection, area)
    for row in np.flatnonzero(np.isnan(angles.sum(axis=0))):
        where = f"easting {easting[row]:.12g}, northing {northing[row]:.12g}"
        problems.add(points.lines[row], f"{where} is off the projection. {hint or 'Check the values and their unit.'}")
    problems.raise_if_any()
    if hint:
        layout.find(Kind.AXIS_ORDER, f"its points are far from where they are expected. {hint}")
    _check_feet(points, projection, angles)
    return angles, projection


def _check_feet(points: Points, projection: Projection, angles: Floats) -> None:
    """Find feet that could be either foot, and heights that may be in feet as the coordinates are."""
    layout, given = points.layout, points.given
    if given.unit == "ft" and not _is_in_feet(projection):
        survey_feet = layout.with_unit("US ft", "easting", "northing")
        if _UNITED_STATES.contains(*angles).any():
            international_feet = layout.with_unit("international ft", "easting", "northing")
            layout.find(
                Kind.UNIT,
                "its feet could be US survey feet or international feet, which lie metres apart here. "
                f"Say which: {survey_feet} or {international_feet}.",
            )
        else:
            layout.find(Kind.STATED_UNIT, f"its feet are international feet. For US survey feet, add {survey_feet}.")
    if points.height_m is not None and not points.height_unit and (_is_in_feet(projection) or "ft" in given.unit):
        layout.find(
            Kind.HEIGHT_UNIT,
            "its coordinates are in feet, and nothing says what its heights are in. Say which: "
            f"{layout.with_unit('ft', 'height')} or {layout.with_unit('m', 'height')}.",
        )


def _other_way_round(points: Points, frame: Frame, projection: Projection, area: Bounds | None) -> str:
    """Return advice if the first points lie outside the area as given, and inside it with another sign or order."""
    layout = points.layout
    own_area = projection.crs.area_of_use if projection.zones is None else None
    if (area := area or (own_area.bounds if own_area else None)) is None or points.given.whole_index is not None:
        return ""
    given = _in_own_unit(points.given, projection)[:, :_TRIED_POINTS]
    first = replace(projection, zones=None if projection.zones is None else projection.zones[:_TRIED_POINTS])
    if _share_inside(first.unproject(frame, *given), area) > 0:
        return ""
    swap = layout.option({layout.found["easting"]: "northing", layout.found["northing"]: "easting"})
    for order, signs in product((1, -1), ((1, 1), (-1, -1), (-1, 1), (1, -1))):
        if _share_inside(first.unproject(frame, *given[::order] * np.array(signs)[:, None]), area) > 0.9:
            turned = " and ".join(f"{axis}s" for axis, sign in zip(KINDS["projected"], signs, strict=True) if sign < 0)
            changes = []
            advice = ""
            if order < 0:
                changes.append(f"the easting and the northing swapped ({swap})")
            if turned:
                changes.append(f"the sign of the {turned} changed")
                advice = f" It counts {' and '.join(projection.directions)}, so the file's own CRS may count otherwise."
            return f"They would fit {projection.name} with {', and '.join(changes)}.{advice}"
    return ""


def _is_in_feet(projection: Projection) -> bool:
    return abs(projection.unit_m / METRES_PER_UNIT["ft"] - 1) < 1e-4


def _unit_name(projection: Projection) -> str:
    return "m" if projection.unit_m == 1 else projection.crs.axis_info[0].unit_name


def _in_own_unit(given: Coordinates, projection: Projection) -> Floats:
    if not given.unit or (given.unit == "ft" and _is_in_feet(projection)):
        return given.values
    return given.values * (METRES_PER_UNIT[given.unit] / projection.unit_m)


def _check_stated_units(points: Points, projection: Projection | None) -> None:
    """Find a title such as `Units: US survey feet` over coordinates that were read in another unit."""
    layout = points.layout
    roles: tuple[str, ...]
    other_units: tuple[str, ...]
    if points.given.unit or points.kind == "geocentric":
        return
    if projection is None or points.kind == "geographic":
        roles = AXES
        other_units = ("gon", "rad")
    else:
        roles = KINDS["projected"]
        other_units = ("m",) if _is_in_feet(projection) else ("ft", "usft", "ift", "km")
    for stated in stated_units(layout):
        if stated.of_positions and stated.unit in other_units:
            layout.find(
                Kind.UNIT,
                f"it says {stated.remark[:80]!r}, but its coordinates were read in another unit. "
                f"To follow the file, add {layout.with_unit(stated.unit, *roles)}.",
            )
            return
