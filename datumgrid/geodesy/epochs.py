"""Epochs as decimal years."""

from datetime import UTC, datetime, timedelta

SAME_EPOCH_YEARS = 0.005  # two days: the rounding of an epoch such as 2021.93
DAY_YEARS = 1 / 365.25
FIRST_YEAR, LAST_YEAR = 1850, 2150


def decimal_year(moment: datetime) -> float:
    moment = moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment
    start = datetime(moment.year, 1, 1)
    end = datetime(moment.year + 1, 1, 1)
    return moment.year + (moment - start) / (end - start)


def moment_of(year: float) -> datetime:
    """Undo `decimal_year`, to the nearest second."""
    start = datetime(int(year), 1, 1)
    end = datetime(int(year) + 1, 1, 1)
    return start + timedelta(seconds=round((end - start).total_seconds() * (year - int(year))))


def format_date(year: float) -> str:
    return f"{moment_of(year):%Y-%m-%d}"


def format_year(year: float) -> str:
    return str(round(float(year), 3))
