"""The units that a table's titles, comments and columns of units state, where its headings state none."""

import re
from dataclasses import dataclass

from datumgrid.io.points.columns.layout import Layout
from datumgrid.io.points.columns.units import DEGREES_PER_UNIT, METRES_PER_UNIT, name_units

_UNIT = re.compile(r"(?:units?\b\W*|\bin +|หน่วย(?:เป็น)?\W*|[(\[] *)(\w+)")
_THAI_UNITS = {"ฟุต": " ft ", "กิโลเมตร": " km ", "เมตร": " m "}
_OF_SOMETHING_ELSE = re.compile(
    r"antenna|pole|\brod\b|instrument|distance|length|depth|\barea|offset|accura|precis|sigma|error|rms|toleran"
    r"|geoid|interval|width|chainage|pipe|tree|building|ระยะ|เนื้อที่"
)
_OF_A_JOB = re.compile(r"(?:distance|length) units?\b")  # a controller's one setting, which often holds for heights too
_OF_HEIGHTS = re.compile(r"height|elev|\balt|vertical|level|\b[hz]\b|ความสูง|ระดับ")
_OF_LEVELS = re.compile(r"elev|\balt|level|ระดับ")  # which may be another column than the ellipsoidal heights
_OF_POSITIONS = re.compile(r"coord|horizontal|easting|northing|\blat|\blon|angle|พิกัด")
_OF_EVERYTHING = re.compile(r"\b(?:units?|all)\b|หน่วย")


@dataclass(frozen=True)
class StatedUnit:
    """A unit that a remark states, and what it may be the unit of."""

    unit: str
    remark: str
    of_heights: bool
    of_positions: bool
    is_plain: bool  # whether the remark says what it is the unit of


def stated_units(layout: Layout) -> list[StatedUnit]:
    """Return the units that could be those of the coordinates or of the heights."""
    found = []
    for remark in (*layout.remarks, *layout.said_in_columns):
        text = remark.casefold()
        for word, unit in _THAI_UNITS.items():
            text = text.replace(word, unit)
        text = name_units(text)
        start = 0
        for match in _UNIT.finditer(text):
            if match[1] not in METRES_PER_UNIT and match[1] not in DEGREES_PER_UNIT:
                continue
            subject = text[start : match.end()]
            start = match.end()
            if _OF_A_JOB.search(subject):
                found.append(StatedUnit(match[1], remark, of_heights=True, of_positions=False, is_plain=False))
            if _OF_SOMETHING_ELSE.search(subject):
                continue
            of_heights = _OF_HEIGHTS.search(subject) is not None
            of_positions = _OF_POSITIONS.search(subject) is not None
            if of_heights or of_positions:
                is_plain = not _OF_LEVELS.search(subject)
                found.append(StatedUnit(match[1], remark, of_heights, of_positions, is_plain))
            else:
                found.append(StatedUnit(match[1], remark, True, True, _OF_EVERYTHING.search(subject) is not None))
    return found
