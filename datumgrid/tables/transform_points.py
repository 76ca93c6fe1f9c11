"""Transforming a table of points, into the columns that are written out."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from datumgrid.arrays import Floats, Ints
from datumgrid.errors import Harmless, InputError
from datumgrid.geodesy.crs import meridian_deg, parse_crs, vertical_of
from datumgrid.geodesy.frames import Frame, wrap_longitude
from datumgrid.geodesy.projection import Projection
from datumgrid.model.components import STATUS_NAMES, Moved, Status
from datumgrid.operations.log import Log
from datumgrid.operations.pipeline import Pipeline
from datumgrid.operations.steps import ground_motion_m
from datumgrid.points.evidence import Sign
from datumgrid.points.georeference.assumptions import Assumed, check_claims, check_own_velocities
from datumgrid.points.georeference.epochs import read_epochs
from datumgrid.points.georeference.placing import Positions, place
from datumgrid.points.io.writer import OutputColumn, fixed
from datumgrid.points.parse.angles import format_dms
from datumgrid.points.parse.points import Points
from datumgrid.points.table import Column

_DEGREE_DECIMALS, _LENGTH_DECIMALS = 10, 4


@dataclass(frozen=True)
class Transformed:
    """A transformed table: its output columns, each point's status, and the notes for the user."""

    columns: list[OutputColumn]
    status: Ints
    reading: str
    notes: list[str]


def move_points(pipeline: Pipeline, points: Points, projection: str | None, log: Log) -> tuple[Positions, Moved]:
    """Place a table's points in the pipeline's start frame, and move them."""
    frame, other = pipeline.frames
    if pipeline.geoids.wanted and points.height_m is None and points.kind != "geocentric":
        raise points.layout.refusal(
            "--out-geoid needs ellipsoidal heights, and none were read. Name their column, as in --columns height=4, "
            "or give the geoid of heights above sea level as --geoid."
        )
    declared = Projection.named(projection) if projection is not None else None
    positions = place(points, frame, declared, pipeline.area)
    years = None if pipeline.column is None else read_epochs(points, pipeline.column)
    if any(column.doubt for column in points.layout.evidence.dates.values()):
        pipeline = pipeline.for_another_file()  # dates that are only guessed so far must not settle the file's route
    start, goal = pipeline.ends_at(years)
    assumed = Assumed(
        frame,
        other,
        pipeline.if_there_already(),
        goal=pipeline.goal.as_argument,
        column=pipeline.column,
        years=None if start.column is None else years,
        heeds_dates=pipeline.release_step is None,
    )
    check_claims(points, positions, assumed)
    points.notes.extend(pipeline.datum_notes("--projection", projection, frame))
    moved = pipeline.move(positions.lat_deg, positions.lon_deg, positions.height_m, years, log)

    def applied_m() -> Floats | None:
        height_m = np.full(len(points), np.nan) if positions.height_m is None else positions.height_m
        before = np.stack([positions.lat_deg, positions.lon_deg, height_m])
        return ground_motion_m(start, goal, before, np.stack([moved.lat_deg, moved.lon_deg, moved.height_m]))

    if start.years is not None and goal.years is not None:
        check_own_velocities(points, positions, goal.years - start.years, applied_m)
    return positions, moved


def transform_points(
    pipeline: Pipeline,
    points: Points,
    log: Log,
    projection: str | None = None,
    out_projection: str | None = None,
    dms: bool = False,
) -> Transformed:
    """Move a table's points, and return the columns to write."""
    if projection is not None and points.kind != "projected":
        raise InputError(
            f"{points.layout.label} has {points.kind} coordinates, and --projection is for eastings and northings. "
            "For projected output, use --out-projection."
        )
    positions, moved = move_points(pipeline, points, projection, log)
    frame = pipeline.goal.frame
    output = positions.projection
    notes = points.notes + pipeline.datum_notes("--out-projection", out_projection, frame)
    out_crs = frame.declared if out_projection is None else parse_crs(out_projection)
    if out_projection is not None:
        output = Projection(out_crs) if out_crs.is_projected else None
    if dms and output is not None:
        raise InputError("--angles dms needs latitudes and longitudes as output. Add --out-projection EPSG:4326.")

    start_deg = meridian_deg(out_crs) if out_crs.is_geographic else 0.0
    angles = [
        OutputColumn("latitude", moved.lat_deg, _DEGREE_DECIMALS),
        OutputColumn("longitude", wrap_longitude(moved.lon_deg - start_deg), _DEGREE_DECIMALS),
    ]
    if output is None and out_crs.is_geographic and (start_deg or out_crs.axis_info[0].unit_name.lower() != "degree"):
        meridian = out_crs.prime_meridian.name if out_crs.prime_meridian else "Greenwich"
        notes.append(f"The angles of {out_crs.name} are written in degrees, with longitudes from {meridian}.")
    horizontal = angles if output is None else _projected(moved, frame, output, points)
    columns = [OutputColumn("name", points.names), *(map(_as_dms, angles) if dms else horizontal)]
    has_heights = positions.height_m is not None and log.gives_heights
    if has_heights:
        columns.append(OutputColumn("height", moved.height_m, _LENGTH_DECIMALS))
        if (
            out_projection
            and (vertical := vertical_of(out_projection))
            and (vertical.unit_m, vertical.is_ellipsoidal) != (1, True)
        ):
            notes.append(f"The heights are ellipsoidal and in metres, not {vertical.name} in {vertical.unit_name}.")
    if moved.orthometric_height_m is not None:
        columns.append(OutputColumn("orthometric_height", moved.orthometric_height_m, _LENGTH_DECIMALS))
    columns.append(OutputColumn("status", pa.array(STATUS_NAMES).take(moved.status)))
    if has_heights and (points.kind == "geocentric" or (out_projection and out_crs.is_geocentric)):
        xyz_m = frame.to_xyz(moved.lat_deg, moved.lon_deg, moved.height_m)
        columns += [OutputColumn(axis, values, _LENGTH_DECIMALS) for axis, values in zip("xyz", xyz_m.T, strict=True)]
    columns += [
        OutputColumn(f"{name}_m", values, _LENGTH_DECIMALS)
        for name, values in moved.sigmas_m.items()
        if has_heights or name != "sigma_height"
    ]
    is_given = not has_heights and positions.height_m is not None and not np.isnan(positions.height_m).all()
    if points.layout.evidence.anywhere(Sign.HEIGHT_TO_HAND_BACK, is_given and not points.options.has_geoid):
        notes.append(
            Harmless(
                f"This {pipeline.noun} is horizontal only, so it gives no heights. Yours are kept as input_height."
            )
        )
        columns.append(OutputColumn("input_height", positions.height_m, _LENGTH_DECIMALS))

    others = dict(points.others)
    if points.wkt:
        in_degrees = any(each.whole_index is not None and each.kind == "geographic" for each in points.redundant)
        x, y = angles[::-1] if output is None or (in_degrees and out_projection is None) else horizontal
        text = points.wkt.rewritten(fixed(x.values, x.decimals or 0), fixed(y.values, y.decimals or 0))
        others[points.wkt.index] = others[points.wkt.index][0], text
    stale = points.layout.roles.get("zone") if out_projection is not None else None
    columns += _passed_through(others, {column.heading for column in columns}, stale)
    return Transformed(columns, moved.status, positions.reading, notes)


def _passed_through(others: dict[int, tuple[str, Column]], ours: set[str], stale: int | None) -> Iterator[OutputColumn]:
    """Return the user's own columns, renamed where one could pass for ours or for a zone of the new projection."""
    taken = ours | {heading for heading, _ in others.values()}
    for index, (heading, values) in others.items():
        if heading.lower() in ours or index == stale:
            while heading in taken:
                heading = f"input_{heading}"
        taken.add(heading)
        ours.add(heading.lower())
        yield OutputColumn(heading, values)


def _projected(moved: Moved, frame: Frame, projection: Projection, points: Points) -> list[OutputColumn]:
    projected, problems = projection.project(frame, moved.lat_deg, moved.lon_deg), points.problems()
    for line in points.lines[np.isnan(projected[0]) & (moved.status != Status.OUTSIDE)]:
        problems.add(line, "the point is off the output projection. Choose one that covers it.")
    problems.raise_if_any()
    return [OutputColumn(*column, _LENGTH_DECIMALS) for column in zip(projection.headings, projected, strict=True)]


def _as_dms(column: OutputColumn) -> OutputColumn:
    chunks = []
    for start in range(0, len(column.values), 100_000):
        values = column.values[start : start + 100_000].tolist()
        chunks.append(pa.array([None if math.isnan(value) else format_dms(value) for value in values], pa.string()))
    return OutputColumn(column.heading, pa.chunked_array(chunks, pa.string()))
