"""The side file that gives features what a table's rows have: a status, and standard errors."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa

from datumgrid.arrays import Ints
from datumgrid.io.points.extract.writer import OutputColumn, delimited, write_marked
from datumgrid.model.components import STATUS_NAMES, Status
from datumgrid.model.residual_grid import Bands

SUFFIX = ".status.csv"  # after the output's whole name
_SIGMAS = "sigma_north", "sigma_east", "sigma_height"
_BLOCK_BYTES = 1 << 22


def worst_of_features(owners: Ints, status: Ints, sigmas_m: Bands) -> tuple[Ints, Ints, Bands]:
    """Return the features that have vertices, with the worst status and the largest standard errors of each."""
    starts = np.flatnonzero(np.diff(owners, prepend=-1))
    largest_m = {name: np.maximum.reduceat(values, starts) for name, values in sigmas_m.items()}
    return owners[starts], np.maximum.reduceat(status, starts), largest_m


class StatusFile:
    """A row for each feature that is not ok, or has standard errors. It gets the worst of its vertices."""

    def __init__(self, scratch: Path) -> None:
        self._scratch = scratch
        self.rows = 0
        self.extrapolated = 0

    def add(self, layer: str, ids: Sequence[object], owners: Ints, status: Ints, sigmas_m: Bands) -> None:
        """Add a batch of features. `owners` holds each vertex's place in `ids`, in ascending order."""
        if not len(owners) or not (status.any() or sigmas_m):
            return
        features, worst, largest_m = worst_of_features(owners, status, sigmas_m)
        is_listed = np.full(len(features), True) if sigmas_m else worst != Status.OK
        count = int(is_listed.sum())
        unknown = np.full(len(features), np.nan)
        columns = [
            OutputColumn("layer", pa.repeat(layer, count)),
            OutputColumn("input_feature", pa.array([str(ids[row]) for row in features[is_listed]], pa.string())),
            OutputColumn("status", pa.array(STATUS_NAMES).take(worst[is_listed])),
            *(OutputColumn(f"{name}_m", largest_m.get(name, unknown)[is_listed], 4) for name in _SIGMAS),
        ]
        header, *rows = delimited([columns], ",")
        with self._scratch.open("ab") as file:
            file.writelines(rows if self.rows else [header, *rows])
        self.rows += count
        self.extrapolated += int((worst == Status.EXTRAPOLATED).sum())

    def write(self, path: Path) -> None:
        with self._scratch.open("rb") as rows, path.open("w+b") as file:
            write_marked(file, iter(partial(rows.read, _BLOCK_BYTES), b""))
