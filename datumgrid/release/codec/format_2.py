"""How format 2 stores velocities: as a transformation from a frame to itself one year later.

Its Helmert step, its grids and its stations are those of that year's motion.
"""

from dataclasses import replace

from datumgrid.geodesy.frames import Frame
from datumgrid.geodesy.helmert import HelmertStep
from datumgrid.model.helmert_grid import HelmertGrid
from datumgrid.model.model import Model


def stored_frames(model: Model) -> tuple[Frame, Frame]:
    """Return the source and the target under which a model is stored."""
    if not model.per_time:
        return model.source, model.target
    return replace(model.source, epoch="t"), replace(model.target, epoch="t + 1 year")


def stored_helmert_grid(model: Model) -> HelmertGrid | None:
    """Return a model's Helmert step and residuals between its stored frames, if it has them."""
    ours = model.helmert_grid
    if ours is None or not model.per_time:
        return ours
    step = HelmertStep(*stored_frames(model), ours.step.helmert)
    return HelmertGrid(step, ours.moves_heights, ours.coverage, ours.grid, ours.error)


def frame_of(stored: Frame) -> Frame:
    """Return the frame that velocities are in, from either of their stored frames."""
    return replace(stored, epoch="")
