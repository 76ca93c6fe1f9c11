"""Transforming a GeoDataFrame, by the same rules as a file's layer."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely

from datumgrid.arrays import Ints
from datumgrid.findings import Finding, Kind, without
from datumgrid.geodesy import frame_record
from datumgrid.geodesy.dates import distinct_years
from datumgrid.io.layers.layer_crs import CrsLabel
from datumgrid.io.layers.run import LayerOptions
from datumgrid.io.layers.shapes import Record
from datumgrid.io.layers.wkb import move_wkb
from datumgrid.io.points.columns.headings import parse_heading
from datumgrid.model.components import STATUS_NAMES, Status
from datumgrid.model.residual_grid import Bands
from datumgrid.transform.layers.layer_transformer import DateReader, LayerTransformer
from datumgrid.transform.layers.run import TransformRun
from datumgrid.transform.layers.statuses import StatusFile, worst_of_features
from datumgrid.transform.routes.pipeline import Pipeline

GeoDataFrame = Any  # GeoPandas is optional, and has no types of its own
_LABEL = "the data frame"
_COORDINATES = "latitude", "longitude", "easting", "northing"


class _RowStatuses(StatusFile):
    """Keeps each row's worst status and largest standard errors in memory."""

    def __init__(self, rows: int) -> None:
        super().__init__(Path())
        self.status = np.full(rows, -1)  # until a vertex of the row is seen
        self.sigmas_m: Bands = {}

    def add(self, layer: str, ids: Sequence[object], owners: Ints, status: Ints, sigmas_m: Bands) -> None:
        if not len(owners):
            return
        rows, worst, largest_m = worst_of_features(owners, status, sigmas_m)
        self.status[rows] = np.maximum(self.status[rows], worst)
        for name, values in largest_m.items():
            so_far_m = self.sigmas_m.setdefault(name, np.full(len(self.status), np.nan))
            so_far_m[rows] = np.fmax(so_far_m[rows], values)
        self.extrapolated = int((self.status == Status.EXTRAPOLATED).sum())


def coordinate_columns(frame: GeoDataFrame) -> list[object]:
    """Return the columns whose headings say that they hold coordinates."""
    return [name for name in frame.columns if parse_heading(str(name)).role in _COORDINATES]


def geometry_columns(frame: GeoDataFrame) -> list[object]:
    return [name for name, dtype in frame.dtypes.items() if dtype.name == "geometry"]


def transform_geometries(
    frame: GeoDataFrame, pipeline: Pipeline, options: LayerOptions
) -> tuple[GeoDataFrame, list[Finding]]:
    """Return a copy with every geometry moved, and with a table's columns of status, standard errors and frame."""
    dates = {}
    if pipeline.column is not None:
        trial = _run(pipeline, options, DateReader)
        _move_column(frame, frame.active_geometry_name, trial)
        dates = trial.dates
        pipeline = pipeline.for_epochs(distinct_years(trial.date_texts))
    run = _run(pipeline, options, LayerTransformer)
    run.dates = dates
    statuses = run.statuses = _RowStatuses(len(frame))
    moved = frame.copy()
    for name in geometry_columns(frame):
        moved[name] = _move_column(frame, name, run)
    if run.contradiction:
        raise run.contradiction

    ours = {
        "status": np.array([*STATUS_NAMES, None]).take(statuses.status),
        **{f"{name}_m": values for name, values in statuses.sigmas_m.items()},
        frame_record.HEADING: run.record,
    }
    stale = [*coordinate_columns(frame), *(name for name in frame.columns if str(name).lower() in ours)]
    moved = moved.rename(columns=_as_inputs(stale, list(frame.columns))).assign(**ours)
    return moved, without(run.log.findings("vertex"), Kind.OLD_VALUES)


def _run(pipeline: Pipeline, options: LayerOptions, kind: type[LayerTransformer]) -> TransformRun:
    return TransformRun(_LABEL, options, Path(), pipeline=pipeline, layer_type=kind)


def _move_column(frame: GeoDataFrame, name: object, run: TransformRun) -> Any:
    """Return a column's geometries moved, with their new CRS. One with a vertex that has no result becomes None."""
    from geopandas.array import from_shapely  # type: ignore[import-untyped]

    column = frame[name].array
    layer = run.start_layer("", CrsLabel(column.crs.to_wkt() if column.crs else None))
    attributes = pd.DataFrame(frame.drop(columns=geometry_columns(frame)))

    def records() -> Iterator[Record]:
        names = list(map(str, attributes.columns))
        for _, *row in attributes.itertuples(name=None):
            yield {name: None if pd.isna(value) is True else value for name, value in zip(names, row, strict=True)}

    blobs = shapely.to_wkb(np.asarray(column), flavor="iso").tolist()
    moved, is_kept, _ = move_wkb(layer, frame.index.tolist(), blobs, records)
    kept = np.array([blob if keep else None for blob, keep in zip(moved, is_kept, strict=True)], object)
    return from_shapely(shapely.from_wkb(kept), crs=layer.crs)


def _as_inputs(stale: Sequence[object], taken: list[object]) -> dict[object, str]:
    """Return new names for columns that are true only of the input, or could pass for ours."""
    names = {}
    for old in stale:
        new = f"input_{old}"
        while new in taken:
            new = f"input_{new}"
        names[old] = new
        taken.append(new)
    return names
