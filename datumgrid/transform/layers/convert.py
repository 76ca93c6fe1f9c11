"""A change of format. GDAL reads and writes, and features pass between as Arrow batches with geometries as WKB."""

import json
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import cast

import numpy as np
import pyarrow as pa
import shapely

from datumgrid.arrays import Bools
from datumgrid.errors import list_names
from datumgrid.findings import Kind
from datumgrid.geodesy.frame_record import FrameRecord
from datumgrid.io.layer_formats import FLATGEOBUF, GEOJSON, GEOPACKAGE, GEOPARQUET, GPX, KML, SHAPEFILE, LayerFormat
from datumgrid.io.layers import gdal
from datumgrid.io.layers.attributes import FaithfulDataset, column_as, field_in, names_in
from datumgrid.io.layers.census import Census
from datumgrid.io.layers.dataset import (
    ID_FIELD,
    WKB_FIELD,
    LayerInfo,
    ReadError,
    Survey,
    attribute_fields,
    count_batch,
    distinct_names,
    geometry_fields,
    records_of,
)
from datumgrid.io.layers.formats import geoparquet, kml_gpx, module_of
from datumgrid.io.layers.formats.shapefile import esri_wkt
from datumgrid.io.layers.layer_crs import DEGREES, epsg_code, is_dynamic
from datumgrid.io.layers.wkb import CURVES, move_wkb, type_of_wkb
from datumgrid.transform.layers.check.features import LayerPair
from datumgrid.transform.layers.layer_claims import against_wgs_84_output
from datumgrid.transform.layers.layer_transformer import LayerTransformer
from datumgrid.transform.layers.run import TransformRun

_STYLE_TABLES = "layer_styles", "qgis_projects"
_POLYGON, _MULTIPOLYGON, _COLLECTION = 3, 6, 7
# FlatGeobuf's index would sort the features, and so change their ids.
_LAYER_OPTIONS = {
    FLATGEOBUF: {"SPATIAL_INDEX": "NO"},
    SHAPEFILE: {"ENCODING": "UTF-8"},
    GEOJSON: {"SIGNIFICANT_FIGURES": "17", "AUTODETECT_JSON_STRINGS": "NO"},
}
_CANNOT_HOLD = {
    SHAPEFILE: ("curves",),
    GEOPARQUET: ("curves", "3D surfaces"),
    **dict.fromkeys((GEOJSON, KML), ("curves", "3D surfaces", "M values")),
}


@dataclass(frozen=True)
class _Source:
    """One layer of the input, and what a first pass over its ids and geometries has shown."""

    file_name: str
    dataset: FaithfulDataset
    info: LayerInfo
    features: int
    types: Counter[tuple[int, bool, bool]]  # how many geometries there are of each kind, with Z, and with M
    has_ids: bool  # whether its ids mean something, and are not just row numbers
    ids_ascend: bool


@dataclass
class _Past180:
    """The vertices by which shapes reach over 180°. GDAL's KML would put them on the map's other side."""

    vertices: int = 0  # so far
    longitudes_deg: dict[int, float] = field(default_factory=dict)  # by the vertex's number

    def add(self, blobs: pa.Array) -> None:
        shapes = shapely.from_wkb(blobs.to_numpy(zero_copy_only=False), on_invalid="ignore")
        xy, owners = shapely.get_coordinates(shapes, return_index=True)
        is_past = np.abs(xy[:, 0]) > 180
        for row in np.flatnonzero(is_past & np.isin(owners, owners[~is_past])).tolist():
            self.longitudes_deg[self.vertices + row] = xy[row, 0]
        self.vertices += len(xy)


def convert(
    paths: Mapping[str, Path],
    layer_format: LayerFormat,
    target: Path,
    target_format: LayerFormat,
    is_packed: bool,
    run: TransformRun,
) -> list[LayerPair]:
    """Write the layers of these files to `target`, or beside it if several Shapefiles are to be zipped."""
    with gdal.collecting_warnings() as warnings:
        try:
            sources = [each for name, path in paths.items() for each in _sources_in(name, path, layer_format, run)]
        except ReadError as error:
            raise run.refusal(
                f"GDAL cannot read it as a {layer_format.name} ({error}). Copy or export it again."
            ) from None
        sources = _chosen(sources, layer_format, target_format, is_packed, run)
        pairs = []
        for source, name in zip(sources, _layer_names(sources, target_format, run), strict=True):
            own = target.with_name(f"{name}.shp") if len(sources) > 1 and target_format is SHAPEFILE else target
            try:
                pairs.append(_write(source, own, name, target_format, run))
            except ReadError as error:
                raise run.refusal(f"GDAL cannot make a {target_format.name} of it ({error}). Write a .gpkg.") from None
    for warning in warnings:
        run.find(Kind.FORMAT, f"GDAL: {warning}")
    return pairs


def _sources_in(file_name: str, path: Path, layer_format: LayerFormat, run: TransformRun) -> list[_Source]:
    module = module_of(layer_format)
    survey: Survey = module.survey(path, run)
    dataset = FaithfulDataset(module.open_dataset(path, run), survey, run)
    sources = []
    read = Census()
    for info in dataset.layers():
        if survey.labels and info.has_geometry and not {info.name, ""} & survey.labels.keys():
            continue  # the survey has counted it as unmoved
        label = survey.labels.get(info.name) or survey.labels.get("") or info.label
        count = 0
        starts = Counter[bytes]()
        last_id = -1
        ids_ascend = True
        with dataset.read(info.name) as stream:
            geometries = geometry_fields(stream.schema)
            run.unmoved.update(f"second geometry {name} of {info.name}" for name in geometries[1:])
            for batch in stream:
                count_batch(batch, read, run)
                ids = np.append(last_id, batch[0].to_numpy(zero_copy_only=False))
                count = count + len(batch)
                last_id = ids[-1]
                ids_ascend = ids_ascend and bool((np.diff(ids) > 0).all())
                starts.update(each[:5] for name in geometries[:1] for each in batch[name].to_pylist() if each)
        types = Counter[tuple[int, bool, bool]]()
        for start, times in starts.items():
            types[type_of_wkb(start)] += times
        info, has_ids = replace(info, label=label, has_geometry=bool(geometries)), bool(info.key) or survey.has_ids
        sources.append(_Source(file_name, dataset, info, count, types, has_ids, ids_ascend))
    survey.census.hold(read, dataset.reader, run)
    return sources


def _chosen(
    sources: list[_Source], own: LayerFormat, target: LayerFormat, is_packed: bool, run: TransformRun
) -> list[_Source]:
    """Return the layers to write. A format that holds one layer can do without empty ones, and without styles."""
    if target is not GEOPACKAGE or own in (KML, GPX):  # where empty layers are only GDAL's way to show the file
        left = [each.info.name for each in sources if each.info.name in _STYLE_TABLES or not each.features]
        kept = [each for each in sources if each.info.name not in left or (each.features and each.info.has_geometry)]
        sources = kept or [each for each in sources if each.info.has_geometry][:1]
        if own not in (KML, GPX) and (names := [name for name in left if name not in (s.info.name for s in sources)]):
            run.find(
                Kind.FORMAT,
                f"Styles and empty layers are not in the output: {', '.join(names)}. A .gpkg would keep them.",
            )
    holds_all = target is GEOPACKAGE or (target is SHAPEFILE and is_packed and all(each.types for each in sources))
    if len(sources) > 1 and not holds_all:
        listed = list_names(each.info.name for each in sources)
        raise run.refusal(f"it has several layers or tables ({listed}), and a {target.name} holds one. Write a .gpkg.")
    return [each for each in sources if each.info.has_geometry or target is GEOPACKAGE]


def _layer_names(sources: list[_Source], target: LayerFormat, run: TransformRun) -> list[str]:
    """Return a name for each layer. Where two files give the same one, their folders tell them apart."""
    own = [each.info.name for each in sources]
    times = Counter(map(str.lower, own))
    wanted = [
        "_".join([*Path(each.file_name).parent.parts, name]) if times[name.lower()] > 1 else name
        for each, name in zip(sources, own, strict=True)
    ]
    is_file_name = target is SHAPEFILE and len(sources) > 1
    names = distinct_names(
        (re.sub(r'[<>:"/\\|?*!;]', "_", each) if is_file_name else each for each in wanted), key=str.lower
    )
    for each, name in zip(sources, names, strict=True):
        if name != each.info.name:
            run.find(Kind.FORMAT, f"The layer {each.info.name} of {each.file_name} is named {name} in the output.")
    return names


def _write(source: _Source, path: Path, name: str, target: LayerFormat, run: TransformRun) -> LayerPair:
    info = source.info
    layer = None
    if info.has_geometry:
        layer = cast(LayerTransformer, run.start_layer(name, info.label, "KML" if target is KML else ""))
    if layer:
        _check_types_fit(source, target, layer)
    with source.dataset.read(info.name) as stream:
        # Ids are kept: as the key of a GeoPackage, and elsewhere as an attribute if they are more than row numbers.
        is_key = target is GEOPACKAGE and source.ids_ascend
        fields = [field_in(target, stream.schema.field(each), run) for each in attribute_fields(stream.schema)]
        own_names = [each.name for each in fields]
        defaults = info.key or ("id" if source.has_ids else "OGC_FID"), "geom" if target is GEOPACKAGE else "geometry"
        id_name, geometry_name = distinct_names([*own_names, *defaults], key=str.lower)[-2:]
        has_ids = is_key or source.has_ids
        renamed = names_in(target, [id_name, *own_names] if has_ids and not is_key else own_names, run)
        names = {ID_FIELD: renamed.pop(id_name, id_name)} | renamed if has_ids else renamed
        if has_ids:
            fields = [pa.field(ID_FIELD, pa.int64()), *fields]
        geometry = [pa.field(geometry_name, pa.binary(), metadata=WKB_FIELD)] if layer else []
        schema = pa.schema([*(each.with_name(names[each.name]) for each in fields), *geometry])

        past_180 = _Past180()
        failure: list[Exception] = []  # an error would cross GDAL only as text

        def batches() -> Iterator[pa.RecordBatch]:
            try:
                for batch in stream:
                    columns = [column_as(batch[each.name], each.type) for each in fields]
                    shapes, is_kept = _moved(batch, layer, info, target) if layer else ([], np.ones(len(batch), bool))
                    if target is KML and layer:
                        past_180.add(shapes[0].filter(is_kept))
                    yield pa.RecordBatch.from_arrays([*columns, *shapes], schema=schema).filter(is_kept)
            except Exception as error:
                failure.append(error)

        keys = {"FID": id_name if is_key else distinct_names([*schema.names, "fid"], key=str.lower)[-1]}
        options = keys | {"GEOMETRY_NAME": geometry_name} if target is GEOPACKAGE else _LAYER_OPTIONS.get(target, {})
        try:
            moved = pa.RecordBatchReader.from_batches(schema, batches())
            if target is GEOPARQUET and layer:
                geoparquet.write_layer(moved, path, geometry_name, layer, run)
            else:
                gdal.write_layer(
                    moved,
                    path,
                    layer=name,
                    driver=target.driver,
                    geometry_name=geometry_name if layer else None,
                    geometry_type=_type_name(source.types, target) if layer else None,
                    crs=layer and _label(layer, target, run),
                    layer_metadata=_without_stamps(info) if target in (GEOPACKAGE, FLATGEOBUF) else None,
                    layer_options=options,
                )
        finally:
            if failure:
                raise failure[0]
    if past_180.longitudes_deg:
        kml_gpx.set_longitudes(path, past_180.longitudes_deg, run)
    if is_key:
        names[ID_FIELD] = ID_FIELD
    return LayerPair(source.dataset, info, path, name, [layer] if layer else [], names)


def _without_stamps(info: LayerInfo) -> dict[str, str]:
    return {key: text for key, text in (info.metadata or {}).items() if not FrameRecord.parse(text)}


def _check_types_fit(source: _Source, target: LayerFormat, layer: LayerTransformer) -> None:
    has = {
        "curves": any(kind in CURVES for kind, _, _ in source.types),
        "3D surfaces": any(kind > CURVES[-1] for kind, _, _ in source.types),
        "M values": any(has_m for _, _, has_m in source.types),
    }
    if lost := [each for each in _CANNOT_HOLD.get(target, ()) if has[each]]:
        raise layer.refusal(f"GDAL would lose {' and '.join(lost)} in a {target.name}. Write a .gpkg.")


def _moved(
    batch: pa.RecordBatch, layer: LayerTransformer, info: LayerInfo, target: LayerFormat
) -> tuple[list[pa.Array], Bools]:
    old = batch[geometry_fields(batch.schema)[0]].to_pylist()
    blobs, is_kept, _ = move_wkb(layer, batch[0].to_pylist(), old, lambda: records_of(batch, info))
    if target in (GEOJSON, KML):  # whose outer rings run anticlockwise
        shapes = shapely.from_wkb(np.array(blobs, object), on_invalid="ignore")
        has_rings = np.isin(shapely.get_type_id(shapes), (_POLYGON, _MULTIPOLYGON, _COLLECTION))
        turned = shapely.to_wkb(shapely.orient_polygons(shapes), flavor="iso")
        blobs = np.where(has_rings, turned, np.array(blobs, object)).tolist()
    return [pa.array(blobs, pa.binary())], is_kept


def _label(layer: LayerTransformer, target: LayerFormat, run: TransformRun) -> str:
    """Return the CRS to give GDAL, which would shift KML to WGS 84, and names a CRS in GeoJSON only by a code."""
    code = epsg_code(layer.crs)
    if target is KML or (target is GEOJSON and not code):
        if target is GEOJSON:
            run.log.add(*against_wgs_84_output("GeoJSON with no code for its CRS", run))
        plain = layer.target.crs if layer.target.projection else None
        if plain and not plain.to_epsg():
            raise layer.refusal("GeoJSON cannot name this projection. Write a .gpkg, or add --out-projection.")
        return f"EPSG:{plain.to_epsg()}" if plain else DEGREES
    if target is SHAPEFILE:
        esri_wkt(layer)  # which refuses a CRS that a .prj cannot hold
    if target in (GEOPACKAGE, FLATGEOBUF) and layer.epoch_year and is_dynamic(layer.crs):  # GDAL takes no other
        # As JSON, since GDAL's cache of WKT forgets the epoch from the second layer on.
        described = {"type": "CoordinateMetadata", "crs": layer.crs.to_json_dict(), "coordinateEpoch": layer.epoch_year}
        return json.dumps(described)
    return f"EPSG:{code}" if code else layer.crs.to_wkt()


def _type_name(types: Counter[tuple[int, bool, bool]], target: LayerFormat) -> str:
    """Return the layer's type of geometry as its ISO code. A Shapefile has one type for single and multiple parts."""
    kinds = {kind for kind, _, _ in types}
    kinds = {max(kinds)} if target is SHAPEFILE and kinds in ({2, 5}, {3, 6}) else kinds
    kinds = set() if target is FLATGEOBUF and len(types) > 1 else kinds  # it takes no Point in a layer of Point Z
    has_z, has_m = (any(each[axis] for each in types) for axis in (1, 2))
    return str((kinds.pop() if len(kinds) == 1 else 0) + 1000 * has_z + 2000 * has_m)
