"""What a file says of its own frame, zone and epoch: in its headings, its titles and comments, and its columns."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from enum import Enum, auto

import pyarrow as pa
import pyarrow.compute as pc

from datumgrid.errors import InputError
from datumgrid.geodesy.crs import parse_crs
from datumgrid.geodesy.dates import parse_epoch
from datumgrid.geodesy.datum_names import Mention, Place, mentions
from datumgrid.geodesy.frame_record import FrameRecord
from datumgrid.geodesy.frames import Frame
from datumgrid.geodesy.projection import Projection
from datumgrid.io.points.cell_text import plain_numerals
from datumgrid.io.points.parse.points import Points

# The converter uses these too, so they keep to what JavaScript's patterns share with Python's. Case does not count.
ABOUT_FRAMES = r"datum|frame|crs|\bsrs|epsg|srid|system|projection|^cs\b|หลักฐาน|ระบบพิกัด|กรอบอ้างอิง"
ABOUT_HEIGHTS = r"vert|height|elev|geoid|ดิ่ง"
OF_THE_PAST = r"^input_|(?<![a-z])(?:old|orig|former|prev|prior)|เดิม|เก่า"
OF_CODES = r"epsg|srid|crs|srs"
# All that may stand beside a datum's name in a cell which holds nothing else.
BESIDE_A_NAME = r"datum|frame|epoch|utm|mga|zone|โซน|พื้นหลักฐาน|(?<=[0-9])[a-z](?![a-z])|[0-9\s.,:;/()@_-]"

ZONE = re.compile(
    r"(?:(?:utm|mga)[ _]?(?:zone)?|zone|โซน|เขต(?= ?4[78]))"
    r"(?:[\s_:=#\"-]|[,;](?! )|no\.?|number|ที่)*"  # a report has the word in one cell, and the number in the next
    r"([0-9]{1,2})(?![0-9]|[.,][0-9])"
    r"[ _]?(north|south|เหนือ|ใต้|[C-HJ-NP-X](?![a-z]))?",
    re.I,
)
_EPOCH = re.compile(
    r"(?i)(?<!first.)(?<!last.)(?<!start.)(?<!end.)(?:epoche?|[ée]poca|ห้วงเวลา|ยุค|(?:อี|เอ)พ็?อ[คก]|@)"
    r"(?:[\W_]|is|of|year|date|อ้างอิง|ปี|[พค]\.?ศ)*(?=(\w.{0,40}))"
)
_YEAR_AFTER_A_FRAME = re.compile(r"[\s,(\[_]*((?:19|20)[0-9]{2}\.[0-9]+)")
_WAS_CONVERTED = re.compile(r"(?i)(?<!be )(?:transformed|converted)|แปลง.*(?:เป็น|จาก)")
_LEADS_TO_THE_PAST = re.compile(
    r"(?i)(?:replac\w+|supersed\w+|formerly|previously|originally|instead of|\bnot\b|แทน)\W*(?:\w+\W+){0,2}$"
)
_MOST_VALUES, _TRIED_CELLS = 200, 20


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
    datums: list[Mention]
    heading: str = ""  # of its column or attribute
    column: int | None = None
    record: FrameRecord | None = None  # where datumgrid itself wrote it

    def __str__(self) -> str:
        where = f"in the column {self.heading!r}, " if self.source is Source.COLUMN else ""
        return f"{where}{self.text[:80]!r}"

    @property
    def is_explicit(self) -> bool:
        """Whether it is plainly about the coordinates' frame, and not a passing mention."""
        return self.source is not Source.TITLE or re.search(ABOUT_FRAMES, self.text, re.I) is not None

    @property
    def zones(self) -> list[tuple[int, str]]:
        """The zones that it names, each with the band or the hemisphere that follows its number."""
        if self.record:
            return []
        return [(int(number), letter.upper()) for number, letter in ZONE.findall(self.text) if 1 <= int(number) <= 60]

    @property
    def projections(self) -> list[tuple[str, Projection]]:
        """The projected CRSs that it names by their codes."""
        found = []
        for code in (each.crs_texts[0] for each in self.datums if each.crs_texts[0].startswith("EPSG")):
            with suppress(InputError):
                if (crs := parse_crs(code)).is_projected:
                    found.append((code, Projection(crs)))
        return found

    @property
    def epochs(self) -> list[tuple[str, float]]:
        """The epochs that it names, each as written and as a decimal year."""
        if self.record:
            return []
        after = (_YEAR_AFTER_A_FRAME.match(self.text, each.span[1]) for each in self.datums)
        found = []
        for rest in (match[1] for match in (*_EPOCH.finditer(self.text), *after) if match):
            words = re.split(r"[\s_]+|(?<![0-9]),|,(?![0-9])", re.split(r"[;|)\]]", rest)[0])
            for text in (" ".join(words[:count]).strip(" .") for count in (3, 2, 1)):
                with suppress(ValueError):
                    found.append((text, parse_epoch(text)))
                    break
        return found


def claim_in(text: str, source: Source, frames: tuple[Frame, ...], place: Place = Place.IN_A_TITLE) -> Claim:
    """Return what one text says of the coordinates as they are now. The user's own names for `frames` count too."""
    text = plain_numerals(text[:500])
    if record := FrameRecord.parse(text):
        return Claim(text, source, mentions(record.frame, Place.BESIDE_THE_WORD_DATUM, frames), record=record)
    datums = mentions(text, place, frames)
    if _WAS_CONVERTED.search(text) and datums:
        start = datums[-2].span[1] if len(datums) > 1 else 0
        is_origin = re.search(r"(?i)from|จาก", text[start : datums[-1].span[0]])
        datums = datums[-2:-1] if is_origin else datums[-1:]
    present = [datum for datum in datums if not _LEADS_TO_THE_PAST.search(text[: datum.span[0]])]
    return Claim(text, source, present)


def is_headed_as_frames(heading: str) -> bool:
    """Return whether a column's heading says that it holds the datum, the frame or the CRS of the coordinates."""
    return bool(re.search(ABOUT_FRAMES, heading, re.I)) and not _is_of_something_else(heading)


def _is_of_something_else(heading: str) -> bool:
    return re.search(f"{ABOUT_HEIGHTS}|{OF_THE_PAST}", heading, re.I) is not None


def claims_in_column(heading: str, cells: Iterable[str], frames: tuple[Frame, ...]) -> list[Claim]:
    """Return what a column's distinct cells say, if it is headed as datums or holds nothing else.

    A remark such as "replaces the old Indian 1975 pillar" says nothing of its row's datum.
    """
    if _is_of_something_else(heading):
        return []
    is_headed = is_headed_as_frames(heading)
    prefix = "EPSG:" if re.search(OF_CODES, heading, re.I) else ""
    claims = []
    for cell in filter(None, cells):
        text = prefix + cell if cell.isdigit() else cell
        claim = claim_in(text, Source.COLUMN, frames, Place.BESIDE_THE_WORD_DATUM if is_headed else Place.ANYWHERE)
        if not (is_headed or claim.record or _is_only_a_name(claim)):
            return []
        claims.append(replace(claim, heading=heading))
    return claims


def _is_only_a_name(claim: Claim) -> bool:
    rest = claim.text
    for datum in reversed(claim.datums):
        rest = rest[: datum.span[0]] + rest[datum.span[1] :]
    return bool(claim.datums) and not re.sub(BESIDE_A_NAME, "", rest, flags=re.I)


def claims_of(points: Points, frames: tuple[Frame, ...]) -> list[Claim]:
    """Return all that a table says."""
    layout = points.layout
    claims = [claim_in(text, Source.TITLE, frames) for text in layout.remarks]
    for row in layout.header or [list(layout.headings)]:
        for index in points.given.columns:
            if index < len(row) and not layout.is_passed(index):
                claims.append(replace(claim_in(row[index], Source.HEADING, frames), column=index))
    for index, (heading, _) in points.others.items():
        is_text = not pa.types.is_primitive(points.table.columns[index].type)
        if layout.is_free(index) and (is_text or is_headed_as_frames(heading)):
            in_column = claims_in_column(heading, _distinct_cells(points, index), frames)
            claims += [replace(claim, column=index) for claim in in_column]
    return sorted(claims, key=lambda claim: claim.source.value)


def _distinct_cells(points: Points, index: int) -> Iterator[str]:
    """Yield a column's distinct cells. Most columns are ruled out by their first ones, so the rest come later."""
    text = points.table.overall(index)
    first = dict.fromkeys(text[:_TRIED_CELLS].to_pylist())
    yield from first
    yield from (cell for cell in pc.unique(text)[:_MOST_VALUES].to_pylist() if cell not in first)
