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
_WITH_POSITIONS = (
    "Give PBO .pos, tenv3 or SINEX files, or a table of name, date, latitude, longitude, de (mm), dn (mm)."
)
GLOBK_SERIES = "For series, give the .pos files that tssum makes of such reports, or SINEX files."
_GLOBK_REPORT = re.compile(rb"GLOBK Ver [0-9.]+\w*, Global solution")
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
    rb"(?i)(?:\s*#[^\n]*\n)*\s*# ?sampling period[^\n]*\n(?:\s*#[^\n]*\n)*\s*[0-9]{5}[.\s]": (
        f"a series in Hector's .mom format, which has one axis of offsets and no position. {_WITH_POSITIONS}"
    ),
    rb"\s*[12][0-9]{3}\.[0-9]{5,}(?: +-?[0-9]+\.[0-9]+){10} +[12][0-9]{3}(?: +[0-9]+){5}\s": (
        f"a .series file of JPL's GipsyX, which has offsets and no position. {_WITH_POSITIONS}"
    ),
    rb"\s*[A-Z ]{4} [0-9]{4}/[0-9]{2}/[0-9]{2} [^\n]*\n[^\n]* CMT: ?[0-9][^\n]*\nCENTROID:": (
        "a catalogue in the Global CMT project's NDK format. Give the CSV file of the USGS or the ISC, or a table of "
        "name, date, latitude, longitude and magnitude."
    ),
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
    if _GLOBK_REPORT.search(data[:20_000]) and b"SUMMARY VELOCITY ESTIMATES" not in data:
        found.append(f"a report of GLOBK's (.org), with no velocities. {GLOBK_SERIES}")
    if layer_format := format_by_signature(data[:SIGNATURE_BYTES]):
        found.append(f"a {layer_format.name}. {_AS_LAYER} {_FROM_GIS}")
    if re.match(_ZIP, data):
        found += [advice for pattern, advice in _MEMBERS.items() if re.search(pattern, data[-(1 << 20) :])]
    return found[0] if found else ""
