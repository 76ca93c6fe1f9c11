"""Finding the names of datums in people's text. The names are those of PROJ's database, with the Thai ones added."""

import re
from contextlib import suppress
from dataclasses import dataclass
from enum import IntEnum
from functools import cache, lru_cache
from typing import Self

import pyproj

from datumgrid.errors import InputError
from datumgrid.geodesy import itrf
from datumgrid.geodesy.crs import frame_name, parse_crs
from datumgrid.geodesy.datums import WGS_84_KEY, datum_key
from datumgrid.geodesy.frames import WGS_84, Frame
from datumgrid.geodesy.proj_database import query

# pyproj lists the names of CRSs, but not their datums' names or their aliases.
_NAMES = """
WITH crs AS (SELECT * FROM geodetic_crs WHERE auth_name = 'EPSG' AND type = 'geographic 2D' AND NOT deprecated)
SELECT name, name, 'EPSG:' || code FROM crs
UNION ALL SELECT datum.name, crs.name, 'EPSG:' || crs.code
    FROM crs JOIN geodetic_datum datum ON datum.auth_name = 'EPSG' AND datum.code = crs.datum_code
UNION ALL SELECT alt_name, crs.name, 'EPSG:' || crs.code
    FROM crs JOIN alias_name alias ON alias.table_name = 'geodetic_crs' AND alias.code = crs.code
UNION ALL SELECT alt_name, crs.name, 'EPSG:' || crs.code
    FROM crs JOIN alias_name alias ON alias.table_name = 'geodetic_datum' AND alias.code = crs.datum_code
UNION ALL SELECT rtrim(substr(shape.name, 1, instr(shape.name || '(', '(') - 1)), 'the ellipsoid ' || shape.name,
        '+proj=longlat +R=' || (semi_major_axis * conv_factor)
    FROM ellipsoid shape JOIN unit_of_measure unit ON unit.auth_name = uom_auth_name AND unit.code = uom_code
    WHERE shape.auth_name = 'EPSG' AND NOT shape.deprecated AND shape.name GLOB '* 1[89][0-9][0-9]*'
"""
_THAI_NAMES = {
    ("Indian 1975", "EPSG:4240"): "อินเดียน 2518|อินเดียน 1975|อินเดียน|Indian 2518|Indian 75|Indian Thailand|Indian",
    ("Indian 1954", "EPSG:4239"): "อินเดียน 2497|อินเดียน 1954|Indian 54",
}
WORD = re.compile(r"อินเดียน|[0-9]+|\+|[^\W0-9_ก-๙]+")
_SAYS_FRAME = re.compile(r"(?i)(?:datum|frame|crs|system|หลักฐาน)(?:\W*(?:name|is))?\W*$")
CODE = re.compile(r"(?:epsg|srid)\W{0,3}([0-9]{4,5})(?![0-9])", re.I)
_FILE_NAME = re.compile(r"(?i)\S+\.(?:atx|pcv|sp3|clk|erp|i[0-9]{2})\b")  # such as igs14.atx
MOST_WORDS = 9


class Place(IntEnum):
    """Where a name must stand to be believed. Many datums are named after towns, and some look like a point's code."""

    ANYWHERE = 0
    IN_A_TITLE = 1
    BESIDE_THE_WORD_DATUM = 2


class Fit(IntEnum):
    """How well a name fits a frame."""

    NONE = 0
    SAYS_NOTHING = 1  # as the frame's ellipsoid does, or WGS 84, which is a label put on anything
    FAMILY = 2  # as NAD83 fits NAD83(2011)
    EXACT = 3


@dataclass(frozen=True)
class Mention:
    """A datum or an ellipsoid that a text names. One name may stand for several CRSs, and the likeliest is first."""

    name: str
    crs_texts: tuple[str, ...]
    span: tuple[int, int]

    @classmethod
    def of_crs(cls, text: str) -> Self:
        """Return the datum of a CRS that is given whole: as a code, WKT or a PROJ string."""
        name = frame_name(text)
        return cls(name if datum_key(parse_crs(text)) else f"a datum on the ellipsoid {name}", (text,), (0, 0))

    def fit(self, frame: Frame) -> Fit:
        return max(_fit(each, frame) for each in self.crs_texts)

    @property
    def is_plain_wgs_84(self) -> bool:
        """Whether it is WGS 84 with no realisation, or a datum with no name on that ellipsoid."""
        if self.crs_texts[0].startswith("name:"):
            return False
        key = datum_key(parse_crs(self.crs_texts[0]))
        return key in ("", WGS_84_KEY) and self.fit(WGS_84) > Fit.NONE


def mentions(text: str, place: Place = Place.IN_A_TITLE, frames: tuple[Frame, ...] = ()) -> list[Mention]:
    """Return the datums that a text names, in its order. The users' own names for `frames` count too."""
    text = _FILE_NAME.sub(lambda match: " " * len(match[0]), text[:500])
    found = []
    for match in CODE.finditer(text):
        with suppress(InputError):
            found.append(Mention(frame_name(f"EPSG:{match[1]}"), (f"EPSG:{match[1]}",), match.span()))
    own = {key: each for each in frames if len(key := spelling_key(each.name)) > 2}
    may_be_known = re.search(r"[0-9/]|[A-Z]{4}|อินเดียน|หลักฐาน|(?i:datum|frame|crs|system)", text)
    known = known_names() if may_be_known or place == Place.BESIDE_THE_WORD_DATUM else {}
    words = [each for each in WORD.finditer(text) if each[0].casefold() != "datum"]
    start = 0
    while start < len(words):
        for stop in range(min(start + MOST_WORDS, len(words)), start, -1):  # the longest name first
            key = spelling_key("".join(each[0] for each in words[start:stop]))
            span = (words[start].start(), words[stop - 1].end())
            if key in known and _is_believed(text, span, known[key][0], place):
                found.append(Mention(known[key][1], tuple(known[key][2]), span))
            elif key in own and place > Place.ANYWHERE and _stands_alone(text, span):
                found.append(Mention(own[key].name, (_own_text(own[key]),), span))
            else:
                continue
            start = stop - 1
            break
        start += 1
    return sorted(found, key=lambda each: each.span)


def without_datums(text: str) -> str:
    """Return the text with a space in place of each datum's name."""
    for each in reversed(mentions(text)):
        text = f"{text[: each.span[0]]} {text[each.span[1] :]}"
    return text


def spelling_key(name: str) -> str:
    """Return what all the spellings of a datum's name have in common."""
    return "".join(word for word in WORD.findall(name.casefold()) if word != "datum")


def _own_text(frame: Frame) -> str:
    return f"name:{frame.name}"


def _is_believed(text: str, span: tuple[int, int], needed: Place, place: Place) -> bool:
    """Return whether a name stands where it must. One without digits, such as DHDN, must be in capitals elsewhere."""
    name = text[span[0] : span[1]]
    is_beside = _SAYS_FRAME.search(text[: span[0]]) or re.match(r"(?i)\W*datum\b(?! ?[:=])| / ", text[span[1] :])
    is_plain_word = re.fullmatch(r"[^0-9ก-๙]+", name) and not name.isupper()
    needed = Place.BESIDE_THE_WORD_DATUM if is_plain_word else needed
    return bool(is_beside or needed <= place) and _stands_alone(text, span)


def _stands_alone(text: str, span: tuple[int, int]) -> bool:
    """Return whether a name is not part of a longer code, nor its year the start of a date."""
    before = text[: span[0]][-1:]
    is_date = re.match(r"[0-9][-/][0-9]{1,2}[-/][0-9]", text[span[1] - 1 :])
    return not (before.isascii() and before.isalnum()) and not is_date


@cache
def known_names() -> dict[str, tuple[Place, str, dict[str, None]]]:
    """Return, by the key of each spelling, where it is believed, its usual name, and the CRSs that it may mean."""
    rows = [
        (prefix + year, name, f"EPSG:{code}")
        for name, code in itrf.CODES.items()
        for prefix in ("ITRF", "IGS", "IGb", "IGc")
        for year in (name[4:], name[-2:], name[4:] if len(name) > 6 else f"19{name[-2:]}")
    ]
    rows += [(spelling, *datum) for datum, spellings in _THAI_NAMES.items() for spelling in spellings.split("|")]
    rows += query(_NAMES)
    index: dict[str, tuple[Place, str, dict[str, None]]] = {}
    for spelling, name, crs_text in rows:
        spelling = re.sub(r"^(?:D|GCS)_", "", spelling)
        if len(key := spelling_key(spelling)) > 2 and not key.isdigit():
            if key not in index:
                index[key] = _place_for(spelling), name, {}
            index[key][2][crs_text] = None
    return index


def _place_for(spelling: str) -> Place:
    if re.search(r"อินเดียน|[A-Za-z]{3}[\W_]*(?:18|19|20|25)[0-9]{2}|(?:[A-Z]{3}|IG[bc]|Indian)[\W_]*[0-9]{2}", spelling):
        return Place.ANYWHERE
    is_code = re.search(r"^[A-Z]{2}[\W_]*[0-9]{2}|[A-Z]{4}", spelling)
    return Place.IN_A_TITLE if is_code else Place.BESIDE_THE_WORD_DATUM


@lru_cache(maxsize=1024)
def _fit(crs_text: str, frame: Frame) -> Fit:
    if crs_text.startswith("name:"):
        return Fit.EXACT if crs_text == _own_text(frame) else Fit.NONE
    named = parse_crs(crs_text)
    own = frame.declared
    assert named.ellipsoid is not None
    named_key, own_key = datum_key(named), datum_key(own)
    name = frame_name(crs_text)
    own_itrf = itrf.realisation(own) or itrf.realisation_named(frame.name)
    if (own_itrf and itrf.realisation(named) == own_itrf) or (
        named_key and spelling_key(name) == spelling_key(frame.name)
    ):
        return Fit.EXACT
    if abs(named.ellipsoid.semi_major_metre - frame.axes_m[0]) > 1:
        return Fit.NONE
    if named_key in ("", WGS_84_KEY) or not (own_key or own_itrf):
        return Fit.SAYS_NOTHING
    if named_key == own_key:
        return Fit.EXACT
    if own_key == WGS_84_KEY and not own_itrf and itrf.realisation(named):
        return Fit.SAYS_NOTHING
    is_realisation = any(_is_realisation(own_name, name) for own_name in (frame.name, frame_name(frame.crs)))
    return Fit.FAMILY if is_realisation or _is_member(named, own) or _is_member(own, named) else Fit.NONE


def _is_realisation(name: str, family: str) -> bool:
    """Return whether a name is a family's with an ending, as in NAD83(2011), NAD83(CSRS)v7 or ETRF2000-PL."""
    return re.match(rf"(?i){re.escape(family)} ?(?:[(/-]|v[0-9])", name) is not None


def _is_member(crs: pyproj.CRS, ensemble: pyproj.CRS) -> bool:
    """Return whether one CRS's datum belongs to the other's ensemble, as ETRF2000 does to ETRS89."""
    members = ensemble.datum.to_json_dict().get("members", []) if ensemble.datum else []
    return crs.datum is not None and any(each["name"] == crs.datum.name for each in members)
