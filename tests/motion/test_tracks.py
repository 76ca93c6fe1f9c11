"""The running median, which SciPy's code for one dimension gets wrong."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from datumgrid.fitting.motion.tracks import running_medians


@pytest.mark.parametrize("width", [3, 5, 15])
def test_running_medians_of_rows_of_any_length(width):
    for length in range(2, 20):
        rows = np.random.default_rng(length).normal(size=(20, length))
        mirrored = np.pad(rows, ((0, 0), (width // 2, width // 2)), "reflect")
        expected = np.median(sliding_window_view(mirrored, width, axis=1), axis=2)
        assert np.array_equal(running_medians(rows, width), expected)
        assert np.array_equal(running_medians(rows[:1], width), expected[:1])
