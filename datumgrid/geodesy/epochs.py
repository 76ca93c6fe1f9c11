"""Epochs as decimal years."""

import re
from contextlib import suppress
from datetime import UTC, datetime

SAME_EPOCH_YEARS = 0.005  # two days: the rounding of an epoch such as 2021.93
FIRST_YEAR, LAST_YEAR = 1850, 2150
_BUDDHIST_ERA_YEARS = 543


def parse_epoch(text: str) -> float:
    """Return the decimal year of a number, or of a date written year first.

    A ValueError's message is worded to follow the text in a sentence.
    """
    text, year = text.strip(), None
    if re.fullmatch(r"[0-9]{4}([.,][0-9]*)?", text):
        year = float(text.replace(",", "."))
    elif re.match(r"[0-9]{4}([-/]?)[0-9]{2}\1[0-9]{2}\b|[0-9-]{10}T", text):
        with suppress(ValueError, OverflowError):
            year = decimal_year(datetime.fromisoformat(text.replace("/", "-")))
    if year is None:
        raise ValueError("is not an epoch. Write a decimal year such as 2021.93, or a date such as 2021-12-06.")
    if FIRST_YEAR <= year - _BUDDHIST_ERA_YEARS <= LAST_YEAR:
        raise ValueError(f"looks like a year of the Buddhist era. Take {_BUDDHIST_ERA_YEARS} from it.")
    if not FIRST_YEAR <= year <= LAST_YEAR:
        raise ValueError(f"is not between {FIRST_YEAR} and {LAST_YEAR}. Write the year in full.")
    return year


def decimal_year(moment: datetime) -> float:
    moment = moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment
    start, end = datetime(moment.year, 1, 1), datetime(moment.year + 1, 1, 1)
    return moment.year + (moment - start) / (end - start)


def format_year(year: float) -> str:
    return str(round(float(year), 3))
