"""Mending KML around GDAL, which passes over some of what Google Earth reads, and tears a shape that ends at 180°."""

import mmap
import re
from collections.abc import Iterator, Mapping

from datumgrid.io.layers.formats.xml_text import Edit

_LONE_RING = re.compile(rb"(?s)<(?:\w+:)?Polygon\b.*?</(?:\w+:)?Polygon>|</?(?:\w+:)?(LinearRing)\b")
_HOLES = re.compile(rb"(?s)<((?:\w+:)?innerBoundaryIs)\s*>.*?</\1\s*>")
_END_OF_RING = re.compile(rb"</(?:\w+:)?LinearRing\s*>")
_NAMED = re.compile(rb"""<(?:\w+:)?(SimpleField|SimpleData|Data)\s[^>]*?\bname\s*=\s*("[^"]*"|'[^']*')""")
_END_OF_SCHEMA = re.compile(rb"</(\w+:|)Schema\s*>")
_OF_SCHEMA_DATA = re.compile(rb"<(/?)(\w+:|)(SchemaData|SimpleData)\b([^>]*?)(/?)>")
_COORDINATES = re.compile(rb"<coordinates>([^<]*)")
_LONGITUDE = re.compile(rb"([^\s,]+),\S+")


def edits_for_reading(data: mmap.mmap) -> list[Edit]:
    """Return the changes, in order, after which GDAL reads all of a file."""
    # It damages a ring that is in no polygon, so that becomes a line.
    lines = [(*found.span(1), b"LineString") for found in _LONE_RING.finditer(data) if found[1]]
    return sorted([*lines, *_holes_apart(data), *_fields_listed(data)])


def _holes_apart(data: mmap.mmap) -> Iterator[Edit]:
    """GDAL reads one ring of each inner boundary."""
    for boundary in _HOLES.finditer(data):
        for ring in list(_END_OF_RING.finditer(data, *boundary.span()))[:-1]:
            yield ring.end(), ring.end(), b"</%b><%b>" % (boundary[1], boundary[1])


def _fields_listed(data: mmap.mmap) -> Iterator[Edit]:
    """Where a file has a schema, GDAL reads only the fields in it. Where it has none, it reads no SimpleData."""
    named = dict.fromkeys((found[1], found[2]) for found in _NAMED.finditer(data))
    listed = {name[1:-1] for element, name in named if element == b"SimpleField"}
    unlisted = {name[1:-1]: name for _, name in named if name[1:-1] not in listed}
    if not unlisted:
        return
    schemas = list(_END_OF_SCHEMA.finditer(data))
    for end in schemas:
        fields = (b'<%bSimpleField name=%b type="string"/>' % (end[1], name) for name in unlisted.values())
        yield end.start(), end.start(), b"".join(fields)
    if schemas:
        return
    for tag in _OF_SCHEMA_DATA.finditer(data):
        is_end, prefix, element, attributes, is_empty = tag.groups()
        if element == b"SchemaData" or is_empty:
            yield *tag.span(), b""
        elif is_end:
            yield *tag.span(), b"</%bvalue></%bData>" % (prefix, prefix)
        else:
            yield *tag.span(), b"<%bData%b><%bvalue>" % (prefix, attributes, prefix)


def edits_of_longitudes(data: mmap.mmap, longitudes_deg: Mapping[int, float]) -> Iterator[Edit]:
    """Yield the changes that give these vertices, by their numbers in a file that GDAL wrote, these longitudes."""
    vertices = (each for run in _COORDINATES.finditer(data) for each in _LONGITUDE.finditer(data, *run.span(1)))
    for number, vertex in enumerate(vertices):
        if number in longitudes_deg:
            yield *vertex.span(1), b"%.12f" % longitudes_deg[number]
