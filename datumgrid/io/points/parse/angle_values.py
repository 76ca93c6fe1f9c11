"""From the columns of a table's angles to degrees."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from datumgrid.arrays import Floats, Ints
from datumgrid.findings import Kind
from datumgrid.io.points.cell_text import plain_numerals
from datumgrid.io.points.columns.layout import PASS_THROUGH
from datumgrid.io.points.columns.units import DEGREES_PER_UNIT, UNIT_NAMES
from datumgrid.io.points.parse.angles import HEMISPHERE_WORDS, Axis, join_parts, parse_angle
from datumgrid.io.points.parse.cell_values import Values
from datumgrid.io.points.parse.packing import LARGEST_CHANCE, chance_of_minutes, chance_of_seconds
from datumgrid.io.points.table import Column, as_floats, matching, plain_numbers, trimmed

AXES: tuple[Axis, Axis] = ("latitude", "longitude")
_PLAIN_DMS = r"^(?P<sign>-?)(?P<d>[0-9]{1,3})[ |](?P<m>[0-5]?[0-9])[ |](?P<s>[0-5]?[0-9](?:\.[0-9]{1,12})?)$"
_ONE_NUMBER = re.compile(r"([NSEW+-]? ?)([0-9]+)(?:[.,]([0-9]*))?( ?[NSEW]?)")
_SIGNS = {"+": 1, "1": 1, "+1": 1, "-": -1, "-1": -1}


class AngleValues:
    """Reads a table's latitudes and longitudes, in whichever form they are written."""

    def __init__(self, values: Values) -> None:
        self._values = values
        self._table = values.table
        self._layout = values.layout
        self._numbers = {axis: self._table.matches(self._layout.found[axis], _ONE_NUMBER) for axis in AXES}
        self.units = {axis: self._unit(axis) for axis in AXES}  # empty where nothing says

    def read(self) -> Floats:
        """Return latitude and longitude as rows."""
        lat_deg, lon_deg = map(self._read, AXES)
        refuse = self._values.refuse
        beyond, large = np.abs(lat_deg) > 90, np.abs(lat_deg) > 360
        swapped = beyond & ~large & (np.abs(lon_deg) <= 90)
        run_together = large & (np.abs(lat_deg) < 9000) & (np.abs(lat_deg) % 100 < 60) & (np.abs(lon_deg) % 100 < 60)
        refuse("latitude", swapped, "is beyond 90°. The latitude and longitude columns look swapped.")
        refuse(
            "latitude", run_together, f"is beyond 90°. If it is DDMM.mmm, add {self._layout.with_unit('ddmm', *AXES)}."
        )
        refuse(
            "latitude", beyond & ~swapped & ~run_together, "is beyond 90°. Correct it; if it is a northing, head it so."
        )
        refuse("longitude", ~large & (np.abs(lon_deg) > 360), "is not within −360° to 360°. Correct it.")
        return np.stack([lat_deg, lon_deg])

    def describe(self) -> str:
        if "latitude minutes" in self._layout.found and "latitude seconds" not in self._layout.found:
            return "degrees, minutes"
        return " and ".join(dict.fromkeys(UNIT_NAMES[unit or "deg"] for unit in self.units.values()))

    def as_packed(self) -> Floats | None:
        """Return what the angles would be if they were packed, where they are bare numbers.

        NaN for those that cannot be.
        """
        if any(unit not in ("", "deg") for unit in self.units.values()):
            return None
        texts = (pc.replace_substring(self._table.text(self._layout.found[axis]), ",", ".") for axis in AXES)
        steps = np.abs([plain_numbers(pc.utf8_trim(text, "NSEW ")) for text in texts]) * 1e4 + 1e-9
        minutes = steps // 100 % 100
        seconds = steps % 100
        return np.where((minutes < 60) & (seconds < 60), steps // 1e4 + minutes / 60 + seconds / 3600, np.nan)

    def find_if_packed(self) -> None:
        """Find decimal angles of which so many also read as degrees and minutes that chance is no explanation."""
        layout = self._layout
        is_stated = all("[" in layout.picks.get(layout.found[axis], "") for axis in AXES)
        if is_stated or any(unit not in ("", "deg") for unit in self.units.values()):
            return
        numbers = [(axis, match[2], match[3] or "") for axis in AXES for match in self._numbers[axis] if match]
        if (of_minutes := chance_of_minutes(numbers)) is None:
            return
        of_seconds = chance_of_seconds(numbers)
        if of_seconds is not None and of_minutes * of_seconds < LARGEST_CHANCE:
            form, option = "DDD.MMSS", "--packed-dms"
        elif of_minutes < LARGEST_CHANCE:
            form = "DDD.MMmmm"
            option = layout.with_unit("dd.mm", *AXES)
        else:
            return
        layout.find(
            Kind.ANGLES,
            f"every angle also reads as {form}, which decimal degrees would hardly do. "
            f"If they are packed, add {option}.",
        )

    def _unit(self, axis: Axis) -> str:
        layout = self._layout
        numbers = self._numbers[axis]
        unit = layout.meaning(axis).unit
        index = layout.found[axis]
        is_given = "[" in layout.picks.get(index, "") or "(" in layout.picks.get(index, "")
        digits = max((len(each[2]) for both in self._numbers.values() for each in both if each), default=0)
        if f"{axis} minutes" in layout.found or f"{axis} seconds" in layout.found:
            if unit not in ("", "deg", "dms"):
                raise layout.refusal(f"{layout.quote(index)} is not in degrees, but has minutes beside it. Correct it.")
            return "dms"
        if unit in ("ddmm", "ddmmss") and (is_given or digits >= len(unit) - 1 or not any(numbers)):
            return unit
        if unit == "dd.mm" and is_given:
            return unit
        if self._values.options.packed_dms or (unit == "dd.mmss" and is_given):
            return "dd.mmss"
        in_titles = not unit and any(re.search(r"(?i)\bd{1,3}\.mm ?ss|packed", each) for each in layout.remarks)
        if (unit.startswith("dd") or unit == "dms" or in_titles) and any(each and each[3] for each in numbers):
            packed = layout.with_unit("dd.mm", *AXES) if unit == "dd.mm" else "--packed-dms"
            raise layout.refusal(
                f"{'a title' if in_titles else f'the heading {layout.quote(index)}'} suggests packed angles. "
                f"If they are, add {packed}. If they are decimal degrees, add {layout.with_unit('deg', *AXES)}."
            )
        if unit in DEGREES_PER_UNIT and unit != "deg":
            return unit
        is_spaced = any(re.search(r"[0-9][°dD: -]+[0-9]", cell) for cell in self._table.sample(index)[:20])
        if form := self._run_together():
            return form
        if is_spaced:
            return "dms"
        return "deg" if unit else ""

    def _run_together(self) -> str:
        """Read NMEA's `1345.07407,N` and aviation's `134504N`, which have a hemisphere and cannot be degrees."""
        lat, lon = ([each for each in self._numbers[axis] if each] for axis in AXES)
        for axis, numbers in zip(AXES, (lat, lon), strict=True):
            lettered = f"{axis} hemisphere" in self._layout.found or all(
                each[1].strip("+- ") + each[4] for each in numbers
            )
            if not numbers or len(numbers) < len(self._numbers[axis]) or not lettered:
                return ""
        lat_digits, lon_digits = ({len(each[2]) for each in numbers} for numbers in (lat, lon))
        if lat_digits <= {3, 4} and lon_digits <= {3, 4, 5} and max(lon_digits) > 3:
            return "ddmm"
        return "ddmmss" if lat_digits == {6} and lon_digits <= {6, 7} else ""

    def _read(self, axis: Axis) -> Floats:
        values = self._values
        unit = self.units[axis]
        found = self._layout.found
        if f"{axis} seconds" in found and f"{axis} minutes" not in found:
            roles = [axis, f"{axis} seconds"]  # the first holds the minutes too, or the rows are refused
        else:
            roles = [role for role in (axis, f"{axis} minutes", f"{axis} seconds") if role in found]
        if len(roles) == 1 and values.is_numeric(axis) and not unit.startswith("dd"):
            return self._signed(axis, values.numbers(axis) * DEGREES_PER_UNIT.get(unit, 1.0), None)
        parts = [trimmed(values.as_text(role)) for role in roles]
        text = pc.binary_join_element_wise(*parts, "|") if len(parts) > 1 else parts[0]
        degrees = np.full(len(text), np.nan) if unit.startswith("dd") else plain_numbers(text)
        if unit not in ("gon", "rad", "arcsec") and np.isnan(degrees).any():
            split = pc.extract_regex(text, _PLAIN_DMS)
            d, m, s = (as_floats(pc.struct_field(split, key)) for key in "dms")
            degrees = np.where(
                np.isnan(degrees), np.where(matching(text, "^-"), -1, 1) * (d + m / 60 + s / 3600), degrees
            )

        def parse(cell: str) -> float:
            cell = join_parts(cell.split("|")) if len(parts) > 1 else _set_apart(cell, unit)
            return parse_angle(cell, axis, packed=unit == "dd.mmss")

        if roles[1:] == [f"{axis} seconds"]:
            values.refuse(axis, ~matching(parts[0], r"[0-9]\D+[0-9]"), "has seconds but no minutes. Head their column.")
        if unit in ("gon", "rad", "arcsec"):
            values.refuse(axis, matching(text, r"[0-9][°'dD: -]+[0-9]|°"), f"is not in {UNIT_NAMES[unit]}, as headed.")
        return self._signed(axis, values.fill(axis, text, degrees, parse) * DEGREES_PER_UNIT.get(unit, 1.0), text)

    def _signed(self, axis: Axis, degrees: Floats, text: Column | None) -> Floats:
        """Give angles the sign that a hemisphere column or the heading says."""
        layout = self._layout
        refuse = self._values.refuse
        role = f"{axis} hemisphere"
        plus, minus = "NS" if axis == "latitude" else "EW"
        if role not in layout.found and not layout.meaning(axis).towards:
            return degrees
        says_plus, says_minus = (
            np.zeros(len(degrees), bool) if text is None else matching(text, letter) for letter in (plus, minus)
        )
        if role not in layout.found:
            doubt = f"is negative under the heading {layout.quote(layout.found[axis])}, so its side is in doubt."
            refuse(
                axis, (degrees < 0) & ~says_minus, f"{doubt} To go by the sign, add {layout.with_unit('deg', *AXES)}."
            )
            return np.where(says_plus, degrees, -np.abs(degrees))
        cells = self._table.text(layout.found[role])
        labels = pc.unique(cells)
        signs = _signs_of(labels, plus, minus)[np.asarray(pc.index_in(cells, labels))]
        has_minus = -1 in _signs_of(pc.unique(self._table.overall(layout.found[role])), plus, minus)
        is_blank = np.asarray(pc.equal(cells, pa.scalar("")))
        is_settled = is_blank & ((degrees < 0) | says_plus | (not has_minus))
        refuse(role, (signs == 0) & ~is_settled, f"is not {plus} or {minus}. Correct it.")
        option = layout.option({layout.found[role]: PASS_THROUGH})
        against = ((signs > 0) & (degrees < 0)) | ((signs < 0) & says_plus)
        refuse(axis, against, f"is at odds with its hemisphere column. Correct it or, to ignore that, add {option}.")
        return np.where(signs < 0, -np.abs(degrees), degrees)


def _signs_of(labels: Column, plus: str, minus: str) -> Ints:
    """Return 1 or −1 for each label of a hemisphere, and 0 for one that names neither of these two."""
    signs = []
    for label in labels.to_pylist():
        word = plain_numerals(label).upper().strip("°. ")
        letters = HEMISPHERE_WORDS.get(word, "")
        signs.append(_SIGNS.get(word, (plus in letters) - (minus in letters)))
    return np.array(signs, int)


def _set_apart(cell: str, unit: str) -> str:
    """Put spaces between degrees and minutes that are run together, or joined by a dot."""
    number = _ONE_NUMBER.fullmatch(plain_numerals(cell)) if unit in ("ddmm", "ddmmss", "dd.mm") else None
    if number is None:
        return cell
    before = number[1]
    whole = number[2].zfill(len(unit) - 1)
    fraction = number[3] or ""
    after = number[4]
    if unit == "dd.mm":
        return f"{before}{int(whole)} {fraction.ljust(2, '0')[:2]}.{fraction[2:]}{after}"
    parts = (whole[:-2], whole[-2:]) if unit == "ddmm" else (whole[:-4], whole[-4:-2], whole[-2:])
    return f"{before}{' '.join(parts)}.{fraction}{after}"
