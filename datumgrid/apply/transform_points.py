"""Transforming a table of points, into the columns that are written out."""

import math
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from datumgrid import progress
from datumgrid.arrays import Floats, Ints
from datumgrid.errors import InputError, counted
from datumgrid.geodesy.frames import Frame, parse_crs
from datumgrid.geodesy.projection import Projection
from datumgrid.geodesy.transformation import STATUS_NAMES, Moved, Status, Transformation
from datumgrid.points.angles import format_dms
from datumgrid.points.placing import Positions, place
from datumgrid.points.reader import Points
from datumgrid.points.writer import OutputColumn

_DEGREE_DECIMALS, _LENGTH_DECIMALS = 10, 4


@dataclass(frozen=True)
class Transformed:
    columns: list[OutputColumn]
    status: Ints
    notes: list[str]


def move_points(
    transformation: Transformation, points: Points, inverse: bool, projection: str | None
) -> tuple[Positions, Moved]:
    step, extent = transformation.step, transformation.coverage.extent
    if projection is not None and points.kind != "projected":
        raise InputError(
            f"{points.label} has {points.kind} coordinates, and --projection is for eastings and northings. "
            "For projected output, use --out-projection."
        )
    declared = Projection.named(projection) if projection is not None else None
    positions = place(points, step.target if inverse else step.source, declared, extent.bounds_deg[1::2])
    return positions, transformation.apply(positions.lat_deg, positions.lon_deg, positions.height_m, inverse)


def transform_points(
    transformation: Transformation,
    points: Points,
    inverse: bool = False,
    projection: str | None = None,
    out_projection: str | None = None,
    dms: bool = False,
) -> Transformed:
    positions, moved = move_points(transformation, points, inverse, projection)
    frame = transformation.step.source if inverse else transformation.step.target
    output = positions.projection
    if out_projection is not None:
        output = Projection.named(out_projection) if parse_crs(out_projection).is_projected else None
    if dms and output is not None:
        raise InputError("--angles dms needs latitudes and longitudes as output. Add --out-projection EPSG:4326.")

    columns = [OutputColumn("name", points.names), *_horizontal(moved, frame, output, dms, points)]
    notes, passed = points.notes + positions.notes, list(points.others)
    has_heights = positions.height_m is not None and transformation.uses_heights
    if has_heights:
        columns.append(OutputColumn("height", moved.height_m, _LENGTH_DECIMALS))
    columns.append(OutputColumn("status", pa.array(STATUS_NAMES).take(moved.status)))
    if has_heights and (points.kind == "geocentric" or (out_projection and parse_crs(out_projection).is_geocentric)):
        xyz_m = frame.to_xyz(moved.lat_deg, moved.lon_deg, moved.height_m)
        columns += [OutputColumn(axis, values, _LENGTH_DECIMALS) for axis, values in zip("xyz", xyz_m.T, strict=True)]
    columns += [
        OutputColumn(f"{name}_m", values, _LENGTH_DECIMALS)
        for name, values in moved.sigmas_m.items()
        if has_heights or name != "sigma_height"
    ]
    if not has_heights and positions.height_m is not None and not np.isnan(positions.height_m).all():
        notes.append("This release was fitted without heights, so it gives none. Yours are kept as input_height.")
        columns.append(OutputColumn("input_height", positions.height_m, _LENGTH_DECIMALS))

    # A column of the user's must not pass for one of ours, nor a zone for that of another projection.
    ours = {column.heading for column in columns}
    stale = {points.zone_heading} if out_projection is not None else set()
    taken = ours | {heading for heading, _ in passed}
    for heading, values in passed:
        if heading.lower() in ours or heading in stale:
            while heading in taken:
                heading = f"input_{heading}"
        taken.add(heading)
        ours.add(heading.lower())
        columns.append(OutputColumn(heading, values))
    return Transformed(columns, moved.status, notes + status_notes(transformation, positions, moved.status))


def status_notes(transformation: Transformation, positions: Positions, status: Ints) -> list[str]:
    coverage, notes = transformation.coverage, []
    if far := int((status == Status.EXTRAPOLATED).sum()):
        distance_km = coverage.extrapolation_distance_m / 1000
        notes.append(f"{counted(far, 'point')} extrapolated: over {distance_km:,.1f} km from every station.")
    if (outside := status == Status.OUTSIDE).any():
        swapped = coverage.extent.contains(positions.lon_deg[outside], positions.lat_deg[outside]).all()
        notes.append(
            f"{counted(int(outside.sum()), 'point')} outside the grid "
            + f"({coverage.extent.describe()}), and not transformed."
            + (" The latitude and longitude look swapped." if swapped else "")
        )
    return notes


def _horizontal(
    moved: Moved, frame: Frame, projection: Projection | None, dms: bool, points: Points
) -> list[OutputColumn]:
    if projection is not None:
        projected = projection.project(frame, moved.lat_deg, moved.lon_deg)
        problems = points.problems()
        for line in points.lines[np.isnan(projected[0]) & (moved.status != Status.OUTSIDE)]:
            problems.add(line, "the point is off the output projection. Choose one that covers it.")
        problems.raise_if_any()
        return [
            OutputColumn(name, values, _LENGTH_DECIMALS)
            for name, values in zip(("easting", "northing"), projected, strict=True)
        ]
    angles = {"latitude": moved.lat_deg, "longitude": moved.lon_deg}
    if dms:
        return [OutputColumn(name, _as_dms(name, values)) for name, values in angles.items()]
    return [OutputColumn(name, values, _DEGREE_DECIMALS) for name, values in angles.items()]


def _as_dms(name: str, degrees: Floats) -> "pa.ChunkedArray":
    chunks = []
    for start in range(0, len(degrees), 100_000):
        progress.tick(f"Formatting {name}", start, len(degrees))
        values = degrees[start : start + 100_000].tolist()
        chunks.append(pa.array([None if math.isnan(value) else format_dms(value) for value in values], pa.string()))
    return pa.chunked_array(chunks, pa.string())
