"""Kinds of file that we know and do not read, and how to export each."""

from datumgrid.errors import InputError
from datumgrid.points.content import Content
from datumgrid.points.table import Table

_ADVICE = {
    (b"\xd0\xcf\x11\xe0",): "this is an old .xls or a password-protected workbook. Save it as .xlsx or CSV.",
    (b"\x1f\x8b", b"\x1f\x9d"): "the file is compressed. Unpack it first.",
}


def recognises(content: Content) -> bool:
    return any(map(content.data.startswith, _ADVICE))


def read(content: Content) -> Table:
    raise InputError(f"{content.label}: {_ADVICE[next(filter(content.data.startswith, _ADVICE))]}")
