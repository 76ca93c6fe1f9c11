"""Angles as people write them."""

import re
from typing import Literal

from datumgrid.io.points.cell_text import CellError, plain_numerals

Axis = Literal["latitude", "longitude"]

_HEMISPHERES = {"latitude": {"N": 1, "S": -1}, "longitude": {"E": 1, "W": -1}}
HEMISPHERE_WORDS = {
    word: letters
    for letters, words in {
        "N": "NORTH NORTHERN NORD NORTE เหนือ น",
        "S": "SOUTH SOUTHERN SUD SÜD SUR SUL ใต้",
        "E": "EAST EASTERN OST EST ESTE LESTE ตะวันออก ออก",
        "W": "WEST WESTERN OUEST OESTE OVEST ตะวันตก ตก",
        **{both: f"{both[0]}/{both[1]}" for both in ("NE", "NW", "SE", "SW")},
    }.items()
    for word in (letters, *words.split())
}
_HEMISPHERE_WORD = re.compile(r"[A-ZÜ]{3,}")
_THAI_WORDS = {"เหนือ": "N", "ใต้": "S", "ตะวันออก": "E", "ตะวันตก": "W", "องศา": "°", "ฟิลิปดา": '"', "ลิปดา": "'"}
_PART = r"[0-9]{1,3}(?:\.[0-9]*)?"
_OUTER = re.compile(r"(?P<before>[NSEW])? *(?P<sign>[+-])? *(?P<body>[0-9.].*?) *(?P<after>[NSEW])?")
_DECIMAL = re.compile(r"((?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:E[+-]?[0-9]{1,3})?) *(?:°|D|DEG)?")
_SEXAGESIMAL = re.compile(
    rf"([0-9]{{1,3}})(?: *[°D:] *| +|-)(?:({_PART}) *['M]?|([0-9]{{1,2}})(?: *['M:] *| +|-)({_PART}) *(?:\"|'')?)"
)
_SECONDS_LETTER = re.compile(r"(?<=[0-9.])s(?= *[NSEW]?$)")
_PACKED = re.compile(r"([0-9]{1,3})(?:\.([0-9]*))?")
_LONGEST = 80


def parse_angle(text: str, axis: Axis, packed: bool = False) -> float:
    """Parse an angle into degrees, north and east positive. `packed` reads a bare number as DDD.MMSSsss."""
    tidy = plain_numerals(text).replace(",", ".")
    if not tidy.isascii():
        for word, mark in _THAI_WORDS.items():
            tidy = tidy.replace(word, mark)
    if "m" in tidy:  # in 13d45m10s the last letter means seconds, not south
        tidy = _SECONDS_LETTER.sub('"', tidy)
    tidy = _HEMISPHERE_WORD.sub(lambda word: HEMISPHERE_WORDS.get(word[0], word[0]), tidy.upper())
    outer = _OUTER.fullmatch(tidy) if len(tidy) <= _LONGEST else None
    if outer is None:
        raise _unreadable()
    return _sign(outer, axis) * _magnitude(outer["body"], packed)


def join_parts(parts: list[str]) -> str:
    """Join degrees, minutes and seconds into one angle's text. Below one degree, the sign may be on the next part."""
    parts = [plain_numerals(part) for part in parts]
    if not all(parts):
        raise CellError("lacks one of its parts. Fill it in, with 0 if that is meant.")
    parts[:-1] = [re.sub(r"[.,]0*(?![0-9])", "", part) for part in parts[:-1]]
    signs = [part.startswith("-") for part in parts]
    if any(signs) and any(re.search("[1-9]", part) for part in parts[: signs.index(True)]):
        raise CellError("has a sign in the middle. Put it before the degrees.")
    # A letter after the degrees belongs before them.
    parts[0] = re.sub(r"(?i)^(.*[0-9°]) ?([NSEW])$", r"\2\1", parts[0])
    sign = "-" if any(signs) else ""
    return sign + " ".join(part.removeprefix("-") for part in parts)


def format_dms(degrees: float) -> str:
    """Format an angle as `-0 30 00.00000`. Rounding comes before the split, so the seconds never reach 60."""
    steps = round(abs(degrees) * 3600 * 10**5)
    seconds, fraction = divmod(steps, 10**5)
    sign = "-" if degrees < 0 and steps else ""
    return f"{sign}{seconds // 3600} {seconds // 60 % 60:02d} {seconds % 60:02d}.{fraction:05d}"


def _sign(outer: re.Match[str], axis: Axis) -> int:
    letter = outer["before"] or outer["after"]
    if not letter:
        return -1 if outer["sign"] == "-" else 1
    if outer["before"] and outer["after"]:
        raise CellError("has two hemisphere letters. Keep one.")
    if outer["sign"] == "-" or (outer["sign"] == "+" and letter in "SW"):
        raise CellError("has both a sign and a hemisphere letter. Keep one of them.")
    if letter not in _HEMISPHERES[axis]:
        raise CellError(f"is marked {letter}, which a {axis} cannot be. The columns may be swapped.")
    return _HEMISPHERES[axis][letter]


def _magnitude(body: str, packed: bool) -> float:
    if parts := _SEXAGESIMAL.fullmatch(body):
        return _join(parts[1], parts[2] or parts[3], parts[4] or "0")
    if packed:
        if parts := _PACKED.fullmatch(body):
            digits = (parts[2] or "").ljust(4, "0")
            return _join(parts[1], digits[:2], f"{digits[2:4]}.{digits[4:]}")
        raise CellError("is not a packed angle. Write it as DDD.MMSSsss.")
    if parts := _DECIMAL.fullmatch(body):
        return float(parts[1])
    raise _unreadable()


def _join(degrees: str, minutes: str, seconds: str) -> float:
    if float(minutes) >= 60 or float(seconds) >= 60:
        raise CellError("has 60 or more minutes or seconds. Correct the value.")
    return int(degrees) + float(minutes) / 60 + float(seconds) / 3600


def _unreadable() -> CellError:
    return CellError("is not an angle. Write it like 13.8978399 or 13 53 52.22382 N.")
