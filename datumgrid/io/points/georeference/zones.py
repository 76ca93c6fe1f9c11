"""The zone that each point is in: from a column, or from the eastings' first digits."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from datumgrid.arrays import Floats, Ints
from datumgrid.findings import Kind
from datumgrid.geodesy.frames import METRES_PER_DEGREE
from datumgrid.geodesy.projection import BANDS, SOUTHERN_FALSE_NORTHING_M, Projection
from datumgrid.io.points.cell_text import plain_numerals
from datumgrid.io.points.columns.layout import PASS_THROUGH
from datumgrid.io.points.parse.angles import HEMISPHERE_WORDS
from datumgrid.io.points.parse.points import Points
from datumgrid.io.points.table import Column

_ZONE = re.compile(r"(?:UTM|MGA)? ?(?:ZONE)? ?(-?)([0-9]{1,2})(?:\.0)? ?(NORTH|SOUTH|[C-HJ-NP-X])?")


def in_own_zones(
    points: Points, projection: Projection | None, northing_m: Floats, latitudes_deg: tuple[float, float] | None
) -> Projection | None:
    """Return the projection with the file's zones, if it gives any.

    A bare zone lies in the hemisphere of `latitudes_deg`.
    """
    layout = points.layout
    if "zone" not in layout.found:
        return projection
    if projection is None:
        return Projection.utm(_utm_zones(points, northing_m, latitudes_deg))
    if (zone := projection.utm_zone) is None:
        _check_one_zone(points, projection)
        return projection
    zones = _utm_zones(points, northing_m, latitudes_deg or ((0, 90) if zone > 0 else (-90, 0)))
    labels = pc.unique(points.table.overall(layout.found["zone"])).to_pylist()
    numbers = {int(match[2]) for label in labels if (match := _ZONE.fullmatch(plain_numerals(label).upper()))}
    if (zones == zone).all() and numbers == {abs(zone)}:
        return projection
    layout.find(
        Kind.ZONE_COLUMN, f"each point was read in the zone of its zone column, not all in that of {projection.name}."
    )
    return Projection(projection.crs, zones)


def check_prefixes(points: Points, projection: Projection, easting: Floats) -> None:
    """Check the zone number that some projections put in front of each easting."""
    if projection.prefix is None:
        return
    zones = np.full(len(easting), projection.prefix) if projection.zones is None else np.abs(projection.zones)
    problems = points.problems()
    for row in np.flatnonzero(easting * projection.unit_m // 1e6 != zones):
        problems.add(
            points.lines[row],
            f"easting {easting[row]:.12g} does not start with its zone, {zones[row]}, as in {projection.crs.name}. "
            "Correct it, or name the projection that it is in.",
        )
    problems.raise_if_any()


def bands_of(points: Points) -> Ints | None:
    """Return the place in BANDS of the letter after each point's zone, or -1. N and S may be hemispheres instead."""
    if "zone" not in points.layout.found:
        return None
    labels = pc.unique(text := _with_hemispheres(points))
    matches = (_ZONE.fullmatch(plain_numerals(label).upper()) for label in labels.to_pylist())
    letters = (match[3] if match and match[3] not in (None, "N", "S") else "?" for match in matches)
    places = np.array([BANDS.find(letter) for letter in letters])
    return np.asarray(places[pc.index_in(text, labels).to_numpy(zero_copy_only=False)]) if places.max() >= 0 else None


def _check_one_zone(points: Points, projection: Projection) -> None:
    """Refuse several zones for a projection that is not UTM, since its other zones cannot be worked out."""
    layout = points.layout
    labels = list(filter(None, pc.unique(points.table.overall(layout.found["zone"]))[:100].to_pylist()))
    words = {word.lstrip("0") for word in re.findall(r"[a-z]+|[0-9]+", projection.name.split("/")[-1].lower())}
    if not labels or (len(labels) == 1 and labels[0].lower().lstrip("0") in words):
        return
    doubt = f"its zone column holds {', '.join(labels[:5])}, but the projection is {projection.name}."
    if len(labels) > 1 or (labels[0][0].isdigit() and len(labels[0]) < 4 and "zone" in words):
        raise layout.refusal(f"{doubt} Give each zone its own file and projection. {_if_no_zone(points)}")
    layout.find(Kind.LAYOUT, f"{doubt} The points were read in that.")


def _if_no_zone(points: Points) -> str:
    return (
        f"If the column means something else, add {points.layout.option({points.layout.found['zone']: PASS_THROUGH})}."
    )


def _with_hemispheres(points: Points) -> Column:
    """Return the zones, joined with a column that holds their band or hemisphere."""
    layout, table = points.layout, points.table
    zones = table.text(layout.found["zone"])
    for index, heading in enumerate(layout.headings):
        cells = {cell.upper() for cell in table.sample(index)} if layout.is_free(index) else set()
        is_band = re.search(r"(?i)band|letter", heading) and all(re.fullmatch("[C-X]", cell) for cell in cells)
        is_named = layout.meanings[index].part == "hemisphere" or index == layout.found["zone"] + 1
        if cells and (is_band or (is_named and {HEMISPHERE_WORDS.get(cell) for cell in cells} <= {"N", "S"})):
            words = {"N": " north", "S": " south"}
            endings = [
                cell if is_band else words.get(HEMISPHERE_WORDS.get(cell.upper(), ""), cell)
                for cell in table.text(index).to_pylist()
            ]
            joined = pc.binary_join_element_wise(zones, pa.array(endings, pa.string()), "")
            return pc.if_else(pc.utf8_is_digit(zones), joined, zones)
    return zones


def _utm_zones(points: Points, northing_m: Floats, latitudes_deg: tuple[float, float] | None) -> Ints:
    """Return signed UTM zones.

    S means the south to some and the band from 32° to 40° north to others, so it settles nothing.
    """
    text = _with_hemispheres(points)
    labels = pc.unique(text)
    which = pc.index_in(text, labels).to_numpy(zero_copy_only=False)
    zones = np.zeros(len(points), dtype=int)
    problems = points.problems()
    for index, label in enumerate(labels.to_pylist()):
        rows = np.flatnonzero(which == index)
        match = _ZONE.fullmatch(plain_numerals(label).upper())
        if match is None or not 1 <= int(match[2]) <= 60:
            for row in rows:
                problems.add(
                    points.lines[row],
                    f"zone {label[:60]!r} is not a UTM zone. Write it like 47 or 47N. {_if_no_zone(points)}",
                )
            if index > 1000:  # a column of anything but zones: do not work through all of it
                break
            continue
        letter = "SOUTH" if match[1] else match[3]
        if letter in (None, "S"):
            sign = _hemisphere(northing_m[rows], latitudes_deg)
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
    """Return 1 or −1 for the hemisphere that puts a northing nearer the expected latitudes, or 0 where both fit."""
    south_deg, north_deg = latitudes_deg or (-90, 90)
    lat_deg = np.stack([northing_m, northing_m - SOUTHERN_FALSE_NORTHING_M]) / METRES_PER_DEGREE
    miss_deg = np.abs(lat_deg - np.clip(lat_deg, south_deg, north_deg))
    return np.asarray(np.sign(miss_deg[1] - miss_deg[0]), dtype=int)
