"""What one heading says: a role, a part of an angle, a unit, and whatever else that we do not understand."""

import re
import unicodedata
from dataclasses import dataclass, replace
from functools import lru_cache

from datumgrid.geodesy.dates import style_in
from datumgrid.geodesy.datum_names import without_datums
from datumgrid.io.points.cell_text import plain_numerals
from datumgrid.io.points.columns.units import ANGLE_FORMS, DEGREES_PER_UNIT, METRES_PER_UNIT, name_units
from datumgrid.names import name_key

ANGLES = ("latitude", "longitude")
_ELLIPSOIDAL = (
    "ellipsoidalheight ellipsoidheight ellipheight ellipsheight ellheight ellht ellhgt elliphgt ellipht ellipsoidht "
    "heightellipsoidal heightellipsoid heightellip heightaboveellipsoid hell hellip hae ellh ellipsoidischehöhe "
    "ความสูงเหนือทรงรี ความสูงทรงรี"
)
# Within a role, earlier spellings win: `name` beats `id` where a file has both.
SPELLINGS = {
    "name": "name pointname stationname sitename pointid stationid siteid point station site corner pointno "
    "pointnumber ptid pt stn mark หมุด สถานี ชื่อหมุด ชื่อสถานี ชื่อ ชื่อจุด จุด หลักเขต id sta marker pid pnt ptno pointnr "
    "punkt punktnummer punktnr punktname pkt pktnr punto ponto nom nombre nome หมายเลขหมุด เลขหมุด p",
    "latitude": "latitude lat ละติจูด เส้นรุ้ง φ แลตติจูด latitud latitudine breite breitengrad",
    "longitude": "longitude lon long lng ลองจิจูด ลองติจูด เส้นแวง λ longitud longitudine längengrad länge laenge",
    "easting": "easting east e ตะวันออก ออก eastings westing rechtswert rechts ostwert ost este leste est pointx อ ตอ",
    "northing": "northing north n เหนือ northings southing hochwert hoch nordwert nord norte pointy น",
    "x": "x",
    "y": "y",
    "z": "z pointz",
    "height": f"{_ELLIPSOIDAL} height hgt ht ความสูง h",
    "zone": "zone โซน zona fuso huso zonenumber zoneno",
    "parcel": "parcel parcelid parcelno แปลง",
    "wkt": "wkt geometry geom thegeom wktgeom geomwkt geometrywkt wellknowntext",
    "mgrs": "mgrs usng mgrsreference mgrsref",
    "pole": "hi hr th ih instrumentheight targetheight rodheight poleheight prismheight antennaheight",
}
# These also abbreviate other words, such as อำเภอ, a district. They count only where nothing else has the role.
WEAK_SPELLINGS = ("อ", "ตอ", "น")
_ROLE_OF = {
    unicodedata.normalize("NFKC", spelling): (role, rank)
    for role, spellings in SPELLINGS.items()
    for rank, spelling in enumerate(spellings.split())
}
NOT_ELLIPSOIDAL = re.compile(
    r"ortho|elev|(?<![a-z])(?:m?a?m?sl|ahd|odn|nn|nhn|nap|ngf|agl|m?snm|rl)(?![a-z])|(?<![a-z])alt|geoid"
    r"|sea.?level|a\.s\.l|m\.s\.l|egm|navd|ngvd|cgvd|dhhn|tgm|normal|levell?(?:ed|ing)|nivel|ระดับ|รทก|^(?:h[öo]e?he|cota|level)\b"
)
UNDULATION = re.compile(
    r"undul|ondul|separ|anomal|^\W*(?:(?:n[\W_]*)?geoid(?:al)?[\W_]*(?:h|ht|hgt|height|sep|n)?|zeta|ζ|h ?- ?h)"
    r"[\W_]*(?:(?:[mc]?m|ft)\W*)?$",
    re.I,
)
# Names of frames, which say nothing about what a column holds. Whether they are the right frame is asked elsewhere.
FRAME_WORDS = re.compile(
    r"(?<![a-z])(?:(?:wgs|itrf|igs|igb|etrs|etrf|nad|gda|agd|nzgd|jgd|cgcs|sirgas|osgb|rgf|dhdn|indian)"
    r"(?: ?[0-9]{2,4})?|(?:ed|sad|grs|epsg) ?[0-9]+)(?![a-z0-9])"
)
MARKS = {
    **{"°": "deg", "องศา": "deg", "ฟิลิปดา": "sec", "พิลิปดา": "sec", "ลิปดา": "min", "''": "sec", "'": "min", '"': "sec"},
    **{"เมตร": "m", "ฟุต": "ft", "ค่า": "", "พิกัด": "", "ซีกโลก": "hemisphere", "ทิศทาง": "hemisphere"},
    **dict.fromkeys(("ฉาก", "ทาง", "ทิศ", "ยูทีเอ็ม"), ""),
}
NEUTRAL = re.compile(
    r"\b(?:(?:utm|mga) ?(?:zone ?)?[0-9]{1,2}[ns]?|utm|mga|local|grid|geodetic|geographic|geocentric|ecef|cartesian"
    r"|gps|gnss|decimal|dec(?= l[ao])|coordinates?|coords?|koordinate|coordenada|geogr?)\b"
)
_RANGE = re.compile(r"(?:\+/-|±|-?(?:0|90|180) ?(?:-|to|\.\.+)) ?\+?(?:90|180|360)\b")
_GERMAN = re.compile("(?i)breite|l[äa]e?nge")
_NEUTRAL_IN_BRACKETS = re.compile(
    r"\b(?:zone ?[0-9]{1,2}[a-z]?|[0-9]{1,2}[ns]|(?:19|20)[0-9]{2}(?: [0-9]+)?|epoch|datum|frame|global|final|adjusted"
    r"|measured|observed|surveyed|computed|mean|new|old|source|target|signed|dec|in|of|from|above|[xyz])\b"
)
_RUN_TOGETHER = re.compile(
    r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})|(?<=[0-9])(?=[A-Z][a-z]{2})"
    r"|(?i:(?<=\blat)|(?<=\blon)|(?<=\blong))(?=(?i:deg|min|sec|dir|hem|dms|dd|ns|ew|[dms])\b)"
)
_BRACKETS = re.compile(r"[\[({]([^\[({]*(?:\([^()]*\)[^\[({]*)?)[\])}]")
_PARTS = {
    **dict.fromkeys(("d", "deg", "grad", "g", "gr"), "degrees"),
    **dict.fromkeys(("m", "mm", "min", "mins", "minute", "minutes", "minuten", "minutos"), "minutes"),
    **dict.fromkeys(("s", "ss", "sec", "secs", "second", "seconds", "sek", "sekunden", "seg", "segundos"), "seconds"),
    **dict.fromkeys(
        ("hemisphere", "hemi", "hem", "hemis", "dir", "direction", "ref", "sign", "ns", "ew"), "hemisphere"
    ),
}
_COMPASS = {
    **dict.fromkeys(("n", "north", "northing", "เหนือ", "น"), "north"),
    **dict.fromkeys(("e", "east", "easting", "ตะวันออก", "ออก", "อ"), "east"),
    **dict.fromkeys(("south", "southing", "ใต้"), "south"),
    **dict.fromkeys(("w", "west", "westing", "ตะวันตก"), "west"),
}
_WAYS = {
    **dict.fromkeys(("latitude", "northing"), ("north", "south")),
    **dict.fromkeys(("longitude", "easting"), ("east", "west")),
}
_MODIFIERS = {*METRES_PER_UNIT, *DEGREES_PER_UNIT, *ANGLE_FORMS, *_PARTS, *_COMPASS, "positive"}
OF_WHAT = r"(?:(?:obs\w*?|survey\w*?|ref\w*?|coord\w*?|position|datum|frame|itrf\d*|gps|utc|local)\W*)?"
WHEN = {
    "epoch": re.compile(rf"{OF_WHAT}(?:epoche?|[ée]poca|ห้วงเวลา|ยุค|(?:อี|เอ)พ็?อ[คก])(?:อ้างอิง|\W*of\W+\w+)?"),
    "date": re.compile(rf"{OF_WHAT}date(?:\W*time|\W*of\W+(?:obs|survey)\w*)?|วันที่(?:รังวัด|สำรวจ|และเวลา)?|วันเดือนปี"),
    "time": re.compile(rf"{OF_WHAT}(?:time\W*stamp)|"),
}
_RATE_UNIT = re.compile(
    r"(?<![a-z])([mc]?m)(?:\s*/\s*|[ _.·]*(?:per|a(?= ))?[ _]*)(?:years?|yrs?|y|a)(?:\^?-1)?(?![a-z])"
)
RATE = r"(?:v|vel|velo|velocity|velocities|rate|trend)"
RATE_AXES = {"east": "e|east|eastward|ew", "north": "n|north|northward|ns", "up": "u|up|upward|h|vert|vertical|height"}
RATE_AXES |= {axis: axis for axis in "xyz"}
_OFFSET = "delta|offset|disp|displacement|jump"
_BARE_SIGMA = "sigma|σ|sd|std|stdd?ev|standard(?:deviation|error)"
_SIGMA = f"{_BARE_SIGMA}|sig|sdev|stderr|uncertainty|unc|rms|accuracy|acc|precision|prec"
_SIGMA_AXES = {
    "horizontal": "hz|hor|horiz|horizontal|xy|2d|pos|position|h(?=rms|acc|prec)",
    "east": "e|east|easting|lon|long|longitude",
    "north": "n|north|northing|lat|latitude",
    "up": "u|up|v|vert|vertical|h|ht|hgt|height|ellheight|ellipsoidalheight|elev|elevation",
} | {axis: axis for axis in "xyz"}
# What programs put where a heading was blank.
_PLACEHOLDER = re.compile(
    r"(?i)(?:(?:unnamed|column|col|field|var|[fv])[\W_]*[0-9]*[\w]*(?<=[0-9])|[\s_-]*|\.{3}[0-9]+)"
)


@dataclass(frozen=True)
class Heading:
    """What a heading says. Epochs and velocities have no role, since their columns pass through unless asked for."""

    role: str = ""  # a key of SPELLINGS, "elevation" for a height that may not be ellipsoidal, or empty
    spelling: str = ""
    part: str = ""  # "degrees", "minutes", "seconds" or "hemisphere"
    unit: str = ""
    towards: str = ""  # "west" or "south", where the values count that way
    unknown: str = ""
    is_ellipsoidal: bool = False  # whether the heading says so outright
    when: str = ""  # "epoch" or "date" for such a column, and "time" for one that serves where there is neither
    axis: str = ""  # east, north, up, x, y or z, where it names one, alone or as that of a velocity
    is_velocity: bool = False
    velocity_unit: str = ""
    offset_axis: str = ""  # east, north or up, for a displacement such as `de (mm)`
    is_magnitude: bool = False  # an earthquake's
    is_undulation: bool = False  # the geoid's own height
    sigma_of: str = ""  # for a column of standard errors: an axis as above, or "horizontal"; after "v" for a velocity's

    @property
    def rank(self) -> int:
        return 0 if self.is_ellipsoidal else _ROLE_OF.get(self.spelling, ("", 0))[1]


def is_blank(heading: str) -> bool:
    """Return whether a heading is empty, or a placeholder that a program wrote for an empty one."""
    return _PLACEHOLDER.fullmatch(heading) is not None


@lru_cache(maxsize=4096)
def parse_heading(heading: str, as_role: str = "") -> Heading:
    """Return what a heading says. `as_role` is for a column whose role the user has named: it may still hold a unit."""
    if len(heading) > 200:
        return Heading()
    unit = _RATE_UNIT.search(text := plain_numerals(heading).casefold())
    bare = name_key(_RATE_UNIT.sub(" ", text), letters_only=True)
    axis = next(
        (
            axis
            for axis, words in RATE_AXES.items()
            if re.fullmatch(rf"{RATE}?(?:{words})|(?:{words}){RATE}|d(?:{words})dt", bare)
        ),
        "",
    )
    meaning = _as_coordinate(heading, as_role)
    if meaning.unknown or (not meaning.role and re.search(r"(?i)(?:lat|lon|east|north|พิกัด).*[0-9]{2}", text)):
        meaning = _as_coordinate(without_datums(plain_numerals(heading)), as_role)
    return replace(
        meaning,
        when=_when(heading),
        axis=axis,
        is_velocity=bool(axis) and not re.fullmatch(RATE_AXES[axis], bare),
        velocity_unit=f"{unit[1]}/yr" if unit else "",
        offset_axis="" if unit else _offset_axis(heading),
        is_magnitude=bare in ("mag", "magnitude", "mw", "magmw", "magnitudemw"),
        is_undulation=bool(UNDULATION.search(heading)),
        sigma_of="" if meaning.role in SPELLINGS else _sigma_of(heading, bool(unit)),
    )


def _without_unit(heading: str) -> str:
    text = _BRACKETS.sub(" ", _RATE_UNIT.sub(" ", plain_numerals(heading).casefold()))
    return name_key(re.sub(r"[\W_]+[mc]?m\W*$", "", text), letters_only=True)


def _offset_axis(heading: str) -> str:
    bare = _without_unit(heading)
    patterns = {
        axis: rf"(?:d|δ|{_OFFSET})(?:{RATE_AXES[axis]})|(?:{RATE_AXES[axis]})(?:{_OFFSET})"
        for axis in ("east", "north", "up")
    }
    return next((axis for axis, pattern in patterns.items() if re.fullmatch(pattern, bare)), "")


def _sigma_of(heading: str, is_per_year: bool) -> str:
    bare = _without_unit(heading)
    if re.fullmatch(_BARE_SIGMA, bare):
        return "vhorizontal" if is_per_year else "horizontal"
    for axis, words in _SIGMA_AXES.items():
        what = rf"(?P<rate>{RATE})?d?(?:{words})(?P<after>{RATE})?"
        patterns = rf"(?:{_SIGMA}|s(?=[vd]?[enuhxyz]$)){what}", rf"{what}(?:{_SIGMA})"
        if match := next(filter(None, (re.fullmatch(each, bare) for each in patterns)), None):
            return f"v{axis}" if is_per_year or match["rate"] or match["after"] else axis
    return ""


def _when(heading: str) -> str:
    style, rest = style_in(heading)
    rest = re.sub(r"\butc\b|[พค]\.?ศ\.?|\bb\.?e\b|hh\W*mm(?:\W*ss)?|\b(?:tow|sow|seconds?)\b", " ", rest)
    rest = rest.strip(" ()[]{}.,:;-+/*#ี")
    kind = next((kind for kind, pattern in WHEN.items() if pattern.fullmatch(rest)), "")
    return kind if rest or (style and name_key(heading) not in ("dec", "week", "serial", "doy")) else ""


def _as_coordinate(heading: str, as_role: str) -> Heading:
    text = _RUN_TOGETHER.sub(" ", unicodedata.normalize("NFKC", plain_numerals(heading))).strip("'\" ")
    text = text or plain_numerals(heading)  # a lone prime heads minutes or seconds
    text = re.sub(r"(?i)(ft|feet|foot) ?\((us)\)", r"\1 \2", text)
    if as_role == "height":  # whatever kind of height it is headed as
        text = re.sub(rf"(?i)[^\W_]*(?:{NOT_ELLIPSOIDAL.pattern})[^\W_]*?(?=(?:us)?(?:ft|feet)|[\W_]|$)", " ", text)
    # A grad is a degree in German and a gon in English. With a capital, beside an English word, it could be either.
    text = re.sub(r"(?i)\bgrad\b", "deg", text) if _GERMAN.search(text) else re.sub(r"\bgrad\b", "gon", text)
    words = _words(_BRACKETS.sub(" ", text)) + _words(_primes_at_end(heading) if text[-1:].isalpha() else "")
    remarks = _words(" ".join(_BRACKETS.findall(text)), in_brackets=True)
    spelling, modifiers = _find_role(words)
    role = _ROLE_OF.get(spelling, ("", 0))[0]
    if as_role == "height" and not role:  # its unit may stand anywhere, as in `Elev_ft_NAVD88`
        modifiers = [word for word in words if word in METRES_PER_UNIT] or modifiers
    if role in ("x", "y"):  # as in `X (Northing)`
        spelling = next((word for word in remarks if _ROLE_OF.get(word, ("", 0))[0] in _WAYS), spelling)
        role = _ROLE_OF[spelling][0]
    if role in ("easting", "northing") and (_find_unit(modifiers + remarks) or {"min", "sec"} & {*modifiers}):
        role, spelling = ("latitude", "lat") if role == "northing" else ("longitude", "lon")

    stated = spelling in _ELLIPSOIDAL.split() or any(word.startswith("ell") or word == "hae" for word in remarks)
    # By convention h is ellipsoidal and H is orthometric.
    capital = re.search(r"(?<![A-Za-z])H(?![A-Za-z])", text) and not stated
    if as_role:
        role = as_role
    elif role in ("", "height") and (NOT_ELLIPSOIDAL.search(text.casefold()) or (role and capital)):
        return Heading("elevation")
    elif not role:
        parts = {_PARTS.get(word, "") for word in words + remarks if not word.isdigit()}
        return Heading(part=parts.pop() if len(parts) == 1 else "")
    return _with_modifiers(role, spelling, modifiers + remarks, stated and role == "height")


def _primes_at_end(heading: str) -> str:
    """Return the primes that end a heading such as `Lat'` or `Lat"`. A closing quote is not one."""
    text = plain_numerals(heading)
    return "" if text[:1] in "'\"" else text[len(text.rstrip("'\"")) :]


def _words(text: str, in_brackets: bool = False) -> list[str]:
    text = _RANGE.sub(" ", text)
    text = re.sub(r"(?:°|(?<![a-z])d) ?' ?(?:\"|'')?", " dms ", text.casefold())
    text = re.sub(r"(?<![a-z])(?:n ?[/_] ?s|[ew] ?[/_] ?[ew]|north ?/ ?south|east ?/ ?west)(?![a-z])", " ns ", text)
    text = name_units(re.sub(r"\+(?= ?[a-z])|(?<=[a-z])\+", " positive ", text))
    for mark, word in MARKS.items():
        text = text.replace(mark, f" {word} ")
    text = NEUTRAL.sub(" ", FRAME_WORDS.sub(" ", re.sub(r"[\s_.,:;#*/%!=@()-]+", " ", text)))
    text = _NEUTRAL_IN_BRACKETS.sub(" ", text) if in_brackets else text
    return ["m" if word == "ม" else word.replace("·", ".") for word in text.split()]


def _find_role(words: list[str]) -> tuple[str, list[str]]:
    """Return the spelling of a role that the words hold, and the units and the like around it."""
    for length in range(len(words), 0, -1):
        for start in range(len(words) - length + 1):
            spelling = "".join(words[start : start + length])
            rest = words[:start] + words[start + length :]
            # `d N` and `s E` are a difference and a sigma, so nothing may stand before a lone letter.
            if spelling in _ROLE_OF and all(word in _MODIFIERS for word in rest) and not (start and len(spelling) < 2):
                return spelling, rest
    return "", [word for word in words[-1:] if word in _MODIFIERS and len(words) > 1 and word not in _COMPASS]


def _find_unit(words: list[str]) -> str:
    return next((unit for unit in (*reversed(ANGLE_FORMS), *reversed(DEGREES_PER_UNIT)) if unit in words), "")


def _with_modifiers(role: str, spelling: str, words: list[str], is_ellipsoidal: bool) -> Heading:
    if role not in (*_WAYS, "x", "y", "z", "height"):
        return Heading(role, spelling)
    is_angle = role in ANGLES
    part = ""
    unknown = []
    unit = _find_unit(words) if is_angle else next((word for word in words if word in METRES_PER_UNIT), "")
    towards = _COMPASS[spelling] if spelling in ("westing", "southing") else ""
    for word in words:
        way = _COMPASS.get(word, "")
        if is_angle and word in _PARTS and word not in ("grad", "g", "gr"):
            part = _PARTS[word] if part in ("", "degrees") else part
        elif way in _WAYS.get(role, ()):
            towards = way if way in ("west", "south") else towards
        elif not (
            word in (unit, "positive")
            or _ROLE_OF.get(word, ("", 0))[0] == role
            or (role == "height" and word.startswith("ell"))
        ):
            unknown.append(word)
    return Heading(role, spelling, part, unit, towards, " ".join(unknown), is_ellipsoidal)
