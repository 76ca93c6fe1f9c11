"""What moving any number of batches of points has shown."""

from dataclasses import dataclass, field

import numpy as np

from datumgrid.arrays import Floats
from datumgrid.errors import counted
from datumgrid.model.velocity_grid import years_between
from datumgrid.operations.steps import ReleaseStep, Tally, ground_motion_m

# More than this is not the noise of two surveys and the rising or sinking of ordinary ground.
_HEIGHT_NOISE_M, _UPLIFT_M_PER_YEAR = 0.05, 0.01


@dataclass
class Log:
    """The routes that points took, and the warnings about them."""

    routes: dict[str, None] = field(default_factory=dict)
    remarks: dict[str, None] = field(default_factory=dict)
    tally: Tally = field(default_factory=Tally)
    gives_heights: bool = True
    # By step: the least and the largest change of height beyond that of the frame, and how much motion can explain.
    rises_m: dict[str, tuple[float, float, float]] = field(default_factory=dict)

    def update(self, other: "Log") -> None:
        """Add what another log has shown."""
        self.routes |= other.routes
        self.remarks |= other.remarks
        self.tally.update(other.tally)
        self.gives_heights &= other.gives_heights
        for name, rises_m in other.rises_m.items():
            self._widen(name, *rises_m)

    def add_heights(self, step: ReleaseStep, before: Floats, after: Floats) -> None:
        """Keep how far a release step has changed heights. The points are rows of latitude, longitude and height."""
        rises_m, motion = after[2] - before[2], step.model.motion
        if np.isnan(rises_m).all() or (motion and motion.moves_heights) or not step.begin.is_itrf or step.needs_years:
            return
        extremes = [np.nanargmin(rises_m), np.nanargmax(rises_m)]
        if (motion_m := ground_motion_m(step.begin, step.end, before[:, extremes], after[:, extremes])) is not None:
            explained_m = _HEIGHT_NOISE_M + _UPLIFT_M_PER_YEAR * abs(years_between(step.begin.frame, step.end.frame))
            self._widen(f"From {step.begin} to {step.end}", motion_m[2].min(), motion_m[2].max(), explained_m)

    def _widen(self, name: str, least_m: float, largest_m: float, explained_m: float) -> None:
        before = self.rises_m.get(name, (least_m, largest_m))
        self.rises_m[name] = min(before[0], least_m), max(before[1], largest_m), explained_m

    def notes(self, noun: str = "point") -> list[str]:
        """Return the warnings as sentences, calling each point a `noun`."""
        counts = [type(remark)(f"{counted(count, noun)} {remark}") for remark, count in self.tally.items() if count]
        heights = [
            f"{name}, heights change by {' to '.join(dict.fromkeys([f'{least_m:+.2f}', f'{largest_m:+.2f}']))} m more "
            "than the change of frame explains, and the ground does not move so far. The release's two lists of "
            "stations differ by that, so use these heights only beside those lists."
            for name, (least_m, largest_m, explained_m) in self.rises_m.items()
            if max(-least_m, largest_m) > explained_m
        ]
        return [*self.remarks, *counts, *heights]
