"""Reading site velocities."""

import re
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from datumgrid.errors import InputError, counted, list_names
from datumgrid.findings import Finding, Kind
from datumgrid.fitting.columns import Columns, column, rows_of
from datumgrid.fitting.common_points import CommonPoints
from datumgrid.fitting.witnesses.plates import OWN_FRAME, witness_velocities
from datumgrid.geodesy.frames import Frame
from datumgrid.geodesy.itrf import realisation
from datumgrid.geodesy.local_axes import to_local
from datumgrid.io.points.georeference.placing import Bounds
from datumgrid.io.points.parse.points import Points
from datumgrid.io.points.parse.velocities import read_rates
from datumgrid.io.stations.files import SIGMAS, FrameFiles
from datumgrid.io.stations.matching import sigma_columns
from datumgrid.model.observations import Observations
from datumgrid.model.time_functions import Velocity
from datumgrid.names import name_key
from datumgrid.release.codec import format_2

_SAME_SITE_M = 1_000
_PLATE = r"(?:eurasia|(?:north|south).america|australia|india|nubia|africa|arabia|pacific|sunda|anatolia|caribbean)"
_AGAINST_A_PLATE = re.compile(
    rf"(?i)(?:relative to|respect to|w\.?r\.?t\.?|against)\W+(?:\w+\W+){{0,2}}{_PLATE}|(?:{_PLATE}\w*|plate).fixed"
    rf"|(?:fixed|stable)\W+{_PLATE}|\bNAM(?:08|14|20)\b"
)
_AXES = ["east", "north", "up"]


def read_sites(
    side: FrameFiles, unit: str | None, with_heights: bool, area: Bounds | None, needs_heights: bool
) -> CommonPoints:
    """Return the sites of all the files. A later file replaces a site of the same name at the same place."""
    sites = pd.DataFrame(side.merged(partial(_read_file, side, unit, area), "velocities", _SAME_SITE_M))
    findings = side.findings
    if (repeated := sites.drop(columns=[*SIGMAS, "is_geocentric"]).duplicated()).any():
        findings.append(
            Finding(Kind.STATIONS, f"Listed twice alike, and counted once: {list_names(sites['name'][repeated])}.")
        )
        sites = sites[~repeated].reset_index(drop=True)
    turn = sites.groupby("key").cumcount() + 1
    names = sites["name"].where(turn == 1, sites["name"] + "#" + turn.astype(str))
    if (turn > 1).any():
        findings.append(
            Finding(
                Kind.STATIONS, f"Sites that share a name are all kept, and numbered: {list_names(names[turn > 1])}."
            )
        )

    if with_heights and needs_heights and sites["up"].isna().all():
        raise InputError(f"{side.files[0].label} has no up velocities. Add them, or leave out time.moves_heights.")
    files = list_names(file.label for file in side.files)
    sites = sites.assign(name=names)
    points = as_common_points(sites, side.frame, with_heights, files)
    return replace(
        points,
        findings=list(dict.fromkeys(findings)),
        readings=side.readings,
        keys_read=frozenset(map(name_key, names)),
        sites=sites,
    )


def as_common_points(sites: pd.DataFrame, frame: Frame, with_heights: bool, files: str) -> CommonPoints:
    """Return a table of velocities east, north and up, in metres a year, as one year's shift."""
    rates = {axis: column(sites, axis) for axis in _AXES}
    observations = Observations(column(sites, "lat_deg"), column(sites, "lon_deg"), rates)
    table = pd.DataFrame({"name": sites["name"], **format_2.stored_positions(observations, frame, with_heights)})
    local, is_geocentric = np.stack(list(rates.values())), bool(sites["is_geocentric"].all())
    testimonies = witness_velocities(frame, observations.lat_deg, observations.lon_deg, local, is_geocentric)
    table = table.assign(**sigma_columns(sites[SIGMAS].to_numpy(float) * [1, 1, 1 if with_heights else np.nan]))
    return CommonPoints(table, format_2.stored_frames(frame), files, time=Velocity(), testimonies=list(testimonies))


def _read_file(side: FrameFiles, unit: str | None, area: Bounds | None, points: Points) -> tuple[Columns, str]:
    rates = read_rates(points, unit)
    table, at = side.place(
        replace(points, redundant=[each for each in points.redundant if not {*each.columns} & rates.columns]),
        area,
        side.frame,
    )
    names = [name or f"line {line}" for name, line in zip(table["name"], points.lines, strict=True)]
    table["name"], table["key"] = np.array(names, object), np.array(list(map(name_key, names)), object)
    local = to_local(at.lat_deg, at.lon_deg, rates.m_per_year.T) if rates.is_geocentric else rates.m_per_year
    table |= dict(zip(_AXES, local, strict=True)) | {"is_geocentric": np.full(len(points), rates.is_geocentric)}
    table |= dict(zip(SIGMAS, side.sigmas_m(points, at, rates.unit_m).T, strict=True))
    if realisation(side.frame.declared) and (title := next(filter(_AGAINST_A_PLATE.search, points.layout.remarks), "")):
        text = f"{title.strip()[:80]!r} names a plate, but the velocities are read as {side.frame.name}. {OWN_FRAME}"
        points.layout.find(Kind.PLATE, text)
    if (still := np.isnan(table["east"] + table["north"])).all():
        raise points.layout.refusal("no site has a velocity.")
    if still.any():
        points.layout.find(
            Kind.LEFT_OUT,
            f"left out {counted(still.sum(), 'site')} with no velocity: {list_names(table['name'][still])}.",
        )
    return rows_of(table, ~still), f"{at.reading}; {rates.reading}"
