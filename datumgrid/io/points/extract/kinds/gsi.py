"""Leica GSI-8 and GSI-16: lines of words, each a number that says what it holds, a unit, and the value."""

import re
from decimal import Decimal

from datumgrid.errors import InputError, counted, list_names
from datumgrid.findings import Kind
from datumgrid.io.points.columns.layout import fixed_layout
from datumgrid.io.points.extract.content import Content
from datumgrid.io.points.problems import Problems
from datumgrid.io.points.table import Table, collect_rows

_START = re.compile(rb"\s*\*?[14]1[0-9.]{4}[+-](?:.{8}|.{16})(?: [0-9]{2}[0-9.]{4}[+-]| ?[\r\n]|$)")
_WORD = re.compile(r"([0-9]{2})[0-9.]{3}([0-9.])([+-])(.+)")
# A word's sixth character: the unit, and the decimals of its value.
_UNITS = {"0": ("m", 3), ".": ("m", 3), "1": ("ft", 3), "6": ("m", 4), "7": ("ft", 4), "8": ("m", 5)}
_TARGET, _STATION = ("81", "82", "83"), ("84", "85", "86")  # easting, northing and elevation


def recognises(content: Content) -> bool:
    return _START.match(content.text[:200]) is not None


def read(content: Content) -> Table:
    problems = Problems(content.label)
    units = set()
    skipped = []
    points: list[tuple[int, list[str], dict[str, str]]] = []
    for number, line in enumerate(content.text.decode().splitlines(), 1):
        words = _words(line.replace("\u00a0", " ").strip(" \t\x1a"))
        keys = next((keys for keys in (_TARGET, _STATION) if words and words.keys() & keys[:2]), None)
        if words is None:
            problems.add(number, "this is not a line of GSI words. Use the file as the instrument wrote it.")
        elif keys is None:
            if words:
                skipped.append(number)
        else:
            lengths = [_length(*words.pop(key)) if key in words else ("", "") for key in keys]
            units |= {unit for unit, _ in lengths if unit}
            others = {key: (sign.strip("+") + value.lstrip("0")) or "0" for key, (_, sign, value) in words.items()}
            points.append((number, [others.pop("11", ""), *(value for _, value in lengths)], others))
    if len(units) > 1:
        raise InputError(f"{content.label}: its coordinates are partly in metres and partly in feet. Export it again.")
    unit = min(units, default="m")
    extras = sorted({key for *_, others in points for key in others})
    elevation = f"elevation [{unit}]" if any(cells[3] for _, cells, _ in points) else ""
    headings = ["name", f"easting [{unit}]", f"northing [{unit}]", elevation, *(f"gsi_{key}" for key in extras)]
    layout = fixed_layout(content.label, headings, "projected")
    if skipped:
        layout.find(
            Kind.LEFT_OUT, f"skipped {counted(len(skipped), 'line')} without coordinates (line {list_names(skipped)})."
        )
    rows = ((number, [*cells, *(others.get(key, "") for key in extras)]) for number, cells, others in points)
    return collect_rows(layout, rows, problems)


def _words(line: str) -> dict[str, tuple[str, str, str]] | None:
    """Return each word's unit, sign and value, by its number."""
    line = line.removeprefix("*")
    for width in (16, 24):
        pieces = [f"{line} "[start : start + width] for start in range(0, len(line), width)]
        words = [word for piece in pieces if piece[width - 1 :] == " " and (word := _WORD.fullmatch(piece[:-1]))]
        if len(words) == len(pieces):
            return {word[1]: (word[2], word[3], word[4]) for word in words}
    return None


def _length(unit_code: str, sign: str, digits: str) -> tuple[str, str]:
    """Return a word's unit and number. A value that is not a number comes back marked, for the reader to report."""
    if unit_code not in _UNITS or not (digits.isascii() and digits.isdigit()):
        return "", f"{unit_code}{sign}{digits}"
    unit, decimals = _UNITS[unit_code]
    return unit, f"{Decimal(sign + digits).scaleb(-decimals):f}"
