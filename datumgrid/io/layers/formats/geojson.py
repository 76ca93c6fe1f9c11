"""GeoJSON, one feature at a time. All but the positions, the boxes and the CRS is written as it was read."""

import json
import mmap
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, TextIO

from datumgrid.findings import Kind
from datumgrid.io.grids.published.known_shifts import lies_far_from_wgs_84
from datumgrid.io.layers import limits
from datumgrid.io.layers.census import Census
from datumgrid.io.layers.dataset import Dataset, Survey, TextColumn, loses_digits
from datumgrid.io.layers.formats.json_stream import Members, Number, Scanner, TooLargeError, dumps
from datumgrid.io.layers.layer_crs import DEGREES, CrsLabel, epsg_code, wkt1
from datumgrid.io.layers.rewriting import MovingLayer, Rewriting
from datumgrid.io.layers.run import Run
from datumgrid.io.layers.shapes import Feature, Position, Role
from datumgrid.io.layers.stamp_text import end_of, replace_end
from datumgrid.io.layers.text import file_encoding, in_utf8, transcode

# How deep the runs of positions lie in each geometry's coordinates.
_DEPTHS = {"Point": -1, "MultiPoint": 0, "LineString": 0, "MultiLineString": 1, "Polygon": 1, "MultiPolygon": 2}
_STAMP = "datumgrid"  # a member of the outermost object
_STANDARD_MEMBERS = {"type", "id", "bbox", "geometry", "properties", "crs", "geometry_name", _STAMP}
_LARGEST_INTEGER = 2**63 - 1


@dataclass
class _Content:
    """A feature as it was read."""

    members: dict[str, Any]
    texts: list[list[Any]] = field(default_factory=list)  # each position's numbers, in the order of its positions
    boxed: list[tuple[dict[str, Any], slice]] = field(default_factory=list)  # each object with a box, and its positions


def open_dataset(path: Path, run: Run, *, is_copied: bool = False) -> Dataset:
    from datumgrid.io.layers.gdal import GdalDataset, readable_path

    readable = readable_path(in_utf8(path, file_encoding(path, run, must_be_right=not is_copied), run), ".geojson", run)
    return GdalDataset(readable, {"OGR_GEOJSON_MAX_OBJ_SIZE": "0"}, {"DATE_AS_STRING": "YES"})


def survey(path: Path, run: Run) -> Survey:
    path = in_utf8(path, file_encoding(path, run), run)

    def as_text(name: str | None) -> Iterator[str | None]:
        """Yield one property's values, or the features' ids for None."""
        for feature in _features_in(path, run):
            value = feature.own.members.get("id") if name is None else feature.record.get(name)
            if value is None:
                yield None
            else:
                yield str(value) if isinstance(value, str) else dumps(value)

    census = Census()
    last_id = -1
    has_ids = False
    ids_ascend = True
    names, long_numbers, fractions, long_integers = set[str](), set[str](), set[str](), set[str]()
    for feature in _features_in(path, run):
        census.add_feature(feature)
        census.add_record(feature.record)
        id_ = feature.own.members.get("id")
        members = feature.own.members
        has_ids |= id_ is not None
        ids_ascend &= type(id_) is Number and id_.isdigit() and last_id < (last_id := int(id_)) <= _LARGEST_INTEGER
        names |= feature.record.keys()
        for name, value in feature.record.items():
            if type(value) is Number:
                is_integer = value.lstrip("-").isdigit() and abs(float(value)) < _LARGEST_INTEGER
                fractions.update([] if is_integer else [name])
                (long_integers if is_integer else long_numbers).update([name] if loses_digits(value) else [])
        foreign = members.keys() - _STANDARD_MEMBERS if members["type"] == "Feature" else ()
        for name in foreign:
            run.find(
                Kind.LOST_VALUES, f"The member {name} of GeoJSON features is no attribute, and is not in the output."
            )
        if isinstance(feature.record, Members):
            run.find(
                Kind.LOST_VALUES,
                f"Feature {feature.id} has two properties of one name, and only the last is in the output.",
            )
        if any(len(each) > 3 for each in feature.own.texts):
            run.find(Kind.LOST_VALUES, "The fourth number of GeoJSON positions is not in the output.")
    verbatim: dict[str, TextColumn] = {
        name: partial(as_text, name) for name in long_numbers | (long_integers & fractions)
    }
    if has_ids and not ids_ascend:  # so they cannot be a key
        verbatim["feature_id" if "id" in names else "id"] = partial(as_text, None)
    with _readable(run):
        return Survey({"": _label(path)}, {"": verbatim}, census, has_ids and ids_ascend)


def rewrite(source: Path, destination: Path, run: Rewriting) -> list[MovingLayer]:
    encoding = file_encoding(source, run, must_be_right=False)
    source = in_utf8(source, encoding, run)
    written = destination if encoding == "utf-8" else run.scratch_file("utf-8")
    with _readable(run), _open(source, "r") as old, _open(written, "w") as new:
        layer = run.start_layer("", label := _label(source))
        new.write("\ufeff" if encoding.startswith("utf-16") else "")
        is_labelled = bool(label.crs or layer.target.projection or lies_far_from_wgs_84(layer.target.frame))
        _rewrite_object(Scanner(old), new, layer, is_labelled)
    if written != destination:
        transcode(written, "utf-8", destination, encoding, run)
    return [layer]


def stamp(path: Path, run: Rewriting) -> None:
    """Add a last member to the outermost object."""
    end = end_of(path)
    closing = end[end.rindex("}") :]
    replace_end(path, closing, f', "{_STAMP}": {json.dumps(run.record)}{closing}')


def stamps(path: Path, run: Run) -> list[str]:
    found = re.findall(rf'''"{_STAMP}"\s*:\s*("(?:[^"\\\n]|\\["\\/]|\\u[0-9a-f]{{4}})*")''', end_of(path))
    return [json.loads(text, strict=False) for text in found[-1:]]


@contextmanager
def _readable(run: Run) -> Iterator[None]:
    try:
        yield
    except TooLargeError:
        raise run.refusal(limits.feature_too_large()) from None
    except RecursionError:
        raise run.refusal(f"{limits.nested_too_deep('its values')}.") from None
    except ValueError as error:
        raise run.refusal(f"this is not GeoJSON: {getattr(error, 'msg', error)}. Export it again.") from None


def _open(path: Path, mode: str) -> Any:
    return path.open(mode, encoding="utf-8", newline="")


def _features_in(path: Path, run: Run) -> Iterator[Feature]:
    with _readable(run), _open(path, "r") as file:
        members = {}
        for name, value in Scanner(file).members():
            members[name] = value
            if isinstance(value, Iterator):
                yield from (_feature(each, number) for number, each in enumerate(value))
        if "features" not in members:
            yield _feature(members, 0, is_top=True)


def _label(path: Path) -> CrsLabel:
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        may_have_one = re.search(rb'"(?:crs|coordRefSys)"', data) is not None
    with _open(path, "r") as text:
        if may_have_one:
            for name, value in Scanner(text).members():
                if name == "coordRefSys":
                    raise ValueError("it is JSON-FG, with a coordRefSys member")
                if name == "crs" and value is not None:
                    named = value.get("properties") if isinstance(value, dict) else None
                    if not isinstance(named, dict) or not (named.get("name") or named.get("code")):
                        raise ValueError("its crs member names no CRS")
                    return CrsLabel(str(named.get("name") or f"EPSG:{named['code']}"))
    return CrsLabel(default=DEGREES, wgs_84_by="GeoJSON with no crs member")


def _rewrite_object(scanner: Scanner, file: TextIO, layer: MovingLayer, is_labelled: bool) -> None:
    label: dict[str, Any] = {}
    if is_labelled:
        code = epsg_code(layer.crs)
        name = f"urn:ogc:def:crs:EPSG::{code}" if code else wkt1(layer.crs) or layer.crs.to_wkt()
        label["crs"] = {"type": "name", "properties": {"name": name}}
    members: dict[str, Any] = {}
    box = None
    sides = _Sides()
    for name, value in scanner.members():
        if isinstance(value, Iterator):
            box = members.pop("bbox", None)
            members["type"] = "FeatureCollection"
            file.write(dumps(members | label | {"features": []}).removesuffix("]}"))
            features = layer.move_each(_feature(each, number) for number, each in enumerate(value))
            for number, feature in enumerate(each for each in features if each.is_kept):
                file.write(("," if number else "") + "\n" + _written(feature, layer))
                sides.add([] if layer.target.projection else feature.positions)
            members = {"features": None}
        elif name not in ("crs", _STAMP):
            members[name] = value
    if "features" not in members:  # one feature, or one geometry
        (feature,) = layer.move_each([_feature(members | label, 0, is_top=True)])
        file.write(_written(feature, layer) if feature.is_kept else '{"type": "FeatureCollection", "features": []}')
        return
    if (box := members.pop("bbox", box)) and layer.summary.vertices:
        members["bbox"] = _box(box, layer.extent.tolist(), sides, layer)
    rest = {name: value for name, value in members.items() if name not in ("features", "type")}
    file.write("\n]" + (", " + dumps(rest)[1:] if rest else "}") + "\n")


def _feature(members: Any, number: int, is_top: bool = False) -> Feature:
    if not isinstance(members, dict) or (members.get("type") != "Feature" and not is_top):
        raise ValueError(f"item {number} of its features is not a Feature")
    record = members.get("properties")
    feature = Feature(members.get("id", number), record if isinstance(record, dict) else {}, own=_Content(members))
    _add_part(feature, members, 0, may_have_crs=is_top)
    feature.weight = len(feature.own.texts)  # its numbers are held as text too
    return feature


def _add_part(feature: Feature, part: Any, level: int, may_have_crs: bool = False) -> None:
    """Add the positions of a feature or a geometry."""
    kind = str(part.get("type")) if isinstance(part, dict) else ""
    texts = feature.own.texts
    if level > limits.MAX_NESTING:
        raise RecursionError
    if isinstance(part, Members):
        raise ValueError(f"feature {feature.id} has a member twice")
    # JSON-FG's "place" is a second geometry. Any other member of that name is just the user's own.
    has_place = kind and isinstance(place := part.get("place"), dict) and {"coordinates", "geometries"} & set(place)
    if has_place or (kind and part.get("crs") and not may_have_crs):
        raise ValueError(f"feature {feature.id} has a CRS or a place of its own")
    first = len(texts)
    if kind in ("Feature", "GeometryCollection"):
        for inner in filter(None, [part.get("geometry")] if kind == "Feature" else part.get("geometries") or []):
            _add_part(feature, inner, level + 1)
    elif kind not in _DEPTHS:
        raise ValueError(f"feature {feature.id} has a geometry of no known type")
    elif items := part.get("coordinates"):
        _add_runs(feature, kind, [items] if kind == "Point" else items, max(_DEPTHS[kind], 0), 0)
    if part.get("bbox") and len(texts) > first:
        feature.own.boxed.append((part, slice(first, len(texts))))


def _add_runs(feature: Feature, kind: str, items: Any, depth: int, index: int) -> None:
    if not isinstance(items, list) or (depth == 0 and not all(map(_is_position, items))):
        raise ValueError(f"feature {feature.id} has coordinates that are not those of a {kind}")
    if depth == 0:
        role = (Role.HOLE if index else Role.OUTER) if "Polygon" in kind else Role.OPEN
        feature.runs.append((role, [[*map(float, each[:3])] for each in items]))
        feature.own.texts += items
    for index, item in enumerate(items if depth else ()):
        _add_runs(feature, kind, item, depth - 1, index)


def _is_position(item: Any) -> bool:
    return type(item) is list and len(item) > 1 and {*map(type, item[:3])} == {Number}


def _written(feature: Feature, layer: MovingLayer) -> str:
    positions, decimals = feature.positions, layer.decimals
    for position, texts in zip(positions, feature.own.texts, strict=True):
        texts[:2] = Number(f"{position[0]:.{decimals}f}"), Number(f"{position[1]:.{decimals}f}")
        if len(position) > 2 and position[2] != float(texts[2]):
            texts[2] = Number(position[2])
    for part, own in feature.own.boxed:
        part["bbox"] = _box(part["bbox"], positions[own], _Sides().add(positions[own]), layer)
    return dumps(feature.own.members)


@dataclass
class _Sides:
    """The sides of a box across 180°: the least longitude in the east, and the largest in the west."""

    west_deg: float = float("inf")
    east_deg: float = float("-inf")

    def add(self, positions: list[Position]) -> "_Sides":
        self.west_deg = min([self.west_deg, *(each[0] for each in positions if each[0] >= 0)])
        self.east_deg = max([self.east_deg, *(each[0] for each in positions if each[0] < 0)])
        return self


def _box(old: Any, positions: list[Position], sides: _Sides, layer: MovingLayer) -> list[float]:
    """Return a bbox of the old one's form. In one that crosses 180°, the west side is the larger number."""
    old = old if isinstance(old, list) and len(old) in (4, 6) and _is_position(old[:4]) else [0] * 4
    axes = [axis for axis in zip(*positions, strict=False) if axis[0] == axis[0]][: len(old) // 2]
    low, high = ([extreme(axis) for axis in axes] for extreme in (min, max))
    crosses = type(east := old[len(old) // 2]) is Number and float(old[0]) > float(east)
    if crosses and not layer.target.projection and low[0] < 0 <= high[0]:
        low[0], high[0] = sides.west_deg, sides.east_deg
    return [round(each, layer.decimals) for each in (*low, *high)]
