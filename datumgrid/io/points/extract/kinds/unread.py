"""Kinds of file that we know and do not read, and how to export each."""

import re

from datumgrid.errors import InputError
from datumgrid.io.layer_formats import SIGNATURE_BYTES, advice_if_not_read, format_by_signature
from datumgrid.io.points.extract.content import Content
from datumgrid.io.points.table import Table

_ZIP = rb"PK\x03\x04"
_AS_LAYER = "`datumgrid transform FILE -o FILE` moves it whole."
_FROM_GIS = "For a table, export its points from a GIS as CSV with their coordinates."
_FROM_CONTROLLER = "On the controller or in its office software, export the points as CSV."
# What the start of the file holds, and the advice.
_KINDS = {
    rb"\xd0\xcf\x11\xe0": "an old .xls or a password-protected workbook. Save it as .xlsx or CSV.",
    _ZIP + rb".{26}mimetypeapplication/vnd\.oasis": "an OpenDocument file (ODS). Save it as .xlsx or CSV.",
    rb"\x1f\x9d|BZh[1-9]1AY|\xfd7zXZ|7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd": "a compressed file. Unpack it first.",
    rb"untrusted comment: ": "a key or a signature, and no table. Keep secret keys away from the coordinates.",
    rb"%PDF-": "a PDF. Get the table that it was made from, as .xlsx or CSV.",
    rb"\x02?\s*00NM": f"an SDR33 or similar field book. {_FROM_CONTROLLER}",
    rb"(?:--[^\n]*\n)*JB,NM": f"an RW5 field book. {_FROM_CONTROLLER}",
    rb".{60}C?RINEX VERS": "RINEX, which holds observations. Process it, and export the coordinates as CSV or SINEX.",
    rb"\s*\$G[A-Z]{4},": "an NMEA log. Export its positions as CSV, as GPSBabel can.",
    rb"\W*<(?:.*?<)?JOBFile\b": f"a JobXML file. {_FROM_CONTROLLER}",
}
# An archive lists its members at its end.
_MEMBERS = {
    rb"xl/workbook\.xml": "",
    rb"xl/workbook\.bin": "a binary workbook (.xlsb). Save it as .xlsx or CSV.",
    rb"(?i)\.kml": f"a KMZ file. {_AS_LAYER} {_FROM_GIS}",
    rb"META-INF/manifest\.xml": "an OpenDocument file (ODS). Save it as .xlsx or CSV.",
    rb"PK\x05\x06": "a zip archive, and no workbook. Unpack it first.",
}


def recognises(content: Content) -> bool:
    return bool(_advice(content.data))


def read(content: Content) -> Table:
    """Refuse a kind of file that is not read, and say what to save it as."""
    raise InputError(f"{content.label}: this is {_advice(content.data)}")


def _advice(data: bytes) -> str:
    found = [advice for pattern, advice in _KINDS.items() if re.match(pattern, data[:2000], re.S)]
    found += filter(None, [advice_if_not_read(data[:SIGNATURE_BYTES])])
    if layer_format := format_by_signature(data[:SIGNATURE_BYTES]):
        found.append(f"a {layer_format.name}. {_AS_LAYER} {_FROM_GIS}")
    if re.match(_ZIP, data):
        found += [advice for pattern, advice in _MEMBERS.items() if re.search(pattern, data[-(1 << 20) :])]
    return found[0] if found else ""
