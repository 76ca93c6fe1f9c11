"""KML and GPX. The numbers are replaced where they stand, so folders, styles and extensions keep every byte."""

import html
import mmap
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path
from typing import BinaryIO
from urllib.parse import unquote
from xml.parsers import expat

from datumgrid.findings import Kind
from datumgrid.io.layer_formats import GPX, SIGNATURE_BYTES, format_by_signature
from datumgrid.io.layers import limits
from datumgrid.io.layers.census import Census
from datumgrid.io.layers.dataset import Dataset, Survey
from datumgrid.io.layers.formats.kml_mending import edits_for_reading, edits_of_longitudes
from datumgrid.io.layers.formats.xml_text import blocks_of, copy_edited, copy_part, mapped, prologue_end, xml_encoding
from datumgrid.io.layers.layer_crs import DEGREES, CrsLabel
from datumgrid.io.layers.rewriting import MovingLayer, Rewriting
from datumgrid.io.layers.run import Run
from datumgrid.io.layers.shapes import Feature, Position, Role
from datumgrid.io.layers.stamp_text import as_comment, end_of, replace_end
from datumgrid.io.layers.text import in_utf8, transcode

_FEATURES = "Placemark", "GroundOverlay", "PhotoOverlay", "wpt", "rtept", "trkpt"
_ON_LINES = "rtept", "trkpt"
_UNMOVED = {"LatLonBox": "ground overlay", "Location": "3D model"}
_RINGS = {"outerBoundaryIs": Role.OUTER, "innerBoundaryIs": Role.HOLE}
_NUMBER = rb"([-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
_ONE_NUMBER = re.compile(_NUMBER)
_TUPLES = {
    "coordinates": re.compile(rb"%b\s*,\s*%b(?:\s*,\s*%b)?" % (_NUMBER, _NUMBER, _NUMBER)),
    "coord": re.compile(rb"%b\s+%b(?:\s+%b)?" % (_NUMBER, _NUMBER, _NUMBER)),
}
_TAG = re.compile(rb"""<(?:[^>"']|"[^"]*"|'[^']*')*>""")
_ATTRIBUTE = re.compile(rb"""\s([\w:]+)\s*=\s*(?:"([^"]*)"|'([^']*)')""")
_BOUNDS = b"minlon", b"minlat", b"maxlon", b"maxlat"
_BOUND_FORMAT = b"%016.10f"  # of one width, so that it can be filled in at the end
_NOT_NUMBERS = re.compile(rb"(?s)<!--.*?-->|<!\[CDATA\[|\]\]>|&#(?:9|10|13|32|x0?[9aAdD]|x20);")
_LABEL = CrsLabel(DEGREES, wgs_84_by="KML or GPX")
_STAMP = re.compile(r"<!-- ([^<>]*\[datumgrid: [^<>]*\]) -->\s*\Z")


@dataclass
class _Span:
    """Some of the file's bytes, and where each number stands in them."""

    element: str
    start: int
    end: int = 0
    numbers: list[tuple[int, int, Position, int]] = field(default_factory=list)  # start, end, position and axis


def open_dataset(path: Path, run: Run, *, is_copied: bool = False) -> Dataset:
    from datumgrid.io.layers.formats.kml_gpx_reading import GpxDataset, KmlDataset

    with path.open("rb") as file:
        is_gpx = format_by_signature(file.read(SIGNATURE_BYTES)) is GPX
    # GDAL takes neither UTF-16 nor a blank line before the declaration, so it gets the file without its prologue.
    copy = run.scratch_file("layer.gpx" if is_gpx else f"{path.stem if path.stem.isalnum() else 'layer'}.kml")
    with mapped(in_utf8(path, xml_encoding(path, run, is_copied), run)) as data, copy.open("wb") as file:
        copy_edited(data, [(0, prologue_end(data), b""), *edits_for_reading(data)], file)
    return GpxDataset(copy, is_copied, run.options.ellipsoidal_z) if is_gpx else KmlDataset(copy, is_copied, run)


def survey(path: Path, run: Run) -> Survey:
    census = Census()
    has_height = set[bool]()
    with mapped(in_utf8(path, xml_encoding(path, run), run)) as data:
        reader = _Reader(data, run, reads_numbers=False)
        for feature in (each for each in reader.features() if each.runs):
            census.add_feature(feature)
            has_height |= {len(feature.positions[0]) == 3} if feature.own.element in _ON_LINES else set()
    census.values = reader.values
    if run.options.ellipsoidal_z:
        del census.values["ele"]  # which is read as Z
        if len(has_height) > 1:
            text = "Some points of its tracks or routes have no height, and get one of 0 in their lines. Write a .gpx."
            run.find(Kind.LOST_VALUES, text)
    return Survey({"": _LABEL}, census=census)


def set_longitudes(path: Path, longitudes_deg: Mapping[int, float], run: Run) -> None:
    """Give some vertices, by their numbers, other longitudes in a KML file that GDAL has written."""
    with mapped(path) as data, (edited := run.scratch_file("edited")).open("wb") as file:
        copy_edited(data, list(edits_of_longitudes(data, longitudes_deg)), file)
    edited.replace(path)


def rewrite(source: Path, destination: Path, run: Rewriting) -> list[MovingLayer]:
    layer = run.start_layer("", _LABEL, degrees_only="KML or GPX")
    encoding = xml_encoding(source, run, True)
    written = destination if encoding == "utf-8" else run.scratch_file("utf-8")
    with mapped(in_utf8(source, encoding, run)) as data, written.open("wb") as new:
        _write(data, _Reader(data, run), new, layer, 3 if run.options.ellipsoidal_z else 2)
    if written != destination:
        transcode(written, "utf-8", destination, encoding, run)
    return [layer]


def stamp(path: Path, run: Rewriting) -> None:
    """End the file with a comment, in place of an earlier run's."""
    end = end_of(path)
    earlier = _STAMP.search(end)
    line_break = "" if earlier or end.endswith(("\n", "\r")) else "\n"
    replace_end(path, earlier[0] if earlier else "", f"{line_break}<!-- {as_comment(run.record)} -->\n")


def stamps(path: Path, run: Run) -> list[str]:
    return [html.unescape(text) for text in _STAMP.findall(end_of(path))]


def _write(data: mmap.mmap, reader: "_Reader", new: BinaryIO, layer: MovingLayer, axes: int) -> None:
    done = 0
    places = list[tuple[int, int]]()

    def copy_up_to(end: int) -> None:
        nonlocal done
        while reader.bounds and reader.bounds[0][0] < end:
            start, stop, index = reader.bounds.pop(0)
            copy_part(data, done, start, new)
            places.append((new.tell(), index))
            new.write(_BOUND_FORMAT % 0)
            done = stop
        copy_part(data, done, end, new)

    for feature in layer.move_each(reader.features()):
        if not feature.is_kept:
            copy_up_to(feature.own.start)
            done = feature.own.end
            continue
        for start, end, position, axis in sorted(feature.own.numbers, key=lambda each: each[0]):
            if axis < axes:
                copy_up_to(start)
                new.write(b"%.*f" % (layer.decimals if axis < 2 else 4, position[axis]))
                done = end
    copy_up_to(len(data))
    if layer.summary.vertices:
        for place, index in places:
            new.seek(place)
            new.write(_BOUND_FORMAT % layer.extent[:, :2].flat[index])


class _Reader:
    """Finds the features of a file in UTF-8, and where their coordinates stand in it."""

    def __init__(self, data: mmap.mmap, run: Run, reads_numbers: bool = True) -> None:
        self._reads_numbers = reads_numbers
        self.values = Counter[str]()  # the attributes that are not blank, by name
        self.bounds: list[tuple[int, int, int]] = []  # GPX's: where each of the four stands, and which it is
        self._data = data
        self._run = run
        self._parser = expat.ParserCreate()
        self._open: list[tuple[str, int, dict[str, str]]] = []  # each element's name, start and attributes
        self._texts: list[str] = []
        self._ready: list[Feature] = []
        self._feature: Feature | None = None
        self._count = 0
        self._parser.StartElementHandler, self._parser.EndElementHandler = self._start, self._end
        self._parser.CharacterDataHandler = self._texts.append
        self._parser.EntityDeclHandler = lambda *_: self._refuse("it declares entities, which could hide coordinates")

    def features(self) -> Iterator[Feature]:
        done = 0
        for block in chain(blocks_of(self._data), [None]):
            try:
                self._parser.Parse(block or b"", block is None)
            except expat.ExpatError as error:
                raise self._run.refusal(f"its XML cannot be read ({error}). Export it again.") from None
            if self._feature and done - self._feature.own.start > limits.MAX_FEATURE_BYTES:
                raise self._run.refusal(limits.feature_too_large())
            done += len(block or b"")
            yield from self._ready
            self._ready.clear()

    def _refuse(self, reason: str) -> None:
        raise self._run.refusal(f"at line {self._parser.CurrentLineNumber}, {reason}.")

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        name = name.rpartition(":")[2]
        at = self._parser.CurrentByteIndex
        self._open.append((name, at, attributes))
        self._texts.clear()
        if len(self._open) > limits.MAX_NESTING:
            self._refuse(limits.nested_too_deep("its elements"))
        if name in _FEATURES and self._feature is None:
            self._count += 1
            self._feature = Feature(attributes.get("id", f"{self._count} ({name})"), own=_Span(name, at))
        elif name in _UNMOVED:
            self._run.unmoved[_UNMOVED[name]] += 1
        elif name == "bounds":
            found = self._attribute_spans(at)
            self.bounds += sorted((*found[key], index) for index, key in enumerate(_BOUNDS) if key in found)
        if {"lat", "lon"} & attributes.keys() or name in ("wpt", "rtept", "trkpt"):
            found = self._attribute_spans(at)
            self._add(Role.OPEN, [[found.get(key, (0, 0)) for key in (b"lon", b"lat")]])

    def _end(self, _: str) -> None:
        name, start, attributes = self._open.pop()
        feature = self._feature
        inner = self._tag_end(start)
        end = self._parser.CurrentByteIndex
        is_empty = self._data[inner - 2 : inner] == b"/>"
        text = "".join(self._texts).strip()
        self._texts.clear()
        if feature and text:
            self._count_value(feature.own.element, name, attributes)
        if name in _TUPLES and text:
            raw = _NOT_NUMBERS.sub(lambda found: b" " * len(found[0]), self._data[inner:end])
            if _TUPLES[name].sub(b"", raw).strip(b" \t\r\n,"):
                self._refuse(f"<{name}> holds something other than longitudes, latitudes and heights")
            role = next((_RINGS[each] for each, _, _ in self._open if each in _RINGS), Role.OPEN)
            found = (each.regs[1:] if self._reads_numbers else () for each in _TUPLES[name].finditer(raw))
            self._add(role, [[(inner + a, inner + b) for a, b in spans if a >= 0] for spans in found])
        elif name == "href" and any(each == "NetworkLink" for each, _, _ in self._open):
            own = unquote(text).removeprefix("./")  # another KML file of the same KMZ is moved in its turn
            if not any(each == own or each.endswith(f"/{own}") for each in self._run.members if each.endswith(".kml")):
                self._run.unmoved["link to another file"] += 1
        elif feature is None:
            return
        elif start == feature.own.start:
            feature.own.end = inner if is_empty else self._tag_end(end)
            self._ready.append(feature)
            self._feature = None
        elif name == "ele" and text and self._open[-1][1] == feature.own.start and feature.runs:
            self._read(feature, feature.positions[0], inner, end)
        elif name == "name" and self._open[-1][1] == feature.own.start:
            feature.id = f"{feature.id} {text!r}"
        elif text:
            key = attributes.get("name") or (self._open[-1][2].get("name", name) if name == "value" else name)
            key = "date" if key in ("when", "time") else key
            feature.record[key] = f"{feature.record[key]} and others" if key in feature.record else text

    def _count_value(self, of_element: str, name: str, attributes: dict[str, str]) -> None:
        parent, _, of_parent = self._open[-1]
        if of_element != "Placemark":
            self.values[name] += parent == of_element and not parent.endswith("Overlay")
        elif name == "SimpleData" or (name, parent) == ("value", "Data"):
            self.values[(attributes if name == "SimpleData" else of_parent).get("name", name)] += 1
        elif parent == of_element and name in ("name", "description"):
            self.values[name] += 1

    def _add(self, role: Role, tuples: list[list[tuple[int, int]]]) -> None:
        if self._feature is None:
            self._run.unmoved["position that belongs to no feature"] += 1
            return
        self._feature.runs.append((role, [[] for _ in tuples]))
        for position, spans in zip(self._feature.runs[-1][1], tuples, strict=True):
            for start, end in spans:
                self._read(self._feature, position, start, end)

    def _read(self, feature: Feature, position: Position, start: int, end: int) -> None:
        text = self._data[start:end]
        if not (_ONE_NUMBER.fullmatch(text) or _ONE_NUMBER.fullmatch(text := _NOT_NUMBERS.sub(b"", text).strip())):
            self._refuse(f"{text[:40].decode(errors='replace')!r} is not a coordinate")
        feature.own.numbers.append((start, end, position, len(position)))
        position.append(float(text))

    def _tag_end(self, start: int) -> int:
        tag = _TAG.match(self._data, start)
        return tag.end() if tag else start

    def _attribute_spans(self, start: int) -> dict[bytes, tuple[int, int]]:
        found = _ATTRIBUTE.finditer(self._data, start, self._tag_end(start))
        return {each[1]: each.span(each.lastindex or 0) for each in found}
