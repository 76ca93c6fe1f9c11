"""Published models beside ours, in a build's validation. They never gate it."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from datumgrid.errors import InputError, counted
from datumgrid.evaluate.accuracy import Errors, errors_at, height_errors
from datumgrid.findings import Finding, Kind
from datumgrid.geodesy.datums import datum_key
from datumgrid.geodesy.frames import Frame
from datumgrid.io.grids.published.geoid import Geoid
from datumgrid.io.points.cell_text import FORMULA_STARTS
from datumgrid.model.coverage import Limits
from datumgrid.model.model import Model
from datumgrid.model.observations import places, positions
from datumgrid.transform.routes.steps import ReleaseStep, Tally


@dataclass(frozen=True)
class Baseline(ABC):
    """A published model that is measured beside ours."""

    name: str  # of its row
    description: str
    limits: Limits

    @abstractmethod
    def errors(self, points: pd.DataFrame) -> Errors:
        """Return its errors, with NaN where it does not cover a point."""

    def covered(self, points: pd.DataFrame) -> int:
        return int((~np.isnan(self.errors(points).distance_m)).sum())


@dataclass(frozen=True)
class _ShiftBaseline(Baseline):
    """A shift, turned to lead from a build's source frame to its target frame."""

    step: ReleaseStep
    target: Frame

    def errors(self, points: pd.DataFrame) -> Errors:
        return errors_at(points, self.target, self.step.apply(*positions(points), Tally()))


@dataclass(frozen=True)
class _GeoidBaseline(Baseline):
    geoid: Geoid

    def errors(self, points: pd.DataFrame) -> Errors:
        return height_errors(points, self.geoid.undulations(*places(points)).values_m)


def as_compared(findings: Iterable[Finding]) -> list[Finding]:
    """Return what loading a model has found, for a run that only measures it. That is how a doubted one is tested."""
    return [replace(finding, kind=Kind.ACCURACY) if finding.kind is Kind.OPERATION else finding for finding in findings]


def row_names(models: Iterable[Model | Geoid], taken: Iterable[str]) -> Iterator[str]:
    """Name each model's row after its file or its code, with a number where two rows would have one name."""
    used = set(taken)
    for model in models:
        name = stem = Path(model.label).name.lstrip(FORMULA_STARTS)  # or a spreadsheet would run it
        number = 1
        while name in used:
            number += 1
            name = f"{stem} ({number})"
        used.add(name)
        yield name


def baselines_of(
    models: Sequence[Model], frames: tuple[Frame, Frame], taken: Iterable[str], findings: list[Finding]
) -> list[Baseline]:
    """Return the models as baselines. `taken` are the names of the build's own rows."""
    baselines: list[Baseline] = []
    for model, name in zip(models, row_names(models, taken), strict=True):
        step = _step(model, frames, findings)
        spatial = step.component.spatial
        description = f"{spatial.method}, backwards" if step.inverse else spatial.method
        baselines.append(_ShiftBaseline(name, description, spatial.limits, step, frames[1]))
    return baselines


def geoid_baselines(geoids: Sequence[Geoid], taken: Iterable[str]) -> list[Baseline]:
    """Return published geoids as baselines."""
    names = row_names(geoids, taken)
    return [
        _GeoidBaseline(name, "a published geoid", geoid.limits, geoid)
        for geoid, name in zip(geoids, names, strict=True)
    ]


def _step(model: Model, frames: tuple[Frame, Frame], findings: list[Finding]) -> ReleaseStep:
    """Return the model's shift in the direction in which its frames are most like the build's."""
    if model.shift is None:
        raise InputError(f"{model.label} holds velocities, and no shift between two frames to compare.")
    own = model.source, model.target
    inverse = sum(map(_likeness, own[::-1], frames)) > sum(map(_likeness, own, frames))
    ours = frames[::-1] if inverse else frames
    if not all(map(_may_be, own, ours)):
        findings.append(
            Finding(
                Kind.ACCURACY,
                f"{model.label} is from {own[0].name} to {own[1].name}. It is compared as if it were from "
                f"{ours[0].name} to {ours[1].name}.",
            )
        )
    step = ReleaseStep(model, model.shift, inverse)
    if not step.needs_years:
        return step
    years = [frame.epoch_year for frame, is_dated in zip(ours, model.shift.time.dated_ends, strict=True) if is_dated]
    if not any(years):
        raise InputError(f"{model.label} changes with time, so comparing it needs the epoch_year of {ours[1].name}.")
    return replace(step, years=next(filter(None, years)))


def _may_be(theirs: Frame, ours: Frame) -> bool:
    """Return whether a model's frame is ours. Of one that names no datum, only the ellipsoid is known."""
    if key := datum_key(theirs.declared):
        return key == datum_key(ours.declared)
    return theirs.shares_ellipsoid(ours)


def _likeness(first: Frame, second: Frame) -> int:
    """Return 2 for one datum, 1 for no more than one ellipsoid, and otherwise 0."""
    is_same = datum_key(first.declared) == datum_key(second.declared) != ""
    return 2 if is_same else int(first.shares_ellipsoid(second))


def covering(baselines: Iterable[Baseline], points: pd.DataFrame, noun: str, findings: list[Finding]) -> list[Baseline]:
    """Return the baselines that cover any of the points, and note those that do not cover all."""
    kept = []
    for baseline in baselines:
        count = baseline.covered(points)
        if count:
            kept.append(baseline)
        if count < (total := len(points)):
            result = "so its figures are of those alone" if count else "so it is not compared"
            findings.append(
                Finding(Kind.ACCURACY, f"{baseline.name} covers {count:,} of {counted(total, noun)}, {result}.")
            )
    return kept
