"""Heights above sea level, at either end of a pipeline."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from datumgrid.arrays import Floats, Ints
from datumgrid.errors import InputError
from datumgrid.findings import Finding, Kind
from datumgrid.geodesy.frames import Frame
from datumgrid.io.grids.published.geoid import Geoid
from datumgrid.model.components import Moved, Status
from datumgrid.transform.routes.height_offset import offset_findings
from datumgrid.transform.routes.log import Log
from datumgrid.transform.routes.steps import count_doubts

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
        if height_m is None:
            if self.given or self.wanted:
                raise InputError("A geoid needs heights, and none were given.")
            return move(None)
        statuses = []
        if self.given:
            undulation_m, status = _read(self.given, lat_deg, lon_deg, height_m, log)
            height_m = height_m + undulation_m
            statuses.append(status)
        moved = move(height_m)
        if not log.gives_heights and self.wanted:
            raise InputError(f"{self.wanted.label} cannot be used, as {_NO_HEIGHTS}: leave out the geoids.")
        if log.gives_heights and not np.isnan(height_m).all():
            log.add(*self._findings(frames, log))
        elif self.given and not log.gives_heights:
            log.add(Finding(Kind.HEIGHTS, f"The geoid changes nothing, as {_NO_HEIGHTS}."))
        if self.wanted:
            undulation_m, status = _read(self.wanted, moved.lat_deg, moved.lon_deg, moved.height_m, log)
            moved = replace(moved, orthometric_height_m=moved.height_m - undulation_m)
            statuses.append(status)
        return moved.with_status(np.maximum.reduce([moved.status, *statuses])) if statuses else moved

    def _findings(self, frames: list[Frame], log: Log) -> Iterator[Finding]:
        """Hold the geoids to their frames, and the heights to what the route's releases know of theirs."""
        for geoid, frame in zip((self.given, self.wanted), frames, strict=True):
            if geoid:
                yield from geoid.findings_for(frame)
        for model, inverse in log.shifts:
            yield from model.height_findings
            yield from offset_findings(model, inverse, self.given is not None, self.wanted is not None)


def _read(geoid: Geoid, lat_deg: Floats, lon_deg: Floats, height_m: Floats, log: Log) -> tuple[Floats, Ints]:
    """Return the undulations and their statuses. A point without a height needs none."""
    undulation_m, status = geoid.undulation_m(lat_deg, lon_deg)
    status[np.isnan(height_m)] = Status.OK
    count_doubts(status, lat_deg, lon_deg, geoid.limits, geoid.label, log.tally)
    return undulation_m, status
