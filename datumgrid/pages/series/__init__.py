"""series.html: every station's rows against the model, in one file that needs no network."""

import base64
import zlib
from typing import Any

import numpy as np

from datumgrid.evaluate.series_check import SeriesCheck, Station
from datumgrid.evaluate.series_view import SeriesView, curve_years, factors_of
from datumgrid.geodesy.epochs import format_date
from datumgrid.model.deformation import Deformation
from datumgrid.pages.rendering import render

_YEAR_STEP = 1e-4
_STEP_M = 1e-4
_NO_HEIGHT = 8  # added to a row's fate


def render_series(check: SeriesCheck, model: Deformation, manifest: dict[str, Any]) -> str:
    """Return the page. Its stations are in the order of the check."""
    spans_years = np.array([station.series.years[[0, -1]] for station in check.stations])
    years = curve_years(model, spans_years.min(), spans_years.max())
    content = {
        "year_step": _YEAR_STEP,
        "step_m": _STEP_M,
        "no_height": _NO_HEIGHT,
        "curve_years": years.round(7).tolist(),
        "factors": factors_of(model, years).round(5).tolist(),
        "stations": [_described(station, model) for station in check.stations],
    }
    return render("series/page.html.jinja", manifest=manifest, content=content, rows=check.table.to_dict("records"))


def _described(station: Station, model: Deformation) -> dict[str, Any]:
    """Return a station as the script takes it. Its rows are whole numbers, differenced, split by byte and deflated."""
    series = station.series
    view = SeriesView.of(station, model)
    codes = series.fates + _NO_HEIGHT * np.isnan(view.rows_m[2])
    numbers = np.rint([series.years / _YEAR_STEP, *np.nan_to_num(view.rows_m) / _STEP_M, codes]).astype(np.int32)
    changes = np.diff(numbers, prepend=np.int32(0)).ravel()
    planes = (changes << 1 ^ changes >> 31).astype("<i4").view(np.uint8).reshape(-1, 4).T
    steps = [
        {
            "year": step.after_year,
            "dates": [format_date(step.before_year), format_date(step.after_year)],
            "size_mm": [None if np.isnan(size_m) else round(1000 * size_m, 1) for size_m in step.size_m.tolist()],
            "is_listed": step.is_listed,
        }
        for step in (station.fit.steps if station.fit else ())
    ]
    return {
        "name": series.name,
        "values_m": view.values_m.round(5).tolist(),
        "steps": steps,
        "rows": base64.b64encode(zlib.compress(planes.tobytes())).decode(),
    }
