"""Heights above sea level, at either end of a pipeline."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from datumgrid.arrays import Floats
from datumgrid.errors import InputError
from datumgrid.findings import Finding, Kind
from datumgrid.geodesy.datum_names import Fit, Mention
from datumgrid.geodesy.frames import Frame
from datumgrid.io.grids.published.geoid import Geoid
from datumgrid.model.components import Moved, Status
from datumgrid.model.coverage import Limits
from datumgrid.model.geoid_grid import GeoidGrid, Undulations
from datumgrid.model.model import Model
from datumgrid.model.residual_grid import Bands
from datumgrid.release.codec.loading import load_model
from datumgrid.release.reading import open_release
from datumgrid.transform.routes.height_offset import offset_findings
from datumgrid.transform.routes.log import Log
from datumgrid.transform.routes.steps import count_doubts

_NO_HEIGHTS = "this transformation gives no ellipsoidal heights. Heights above sea level stay as they are in any frame"


@dataclass(frozen=True)
class OurGeoid:
    """The geoid of a release, or of a fit in Python."""

    model: Model
    grid: GeoidGrid

    @property
    def label(self) -> str:
        return self.model.label

    @property
    def origin(self) -> str:
        return self.model.origin

    @property
    def limits(self) -> Limits:
        return self.grid.limits

    def undulations(self, lat_deg: Floats, lon_deg: Floats) -> Undulations:
        return self.grid.undulations(lat_deg, lon_deg)

    def findings_for(self, frame: Frame) -> list[Finding]:
        """Return what its build found, and a finding if this is another frame than its marks were in."""
        own = self.model.target
        fits = max(Mention.of_crs(own.crs).fit(frame), Mention.of_crs(frame.crs).fit(own)) >= Fit.FAMILY
        if fits or own.geographic == frame.geographic:
            return list(self.model.findings)
        text = (
            f"{self.label} is a geoid for {own.name}, but it is used with coordinates in {frame.name}. It has taken up "
            f"the heights of that one frame. Give a route whose end with this geoid is {own.name}."
        )
        return [Finding(Kind.GEOID, text)]


AnyGeoid = Geoid | OurGeoid


def load_geoid(path: Path) -> AnyGeoid:
    """Load a published geoid's file, or a release or a folder's latest."""
    if not path.is_dir():
        return Geoid(path)
    model = load_model(open_release(path), None, str(path))
    if model.geoid is None:
        raise InputError(f"{path} is a release that moves coordinates, and no geoid. Give it as --release.")
    return OurGeoid(model, model.geoid)


@dataclass(frozen=True)
class Geoids:
    """The geoid that the input's heights are above, and the one for the output's. Each belongs to its own frame."""

    given: AnyGeoid | None = None
    wanted: AnyGeoid | None = None

    def __bool__(self) -> bool:
        return bool(self.given or self.wanted)

    @property
    def origins(self) -> list[str]:
        """How an output names those that are releases."""
        return [f"geoid {geoid.origin}" for geoid in (self.given, self.wanted) if geoid and geoid.origin]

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
            if self:
                raise InputError("A geoid needs heights, and none were given.")
            return move(None)
        read = []
        if self.given:
            read.append(_read(self.given, lat_deg, lon_deg, height_m, log))
            height_m = height_m + read[-1].values_m
        moved = move(height_m)
        if not log.gives_heights and self.wanted:
            raise InputError(f"{self.wanted.label} cannot be used, as {_NO_HEIGHTS}: leave out the geoids.")
        if log.gives_heights and not np.isnan(height_m).all():
            log.add(*self._findings(frames, log))
        elif self.given and not log.gives_heights:
            log.add(Finding(Kind.HEIGHTS, f"The geoid changes nothing, as {_NO_HEIGHTS}."))
        if self.wanted:
            read.append(_read(self.wanted, moved.lat_deg, moved.lon_deg, moved.height_m, log))
            moved = replace(moved, orthometric_height_m=moved.height_m - read[-1].values_m)
        if not read:
            return moved
        moved = replace(moved, sigmas_m=moved.sigmas_m | self._sigmas_m(moved, read))
        return moved.with_status(np.maximum.reduce([moved.status, *(undulations.status for undulations in read)]))

    def _sigmas_m(self, moved: Moved, read: list[Undulations]) -> Bands:
        """Return the standard errors of the heights, with those of any geoid that has them added in squares."""
        of_route_m = np.where(np.isnan(moved.height_m), np.nan, moved.sigmas_m.get("sigma_height", 0.0))
        sigmas_m = {}
        if self.given and read[0].sigmas_m is not None:
            sigmas_m["sigma_height"] = np.hypot(of_route_m, read[0].sigmas_m)
        if self.wanted and read[-1].sigmas_m is not None:
            is_undone = self.given is not None and self.given.origin == self.wanted.origin
            with_both_m = np.hypot(sigmas_m.get("sigma_height", of_route_m), read[-1].sigmas_m)
            sigmas_m["sigma_orthometric_height"] = of_route_m if is_undone else with_both_m
        return sigmas_m

    def _findings(self, frames: list[Frame], log: Log) -> Iterator[Finding]:
        """Hold the geoids to their frames, and the heights to what the route's releases know of theirs."""
        for geoid, frame in zip((self.given, self.wanted), frames, strict=True):
            if geoid:
                yield from geoid.findings_for(frame)
        for model, inverse in log.shifts:
            yield from model.height_findings
            yield from offset_findings(model, inverse, self.given is not None, self.wanted is not None)


def _read(geoid: AnyGeoid, lat_deg: Floats, lon_deg: Floats, height_m: Floats, log: Log) -> Undulations:
    """Return the undulations. A point without a height needs none."""
    undulations = geoid.undulations(lat_deg, lon_deg)
    undulations.status[np.isnan(height_m)] = Status.OK
    count_doubts(undulations.status, lat_deg, lon_deg, geoid.limits, geoid.label, log.tally)
    return undulations
