"""Reading a GIS layer of named points as a table, for the commands that take stations."""

import re
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pyarrow as pa
import shapely

from datumgrid.arrays import Floats
from datumgrid.errors import list_names, suggest
from datumgrid.files import InputFile
from datumgrid.findings import Finding, Kind, without
from datumgrid.geodesy.crs import parse_crs, vertical_of
from datumgrid.geodesy.datum_names import Mention
from datumgrid.geodesy.frames import Frame
from datumgrid.installs import needed_by
from datumgrid.io.grids.published.known_shifts import lies_far_from_wgs_84
from datumgrid.io.layer_formats import DXF, WKT_CSV, LayerFormat
from datumgrid.io.layers.attributes import FaithfulDataset
from datumgrid.io.layers.census import Census
from datumgrid.io.layers.dataset import ReadError, attribute_fields, count_batch, geometry_fields
from datumgrid.io.layers.formats import module_of
from datumgrid.io.layers.inputs.opening import open_input
from datumgrid.io.layers.inputs.recognition import format_of
from datumgrid.io.layers.layer_crs import CrsLabel, LayerCrs
from datumgrid.io.layers.run import LayerOptions, Run
from datumgrid.io.layers.stamps import stamps_of
from datumgrid.io.layers.wkb import type_of_wkb
from datumgrid.io.points.columns.header_finder import finder_for
from datumgrid.io.points.columns.headings import parse_heading
from datumgrid.io.points.columns.layout import COORDINATE_ROLES
from datumgrid.io.points.columns.picks import Picks
from datumgrid.io.points.files import parse_points
from datumgrid.io.points.options import ReadOptions
from datumgrid.io.points.parse.points import Points, points_of
from datumgrid.io.points.problems import Problems
from datumgrid.io.points.table import Table

_POINT, _MULTIPOINT = 1, 4

_Layer = tuple[CrsLabel, pa.Table]


def read_stations(file: InputFile, options: ReadOptions, frame: Frame) -> Points:
    """Read a table or a layer of points in a frame. `options.sheet` names the layer, where a file has several."""
    with TemporaryDirectory(prefix="datumgrid-") as folder, needed_by(file.label):
        path = file.write_into(Path(folder, "input"))
        layer_format = format_of(path, None, _names_coordinates(options), file.label)
        if layer_format in (None, WKT_CSV, DXF):
            return parse_points(file.label, file.data, options, frame.crs)
        assert layer_format is not None
        run = Run(file.label, LayerOptions(encoding=options.encoding), Path(folder))
        try:
            layers = _point_layers(path, layer_format, run)
        except ReadError as error:
            raise run.refusal(f"GDAL cannot read it as a {layer_format.name} ({error}). Export it again.") from None
    return _points(*_chosen(layers, options.sheet, run), options, frame, run)


def _names_coordinates(options: ReadOptions) -> bool:
    return any(parse_heading(word.lower()).role in COORDINATE_ROLES for word, _ in Picks.parse(options.columns).items)


def _point_layers(path: Path, layer_format: LayerFormat, run: Run) -> dict[str, _Layer]:
    """Return, by name, the layers that hold a point."""
    module = module_of(layer_format)
    layers = dict[str, _Layer]()
    for member, each in open_input(path, layer_format, run).paths.items():
        survey = module.survey(each, run)
        dataset = FaithfulDataset(module.open_dataset(each, run), survey, run)
        read = Census()
        for info in dataset.layers():
            with dataset.read(info.name) as stream:
                table = stream.read_all()
            for batch in table.to_batches():
                count_batch(batch, read, run)
            blobs = (blob for name in geometry_fields(table.schema)[:1] for blob in table[name].to_pylist() if blob)
            if any(type_of_wkb(blob)[0] in (_POINT, _MULTIPOINT) for blob in blobs):
                label = survey.labels.get(info.name) or survey.labels.get("") or info.label
                label = replace(label, titles=tuple(stamps_of(each, layer_format, run)))
                layers[f"{member}/{info.name}" if info.name in layers else info.name] = label, table
        survey.census.hold(read, dataset.reader, run)
    return layers


def _chosen(layers: dict[str, _Layer], wanted: str | None, run: Run) -> _Layer:
    if not layers:
        raise run.refusal("it holds no layer of points.")
    if wanted is not None and wanted not in layers:
        raise run.refusal(f"it has no layer of points named {wanted!r}. {suggest(wanted, layers)}")
    if wanted is None and len(layers) > 1:
        raise run.refusal(f"it holds several layers of points: {list_names(layers)}. Name one with --sheet.")
    return layers[wanted or next(iter(layers))]


def _points(label: CrsLabel, features: pa.Table, options: ReadOptions, frame: Frame, run: Run) -> Points:
    """Return the features as points. Their coordinates are the geometry's, unless --columns names attributes."""
    columns = {name: features[name] for name in attribute_fields(features.schema)}
    problems = Problems(run.label, "feature")
    remarks = list(label.titles)
    form = ""
    findings = without(run.findings, Kind.LOST_VALUES, Kind.FORMAT)  # nothing is written
    if not _names_coordinates(options):
        xyz = _xyz(features, problems)
        is_in_degrees = label.default and (np.abs(xyz[:2]) <= 360).all()
        crs = label.own_crs or (label.default if is_in_degrees else None) or frame.crs
        picked = {column for _, column in Picks.parse(options.columns).items}
        if unread := [name for name in columns if parse_heading(name).role in COORDINATE_ROLES and name not in picked]:
            text = f"the geometry was read, and not the attributes {list_names(unread)}."
            findings.append(Finding(Kind.EXACT_COLUMNS, text, run.label))
        columns = {name: each for name, each in columns.items() if name not in unread}
        has_heights = any(parse_heading(name).role == "height" for name in columns)
        columns |= {
            name: pa.array(each, from_pandas=True) for name, each in _coordinates(xyz, crs, frame, has_heights).items()
        }
        form = f"the geometry, in {parse_crs(crs).name}"
        is_named = label.own_crs or (label.wgs_84_by and is_in_degrees)
        if is_named and (lies_far_from_wgs_84(frame) or not Mention.of_crs(crs).is_plain_wgs_84):
            remarks.append(f"Datum of the layer: {_datum_of(crs)}")
        if label.epoch_year:
            remarks.append(f"Epoch {label.epoch_year}")
    layout = finder_for(run.label, options, frame.crs).match_names(list(columns)).with_remarks(remarks)
    layout.findings.extend(findings)
    points = points_of(
        Table(layout, list(columns.values()), np.arange(1, len(features) + 1), problems), options, frame.crs
    )
    return replace(points, given=replace(points.given, form=form or points.given.form))


def _datum_of(text: str) -> str:
    base = parse_crs(text).geodetic_crs
    assert base is not None
    return re.sub(r"^GCS_", "", base.name)


def _xyz(features: pa.Table, problems: Problems) -> Floats:
    """Return each feature's one point as rows of x, y and z."""
    blobs = features[geometry_fields(features.schema)[0]].to_pylist()
    shapes = shapely.from_wkb(
        [each if each and type_of_wkb(each)[0] in (_POINT, _MULTIPOINT) else None for each in blobs]
    )
    for row in np.flatnonzero(shapely.get_num_coordinates(shapes) != 1):
        problems.add(int(row) + 1, "its geometry is not one point. Correct or remove it.")
    problems.raise_if_any()
    return np.asarray(shapely.get_coordinates(shapes, include_z=True).T)


def _coordinates(xyz: Floats, crs_text: str, frame: Frame, has_heights: bool) -> dict[str, Floats]:
    """Return the geometry as columns with headings. Z is an ellipsoidal height only if the CRS says so."""
    crs, vertical = parse_crs(crs_text), vertical_of(crs_text)
    if crs.is_geocentric:
        return dict(zip("XYZ", xyz, strict=True))
    lat_deg, lon_deg = LayerCrs(crs, frame).to_angles(xyz[:2])
    columns = {"latitude [deg]": lat_deg, "longitude [deg]": lon_deg - frame.meridian_deg}
    if np.nan_to_num(xyz[2]).any() and not has_heights:
        heading = "ellipsoidal height [m]" if vertical and vertical.is_ellipsoidal else "Z"
        columns[heading] = xyz[2] * (vertical.unit_m if vertical else 1)
    return columns
