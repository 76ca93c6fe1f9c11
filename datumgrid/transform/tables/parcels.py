"""Land parcels: their corners and grid areas, before and after a transformation."""

from dataclasses import dataclass

import numpy as np
import shapely

from datumgrid.arrays import Floats, Ints
from datumgrid.errors import InputError, counted, list_names
from datumgrid.findings import Finding, Kind, without
from datumgrid.geodesy.projection import Projection
from datumgrid.io.points.parse.points import Points
from datumgrid.names import name_key
from datumgrid.transform.routes.log import Log
from datumgrid.transform.routes.pipeline import Pipeline
from datumgrid.transform.tables.transform_points import move_points

_SQUARE_WA_M2, _WA_PER_NGAN, _NGAN_PER_RAI = 4, 100, 4


@dataclass(frozen=True)
class Parcel:
    """One parcel, before and after its transformation."""

    name: str
    corners: list[str]
    before: Floats  # (corners, 2): easting and northing in the projection's unit
    after: Floats  # NaN for a corner with no result
    status: Ints
    map_projection: Projection

    @property
    def areas_m2(self) -> tuple[float, float]:
        before, after = (
            np.nan if np.isnan(ring).any() else shapely.Polygon(ring - ring[0]).area * self.map_projection.unit_m**2
            for ring in (self.before, self.after)
        )
        return before, after


def thai_area(area_m2: float) -> str:
    """Format an area in rai, ngan and square wa. Rounding comes before the split, so the square wa never reach 100."""
    ngan, tenths = divmod(round(area_m2 / _SQUARE_WA_M2 * 10), _WA_PER_NGAN * 10)
    return f"{ngan // _NGAN_PER_RAI} rai {ngan % _NGAN_PER_RAI} ngan {tenths / 10:.1f} square wa"


def move_parcels(
    pipeline: Pipeline, points: Points, projection: str | None, log: Log
) -> tuple[list[Parcel], str, list[Finding]]:
    """Transform a file of parcel corners. Returns the parcels, how the file was read, and all that was found."""
    done = move_points(pipeline, points, projection, log)
    positions, moved = done.before, done.after
    findings = without(done.findings, Kind.LOST_VALUES, Kind.HEIGHT_UNIT) + log.findings()  # only corners are shown
    pipeline.policy.enforce(findings)
    map_projection = positions.projection or (Projection.named(projection) if projection else None)
    if map_projection is None:
        raise InputError("An area needs a map projection. Name one with --projection, such as --projection EPSG:32647.")
    frames = pipeline.frames
    before = map_projection.project(frames[0], positions.lat_deg, positions.lon_deg).T
    after = map_projection.project(frames[1], moved.lat_deg, moved.lon_deg).T
    names = points.names.to_pylist()
    parcels = []
    problems = points.problems()
    for name, rows in _rings(points).items():
        # A ring may close by repeating its first corner.
        if len(rows) > 1 and np.array_equal(before[rows[0]], before[rows[-1]]):
            rows = rows[:-1]
        if map_projection.zones is not None and len(set(map_projection.zones[rows])) > 1:
            fault = "has corners in several zones. Give them all in one"
        else:
            fault = _ring_fault(before[rows], [names[row] for row in rows])
        if fault:
            problems.add(points.lines[rows[0]], f"parcel {name} {fault}." if name else f"the parcel {fault}.")
        parcels.append(
            Parcel(name, [names[row] for row in rows], before[rows], after[rows], moved.status[rows], map_projection)
        )
    problems.raise_if_any()
    return parcels, positions.reading, findings


def _rings(points: Points) -> dict[str, list[int]]:
    """Return the rows of each parcel. An empty parcel cell continues the one above, as under a merged cell."""
    labels = points.text["parcel"].to_pylist() if "parcel" in points.text else [""] * len(points)
    rings: dict[str, list[int]] = {}
    spellings: dict[str, str] = {}
    current = ""
    for row, label in enumerate(labels):
        current = spellings.setdefault(name_key(label), label) if label else current
        rings.setdefault(current, []).append(row)
    return rings


def _ring_fault(ring: Floats, names: list[str]) -> str:
    if np.isnan(ring).any():
        return "is off the projection. Choose one that covers it"
    ring = np.round(ring - ring[0], 6)
    if (distinct := len(np.unique(ring, axis=0))) < 3:
        return f"has {counted(distinct, 'distinct corner')}. Give at least three"
    if shapely.MultiPoint(ring).convex_hull.area < 1e-6:
        return "has all its corners on one line, and so no area. Check them"
    if not shapely.LinearRing(ring).is_simple:
        return f"crosses itself when its corners are joined in the order {list_names(names)}. List them in ring order"
    return ""
