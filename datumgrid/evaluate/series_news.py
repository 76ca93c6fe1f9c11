"""What is new at each station since the previous release, and the order in which a geodesist wants them."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from datumgrid.errors import DatumgridError, counted
from datumgrid.evaluate.series_check import CHECK_POINT, MISSES, SILENT_YEARS, STRAYS, SeriesCheck, Station
from datumgrid.geodesy.epochs import format_date
from datumgrid.model.series import FATE_NAMES, Fate
from datumgrid.release import layout
from datumgrid.release.reading import Release


def with_news(check: SeriesCheck, previous: Release | None) -> SeriesCheck:
    """Return the check with a column of `news`. The stations that have any come first, and then the worst."""
    table = check.table.assign(news="")
    if (before := _earlier(previous)) is not None:
        old = before.to_dict("index")
        was_running = before["last_year"] > before["last_year"].max() - SILENT_YEARS
        is_running = table["last_year"] > table["last_year"].max() - SILENT_YEARS
        has_stopped = ~is_running & table["name"].isin(before.index[was_running])
        table["news"] = [
            "no new rows" if stopped else ", ".join(_news_of(station, verdict, old.get(station.series.name)))
            for station, verdict, stopped in zip(check.stations, table["verdict"], has_stopped, strict=True)
        ]
    worst_m = table[["largest_m", "excursion_m"]].max(axis=1).fillna(0)
    order = np.lexsort((-worst_m, ~table["verdict"].isin([MISSES, STRAYS]), table["news"] == ""))
    stations = [check.stations[row] for row in order.tolist()]
    return replace(check, stations=stations, table=table.iloc[order].reset_index(drop=True))


def dropped_rows(check: SeriesCheck) -> pd.DataFrame:
    """Return the name, the year and the reason of every row that was dropped."""
    rows = [
        (series.name, float(series.years[row]), FATE_NAMES[series.fates[row]])
        for series in (station.series for station in check.stations)
        for row in np.flatnonzero(series.fates)
    ]
    return pd.DataFrame(rows, columns=["name", "year", "reason"])


def _earlier(previous: Release | None) -> pd.DataFrame | None:
    """Return the last year, the steps and any verdict of each station of a release that was made from series."""
    if previous is None or layout.UNEXPLAINED_STEPS not in previous.files:
        return None
    try:
        if layout.SERIES_CHECK in previous.files:
            return pd.read_parquet(previous.checked(layout.SERIES_CHECK)).set_index("name")
        stations = pd.read_parquet(previous.checked(layout.STATIONS)).set_index("name")
        steps = pd.read_parquet(previous.checked(layout.UNEXPLAINED_STEPS))["name"].value_counts()
    except DatumgridError:
        return None
    return stations[["last_year"]].assign(steps=steps).fillna({"steps": 0})


def _news_of(station: Station, verdict: str, before: dict[Hashable, Any] | None) -> list[str]:
    if before is None:
        return [] if verdict == CHECK_POINT else ["new"]
    news = []
    if verdict != before.get("verdict", verdict):
        news.append(f"was '{before['verdict']}'")
    steps = station.fit.steps if station.fit else []
    if len(steps) > before["steps"]:
        news.append(f"a new step; the last is on {format_date(steps[-1].after_year)}")
    elif len(steps) < before["steps"]:
        news.append("fewer steps")
    series = station.series
    if outliers := int(((series.fates == Fate.OUTLIER) & (series.years > before["last_year"])).sum()):
        news.append(f"{counted(outliers, 'new row')} dropped")
    return news
