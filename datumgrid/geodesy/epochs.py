"""Epochs as decimal years."""

from datetime import UTC, datetime

SAME_EPOCH_YEARS = 0.005  # two days: the rounding of an epoch such as 2021.93
FIRST_YEAR, LAST_YEAR = 1850, 2150


def decimal_year(moment: datetime) -> float:
    moment = moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment
    start, end = datetime(moment.year, 1, 1), datetime(moment.year + 1, 1, 1)
    return moment.year + (moment - start) / (end - start)


def format_year(year: float) -> str:
    return str(round(float(year), 3))
