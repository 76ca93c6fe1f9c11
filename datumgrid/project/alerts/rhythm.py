"""Whether a feed is overdue, by how often its files have come."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

import numpy as np

from datumgrid.geodesy.epochs import DAY_YEARS, decimal_year, format_date
from datumgrid.project.alerts.matters import Matter
from datumgrid.project.config_file import Config
from datumgrid.project.inputs import paths_of, patterns_of

_DAY_SECONDS = 86_400
_LATE_INTERVALS = 2.5
_FEWEST_DAYS = 4  # on which files came, for tables to have a rhythm
_RECENT_GAPS = 8
_USUAL_DELAY_DAYS = 30  # of a final solution
_ARCHIVE_DAYS = 365


@dataclass(frozen=True)
class Arrivals:
    """When each file of stations or of series last changed, in seconds since 1970."""

    times: list[float]

    @classmethod
    def of(cls, config: Config) -> "Arrivals":
        roles = [role for role in patterns_of(config.settings) if role[1] == "stations" or role[0] == "series"]
        paths = (path for role in roles if role[1] != "changes" for path in paths_of(config, role))
        return cls(sorted(path.stat().st_mtime for path in paths))

    @property
    def newest(self) -> float:
        return self.times[-1] if self.times else 0.0


def overdue(arrivals: Arrivals, series: dict[str, Any], has_seen_one_come: bool) -> Iterator[Matter]:
    """Yield the alert for a feed that has stopped. `series` is the manifest's check of them, if it has any."""
    usual_days = series["interval_years"] / DAY_YEARS if "interval_years" in series else _usual_gap_days(arrivals)
    if not usual_days or not arrivals.times:
        return
    now = datetime.now(UTC)
    silent_days = (now.timestamp() - arrivals.newest) / _DAY_SECONDS
    late_days = _LATE_INTERVALS * max(usual_days, 1)
    rhythm = f"New coordinates come about every {usual_days:,.0f} days" if usual_days > 1.5 else "They come daily"
    if silent_days > late_days:
        text = f"No file has changed for {silent_days:,.0f} days. {rhythm}."
    elif not has_seen_one_come and "last_year" in series and _has_only_old_rows(series, now, late_days):
        text = f"The newest row is of {format_date(series['last_year'])}. {rhythm}."
    else:
        return
    yield Matter("feed", "overdue", "the feed is overdue", text, "warning", "New coordinates have come.")


def _has_only_old_rows(series: dict[str, Any], now: datetime, late_days: float) -> bool:
    """Return whether a feed had stopped before its files were copied here. One that is far older is an archive."""
    age_days = (decimal_year(now) - series["last_year"]) / DAY_YEARS
    return bool(_USUAL_DELAY_DAYS + late_days < age_days < _ARCHIVE_DAYS)


def _usual_gap_days(arrivals: Arrivals) -> float | None:
    days = np.unique(np.array(arrivals.times) // _DAY_SECONDS)
    return float(np.percentile(np.diff(days)[-_RECENT_GAPS:], 75)) if len(days) >= _FEWEST_DAYS else None
