"""Heights above sea level, at either end of a pipeline."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from datumgrid.arrays import Floats, Ints
from datumgrid.errors import Harmless, InputError
from datumgrid.geodesy.frames import Frame
from datumgrid.model.components import Moved, Status
from datumgrid.operations.log import Log
from datumgrid.operations.steps import count_doubts
from datumgrid.published.geoid import Geoid

_NO_HEIGHTS = "this transformation gives no ellipsoidal heights. Heights above sea level stay as they are in any frame"


@dataclass(frozen=True)
class Geoids:
    """The geoid that the input's heights are above, and the one for the output's. Each belongs to its own frame."""

    given: Geoid | None = None
    wanted: Geoid | None = None

    def around(
        self,
        move: Callable[[Floats | None], Moved],
        frames: list[Frame],
        before: tuple[Floats, Floats, Floats | None],
        log: Log,
    ) -> Moved:
        """Call `move` with ellipsoidal heights, and return its result with any heights above sea level."""
        lat_deg, lon_deg, height_m = before
        if not (self.given or self.wanted):
            return move(height_m)
        if height_m is None:
            raise InputError("A geoid needs heights, and none were given.")
        statuses = []
        if self.given:
            undulation_m, status = _read(self.given, frames[0], lat_deg, lon_deg, height_m, log)
            height_m = height_m + undulation_m
            statuses.append(status)
        moved = move(height_m)
        if not log.gives_heights and self.wanted:
            raise InputError(f"{self.wanted.label} cannot be used, as {_NO_HEIGHTS}: leave out the geoids.")
        if not log.gives_heights:
            log.remarks[Harmless(f"The geoid changes nothing, as {_NO_HEIGHTS}.")] = None
        if self.wanted:
            undulation_m, status = _read(self.wanted, frames[1], moved.lat_deg, moved.lon_deg, moved.height_m, log)
            moved = replace(moved, orthometric_height_m=moved.height_m - undulation_m)
            statuses.append(status)
        return _with_status(moved, np.maximum.reduce([moved.status, *statuses]))


def _read(
    geoid: Geoid, frame: Frame, lat_deg: Floats, lon_deg: Floats, height_m: Floats, log: Log
) -> tuple[Floats, Ints]:
    """Return the undulations and their statuses. A point without a height needs none."""
    undulation_m, status = geoid.undulation_m(lat_deg, lon_deg)
    status[np.isnan(height_m)] = Status.OK
    log.remarks |= dict.fromkeys(geoid.doubts(frame))
    count_doubts(status, lat_deg, lon_deg, geoid.limits, geoid.label, log.tally)
    return undulation_m, status


def _with_status(moved: Moved, status: Ints) -> Moved:
    def known(values: Floats) -> Floats:
        return np.where(status == Status.OUTSIDE, np.nan, values)

    sigmas_m = {name: known(values) for name, values in moved.sigmas_m.items()}
    return Moved(
        known(moved.lat_deg), known(moved.lon_deg), known(moved.height_m), status, sigmas_m, moved.orthometric_height_m
    )
