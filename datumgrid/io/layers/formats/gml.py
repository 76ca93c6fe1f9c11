"""What a GML file holds, found without GDAL. GDAL reads one geometry of a feature, which may be its label's."""

import re
from collections import Counter
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from xml.parsers import expat

import pyproj

from datumgrid.io.layers import limits
from datumgrid.io.layers.census import Census
from datumgrid.io.layers.formats.xml_text import blocks_of, copy_edited, mapped, prologue_end, xml_encoding
from datumgrid.io.layers.run import Run
from datumgrid.io.layers.text import in_utf8

_GML = "http://www.opengis.net/gml"
_GEOMETRY = re.compile(
    "(?:Multi|Composite|Orientable|Polyhedral|Triangulated)?(?:Point|LineString|Curve|Polygon|Surface|Solid)"
    "|LinearRing|Tin|MultiGeometry|GeometryCollection"
)
_CHAINS = "segments", "Ring", "CompositeCurve"  # each link of which starts at the last vertex of the one before
_NOT_FEATURES = "Collection", "Tuple", "CityModel"


@dataclass
class _Element:
    """An element that is still open."""

    name: str
    is_gml: bool
    attributes: dict[str, str]
    children: int = 0


@dataclass
class _Geometry:
    """One of a feature's geometries, and where it stands in the file."""

    property_name: str
    depth: int
    start: int
    end: int = 0
    vertices: int = 0


@dataclass
class GmlContents:
    """A file's census, which counts the largest geometry of each feature, and its other geometries."""

    census: Census = field(default_factory=Census)
    second_names: Counter[str] = field(default_factory=Counter)
    second_spans: list[tuple[int, int]] = field(default_factory=list)  # from each one's start tag to its end tag


def read_contents(path: Path, run: Run) -> GmlContents:
    """Read a file. The spans count in its text as UTF-8."""
    parser = expat.ParserCreate("utf-8")
    reader = _Reader(parser, run)
    try:
        with mapped(_in_utf8(path, run)) as data:
            for block in blocks_of(data):
                parser.Parse(block)
        parser.Parse(b"", True)
    except expat.ExpatError as error:
        raise run.refusal(f"its XML is damaged or cut short ({error}). Copy or export it again.") from None
    return reader.contents


def copy_for_gdal(path: Path, copy: Path, run: Run) -> None:
    """Write the file over its copy with only the largest geometry of each feature, if any has several."""
    if spans := read_contents(path, run).second_spans:
        with mapped(_in_utf8(path, run)) as data, copy.open("wb") as file:
            edits = [(start, data.find(b">", end) + 1, b"") for start, end in spans]
            copy_edited(data, [(0, prologue_end(data), b'<?xml version="1.0"?>'), *edits], file)


def _in_utf8(path: Path, run: Run) -> Path:
    return in_utf8(path, xml_encoding(path, run), run)


class _Reader:
    """Follows the elements of a file, and counts those of its features."""

    def __init__(self, parser: expat.XMLParserType, run: Run) -> None:
        self.contents = GmlContents()
        self._parser = parser
        self._run = run
        self._open: list[_Element] = []
        self._texts: list[str] = []
        self._feature_depth: int | None = None
        self._geometries: list[_Geometry] = []  # of the feature at hand
        self._geometry: _Geometry | None = None  # that is still open
        self._gml_prefixes = {"gml"}
        self._of_the_file: dict[str, str] = {}  # the attributes of its envelope
        parser.buffer_text = True
        parser.StartElementHandler = self._start
        parser.EndElementHandler = self._end
        parser.CharacterDataHandler = self._texts.append

    def _start(self, full_name: str, attributes: dict[str, str]) -> None:
        prefix, _, name = full_name.rpartition(":")
        self._gml_prefixes |= {key.partition(":")[2] for key, value in attributes.items() if _is_gml(key, value)}
        parent = self._open[-1] if self._open else _Element("", False, {})
        depth = len(self._open)
        if depth > limits.MAX_NESTING:
            raise self._run.refusal(f"{limits.nested_too_deep('its elements')}.")
        self._open.append(element := _Element(name, prefix in self._gml_prefixes, attributes))
        self._texts.clear()
        if element.is_gml and name in ("description", "identifier", "name") and self._geometry:
            return
        parent.children += 1
        if self._geometry:
            self._geometry.vertices -= parent.name in _CHAINS and parent.children > 1
        elif self._feature_depth is None:
            if parent.name.lower().endswith(("member", "members")) and not name.endswith(_NOT_FEATURES):
                self._feature_depth = depth
            if name == "Envelope":
                self._of_the_file |= attributes
        elif element.is_gml and _GEOMETRY.fullmatch(name) and parent.name != "boundedBy":
            self._geometry = _Geometry(parent.name, depth, self._parser.CurrentByteIndex)

    def _end(self, _: str) -> None:
        element = self._open[-1]
        text = "".join(self._texts).strip()
        self._texts.clear()
        if self._geometry:
            self._geometry.vertices += self._vertices_in(element, text)
        elif self._feature_depth is not None and text and not element.children:
            is_extent = any(each.name in ("boundedBy", "Envelope", "Box") for each in self._open)
            self.contents.census.values[element.name] += not is_extent
        self._open.pop()
        if self._geometry and len(self._open) == self._geometry.depth:
            self._geometry.end = self._parser.CurrentByteIndex
            if self._geometry.vertices > 0:
                self._geometries.append(self._geometry)
            self._geometry = None
        elif len(self._open) == self._feature_depth:
            self._end_feature()

    def _end_feature(self) -> None:
        largest = max(self._geometries, key=lambda each: each.vertices, default=None)
        self.contents.census.add_features([largest.vertices if largest else 0])
        for other in (each for each in self._geometries if each is not largest):
            self.contents.second_names[other.property_name] += 1
            self.contents.second_spans.append((other.start, other.end))
        self._feature_depth = None
        self._geometries = []

    def _vertices_in(self, element: _Element, text: str) -> int:
        if element.name == "coord" or (element.name == "pos" and text):
            return 1
        if element.name == "posList":
            numbers = len(text.split())
            return numbers // self._dimension(numbers)
        if element.name == "coordinates":
            between_axes, between_vertices = element.attributes.get("cs", ","), element.attributes.get("ts", " ")
            vertices = text.split(between_vertices if between_vertices.strip() else None)
            return sum(between_axes in each.strip().strip(between_axes) for each in vertices)
        return 0

    def _dimension(self, numbers: int) -> int:
        around = [*(each.attributes for each in reversed(self._open)), self._of_the_file]
        stated = next((each[key] for each in around for key in ("srsDimension", "dimension") if key in each), "")
        if stated in ("2", "3"):
            return int(stated)
        crs = next((each["srsName"] for each in around if "srsName" in each), "")
        return 3 if numbers % 2 or _has_heights(crs) else 2


def _is_gml(attribute: str, value: str) -> bool:
    return attribute.startswith("xmlns") and value.startswith(_GML)


@cache
def _has_heights(crs: str) -> bool:
    try:
        return len(pyproj.CRS(crs).axis_info) == 3
    except pyproj.exceptions.CRSError:
        return False
