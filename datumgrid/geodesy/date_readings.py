"""Every way in which one text can be read as a date. `dates` chooses among them."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import datetime, timedelta

from datumgrid.geodesy.epochs import FIRST_YEAR, LAST_YEAR, decimal_year

BUDDHIST_ERA_YEARS = 543
_FIRST_BUDDHIST_YEAR = 2484  # before it, the Thai year began in April
# The styles that count days: the first day, and the length of one count in days.
_COUNTS = {
    "mjd": (datetime(1858, 11, 17), 1.0),
    "excel": (datetime(1899, 12, 30), 1.0),
    "unix": (datetime(1970, 1, 1), 1 / 86_400),
}
_JULIAN_DAY_OF_MJD_0, _GPS_START = 2_400_000.5, datetime(1980, 1, 6)

_ENGLISH_MONTHS = "january february march april may june july august september october november december"
_THAI_MONTHS = "มกราคม กุมภาพันธ์ มีนาคม เมษายน พฤษภาคม มิถุนายน กรกฎาคม สิงหาคม กันยายน ตุลาคม พฤศจิกายน ธันวาคม"
_THAI_SHORT_MONTHS = "มค กพ มีค เมย พค มิย กค สค กย ตค พย ธค"
_MONTHS = {"sept": 9} | {
    spelling: number
    for names in (_ENGLISH_MONTHS, _THAI_MONTHS, _THAI_SHORT_MONTHS)
    for number, name in enumerate(names.split(), 1)
    for spelling in (name, name[:3] if name.isascii() else name)
}
_ZONE = r"z|utc?|gmt|gps|[a-z]{2,3}t"
_FILLER = re.compile(
    r"(?<![a-z])(?:(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?|st|nd|rd|th|of|at|t|be|ad|ce|z"
    r"|utc|gmt|gpst?)(?![a-z])|วัน\S*?ที่|เดือน|เวลา|[พค]ศ|ปี|[年月日]"
)
_CLOCK = re.compile(
    r"(?<![0-9:])([0-9]{1,2}):([0-9]{2})(?::([0-9]{2}(?:[.,][0-9]+)?))?(?![0-9:]) ?(?:([ap])\.?m\.?|น\.?)?"
    rf" ?(?:(?:{_ZONE})(?![a-z]))? ?(?:([+-])([0-9]{{1,2}}):?([0-9]{{2}})?(?![0-9]))?(?: ?\(.*\))?"
)
_RUN_TOGETHER = re.compile(r"^([0-9]{4})([0-9]{2})([0-9]{2})(?:[t _-]?([0-9]{2})([0-9]{2})([0-9]{2})?)?(?![0-9])")
_DAY_OF_YEAR = re.compile(r"([0-9]{4})[-/:_ ]([0-9]{3})(?::([0-9]{5}))?|([0-9]{2}):([0-9]{3}):([0-9]{5})")
_WEEK_AND_SECOND = re.compile(r"([0-9]{3,4})[ :,]+([0-9]{1,6}(?:\.[0-9]*)?)")
_NUMBER = re.compile(r"([0-9]{1,7}|[0-9]{9,10})(?:[.,]([0-9]*))?")


def readings(text: str) -> dict[str, float]:
    """Return the decimal year that the text gives in each style that fits it. A date that can mean one thing has "".

    A year of the Buddhist era is returned as such, for the caller to convert and to mention.
    """
    if len(text) > 80:
        return {}
    if text[4:5] == "-" == text[7:8] and str(FIRST_YEAR) <= text < str(LAST_YEAR):  # the usual case, quickly
        with suppress(ValueError):
            return {"": decimal_year(datetime.fromisoformat(text))}
    text = " ".join(text.casefold().split())
    found = {}
    for style, make in _candidates(text):
        with suppress(ValueError, OverflowError):
            year = make if isinstance(make, float) else _year_of(*make)
            if FIRST_YEAR <= year <= LAST_YEAR or _FIRST_BUDDHIST_YEAR <= year <= LAST_YEAR + BUDDHIST_ERA_YEARS:
                found[style] = year
    return found


def date_of_parts(own: str, parts: Mapping[str, str]) -> str:
    """Return a date that is given in parts as one text. `own` is the cell that stands for it, and may be whole.

    A part that is missing is written as ??, so that the text is no date, and never 1 January.
    """
    whole = {part: re.sub(r"[.,]0*$", "", text) for part, text in parts.items()}
    year, month, day = (whole.get(part, "") for part in ("year", "month", "day"))
    is_part = re.fullmatch(r"[0-9]{2}|[0-9]{4}", year) and re.fullmatch(r"[0-9]{1,4}(?:[.,]0*)?", own)
    if not is_part:
        return own
    if len(year) == 2:
        year = str(_full_year(year) or "????")
    if month and day:
        return f"{year}-{month:0>2}-{day:0>2} {_clock_of(whole)}".strip()
    if whole.get("day of year"):
        return f"{year}-{whole['day of year']:0>3} {_clock_of(whole)}".strip()
    if year in parts.get("time", "") and len(parts["time"]) >= len("20121120"):
        return parts["time"]
    if month and not parts.keys() & {"day", "day of year"}:
        return f"{year}-{month:0>2}"
    if parts.keys() & {"month", "day", "day of year", "week"}:
        return f"{year}-{month or '??'}-{day or '??'}"
    return own


def _clock_of(parts: Mapping[str, str]) -> str:
    if _CLOCK.fullmatch(parts.get("time", "").casefold()):
        return parts["time"]
    hour, minute, second = (re.split("[.,]", parts.get(part, ""))[0] for part in ("hour", "minute", "second"))
    return f"{hour}:{minute:0>2}:{second:0>2}" if hour.isdigit() else ""


_Day = tuple[int, int, int, float]  # year, month, day and the seconds after midnight; a month of 0 counts days of year


def _year_of(year: int, month: int, day: int, seconds: float) -> float:
    era = BUDDHIST_ERA_YEARS * (year > LAST_YEAR)  # taken off first, since the leap years are the Christian era's
    midnight = datetime(year - era, month, day) if month else datetime(year - era, 1, 1) + timedelta(day - 1)
    if midnight.year != year - era:
        raise ValueError("the year has no such day")
    return decimal_year(midnight + timedelta(seconds=seconds)) + era


def _counted_from(start: datetime, days: float) -> _Day:
    return start.year, start.month, start.day, days * 86_400


def _candidates(text: str) -> Iterator[tuple[str, _Day | float]]:
    if match := _NUMBER.fullmatch(text):
        yield from _of_a_number(match[1], match[2] or "")
        return
    if (match := _WEEK_AND_SECOND.fullmatch(text)) and float(match[2]) < 604_800:
        yield "gps-week", _counted_from(_GPS_START, 7 * int(match[1]) + float(match[2]) / 86_400)
    if (match := _DAY_OF_YEAR.fullmatch(text)) and match[4]:  # SINEX, in which 00 to 50 are 2000 to 2050
        yield "", (int(match[4]) + (2000 if int(match[4]) <= 50 else 1900), 0, int(match[5]), int(match[6]))
    elif match:
        yield "", (int(match[1]), 0, int(match[2]), int(match[3] or 0))
    elif not _WEEK_AND_SECOND.fullmatch(text):
        yield from _of_a_calendar_date(text)


def _of_a_number(whole: str, fraction: str) -> Iterator[tuple[str, _Day | float]]:
    value = float(f"{whole}.{fraction}")
    if len(whole) == 4:
        yield "decimal-year", value
    if (len(whole), len(fraction)) in ((4, 3), (7, 0)):
        yield "year.doy", (int(whole[:4]), 0, int(whole[4:] + fraction), 0)
    if len(whole) in (3, 4) and not fraction:
        yield "gps-week", _counted_from(_GPS_START, 7 * value + 3.5)
    if len(whole) in (5, 6):
        yield from ((style, _counted_from(_COUNTS[style][0], value)) for style in ("mjd", "excel"))
    if len(whole) == 7:
        yield "jd", _counted_from(_COUNTS["mjd"][0], value - _JULIAN_DAY_OF_MJD_0)
    if len(whole) > 8:
        yield "unix", _counted_from(_COUNTS["unix"][0], value * _COUNTS["unix"][1])


def _with_separators(digits: re.Match[str]) -> str:
    clock = f"{digits[4]}:{digits[5]}:{digits[6] or '00'}" if digits[4] else ""
    return f"{digits[1]}-{digits[2]}-{digits[3]} {clock}"


def _of_a_calendar_date(text: str) -> Iterator[tuple[str, _Day]]:
    text = _RUN_TOGETHER.sub(_with_separators, text)
    text = re.sub(r"(?<= )([0-9]{1,2})\.([0-9]{2})(?= ?น)", r"\1:\2", text)
    seconds = 0.0
    if clock := _CLOCK.search(text):
        hour, minute, second, half, sign, zone_hour, zone_minute = clock.groups("")
        if int(hour) > 24 or int(minute) > 59:
            return
        hours = int(hour) % 12 + 12 * (half == "p") if half else int(hour)
        ahead_minutes = (60 * int(zone_hour or 0) + int(zone_minute or 0)) * (-1 if sign == "-" else 1)
        seconds = 3600 * hours + 60 * (int(minute) - ahead_minutes) + float(second.replace(",", ".") or 0)
        text = f"{text[: clock.start()]} {text[clock.end() :]}"
    text = _FILLER.sub(" ", re.sub(r"(?<=[ก-๙a-z])\.", "", text))
    parts = re.findall(r"[0-9]+|[^-0-9\s/.,:_\\']+", text)
    words, numbers = ([each for each in parts if each.isdigit() == wanted] for wanted in (False, True))
    if len(words) == 1 and words[0] in _MONTHS:
        yield from _with_named_month(numbers, words[0], seconds)
    elif words or not all(each.isascii() for each in numbers):
        return
    elif len(numbers) == 2 and len(numbers[0]) == 4 and len(numbers[1]) == 2:  # a whole month: its middle
        yield "", (int(numbers[0]), int(numbers[1]) or 13, 15, 0)
    elif clock and len(numbers) == 2 and (len(numbers[0]), len(numbers[1])) == (4, 3):
        yield "", (int(numbers[0]), 0, int(numbers[1]), seconds)
    elif len(numbers) >= 3 and len(numbers[0]) == 4:
        year, month, day, *time = map(int, numbers)
        if not time or (not clock and 2 <= len(time) <= 4 and time[0] < 24 and time[1] < 60):
            yield "", (year, month or 13, day, seconds + sum(map(int.__mul__, time, (3600, 60, 1))))
    elif len(numbers) == 3 and len(numbers[0]) <= 2 and len(numbers[1]) <= 2:
        first, middle, last = map(int, numbers)
        yield "day-first", (_full_year(numbers[2]), middle or 13, first, seconds)
        yield "month-first", (_full_year(numbers[2]), first or 13, middle, seconds)
        if len(numbers[2]) <= 2:
            yield "year-first", (_full_year(numbers[0]), middle or 13, last, seconds)


def _with_named_month(numbers: list[str], month: str, seconds: float) -> Iterator[tuple[str, _Day]]:
    if len(numbers) == 1 and len(numbers[0]) == 4:
        yield "", (int(numbers[0]), _MONTHS[month], 15, 0)
    elif len(numbers) == 2:
        day, year = numbers[:: -1 if len(numbers[0]) == 4 else 1]
        is_thai = len(year) == 2 and not month.isascii()
        yield (
            "",
            ((2500 + int(year)) * (year >= "30") if is_thai else _full_year(year), _MONTHS[month], int(day), seconds),
        )


def _full_year(digits: str) -> int:
    """Return the year, or 0 where the century is in doubt: 55 is 1955 to some, and the Buddhist 2555 to others."""
    if len(digits) != 2:
        return int(digits) if len(digits) == 4 else 0
    if digits < "50":
        return 2000 + int(digits)
    return 1900 + int(digits) if digits >= "80" else 0
