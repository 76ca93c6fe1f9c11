"""Covering the cells of a map that are worth it with a few rectangles."""

import numpy as np

from datumgrid.arrays import Bools, Floats

Rectangle = tuple[slice, slice]  # rows and columns


def cover(gains: Floats, price: float) -> list[Rectangle]:
    """Return rectangles that do not overlap, and hold much gain beyond the price of each. A gain may be negative.

    The map is cut in two again and again, as in Berger and Rigoutsos's clustering, and a cut is kept where it pays.
    """
    return _best(gains, price, 0, 0)[1]


def _best(gains: Floats, price: float, first_row: int, first_column: int) -> tuple[float, list[Rectangle]]:
    if gains.clip(0).sum() <= price:
        return 0.0, []
    rows, columns = (np.flatnonzero((gains > 0).any(axis=axis))[[0, -1]].tolist() for axis in (1, 0))
    gains = gains[rows[0] : rows[1] + 1, columns[0] : columns[1] + 1]
    row, column = first_row + rows[0], first_column + columns[0]
    whole = float(gains.sum()) - price, [(slice(row, row + len(gains)), slice(column, column + gains.shape[1]))]
    options: list[tuple[float, list[Rectangle]]] = [(0.0, []), whole]
    if -gains.clip(None, 0).sum() > min(price, whole[0]) and gains.size > 1:
        area, at = _best_cut(gains > 0)
        area_across, at_across = _best_cut(gains.T > 0)
        if area <= area_across:
            first = _best(gains[:at], price, row, column)
            second = _best(gains[at:], price, row + at, column)
        else:
            first = _best(gains[:, :at_across], price, row, column)
            second = _best(gains[:, at_across:], price, row, column + at_across)
        options.append((first[0] + second[0], first[1] + second[1]))
    return max(options, key=lambda option: option[0])


def _best_cut(wanted: Bools) -> tuple[float, int]:
    """Return the least area of two boxes around the wanted cells, and the row at which the second one starts."""
    rows, columns = wanted.shape
    if rows == 1:
        return np.inf, 0
    is_filled = np.asarray(wanted.any(axis=1))
    places = np.arange(rows)
    left = np.where(is_filled, wanted.argmax(axis=1), columns)
    right = np.where(is_filled, columns - wanted[:, ::-1].argmax(axis=1), 0)
    before, after = (
        (np.maximum.accumulate(right[::way]) - np.minimum.accumulate(left[::way]))
        * np.maximum.accumulate((places + 1) * is_filled[::way])
        for way in (1, -1)
    )
    # Where no cut saves much, one across the middle of the longer side leads to a good one soonest.
    middle = np.minimum(places[1:], rows - places[1:]) / max(rows, columns)
    areas = before[:-1] + after[::-1][1:] - 0.2 * middle * wanted.size
    return float(areas.min()), int(areas.argmin()) + 1
