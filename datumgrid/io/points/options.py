"""What a user can say about a point file where the file itself leaves a doubt."""

from dataclasses import dataclass
from typing import Literal, get_args

DateStyle = Literal[
    "day-first", "month-first", "year-first", "year.doy", "decimal-year", "mjd", "jd", "gps-week", "excel", "unix"
]
DATE_STYLES = get_args(DateStyle)


@dataclass(frozen=True)
class ReadOptions:
    """Each field but the last is a flag of the commands and a key of a config's [source] and [target]."""

    encoding: str | None = None
    columns: str | None = None
    decimal: str | None = None  # "point" or "comma"
    packed_dms: bool = False
    sheet: str | None = None
    dates: str | None = None  # one of DATE_STYLES
    has_geoid: bool = False  # whether the heights to read are those above sea level
