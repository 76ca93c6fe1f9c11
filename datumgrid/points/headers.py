"""What each column of a table holds, from its heading or from --columns."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field

from datumgrid.errors import InputError, suggest
from datumgrid.points.cells import name_key, visible

KINDS = {
    "geographic": ("latitude", "longitude"),
    "projected": ("easting", "northing"),
    "geocentric": ("x", "y", "z"),
}
# Within a role, earlier spellings win: `name` beats `id` where a file has both.
_SPELLINGS = {
    "name": "name pointname stationname sitename pointid stationid siteid point station site corner pointno "
    "pointnumber ptid pt stn mark หมุด สถานี ชื่อหมุด ชื่อสถานี ชื่อ ชื่อจุด จุด หลักเขต id",
    "latitude": "latitude lat ละติจูด เส้นรุ้ง φ",
    "longitude": "longitude lon long lng ลองจิจูด ลองติจูด เส้นแวง λ",
    "easting": "easting east e ตะวันออก ค่าตะวันออก พิกัดตะวันออก พิกัดออก",
    "northing": "northing north n เหนือ ค่าเหนือ พิกัดเหนือ",
    "x": "x",
    "y": "y",
    "z": "z",
    "height": "ellipsoidalheight ellipsoidheight ellipheight ellipsheight ellheight ellht elliphgt heightellipsoidal "
    "heightellipsoid heightellip hell hellip hae ความสูงเหนือทรงรี ความสูงทรงรี height hgt ht ความสูง h",
    "zone": "zone โซน",
    "parcel": "parcel parcelid parcelno แปลง",
}
_ROLE_OF = {
    unicodedata.normalize("NFKC", spelling): (role, rank)
    for role, spellings in _SPELLINGS.items()
    for rank, spelling in enumerate(spellings.split())
}
_BRACKETS = re.compile(r"[\[(]([^\])]*)[\])]")
_QUALIFIERS = re.compile(
    r"(?:wgs|itrf|igs|etrs|etrf|nad|gda|grs) ?[0-9]+|\b(?:utm|local|grid|geodetic|geocentric|ecef|cartesian|gps|gnss"
    r"|decimal|packed|coordinate|coord)\b"
)
_UNIT_SUFFIX = re.compile(r" (m|km|mm|cm|us ?ft|ft|feet|met(?:er|re)s?|deg|degrees?|dd|dms|dm|gon|grads?|rad)$")
_NOT_ELLIPSOIDAL = re.compile(r"ortho|elev|\bmsl\b|\balt|geoid|sea level|egm|navd|\bahd\b|normal|ระดับ|รทก|^rl$|^z$")
UNITS_M = {
    **dict.fromkeys(("m", "meter", "meters", "metre", "metres", "ม", "เมตร"), 1.0),
    **dict.fromkeys(("ft", "feet", "foot", "ift"), 0.3048),
    **dict.fromkeys(("usft", "ftus", "sft", "usfeet", "ussurveyfeet", "ussurveyfoot"), 1200 / 3937),
    **{"km": 1000.0, "cm": 0.01, "mm": 0.001},
}
_ANGLE_UNITS = ("", "°", "°'\"", "deg", "degree", "degrees", "dd", "dms", "องศา")
HEADER_ADVICE = (
    "The columns need headings such as name, latitude, longitude (or easting, northing; or X, Y, Z). "
    "Or name them with --columns: in order, as name,lat,lon,height, or by heading, as lat=B,lon=L."
)


@dataclass
class Layout:
    """The headings of a table, and the column that plays each role."""

    headings: list[str]
    roles: dict[str, int]
    kind: str
    notes: list[str] = field(default_factory=list)
    units_row: dict[str, str] = field(default_factory=dict)

    @property
    def coordinates(self) -> list[int]:
        return [self.roles[role] for role in KINDS[self.kind]]

    def unit(self, role: str) -> str:
        """What the heading holds in brackets, or as a suffix: lower-case letters and digits only."""
        return self.units_row.get(role) or _split_heading(self.headings[self.roles[role]])[1]

    def take_units(self, cells: Sequence[str]) -> bool:
        """Whether this row, the first below the header, holds the columns' units. If so, they are noted."""
        measured = [role for role in (*KINDS[self.kind], "height") if role in self.roles]
        words = {role: re.sub(r"[\s.()\[\]-]", "", cells[self.roles[role]].lower()) for role in measured}
        is_filler = not any(cell.strip(" -") for cell in cells)  # a dash for each column that has no unit
        if not (is_filler or any(words.values())) or not all(
            word in UNITS_M or word in _ANGLE_UNITS for word in words.values()
        ):
            return False
        self.units_row = words
        return True


def geocentric_layout() -> Layout:
    """The layout of a format that always holds a name and X, Y, Z."""
    headings = ["name", *KINDS["geocentric"]]
    return Layout(headings, {role: index for index, role in enumerate(headings)}, "geocentric")


@dataclass(frozen=True)
class HeaderFinder:
    """Tells a table's header from the titles above it."""

    label: str
    columns: str | None = None
    prefer_projected: bool = False

    @property
    def by_position(self) -> bool:
        return self.columns is not None and "=" not in self.columns

    def match(self, cells: Sequence[str], line: int) -> Layout | None:
        """The layout, if this row is the header. With --columns in order: if it is the first row of points."""
        if self.by_position:
            return self._match_by_position(cells)
        headings = [visible(cell) for cell in cells]
        candidates: dict[str, list[tuple[int, int]]] = {}
        named = self._named_columns(headings)
        if named is None:
            return None
        for index, heading in enumerate(headings):
            role, rank = role_of(heading)
            if role and role not in named and index not in named.values():
                candidates.setdefault(role, []).append((rank, index))
        roles = {role: min(found)[1] for role, found in candidates.items()} | named
        kind = self._kind(roles, named)
        if kind is None:
            if {"x", "y"} <= roles.keys():
                raise InputError(
                    f"{self.label}, line {line}: X and Y without Z could be either way round. "
                    "Say which is which, for example --columns easting=X,northing=Y."
                )
            return None
        for role in (*KINDS[kind], "height"):
            found = sorted(candidates.get(role, []))
            if len(found) > 1 and (role != "height" or found[0][0] == found[1][0]):
                first, second = headings[found[0][1]], headings[found[1][1]]
                raise InputError(
                    f"{self.label}, line {line}: both {first!r} and {second!r} could be the {role}. "
                    f"Remove one, or choose with --columns '{role}={first}'."
                )
        return self._layout(headings, roles, kind)

    def _kind(self, roles: dict[str, int], named: dict[str, int]) -> str | None:
        kinds = [kind for kind, needed in KINDS.items() if set(needed) <= roles.keys()]
        chosen = [kind for kind in kinds if set(KINDS[kind]) & named.keys()] or kinds
        if self.prefer_projected and "projected" in chosen:
            return "projected"
        return chosen[0] if chosen else None

    def _layout(self, headings: list[str], roles: dict[str, int], kind: str) -> Layout:
        wanted = {"name", "parcel", *KINDS[kind]}
        wanted |= {"geographic": {"height"}, "projected": {"height", "zone"}, "geocentric": set()}[kind]
        layout = Layout(headings, {role: index for role, index in roles.items() if role in wanted}, kind)
        if sum(set(needed) <= roles.keys() for needed in KINDS.values()) > 1:
            used = ", ".join(headings[index] for index in layout.coordinates)
            layout.notes.append(f"{self.label}: it has several kinds of coordinate. Only {used} were read.")
        if kind != "geocentric" and "height" not in roles:
            for heading in headings:
                if heading.split(" ")[0] == "H" or _NOT_ELLIPSOIDAL.search(heading.casefold()):
                    layout.notes.append(
                        f"{self.label}: {heading!r} was not read as a height, since it may not be ellipsoidal. "
                        f"If it is, say so with --columns 'height={heading}'."
                    )
        return layout

    def _named_columns(self, headings: list[str]) -> dict[str, int] | None:
        """The columns that --columns names by heading, or None if this row lacks one."""
        keys = [name_key(heading) for heading in headings]
        named = {}
        for item in self.columns.split(",") if self.columns else []:
            word, equals, heading = item.partition("=")
            role = role_of(word.lower())[0]
            if not role or not equals:
                raise InputError(f"--columns: {item!r} is not role=heading. {suggest(word.strip(), _SPELLINGS)}")
            if name_key(heading) not in keys:
                return None
            exact = visible(heading) in headings  # a file may have both h and H
            named[role] = headings.index(visible(heading)) if exact else keys.index(name_key(heading))
        return named

    def _match_by_position(self, cells: Sequence[str]) -> Layout | None:
        assert self.columns is not None
        words = [word.strip() for word in self.columns.split(",")]
        headings = [word if word not in ("", "-", "_") else f"column_{n}" for n, word in enumerate(words, 1)]
        layout = HeaderFinder("--columns", None, self.prefer_projected).match(headings, 1)
        if layout is None:
            raise InputError(f"--columns {self.columns} names no set of coordinates. {HEADER_ADVICE}")
        if len(cells) <= max(layout.coordinates) or not any(_has_value(cells[i]) for i in layout.coordinates):
            return None
        layout.headings += [f"column_{n}" for n in range(len(words) + 1, len(cells) + 1)]
        return layout


def role_of(heading: str) -> tuple[str, int]:
    """The role that a heading names, or an empty string, and the rank of that spelling."""
    if len(heading) > 200:
        return "", 0
    role, rank = _ROLE_OF.get(_split_heading(heading)[0], ("", 0))
    # By convention h is ellipsoidal and H is orthometric.
    if role == "height" and (
        re.match(r"\W*H\b(?![ ._]*(?i:ell))", heading) or _NOT_ELLIPSOIDAL.search(heading.lower())
    ):
        return "", 0
    return role, rank


def _split_heading(heading: str) -> tuple[str, str]:
    text = unicodedata.normalize("NFKC", visible(heading)).casefold()
    unit = "".join(_BRACKETS.findall(text))
    words = re.sub(r"[\s_.,:;#*/°'\"%!-]+", " ", _BRACKETS.sub(" ", text))
    words = " ".join(_QUALIFIERS.sub(" ", words).split())
    if suffix := _UNIT_SUFFIX.search(words):
        words, unit = words[: suffix.start()], unit or suffix[1]
    return words.replace(" ", ""), re.sub(r"[\s_.,°-]+", "", unit)


def _has_value(cell: str) -> bool:
    return re.match(r"\W*[NSEWnsew]?\W*\d", cell) is not None
