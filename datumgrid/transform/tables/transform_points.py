"""Transforming a table of points, into the columns that are written out."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from datumgrid.arrays import Floats, Ints
from datumgrid.errors import InputError
from datumgrid.findings import Finding, Kind, without
from datumgrid.geodesy import frame_record
from datumgrid.geodesy.crs import meridian_deg, parse_crs, vertical_of
from datumgrid.geodesy.datum_names import Fit
from datumgrid.geodesy.frames import Frame, wrap_longitude
from datumgrid.geodesy.projection import Projection
from datumgrid.io.points.columns.headings import parse_heading
from datumgrid.io.points.extract.writer import OutputColumn, fixed
from datumgrid.io.points.georeference.claims import Claim, Source
from datumgrid.io.points.georeference.epochs import read_epochs
from datumgrid.io.points.georeference.placing import Positions, place
from datumgrid.io.points.georeference.table_checks import check_claims, check_own_velocities
from datumgrid.io.points.parse.angles import format_dms
from datumgrid.io.points.parse.points import Points
from datumgrid.io.points.table import Column
from datumgrid.model.components import STATUS_NAMES, Moved, has_no_result
from datumgrid.transform.routes.log import Log
from datumgrid.transform.routes.pipeline import Pipeline
from datumgrid.transform.routes.steps import ground_motion_m

_DEGREE_DECIMALS, _LENGTH_DECIMALS = 10, 4


@dataclass(frozen=True)
class Transformed:
    """A transformed table: its output columns, each point's status, and what the table has shown."""

    columns: list[OutputColumn]
    status: Ints
    shifts_m: Callable[[], Floats]  # how far each point has moved, if that is asked
    reading: str
    findings: list[Finding]


@dataclass(frozen=True)
class MovedPoints:
    """A table's points before and after the pipeline, and what the table says of itself."""

    before: Positions
    after: Moved
    claims: list[Claim]
    findings: list[Finding]


def move_points(pipeline: Pipeline, points: Points, projection: str | None, log: Log) -> MovedPoints:
    """Place a table's points in the pipeline's start frame, and move them."""
    if pipeline.geoids.wanted and points.height_m is None and points.kind != "geocentric":
        raise points.layout.refusal(
            "--out-geoid needs ellipsoidal heights, and none were read. Name their column, as in --columns height=4, "
            "or give the geoid of heights above sea level as --geoid."
        )
    declared = Projection.named(projection) if projection is not None else None
    positions = place(points, pipeline.start.frame, declared, pipeline.area)
    years = None if pipeline.column is None else read_epochs(points, pipeline.column)
    start, goal = pipeline.ends_at(years)
    assumed = pipeline.assumed(years)
    claims = check_claims(points, positions, assumed)
    is_frame_known = any(map(assumed.agrees_with, claims))
    points.findings.extend(pipeline.input_crs_findings("--projection", projection, is_frame_known))
    moved = pipeline.move(positions.lat_deg, positions.lon_deg, positions.height_m, years, log)

    def applied_m() -> Floats | None:
        height_m = np.full(len(points), np.nan) if positions.height_m is None else positions.height_m
        before = np.stack([positions.lat_deg, positions.lon_deg, height_m])
        return ground_motion_m(start, goal, before, np.stack([moved.lat_deg, moved.lon_deg, moved.height_m]))

    if start.years is not None and goal.years is not None:
        check_own_velocities(points, positions, goal.years - start.years, applied_m)
    findings = points.findings if log.gives_heights else without(points.findings, Kind.HEIGHT_UNIT)
    return MovedPoints(positions, moved, claims, findings)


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
    done = move_points(pipeline, points, projection, log)
    positions, moved = done.before, done.after
    frame = pipeline.goal.frame
    output = positions.projection
    findings = done.findings + pipeline.output_crs_findings("--out-projection", out_projection)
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
        text = f"The angles of {out_crs.name} are written in degrees, with longitudes from {meridian}."
        findings.append(Finding(Kind.FORMAT, text))
    horizontal = angles if output is None else _projected(moved, frame, output, points)
    columns = [OutputColumn("name", points.names), *(map(_as_dms, angles) if dms else horizontal)]
    has_heights = positions.height_m is not None and log.gives_heights
    if has_heights:
        columns.append(OutputColumn("height", moved.height_m, _LENGTH_DECIMALS))
        findings += _against_vertical(out_projection, has_geoid=moved.orthometric_height_m is not None)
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
    if not has_heights and not points.options.has_geoid and points.has_any_height:
        text = f"This {pipeline.noun} is horizontal only, so it gives no heights. Yours are kept as input_height."
        findings.append(Finding(Kind.HEIGHTS, text))
        columns.append(OutputColumn("input_height", positions.height_m, _LENGTH_DECIMALS))

    others = dict(points.others)
    if points.wkt:
        in_degrees = any(each.whole_index is not None and each.kind == "geographic" for each in points.redundant)
        x, y = angles[::-1] if output is None or (in_degrees and out_projection is None) else horizontal
        wkt = points.wkt.rewritten(fixed(x.values, x.decimals or 0), fixed(y.values, y.decimals or 0))
        others[points.wkt.index] = others[points.wkt.index][0], wkt
    stale = _stale_columns(pipeline, points, done.claims, is_reprojected=out_projection is not None)
    columns += _passed_through(others, {frame_record.HEADING, *(column.heading for column in columns)}, stale)
    columns.append(record_column(pipeline, log, len(points)))

    def shifts_m() -> Floats:
        return np.asarray(np.hypot(*frame.offset_m(positions.lat_deg, positions.lon_deg, moved.lat_deg, moved.lon_deg)))

    return Transformed(columns, moved.status, shifts_m, positions.reading, findings)


def record_column(pipeline: Pipeline, log: Log, rows: int) -> OutputColumn:
    """Return a table's last column, which says what its coordinates are in."""
    return OutputColumn(frame_record.HEADING, pa.repeat(str(pipeline.record(log)), rows))


def _against_vertical(out_projection: str | None, has_geoid: bool) -> Iterator[Finding]:
    """Find heights that --out-projection asks for, and that the output does not have."""
    if not out_projection or not (vertical := vertical_of(out_projection)):
        return
    if vertical.unit_m != 1:
        advice = "Name only its horizontal part."
    elif not vertical.is_ellipsoidal and not has_geoid:
        advice = "Add --out-geoid with the geoid of those heights, or name only its horizontal part."
    else:
        return
    asked = f"{vertical.name} in {vertical.unit_name}"
    yield Finding(
        Kind.HEIGHT_KIND, f"--out-projection asks for {asked}, but the heights are ellipsoidal and in metres. {advice}"
    )


def _stale_columns(pipeline: Pipeline, points: Points, claims: list[Claim], is_reprojected: bool) -> set[int | None]:
    """Return the columns that are true of the input and would be false of the output."""
    layout = points.layout
    start, goal = pipeline.frames
    stale: set[int | None] = set(layout.unmoved)
    if is_reprojected and "zone" in layout.roles:
        stale.add(layout.roles["zone"])
    if pipeline.goal.column is None and not pipeline.start.is_at_the_time_of(pipeline.goal):
        stale.update(index for index in points.others if parse_heading(layout.stated_as(index)).when == "epoch")
    for claim in claims:
        is_of_the_frame = any(datum.fit(goal) < max(datum.fit(start), Fit.SAYS_NOTHING) for datum in claim.datums)
        is_of_the_map = is_reprojected and (claim.zones or claim.projections)
        if claim.source is Source.COLUMN and (is_of_the_frame or is_of_the_map or claim.record):
            stale.add(claim.column)
    return stale


def _passed_through(
    others: dict[int, tuple[str, Column]], ours: set[str], stale: set[int | None]
) -> Iterator[OutputColumn]:
    """Return the user's own columns, renamed where one is stale or could pass for ours."""
    taken = ours | {heading for heading, _ in others.values()}
    for index, (heading, values) in others.items():
        if heading.lower() in ours or index in stale:
            while heading in taken:
                heading = f"input_{heading}"
        taken.add(heading)
        ours.add(heading.lower())
        yield OutputColumn(heading, values)


def _projected(moved: Moved, frame: Frame, projection: Projection, points: Points) -> list[OutputColumn]:
    projected = projection.project(frame, moved.lat_deg, moved.lon_deg)
    problems = points.problems()
    for line in points.lines[np.isnan(projected[0]) & ~has_no_result(moved.status)]:
        problems.add(line, "the point is off the output projection. Choose one that covers it.")
    problems.raise_if_any()
    return [OutputColumn(*column, _LENGTH_DECIMALS) for column in zip(projection.headings, projected, strict=True)]


def _as_dms(column: OutputColumn) -> OutputColumn:
    chunks = []
    for start in range(0, len(column.values), 100_000):
        values = column.values[start : start + 100_000].tolist()
        chunks.append(pa.array([None if math.isnan(value) else format_dms(value) for value in values], pa.string()))
    return OutputColumn(column.heading, pa.chunked_array(chunks, pa.string()))
