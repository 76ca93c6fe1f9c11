"""Transforming a data frame: as a table of points or, if it has geometries, as a layer."""

from dataclasses import replace

import pandas as pd

from datumgrid.errors import InputError
from datumgrid.findings import Finding
from datumgrid.io.layers.run import LayerOptions
from datumgrid.io.points.columns.headings import parse_heading
from datumgrid.io.points.data_frame import read_frame, to_frame
from datumgrid.io.points.options import ReadOptions
from datumgrid.transform.layers.geo_frame import (
    GeoDataFrame,
    coordinate_columns,
    geometry_columns,
    transform_geometries,
)
from datumgrid.transform.routes.geoids import Geoids
from datumgrid.transform.routes.log import Log
from datumgrid.transform.routes.pipeline import Pipeline
from datumgrid.transform.tables.transform_points import transform_points

_Moved = tuple[pd.DataFrame, list[Finding]]


def transform_data_frame(
    frame: GeoDataFrame, pipeline: Pipeline, reading: ReadOptions, options: LayerOptions
) -> _Moved:
    """Return the frame moved, and what was found. Points that have coordinates in columns too get both moved."""
    if getattr(frame, "active_geometry_name", None) not in frame.columns:
        if options.ellipsoidal_z:
            raise InputError("`ellipsoidal_z` is for the geometries of a GeoDataFrame. Leave it out.")
        return _as_table(frame, pipeline, reading, options.projection, options.out_projection)
    are_points = (frame.geom_type.dropna() == "Point").all()
    if not (are_points and (reading.columns or len(coordinate_columns(frame)) >= 2)):
        if reading.columns:
            raise InputError("`columns` is for points with their coordinates in columns.")
        return transform_geometries(frame, pipeline, options)
    return _as_table_and_layer(frame, pipeline, reading, options)


def _as_table(
    frame: pd.DataFrame, pipeline: Pipeline, reading: ReadOptions, projection: str | None, out_projection: str | None
) -> _Moved:
    points = read_frame(frame, reading, projection)
    log = Log()
    done = transform_points(pipeline, points, log, projection, out_projection)
    return to_frame(done.columns, frame, has_names="name" in points.text), done.findings + log.findings()


def _as_table_and_layer(frame: GeoDataFrame, pipeline: Pipeline, reading: ReadOptions, options: LayerOptions) -> _Moved:
    geometries = geometry_columns(frame)
    attributes = pd.DataFrame(frame.drop(columns=geometries))
    is_projected = any(parse_heading(str(name)).role == "easting" for name in attributes.columns)
    has_angles = any(parse_heading(str(name)).role == "latitude" for name in attributes.columns)
    projection = options.projection
    if projection is None and is_projected and not has_angles and frame.crs and frame.crs.is_projected:
        projection = frame.crs.to_wkt()
    table, findings = _as_table(attributes, pipeline, reading, projection, options.out_projection)
    own_options = replace(options, projection=None) if frame.crs else options
    of_layer = pipeline if frame.has_z.any() else replace(pipeline, geoids=Geoids())
    layer, layer_findings = transform_geometries(frame, of_layer, own_options)
    moved = table.assign(**{str(name): layer[name].array for name in geometries})
    refused = [finding for finding in layer_findings if pipeline.policy.refuses(finding.kind)]
    return type(frame)(moved, geometry=frame.active_geometry_name), findings + refused
