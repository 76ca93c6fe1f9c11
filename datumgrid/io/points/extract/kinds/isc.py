"""A catalogue of the International Seismological Centre, in which a row has as many magnitudes as were reported."""

import re
from dataclasses import replace

from datumgrid.io.points.columns.layout import fixed_layout
from datumgrid.io.points.extract.content import Content
from datumgrid.io.points.problems import Problems
from datumgrid.io.points.table import Table, collect_rows

_HEADER = re.compile(rb'(?:^|(?<=[\r\n]))[ \t"]*EVENTID[ "]*([,;\t])[^\r\n]*DEPFIX[^\r\n]*MAG')
_NONE_FOUND = re.compile(rb"(?s)International Seismological Centre.*No events were found")
_HEADINGS = ["name", "date", "latitude", "longitude", "depth", "magnitude"]
_NUMBER = re.compile(r"-?[0-9]+(?:[.,][0-9]+)?")
_START_BYTES = 1 << 16  # the ISC's search wraps the table in a web page


def recognises(content: Content) -> bool:
    return is_a_catalogue(content.text[:_START_BYTES])


def is_a_catalogue(start: bytes) -> bool:
    return bool(_HEADER.search(start) or _NONE_FOUND.search(start))


def read(content: Content) -> Table:
    layout = replace(fixed_layout(content.label, _HEADINGS, "geographic"), header=[_HEADINGS])
    problems = Problems(content.label)
    header = _HEADER.search(content.text)
    if header is None:
        return collect_rows(layout, [], problems)
    separator = header[1].decode()
    first, *lines = content.text[header.start() :].decode().splitlines()
    headings = [heading.strip(' \t"') for heading in first.split(separator)]
    rows = []
    for number, line in enumerate(lines, len(content.text[: header.start()].splitlines()) + 2):
        cells = [cell.strip(' \t"') for cell in line.split(separator)]
        if cells[0] == "STOP":
            break
        if not any(cells):
            continue
        values = dict(zip(headings, cells, strict=False))
        if not {"DATE", "TIME", "LAT", "LON", "DEPTH"} <= values.keys():
            problems.add(number, "the row is cut short. Get the catalogue again.")
            continue
        magnitude = _magnitude(cells[headings.index("DEPFIX") + 1 :])
        date = f"{values['DATE']} {values['TIME']}"
        rows.append((number, [cells[0], date, values["LAT"], values["LON"], values["DEPTH"], magnitude]))
    return collect_rows(layout, rows, problems)


def _magnitude(cells: list[str]) -> str:
    """Return the largest moment magnitude among authors, types and values; or, as the others saturate, the largest."""
    reported = [
        (kind, value) for kind, value in zip(cells[1::3], cells[2::3], strict=False) if _NUMBER.fullmatch(value)
    ]
    of_moment = [(kind, value) for kind, value in reported if kind.lower().startswith("mw")]
    return max((value.replace(",", ".") for _, value in of_moment or reported), key=float, default="")
