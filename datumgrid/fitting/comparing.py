"""Telling whether one way of predicting the stations is clearly better than another."""

import numpy as np

from datumgrid.arrays import Floats

_SURE_SHARE, _SAMPLES, _FEWEST_STATIONS = 0.9, 400, 20


def is_clearly_better(squares: Floats, other_squares: Floats, ratio: float) -> bool:
    """Return whether the first RMSE is under this share of the other, and is the smaller in most resamplings.

    Both are squared errors at the same stations.
    """
    if len(squares) < _FEWEST_STATIONS or not squares.mean() < ratio**2 * other_squares.mean():
        return False
    gains = other_squares - squares
    random = np.random.default_rng(0)
    return bool(np.mean([random.choice(gains, len(gains)).sum() > 0 for _ in range(_SAMPLES)]) >= _SURE_SHARE)
