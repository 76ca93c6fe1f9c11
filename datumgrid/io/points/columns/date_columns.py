"""The columns that say when: an epoch, a date, or a date in parts such as year, month and day."""

import re
from collections.abc import Sequence

from datumgrid.io.points.columns.headings import OF_WHAT, parse_heading
from datumgrid.names import name_key

_PARTS = {
    "day of year": "doy|day of (?:the )?year|dayofyear|yday|jday|julian ?day|year ?day|ddd",
    "year": "year|yr|yyyy|yy|jahr|año|ano|anno|année|annee|tahun|ปี(?: ?[พค] ?ศ)?|[พค] ?ศ|年",
    "month": "month|mon|mo|mth|mm|m|monat|mes|mês|mese|mois|bulan|เดือน|月",
    "day": "day of month|day|dy|da|dom|dd|d|date|tag|d[ií]a|giorno|jour|tanggal|วันที่|วัน|日",
    "week": "week|wk",
    "hour": "hours?|hr|hh|ho",
    "minute": "minutes?|min|mi|mn",
    "second": "seconds?|sec|ss|se",
    "time": "time ?stamp|time|เวลา",
}
_ALSO_UNITS = "m", "mm", "d", "dd"  # these count only where both a month and a day are found


def epoch_columns(headings: Sequence[str], wanted: str) -> list[int]:
    """Return the columns with the heading that the user has named or, if there is none, those of epochs or dates.

    A date in parts is stood for by one of its columns.
    """
    # A result of ours keeps its input's epochs under this prefix, and the way back needs them.
    bare = [heading.removeprefix("input_") for heading in headings]
    if wanted:
        return _headed(headings, wanted) or _headed(bare, wanted)
    kinds = [parse_heading(heading).when for heading in bare]
    if stated := [index for index, kind in enumerate(kinds) if kind in ("epoch", "date")]:
        return stated
    for index, heading in enumerate(headings):
        part, _, of_what = _part_in(heading)
        parts = date_parts(headings, index) if part == "year" and re.fullmatch(OF_WHAT, of_what) else {}
        if parts.keys() & {"month", "day", "day of year"}:
            kinds = ["" if at in parts.values() else kind for at, kind in enumerate(kinds)]
            kinds[index] = "time"
    return [index for index, kind in enumerate(kinds) if kind]


def _headed(headings: Sequence[str], wanted: str) -> list[int]:
    return [index for index, heading in enumerate(headings) if name_key(heading) == name_key(wanted)]


def date_parts(headings: Sequence[str], index: int) -> dict[str, int]:
    """Return the columns that make up one date with this one, by their parts. There are none for a whole date."""
    own_part, _, of_what = _part_in(headings[index])
    if own_part not in ("year", "day"):
        return {}
    parts = {own_part: index}
    spellings = {}
    for at, heading in enumerate(headings):
        part, spelling, its_what = _part_in(heading)
        if spelling in ("m", "mm") and {"month", "hour"} <= parts.keys():
            part = "minute"
        if part and at != index and its_what in (of_what, "") and part not in parts:
            parts[part], spellings[part] = at, spelling
    if not {"month", "day"} <= parts.keys():
        parts = {part: at for part, at in parts.items() if spellings.get(part) not in _ALSO_UNITS}
    if "month" not in parts and own_part == "year" and parts.get("day") == index + 1:
        parts.setdefault("day of year", parts.pop("day"))
    is_whole = len(parts) == 1 or (own_part == "day" and not {"year", "month"} <= parts.keys())
    return {} if is_whole else parts


def _part_in(heading: str) -> tuple[str, str, str]:
    """Return the part of a date that a heading names, its spelling, and the rest, as `obs` in `obs_year`."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading[:200]).casefold()
    text = re.sub(r"\(.*\)|\[.*\]", " ", text)
    text = " ".join(word for word in re.split(r"[\s_.,:;#*/%-]+", text) if word not in ("", "utc", "gmt"))
    for part, spellings in _PARTS.items():
        if found := re.search(rf"(?<!\S)(?:{spellings})(?!\S)", text):
            return part, found[0], f"{text[: found.start()]}{text[found.end() :]}".strip()
    return "", "", ""
