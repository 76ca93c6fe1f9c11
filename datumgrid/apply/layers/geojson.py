"""GeoJSON, one feature at a time. All but the positions, the boxes and the CRS is written as it was read."""

import json
import mmap
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TextIO

from datumgrid.apply.layers.mover import DEGREES, Layer, Mover
from datumgrid.apply.layers.planes import epsg_code
from datumgrid.apply.layers.shapes import Feature, Position, Role

# How deep the runs of positions lie in each geometry's coordinates.
_DEPTHS = {"Point": -1, "MultiPoint": 0, "LineString": 0, "MultiLineString": 1, "Polygon": 1, "MultiPolygon": 2}
_DECODER, _SPACE = json.JSONDecoder(strict=False), re.compile(r"[\s\ufeff]*")
_BLOCK_CHARACTERS = 1 << 20


def rewrite(source: Path, destination: Path, mover: Mover) -> None:
    try:
        own_crs = _own_crs(source)
        layer = mover.layer("", own_crs, usual=DEGREES)
        with _open(source, "r") as old, _open(destination, "w") as new:
            _rewrite_object(_Scanner(old), new, layer, is_labelled=bool(own_crs or layer.target.projection))
    except (ValueError, RecursionError) as error:
        raise mover.refusal(f"this is not GeoJSON: {getattr(error, 'msg', error)}. Export it again.") from None


def _open(path: Path, mode: str) -> Any:
    # Bytes that are not UTF-8 pass through as they are.
    return path.open(mode, encoding="utf-8", errors="surrogateescape", newline="")


def _own_crs(path: Path) -> str | None:
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        if data.find(b'"crs"') < 0:
            return None
    with _open(path, "r") as text:
        for name, value in _Scanner(text).members():
            if name == "crs" and value is not None:
                named = value.get("properties") if isinstance(value, dict) else None
                if not isinstance(named, dict) or not {"name", "code"} & named.keys():
                    raise ValueError("its crs member names no CRS")
                return str(named.get("name") or f"EPSG:{named['code']}")
    return None


def _rewrite_object(scanner: "_Scanner", file: TextIO, layer: Layer, is_labelled: bool) -> None:
    label: dict[str, Any] = {}
    if is_labelled:
        code = epsg_code(layer.crs)
        name = f"urn:ogc:def:crs:EPSG::{code}" if code else layer.crs.to_wkt("WKT1_GDAL")
        label["crs"] = {"type": "name", "properties": {"name": name}}
    else:
        layer.note_no_label("Standard GeoJSON")
    members: dict[str, Any] = {}
    box = None
    for name, value in scanner.members():
        if isinstance(value, Iterator):
            box, members["type"] = members.pop("bbox", None), "FeatureCollection"
            file.write(_dumps(members | label | {"features": []}).removesuffix("]}"))
            features = layer.move_each(_feature(each, number) for number, each in enumerate(value))
            for number, feature in enumerate(each for each in features if each.is_kept):
                file.write(("," if number else "") + "\n" + _written(feature, layer))
            members = {"features": None}
        elif name != "crs":
            members[name] = value
    if "features" not in members:  # one feature, or one geometry
        (feature,) = layer.move_each([_feature(members | label, 0, is_top=True)])
        file.write(_written(feature, layer) if feature.is_kept else '{"type": "FeatureCollection", "features": []}')
        return
    if (box := members.pop("bbox", box)) and layer.account.vertices:
        members["bbox"] = _box(box, [_rounded(each, layer) for each in layer.extent.tolist()])
    rest = {name: value for name, value in members.items() if name not in ("features", "type")}
    file.write("\n]" + (", " + _dumps(rest)[1:] if rest else "}") + "\n")


def _feature(content: Any, number: int, is_top: bool = False) -> Feature:
    """Its `own` is the content, and each object in it that has a box, with that object's positions."""
    if not isinstance(content, dict) or (content.get("type") != "Feature" and not is_top):
        raise ValueError(f"item {number} of its features is not a Feature")
    record, boxed = content.get("properties"), list[tuple[dict[str, Any], list[Position]]]()
    feature = Feature(content.get("id", number), record if isinstance(record, dict) else {}, own=(content, boxed))

    def add_runs(kind: str, items: Any, depth: int, index: int) -> None:
        if not isinstance(items, list) or (depth == 0 and not all(map(_is_position, items))):
            raise ValueError(f"feature {feature.id} has coordinates that are not those of a {kind}")
        if depth == 0:
            feature.runs.append(((Role.HOLE if index else Role.OUTER) if "Polygon" in kind else Role.OPEN, items))
        for index, item in enumerate(items if depth else ()):
            add_runs(kind, item, depth - 1, index)

    def visit(part: Any) -> None:
        kind, first = str(part.get("type")) if isinstance(part, dict) else "", len(feature.runs)
        if kind and ((part.get("crs") and not (is_top and part is content)) or part.get("place")):
            raise ValueError(f"feature {feature.id} has a CRS or a place of its own")
        if kind in ("Feature", "GeometryCollection"):
            for inner in filter(None, [part.get("geometry")] if kind == "Feature" else part.get("geometries") or []):
                visit(inner)
        elif kind not in _DEPTHS:
            raise ValueError(f"feature {feature.id} has a geometry of no known type")
        elif items := part.get("coordinates"):
            add_runs(kind, [items] if kind == "Point" else items, max(_DEPTHS[kind], 0), 0)
        if part.get("bbox") and (positions := [each for _, run in feature.runs[first:] for each in run]):
            boxed.append((part, positions))

    visit(content)
    return feature


def _is_position(item: Any) -> bool:
    return type(item) is list and len(item) > 1 and all(type(value) in (float, int) for value in item[:3])


def _written(feature: Feature, layer: Layer) -> str:
    content, boxed = feature.own
    for position in feature.positions:
        position[:] = _rounded(position, layer)
    for part, positions in boxed:
        part["bbox"] = _box(part["bbox"], positions)
    return _dumps(content)


def _rounded(position: Position, layer: Layer) -> Position:
    return [round(position[0], layer.decimals), round(position[1], layer.decimals), *position[2:]]


def _box(old: Any, positions: list[Position]) -> list[float]:
    axes = [axis for axis in zip(*positions, strict=False) if axis[0] == axis[0]]
    return [extreme(axis) for extreme in (min, max) for axis in axes[: 3 if isinstance(old, list) and old[4:] else 2]]


def _dumps(content: Any) -> str:
    return json.dumps(content, ensure_ascii=False)


class _Scanner:
    """Reads the members of the outermost object, and its features one by one."""

    def __init__(self, file: TextIO) -> None:
        self._file, self._text, self._at = file, "", 0

    def members(self) -> Iterator[tuple[str, Any]]:
        for _ in self._items("{", "}"):
            name = self._value()
            self._expect(":")
            if name == "features":
                yield name, (features := (self._value() for _ in self._items("[", "]")))
                for _ in features:  # those that the caller had no use for
                    pass
            else:
                yield name, self._value()
        if self._next():
            raise ValueError("more follows its end")

    def _items(self, opening: str, closing: str) -> Iterator[None]:
        self._expect(opening)
        is_first = True
        while self._next() != closing:
            if not is_first:
                self._expect(",")
            is_first = False
            yield
        self._at += 1

    def _expect(self, character: str) -> None:
        if (found := self._next()) != character:
            raise ValueError(f"it has {found!r} where {character!r} belongs" if found else "it is cut short")
        self._at += 1

    def _next(self) -> str:
        while True:
            self._at = _SPACE.match(self._text, self._at).end()  # type: ignore[union-attr]
            if self._at < len(self._text) or not self._read_more():
                return self._text[self._at : self._at + 1]

    def _value(self) -> Any:
        self._next()
        while True:
            try:
                value, end = _DECODER.raw_decode(self._text, self._at)
            except json.JSONDecodeError:
                if not self._read_more():
                    raise
            else:
                if end < len(self._text) - 2 or not self._read_more():  # a number may go on in the next block
                    self._at = end
                    return value

    def _read_more(self) -> bool:
        if block := self._file.read(max(_BLOCK_CHARACTERS, len(self._text) - self._at)):
            self._text, self._at = self._text[self._at :] + block, 0
        return bool(block)
