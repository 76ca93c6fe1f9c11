"""The one parser of epochs and dates, for flags, configs, tables and layers."""

import re
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from datumgrid.arrays import Floats
from datumgrid.findings import Finding, Kind
from datumgrid.geodesy.date_readings import BUDDHIST_ERA_YEARS, readings
from datumgrid.geodesy.epochs import LAST_YEAR, format_year

# Each choice of --dates: what messages call it, and how a heading says it.
_STYLES = {
    "day-first": ("day-first", r"d+\W*m+\W*y+|day\W*month\W*year|ว(?:ัน)?\W*(?:เดือน|ด)\W*ป"),
    "month-first": ("month-first", r"m+\W*d+\W*y+|month\W*day\W*year"),
    "year-first": ("year-first", r"y+\W*m+\W*d+"),
    "year.doy": ("a year and a day of the year", r"(?:(?:y+|year|yr)\W*)?(?:doy|day\W*of\W*year)|y+\W*ddd"),
    "decimal-year": ("a decimal year", r"dec(?:imal)?(?:\W*(?:years?|yr))?|y+\.y+|years?|yr"),
    "mjd": ("a modified Julian day (MJD)", r"j?mjd|modified\W*julian(?:\W*da(?:y|te))?"),
    "jd": ("a Julian day", r"jd"),
    "gps-week": ("a GPS week", r"gps\W*(?:week|wk)|gpst|week"),
    "excel": ("an Excel serial number", r"excel(?:\W*serial)?|serial"),
    "unix": ("seconds of Unix time", r"unix(?:\W*time)?|posix"),
}
_ORDERS = frozenset({"day-first", "month-first", "year-first"})
_YEAR_AND_MORE = frozenset({"decimal-year", "year.doy"})
_HOW_TO_WRITE = "Write a decimal year such as 2021.93, or a date such as 2021-12-06."


def style_in(heading: str) -> tuple[str, str]:
    """Return the style of date that a heading names, or "", and the heading without those words."""
    text = heading.casefold().replace("_", " ")
    for style, (_, pattern) in _STYLES.items():
        if match := re.search(rf"(?<![a-z])(?:{pattern})(?![a-z])", text):
            return style, text.replace(match[0], " ")
    return "", text


class DateColumn:
    """Reads the dates of one column, any number at a time. Each date can settle how all the others are read.

    `style` is the user's choice, which overrules the heading. Without a heading, the dates are of a flag or a key.
    """

    def __init__(self, heading: str = "", style: str | None = None) -> None:
        self._heading = heading
        self._style = style or style_in(heading)[0]
        if self._style:
            self._possible = {self._style} | ({"decimal-year"} if self._style in _ORDERS else _ORDERS)
        else:  # 2012.325 is a decimal year if it is called an epoch, but as a date it may be day 325
            is_date = re.search(r"(?i)date|วันที่", heading) is not None
            self._possible = {*_ORDERS, *(_YEAR_AND_MORE if is_date else ["decimal-year"])}
        self.doubt = ""  # a sentence about the first date that could be read two ways
        self.has_buddhist_years = False

    def years(self, texts: Sequence[str]) -> tuple[Floats, dict[int, str]]:
        """Return the decimal years, and a complaint for each text that gives none. A complaint follows the text.

        A date that could be read two ways is named in `doubt`, and the caller must refuse it. So the first call must
        be given all the column's distinct dates.
        """
        found = list(map(readings, texts))
        for styles in dict.fromkeys(frozenset(each) for each in found if "" not in each):
            for family in (_ORDERS, _YEAR_AND_MORE):
                if fitting := self._fitting(styles) & family:
                    self._possible -= family - fitting

        years = np.full(len(texts), np.nan)
        complaints = {}
        for index, own in enumerate(found):
            if fitting := self._fitting(frozenset(own)):
                values = {own[style] for style in fitting}
                years[index] = min(values)
                if len(values) > 1:
                    self.doubt = self.doubt or f"{texts[index]!r} could be {self._choice(fitting)}"
            else:
                complaints[index] = self._complaint(texts[index], own)
        is_buddhist = years > LAST_YEAR
        self.has_buddhist_years |= bool(is_buddhist.any())
        return years - BUDDHIST_ERA_YEARS * is_buddhist, complaints

    def nearest_year(self, text: str, to_year: float) -> float:
        """Return whichever reading of the text is nearest to a year, or NaN. It is for comparing, never for moving."""
        own = readings(text)
        likely = self._fitting(frozenset(own)) or own.keys() - {"gps-week"}
        years = [own[style] - BUDDHIST_ERA_YEARS * (own[style] > LAST_YEAR) for style in likely]
        return min(years, key=lambda year: abs(year - to_year), default=np.nan)

    def _fitting(self, styles: frozenset[str]) -> set[str]:
        if self._style and self._style in styles:
            return {self._style}
        if "" in styles:
            return {""}
        return self._possible & styles if "decimal-year" in styles else (self._possible & styles) - {"year.doy"}

    def _choice(self, styles: set[str]) -> str:
        ordered = [each for each in _STYLES if each in styles]
        options = " or ".join(f"--dates {each}" for each in ordered)
        advice = f"Say {'which' if len(ordered) > 1 else 'so'} with {options}." if self._heading else _HOW_TO_WRITE
        return f"{' or '.join(_STYLES[each][0] for each in ordered)}. {advice}"

    def _complaint(self, text: str, own: dict[str, float]) -> str:
        if own.keys() & _ORDERS:
            others = " or ".join(sorted(self._possible & _ORDERS))
            return f"is not {others}, as the other dates are taken to be. Write them all alike."
        if own and self._style not in ("", *_ORDERS):
            return f"is not {_STYLES[self._style][0]}, as the dates are said to be. Write them all alike."
        if own:
            return f"is not an epoch as it stands. It may be {self._choice(set(own))}"
        if "??" in text:
            return "lacks a part. Give the year in full, with its month and day or with its day of the year."
        is_short = re.search(r"[-/. ][5-7][0-9](?: |$)", text) is not None
        advice = f"Write the year in full. {_HOW_TO_WRITE}" if is_short else _HOW_TO_WRITE
        return f"is not an epoch. {advice}"


def distinct_years(texts: Mapping[DateColumn, Iterable[str]]) -> Floats:
    """Give each column all its dates, and return the distinct epochs of those that can be read."""
    years = np.concatenate([[], *(column.years(list(dates))[0] for column, dates in texts.items())])
    return np.unique(years[~np.isnan(years)])


def buddhist_years(what: str, source: str = "") -> Finding:
    """Return the finding that years of the Buddhist era were converted."""
    text = f"{what} was read in the Buddhist era: {BUDDHIST_ERA_YEARS} years were taken off."
    return Finding(Kind.BUDDHIST_YEAR, text, source)


def parse_epoch(text: str, findings: list[Finding] | None = None) -> float:
    """Return the decimal year of one epoch or date. A ValueError's message follows the text in a sentence.

    A year of the Buddhist era is added to `findings`.
    """
    column = DateColumn()
    text = text.strip()
    years, complaints = column.years([text])
    if complaints or column.doubt:
        raise ValueError(complaints[0] if complaints else column.doubt.removeprefix(f"{text!r} "))
    if column.has_buddhist_years and findings is not None:
        findings.append(buddhist_years(f"The epoch {text}, which is {format_year(years[0])},"))
    return float(years[0])
