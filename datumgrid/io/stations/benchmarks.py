"""Reading benchmarks: marks with an ellipsoidal and a levelled height, or with the difference of the two."""

import re
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from datumgrid.arrays import Floats
from datumgrid.findings import Kind, without
from datumgrid.io.points.columns.headings import Heading, parse_heading
from datumgrid.io.points.columns.layout import letters
from datumgrid.io.points.georeference.placing import Bounds
from datumgrid.io.points.parse.points import Points, heights_in
from datumgrid.io.stations.files import FrameFiles, rows_with_values
from datumgrid.model.observations import POSITION, SIGMAS, Observations, without_empty_sigmas
from datumgrid.model.time_functions import Undulation

_SAME_MARK_M = 1_000
_BARE_N = re.compile(r"\W*N[\W_]*(?:[mc]?m|ft|obs\w*)?\W*")
_EXAMPLE = "--columns 'height=4,levelled height=5'"


def read_benchmarks(side: FrameFiles, area: Bounds | None) -> Observations:
    """Return the marks of all the files. A later file replaces a mark of the same name at the same place."""
    marks = side.with_own_names(side.merged(partial(_read_file, side, area), "heights", _SAME_MARK_M))
    table = without_empty_sigmas(marks[["name", *POSITION, "up_m", *SIGMAS]])
    return Observations(table, Undulation(), (side.frame, side.frame), side.labels)


def _read_file(side: FrameFiles, area: Bounds | None, points: Points) -> tuple[pd.DataFrame, str]:
    table, at = side.place(points, area, side.frame)
    table["name"] = [name or f"line {line}" for name, line in zip(table["name"], points.lines, strict=True)]
    table["key"] = table["key"].where(table["key"] != "", table["name"])
    table["height_m"], table["up_m"], reading = _heights_m(points, at.height_m)
    table[SIGMAS] = side.sigmas_m(points, at)
    table[SIGMAS[:2]] = np.nan  # only that of the height bears on a geoid
    points.findings[:] = without(points.findings, Kind.HEIGHT_COLUMN, Kind.UNREAD_HEIGHT)

    table = rows_with_values(table, ["up_m"], points, "mark", "both heights")
    return table, f"{at.reading.removesuffix('; no height')}; {reading}"


def _heights_m(points: Points, ellipsoidal_m: Floats | None) -> tuple[Floats, Floats, str]:
    """Return the ellipsoidal heights, the undulations, and how they were read.

    The two heights go before a column of undulations, which beside them is often some model's.
    """
    readings = []

    def read(what: str, index: int) -> Floats:
        values_m, unit = heights_in(points, index)
        readings.append(f"{what} from {letters(index)} ({unit or 'm'})")
        return values_m

    # Beside a levelled height, a plain one is ellipsoidal whatever a title says of the geoid.
    if ellipsoidal_m is None and (plain := _column(points, "ellipsoidal height", _is_plain_height)) is not None:
        ellipsoidal_m = read("ellipsoidal height", plain)
    is_difference_named = any(parse_heading(word).is_undulation for word in points.layout.picks.values())
    levelled = (
        None if ellipsoidal_m is None or is_difference_named else _column(points, "levelled height", _is_levelled)
    )
    if ellipsoidal_m is not None and levelled is not None:
        return ellipsoidal_m, ellipsoidal_m - read("levelled height", levelled), "; ".join(readings)
    if (difference := _column(points, "undulation", _is_difference)) is None:
        raise points.layout.refusal(
            "a benchmark needs an ellipsoidal and a levelled height, or their difference. Head them ellipsoidal_height "
            f"and levelled_height, or undulation; or name them, as in {_EXAMPLE}."
        )
    undulation_m = read("undulation", difference)
    return np.full(len(points), np.nan) if ellipsoidal_m is None else ellipsoidal_m, undulation_m, "; ".join(readings)


def _column(points: Points, what: str, is_such: Callable[[Heading, str], bool]) -> int | None:
    """Return the one free column of numbers that is of this kind. One that the user has named goes first."""
    layout = points.layout
    texts = {index: layout.stated_as(index) for index in points.others if not layout.is_passed(index)}
    columns = [
        index
        for index, text in texts.items()
        if is_such(parse_heading(text), text)
        and not parse_heading(text).sigma_of
        and any(cell.lstrip("+-−.")[:1].isdigit() for cell in points.table.sample(index))
    ]
    columns = [index for index in columns if index in layout.picks] or columns
    if len(columns) > 1:
        offers = " or ".join(f"{layout.option({index: what})} for {layout.quote(index)}" for index in columns)
        raise layout.refusal(f"several columns could hold the {what}. Add {offers}.")
    return columns[0] if columns else None


def _is_plain_height(meaning: Heading, text: str) -> bool:
    return meaning.role == "height" and not meaning.unknown and not meaning.is_undulation


def _is_levelled(meaning: Heading, text: str) -> bool:
    return meaning.role == "elevation" and not meaning.is_undulation


def _is_difference(meaning: Heading, text: str) -> bool:
    return meaning.is_undulation or _BARE_N.fullmatch(text) is not None
