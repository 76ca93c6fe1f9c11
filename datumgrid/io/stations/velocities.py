"""Reading site velocities."""

import re
from dataclasses import replace
from functools import partial

import pandas as pd

from datumgrid.findings import Kind
from datumgrid.geodesy.itrf import realisation
from datumgrid.geodesy.local_axes import to_local
from datumgrid.geodesy.plates import OWN_FRAME
from datumgrid.io.points.georeference.placing import Bounds
from datumgrid.io.points.parse.points import Points
from datumgrid.io.points.parse.velocities import read_rates
from datumgrid.io.stations.files import FrameFiles, rows_with_values
from datumgrid.model.observations import OFFSETS, POSITION, SIGMAS, Observations, without_empty_sigmas
from datumgrid.model.time_functions import Velocity
from datumgrid.names import name_key

_SAME_SITE_M = 1_000
_PLATE = r"(?:eurasia|(?:north|south).america|australia|india|nubia|africa|arabia|pacific|sunda|anatolia|caribbean)"
_AGAINST_A_PLATE = re.compile(
    rf"(?i)(?:relative to|respect to|w\.?r\.?t\.?|against)\W+(?:\w+\W+){{0,2}}{_PLATE}|(?:{_PLATE}\w*|plate).fixed"
    rf"|(?:fixed|stable)\W+{_PLATE}|\bNAM(?:08|14|20)\b"
)


def read_velocities(side: FrameFiles, unit: str | None, area: Bounds | None) -> Observations:
    """Return the sites of all the files. A later file replaces a site of the same name at the same place."""
    sites = side.merged(partial(_read_file, side, unit, area), "velocities", _SAME_SITE_M)
    sites = side.with_own_names(sites)
    table = sites.assign(height_m=0.0)[["name", *POSITION, *OFFSETS, *SIGMAS]]
    was_geocentric = bool(sites["is_geocentric"].all())
    return Observations(without_empty_sigmas(table), Velocity(), (side.frame, side.frame), side.labels, was_geocentric)


def _read_file(side: FrameFiles, unit: str | None, area: Bounds | None, points: Points) -> tuple[pd.DataFrame, str]:
    rates = read_rates(points, unit)
    redundant = [other for other in points.redundant if rates.columns.isdisjoint(other.columns)]
    table, at = side.place(replace(points, redundant=redundant), area, side.frame)
    table["name"] = [name or f"line {line}" for name, line in zip(table["name"], points.lines, strict=True)]
    table["key"] = table["name"].map(name_key)
    local_m = to_local(at.lat_deg, at.lon_deg, rates.m_per_year.T) if rates.is_geocentric else rates.m_per_year
    table[OFFSETS] = local_m.T
    table[SIGMAS] = side.sigmas_m(points, at, rates.unit_m)
    table["is_geocentric"] = rates.is_geocentric

    title = next(filter(_AGAINST_A_PLATE.search, points.layout.remarks), "")
    if title and realisation(side.frame.declared):
        text = f"{title.strip()[:80]!r} names a plate, but the velocities are read as {side.frame.name}. {OWN_FRAME}"
        points.layout.find(Kind.PLATE, text)
    table = rows_with_values(table, OFFSETS[:2], points, "site", "a velocity")
    return table, f"{at.reading}; {rates.reading}"
