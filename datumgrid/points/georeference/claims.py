"""What a file says of its own frame, zone and epoch: in its headings, its titles and comments, and its columns."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from enum import Enum, auto

import pyarrow as pa
import pyarrow.compute as pc

from datumgrid.errors import InputError
from datumgrid.geodesy.crs import parse_crs
from datumgrid.geodesy.dates import parse_epoch
from datumgrid.geodesy.datum_names import Mention, Place, mentions, pattern_of_names
from datumgrid.geodesy.frames import Frame
from datumgrid.geodesy.projection import Projection
from datumgrid.points.arrow_text import layout_of
from datumgrid.points.cell_text import plain_numerals
from datumgrid.points.parse.points import Points

_ABOUT_FRAMES = re.compile(r"(?i)datum|frame|crs|epsg|srid|system|projection|^cs\b|หลักฐาน|ระบบพิกัด|กรอบอ้างอิง")
_ZONE = re.compile(
    r"(?i)(?:(?:utm|mga)[ _]?(?:zone)?|zone|โซน|เขต(?= ?4[78]))[ _:]*([0-9]{1,2})(?![0-9]|[.,][0-9])"
    r"[ _]?(north|south|เหนือ|ใต้|[C-HJ-NP-X](?![a-z]))?"
)
_EPOCH = re.compile(
    r"(?i)(?<!first.)(?<!last.)(?<!start.)(?<!end.)(?:epoche?|[ée]poca|ห้วงเวลา|ยุค|(?:อี|เอ)พ็?อ[คก]|@)"
    r"(?:[\W_]|is|of|year|date|อ้างอิง|ปี|[พค]\.?ศ)*(?=(\w.{0,40}))"
)
_YEAR_AFTER_A_FRAME = re.compile(r"[\s,(\[_]*((?:19|20)[0-9]{2}\.[0-9]+)")
_WAS_CONVERTED = re.compile(r"(?i)(?<!be )(?:transformed|converted)|แปลง.*เป็น")
_FEW_VALUES = 200


class Source(Enum):
    """Where in a file a claim stands."""

    HEADING = auto()  # of a coordinate
    TITLE = auto()  # or a comment, or a sheet's name
    COLUMN = auto()


@dataclass(frozen=True)
class Claim:
    """One text of a file, and the datums that it names."""

    text: str
    source: Source
    column: int | None
    datums: list[Mention]

    @property
    def is_explicit(self) -> bool:
        """Whether it is plainly about the coordinates' frame, and not a passing mention."""
        return self.source is not Source.TITLE or _ABOUT_FRAMES.search(self.text) is not None

    @property
    def zones(self) -> list[tuple[int, str]]:
        """The UTM zones that it names, each with the band or the hemisphere that follows its number."""
        return [(int(number), letter.upper()) for number, letter in _ZONE.findall(self.text) if 1 <= int(number) <= 60]

    @property
    def projections(self) -> list[tuple[str, Projection]]:
        """The projected CRSs that it names by their codes."""
        found = []
        for code in (each.crs_texts[0] for each in self.datums if each.crs_texts[0].startswith("EPSG")):
            with suppress(InputError):
                found += [(code, Projection(crs))] if (crs := parse_crs(code)).is_projected else []
        return found

    @property
    def epochs(self) -> list[tuple[str, float]]:
        """The epochs that it names, each as written and as a decimal year."""
        after = (_YEAR_AFTER_A_FRAME.match(self.text, each.span[1]) for each in self.datums)
        found = []
        for rest in (match[1] for match in (*_EPOCH.finditer(self.text), *after) if match):
            words = re.split(r"[\s_]+|(?<![0-9]),|,(?![0-9])", re.split(r"[;|)\]]", rest)[0])
            for text in (" ".join(words[:count]).strip(" .") for count in (3, 2, 1)):
                with suppress(ValueError):
                    found.append((text, parse_epoch(text)))
                    break
        return found


def claims_of(points: Points, frames: tuple[Frame, ...]) -> list[Claim]:
    """Return all that a block of a file says. The user's own names for `frames` are recognised too."""
    layout, found = points.layout, []
    for source, column, raw, place in _texts(points):
        text = plain_numerals(raw[:500])
        datums = mentions(text, place, frames)
        if _WAS_CONVERTED.search(text) and len(datums) > 1:  # from one frame to the other
            is_reversed = re.search(r"(?i)from|จาก", text[datums[-2].span[1] : datums[-1].span[0]])
            datums = [datums[-2 if is_reversed else -1]]
        if datums or place > Place.ANYWHERE:
            found.append(Claim(text, source, column, datums))
    return [each for each in found if each.column is None or not layout.is_passed(each.column)]


def _texts(points: Points) -> Iterator[tuple[Source, int | None, str, Place]]:
    layout = points.layout
    for row in layout.header or [list(layout.headings)]:
        yield from ((Source.HEADING, at, row[at], Place.IN_A_TITLE) for at in points.given.columns if at < len(row))
    yield from ((Source.TITLE, None, text, Place.IN_A_TITLE) for text in layout.remarks)
    for index, (heading, _) in points.others.items():
        kind = points.table.columns[index].type
        is_of_frames = _ABOUT_FRAMES.search(heading) and not re.search(r"(?i)vert|height|elev|geoid", heading)
        if is_of_frames and len(cells := pc.unique(points.table.text(index))) <= _FEW_VALUES:
            prefix = "EPSG:" * bool(re.search(r"(?i)epsg|srid|crs", heading))
            texts = (prefix * cell.isdigit() + cell for cell in cells.to_pylist())
            yield from ((Source.COLUMN, index, text, Place.BESIDE_THE_WORD_DATUM) for text in texts)
        elif (
            layout.is_free(index) and not pa.types.is_primitive(kind) and not (points.wkt and points.wkt.index == index)
        ):
            yield from ((Source.COLUMN, index, text, Place.ANYWHERE) for text in _cells_with_names(points, index))


def _cells_with_names(points: Points, index: int) -> list[str]:
    """Return the distinct cells of a column that may name a datum. Most columns are ruled out by their bytes."""
    text = points.table.text(index)
    is_letter = layout_of(text)[0] >= ord("A")
    if not (is_letter[2:] & is_letter[1:-1] & is_letter[:-2]).any():
        return []
    cells = pc.unique(text)
    if len(cells) > _FEW_VALUES:
        cells = cells.filter(pc.match_substring_regex(cells, pattern_of_names()))
    return list(cells.to_pylist())
