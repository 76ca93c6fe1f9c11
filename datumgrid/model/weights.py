"""From the sigmas that files state to relative variances, since only the data can give their scale."""

import numpy as np
import pandas as pd

from datumgrid.arrays import Floats
from datumgrid.model.observations import SIGMAS

# The floors that are tried under stated variances: from a sixteenth of the typical one to so much that all count alike.
FLOOR_STEPS = range(-2, 9)
MEDIAN_SIGMAS = {1: 0.6745, 2: 1.1774}  # the median length of a standard normal error, by its dimensions


def relative_variances(variances: Floats) -> Floats:
    """Return variances as multiples of their median. An unknown one is 1."""
    stated = variances[variances > 0]
    return np.nan_to_num(variances / np.median(stated), nan=1.0) if len(stated) else np.ones(len(variances))


def with_floor(shares: Floats, step: float) -> Floats:
    """Return relative variances with 4 to the power `step` added, scaled so that the typical one stays 1."""
    return np.asarray((shares + 4.0**step) / (1 + 4.0**step))


def stated_shares(table: pd.DataFrame) -> Floats:
    """Return each station's stated variance as a multiple of the typical one. They are all 1 without sigmas."""
    known = table.filter(SIGMAS).dropna(axis=1, how="all")
    return relative_variances(np.square(known.to_numpy(float)).sum(axis=1))
