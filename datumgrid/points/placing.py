"""From a file's own kind of coordinates to latitude, longitude and height in a frame."""

import re
from dataclasses import dataclass

import numpy as np
import pyarrow.compute as pc

from datumgrid.arrays import Floats, Ints
from datumgrid.errors import InputError
from datumgrid.geodesy.frames import METRES_PER_DEGREE, Frame
from datumgrid.geodesy.projection import Projection
from datumgrid.points.cells import plain_numerals
from datumgrid.points.reader import Points

_ZONE = re.compile(r"(?:UTM)? ?(?:ZONE)? ?(-?)([0-9]{1,2})(?:\.0)? ?(NORTH|SOUTH|[C-HJ-NP-X])?")
_FALSE_NORTHING_M = 10_000_000


@dataclass(frozen=True)
class Positions:
    lat_deg: Floats
    lon_deg: Floats
    height_m: Floats | None
    projection: Projection | None  # the one that the file was in
    notes: list[str]


def place(
    points: Points, frame: Frame, projection: Projection | None, latitudes_deg: tuple[float, float] | None
) -> Positions:
    """`latitudes_deg`, the span in which the points are expected, settles the hemisphere of a bare UTM zone."""
    if points.kind == "geographic":
        return Positions(points.coordinates[0], points.coordinates[1], points.height_m, None, [])
    if points.kind == "geocentric":
        return Positions(*frame.from_xyz(points.coordinates.T), None, [])

    notes = []
    utm_zone = projection.crs.utm_zone if projection is not None and projection.crs is not None else None
    if "zone" in points.text and (projection is None or utm_zone):
        if utm_zone and latitudes_deg is None:
            latitudes_deg = (0, 90) if utm_zone.endswith("N") else (-90, 0)
        zones = _zones(points, latitudes_deg)
        if utm_zone and (np.abs(zones) != int(utm_zone[:-1])).any():
            notes.append(f"{points.label}: each point was read in the zone of its zone column, not all in {utm_zone}.")
        projection = Projection(zones=zones)
    if projection is None:
        raise InputError(
            f"{points.label}: eastings and northings need a map projection. Name it with --projection, such as "
            "--projection EPSG:32647 (for stations: as the frame's CRS), or add a column of UTM zones headed zone."
        )
    # A heading's plain "ft" means the projection's own foot, of whichever kind.
    to_unit = (points.unit_m or projection.unit_m) / projection.unit_m
    easting, northing = points.coordinates * (1.0 if abs(to_unit - 1) < 1e-5 else to_unit)
    lat_deg, lon_deg = projection.unproject(frame, easting, northing)
    problems = points.problems()
    for row in np.flatnonzero(np.isnan(lat_deg + lon_deg)):
        where = f"easting {easting[row]:.12g}, northing {northing[row]:.12g}"
        problems.add(points.lines[row], f"{where} is off the projection. Check the values and their unit.")
    problems.raise_if_any()
    return Positions(lat_deg, lon_deg, points.height_m, projection, notes)


def _zones(points: Points, latitudes_deg: tuple[float, float] | None) -> Ints:
    """Signed UTM zones. S is the south to some and the band from 32° to 40° north to others, so it proves nothing."""
    labels = pc.unique(points.text["zone"])
    which = pc.index_in(points.text["zone"], labels).to_numpy(zero_copy_only=False)
    zones, problems = np.zeros(len(points), dtype=int), points.problems()
    for index, label in enumerate(labels.to_pylist()):
        rows = np.flatnonzero(which == index)
        match = _ZONE.fullmatch(plain_numerals(label).upper())
        if match is None or not 1 <= int(match[2]) <= 60:
            for row in rows:
                problems.add(points.lines[row], f"zone {label[:60]!r} is not a UTM zone. Write it like 47 or 47N.")
            if index > 1000:  # a column of anything but zones: do not work through all of it
                break
            continue
        letter = "SOUTH" if match[1] else match[3]
        if letter in (None, "S"):
            sign = _hemisphere(points.coordinates[1, rows] * (points.unit_m or 1.0), latitudes_deg)
        else:
            sign = np.full(len(rows), -1 if letter == "SOUTH" or letter < "N" else 1)
        for row in rows[sign == 0]:
            problems.add(
                points.lines[row],
                f"zone {label!r} leaves the hemisphere open. Write {match[2]} north or {match[2]} south.",
            )
        zones[rows] = sign * int(match[2])
    problems.raise_if_any()
    return zones


def _hemisphere(northing_m: Floats, latitudes_deg: tuple[float, float] | None) -> Ints:
    """1 or −1 for the hemisphere that puts a northing nearer the expected latitudes; 0 where both fit."""
    south_deg, north_deg = latitudes_deg or (-90, 90)
    lat_deg = np.stack([northing_m, northing_m - _FALSE_NORTHING_M]) / METRES_PER_DEGREE
    miss_deg = np.abs(lat_deg - np.clip(lat_deg, south_deg, north_deg))
    return np.asarray(np.sign(miss_deg[1] - miss_deg[0]), dtype=int)
