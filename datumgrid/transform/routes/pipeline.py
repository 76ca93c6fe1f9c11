"""Taking points from one frame and epoch to another: by one model, or by the route that joins the two."""

import shlex
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Self

import numpy as np

from datumgrid.arrays import Floats, Ints
from datumgrid.errors import InputError
from datumgrid.findings import DEFAULT_POLICY, Finding, Kind, Policy
from datumgrid.geodesy.area import Area
from datumgrid.geodesy.datum_names import Fit, Mention
from datumgrid.geodesy.epochs import SAME_EPOCH_YEARS
from datumgrid.geodesy.frame_record import FrameRecord
from datumgrid.geodesy.frames import Frame, wrap_longitude
from datumgrid.io.points.georeference.assumptions import Assumed
from datumgrid.model.components import Moved, Status, has_no_result
from datumgrid.model.model import Model
from datumgrid.model.residual_grid import Bands
from datumgrid.release.layout import DEFAULT_OUT, LATEST
from datumgrid.transform.routes import route_checks
from datumgrid.transform.routes.frame_at_epoch import FrameAtEpoch, aligned_itrf, ends_of, parse_ends
from datumgrid.transform.routes.geoids import Geoids
from datumgrid.transform.routes.log import Log
from datumgrid.transform.routes.models import published_model, release_model
from datumgrid.transform.routes.prescribed import against_direct_operations, as_prescribed
from datumgrid.transform.routes.search import find_route
from datumgrid.transform.routes.steps import ItrfStep, MotionStep, ReleaseStep, Step


@dataclass(frozen=True)
class Pipeline:
    """Moves coordinates from one frame and epoch to another, through these models and the ITRF's parameters."""

    models: Sequence[Model]
    start: FrameAtEpoch
    goal: FrameAtEpoch
    release_step: ReleaseStep | None = None  # where the user has named one model, and no frames
    findings: tuple[Finding, ...] = ()  # about how the pipeline was named
    policy: Policy = DEFAULT_POLICY
    geoids: Geoids = field(default_factory=Geoids)  # of the input and the output, whichever way the pipeline runs
    by_velocity: frozenset[Model] | None = None  # see `for_epochs`; until that is called, each batch settles it

    @classmethod
    def by_release(cls, path: Path, method: str | None) -> Self:
        """Return the pipeline that applies one release, from its source frame to its target."""
        return cls.by_shift(release_model(path, method, ""), str(path))

    @classmethod
    def by_shift(cls, model: Model, name: str) -> Self:
        """Return the pipeline that applies the shift of a model of ours, which has this name in messages."""
        if model.shift is None:
            raise _needs_two_epochs(name, model)
        return cls([model], *ends_of(model), ReleaseStep(model, model.shift, False))

    @classmethod
    def by_model(cls, text: str) -> Self:
        """Return the pipeline that applies one published model. One that depends on the epoch takes each point's."""
        findings: list[Finding] = []
        model = published_model(text, [], findings)
        if model.shift is None:
            raise _needs_two_epochs(model.label, model)
        pairs = zip(ends_of(model), model.shift.time.dated_ends, strict=True)
        start, goal = (replace(at, column="") if is_dated else at for at, is_dated in pairs)
        return cls([model], start, goal, ReleaseStep(model, model.shift, False), tuple(findings))

    @classmethod
    def between(
        cls, start: str, goal: str, paths: Sequence[Path] | None, method: str | None, published: Sequence[str] = ()
    ) -> Self:
        """Return the pipeline between two frames. With no `paths`, the default folder is used if it has a release."""
        if paths is None:
            paths = [Path(DEFAULT_OUT)] if Path(DEFAULT_OUT, LATEST).exists() else []
        findings: list[Finding] = []
        releases = [release_model(path, method, str(path)) for path in dict.fromkeys(paths)]
        models = [*(published_model(text, releases, findings) for text in dict.fromkeys(published)), *releases]
        return cls.through(models, start, goal, findings)

    @classmethod
    def through(cls, models: Sequence[Model], start: str, goal: str, findings: list[Finding]) -> Self:
        """Return the pipeline between two frames, through models that are loaded. `findings` are about those."""
        first, last = parse_ends(start, goal, [end for model in models for end in ends_of(model)], findings)
        pipeline = cls(models, first, last, findings=tuple(findings))
        if pipeline.column is None:
            pipeline.steps(None)  # so that a missing route is named before any file is read
        return pipeline

    @property
    def column(self) -> str | None:
        return self.goal.column if self.start.column is None else self.start.column

    @property
    def frames(self) -> list[Frame]:
        return [self.start.frame, self.goal.frame]

    @property
    def area(self) -> Area | None:
        """Where the points are expected: within the first model that has the start frame, or else the first of all."""
        models = sorted(self.models, key=lambda model: all(end.key != self.start.key for end in ends_of(model)))
        if models:
            return models[0].main.limits.area
        geoid = self.geoids.given or self.geoids.wanted
        return None if geoid is None else geoid.limits.area

    @property
    def method(self) -> str:
        return ", ".join(dict.fromkeys(model.main.method for model in self.models))

    @property
    def noun(self) -> str:
        return self.release_step.model.noun if self.release_step else "route"

    def describe(self) -> str:
        first, second = (
            at.frame.label if at.column is None else f"{at.frame.name} (each at its own epoch)"
            for at in (self.start, self.goal)
        )
        if self.release_step is None:
            return f"from {first} to {second}"
        label = self.release_step.model.label
        return f"from {first} to {second} with " + (f"{label} ({self.method})" if label else self.method)

    def record(self, log: Log) -> FrameRecord:
        """Return what an output says of itself, after the points of this log have been moved."""
        history = [*(model.origin for model in log.models), *dict.fromkeys(self.geoids.origins)] or ["no release"]
        if self.policy.accepted:
            history.append(f"accepted {' '.join(self.policy.accepted_names)}")
        return FrameRecord.of(self.goal.frame, self.goal.column is not None, history)

    def assumed(self, years: Floats | None = None) -> Assumed:
        """Return what the pipeline takes its input to be. `years` are the points' own epochs, if it reads those."""
        back = "swap --from and --to"
        if self.release_step:
            back = "leave out --inverse" if self.release_step.inverse else "add --inverse"
        epochs = [end.typical_year for model in self.models for end in ends_of(model) if end.years is not None]
        return Assumed(
            self.start.frame,
            self.goal.frame,
            f"If they are in {self.goal.frame.name} already, they need no transformation; to take them back, {back}.",
            goal=self.goal.as_argument,
            column=self.column,
            years=None if self.start.column is None else years,
            heeds_dates=self.release_step is None and self.start.typical_year not in epochs,
        )

    def input_crs_findings(self, flag: str, crs: str | None, is_frame_known: bool = False) -> list[Finding]:
        """Hold the datum of a CRS that a flag names for the input to the start frame. WGS 84 is put on anything.

        If the file itself names that frame, as our own results do, the flag may be the same for the way back.
        """
        if crs is None or (datum := Mention.of_crs(crs)).is_plain_wgs_84:
            return []
        finding = self.assumed().contradiction(flag, datum)
        return [] if finding is None or (is_frame_known and finding.kind is Kind.TARGET_FRAME) else [finding]

    def output_crs_findings(self, flag: str, crs: str | None) -> list[Finding]:
        """The same for a CRS that is named for the output, and the goal frame."""
        if crs is None or (datum := Mention.of_crs(crs)).is_plain_wgs_84:
            return []
        start, goal = self.frames
        if datum.fit(goal) > Fit.NONE and datum.fit(start) <= max(datum.fit(goal), Fit.SAYS_NOTHING):
            return []
        text = (
            f"{flag} names {datum.name}, but the result is in {goal.name}, and a projection shifts no datum. To get "
            f"{datum.name}, give --from {self.start.as_argument} --to {shlex.quote(datum.name)}, with a release or a "
            f"--model that joins them. To stay in {goal.name}, name the projection on that datum or on WGS 84."
        )
        return [Finding(Kind.DATUM, text)]

    def reversed_if(self, inverse: bool) -> Self:
        """Return the pipeline the other way round if `inverse` is set, and otherwise unchanged."""
        release_step = self.release_step and replace(self.release_step, inverse=not self.release_step.inverse)
        return replace(self, start=self.goal, goal=self.start, release_step=release_step) if inverse else self

    def without_paths(self) -> Self:
        """Return the pipeline with its models known by their ids and file names, for what is sent to others."""
        models = [replace(model, label=model.label and model.origin.partition(" ")[2]) for model in self.models]
        release_step = self.release_step and replace(self.release_step, model=models[0])
        return replace(self, models=models, release_step=release_step)

    def for_epochs(self, years: Floats) -> Self:
        """Return the pipeline for a file whose points have these epochs of their own.

        If only some of those would lead through a release, all the points move at its velocities instead. A release's
        shift changes heights and its velocities need not, so one mark would jump between two days.
        """
        pipeline = replace(self, by_velocity=frozenset())
        groups = [years[rows] for rows in self._alike(years)]
        while groups:
            routes = [
                {step.model for step in pipeline.steps(group) if isinstance(step, ReleaseStep)} for group in groups
            ]
            uneven = {model for model in set.union(*routes) - set.intersection(*routes) if model.motion}
            if not uneven:
                break
            pipeline = replace(pipeline, by_velocity=frozenset(uneven).union(pipeline.by_velocity or ()))
        return pipeline

    def ends_at(self, years: Floats | None) -> tuple[FrameAtEpoch, FrameAtEpoch]:
        """Return the start and the goal of points that have these epochs of their own."""
        start, goal = (at if at.column is None else replace(at, years=years) for at in (self.start, self.goal))
        return start, goal

    def steps(self, years: Floats | None) -> list[Step]:
        """Return the best steps for points at these epochs."""
        if self.release_step:
            return [replace(self.release_step, years=years)]
        start, goal = self.ends_at(years)
        ends = [end for model in self.models for end in ends_of(model)]
        first = aligned_itrf(start, ends)
        last = aligned_itrf(goal, ends)
        steps = as_prescribed(find_route(self.models, first, last, self.by_velocity or frozenset()), self.models)
        if first is not start:
            steps.insert(0, ItrfStep(start, first))
        if last is not goal:
            steps.append(ItrfStep(last, goal))
        return steps

    def move(self, lat_deg: Floats, lon_deg: Floats, height_m: Floats | None, years: Floats | None, log: Log) -> Moved:
        """Transform points. `years` are their own epochs, for a pipeline that has a `column`."""
        log.add(*self.findings)
        move = partial(self._move, lat_deg, lon_deg, years=years, log=log)
        return self.geoids.around(move, self.frames, (lat_deg, lon_deg, height_m), log)

    def _move(self, lat_deg: Floats, lon_deg: Floats, height_m: Floats | None, years: Floats | None, log: Log) -> Moved:
        if self.release_step:
            step = replace(self.release_step, years=years)
            _log_step(step, log)
            moved = step.apply(lat_deg, lon_deg, height_m, log.tally)
            if step.inverse:
                return replace(moved, sigmas_m={name: np.abs(sigma_m) for name, sigma_m in moved.sigmas_m.items()})
            return moved
        points = np.stack([lat_deg, lon_deg, np.full(len(lat_deg), np.nan) if height_m is None else height_m])
        if years is None:
            return self._move_covered(points, None, log)
        settled = self.for_epochs(years) if self.by_velocity is None else self
        parts = [(rows, settled._move_covered(points[:, rows], years[rows], log)) for rows in self._alike(years)]
        return _joined(parts, len(years))

    def _move_covered(self, points: Floats, years: Floats | None, log: Log) -> Moved:
        """Follow the best route. A point outside one of its models takes the best route without that model."""
        steps = self.steps(years)
        trial = Log()
        moved, lost = self._follow(steps, points, trial)
        detours = []
        is_left = np.ones(points.shape[1], bool)
        for model, rows in lost.items():
            others = replace(self, models=[other for other in self.models if other is not model])
            with suppress(InputError):  # there is no other route, so these points stay outside
                detour = others._move_covered(points[:, rows], None if years is None else years[rows], log)
                detours.append((rows, detour))
                is_left[rows] = False
                remark = f"moved by another route, since {model.label} has no grid there. Routes can disagree."
                log.tally[Finding(Kind.ROUTE, remark)] += int((~has_no_result(detour.status)).sum())
        if not detours:
            log.update(trial)
            return moved
        if len(rows := np.flatnonzero(is_left)):
            steps = self.steps(None if years is None else years[rows])
            detours.append((rows, self._follow(steps, points[:, rows], log)[0]))
        return _joined(detours, len(is_left))

    def _alike(self, years: Floats) -> Iterator[Ints]:
        """Group the rows that share a route: those at one of the epochs that matter, or between the same two."""
        ends = self.start, self.goal, *(end for model in self.models for end in ends_of(model))
        known = np.array([at.typical_year for at in ends if at.years is not None])
        groups = np.digitize(years, np.sort([*known - SAME_EPOCH_YEARS, *known + SAME_EPOCH_YEARS]))
        return (np.flatnonzero(groups == group) for group in np.unique(groups))

    def _follow(self, steps: list[Step], points: Floats, log: Log) -> tuple[Moved, dict[Model, Ints]]:
        """Apply the steps to rows of latitude, longitude and height. Also returns which points each model lost."""
        route = "\n".join(f"  {n}. {step.describe()}" for n, step in enumerate(steps, 1))
        log.routes[route or "  Nothing moves."] = None
        lat_deg, lon_deg, height_m = points
        log.add(*route_checks.unused_epochs(self.start, self.goal, steps))
        log.add(*route_checks.unused_models(self.models, steps))
        log.add(*against_direct_operations(steps))
        log.add(*route_checks.between_models(self.models, steps, lat_deg, lon_deg))
        status = np.where(np.isnan(lat_deg + lon_deg), Status.OUTSIDE, Status.OK).astype(np.int8)
        errors = list[tuple[Model, Bands]]()
        lost = dict[Model, Ints]()
        for step in steps:
            if isinstance(step, MotionStep):
                step = replace(step, crosses_earthquakes=Kind.EARTHQUAKE in self.policy.accepted)
            moved = step.apply(lat_deg, lon_deg, height_m, log.tally)
            if not isinstance(step, ItrfStep):
                _log_step(step, log)
                errors.append((step.model, moved.sigmas_m))
                if len(rows := np.flatnonzero((moved.status == Status.OUTSIDE) & ~has_no_result(status))):
                    lost[step.model] = np.append(lost.get(step.model, rows[:0]), rows)
            lat_deg = moved.lat_deg
            lon_deg = moved.lon_deg
            height_m = moved.height_m
            status = np.maximum(status, moved.status)
        moved = Moved(lat_deg, wrap_longitude(lon_deg), height_m, status, _add_up(errors, log))
        return route_checks.mark_missing_velocity(steps, moved, log), lost


def _needs_two_epochs(label: str, model: Model) -> InputError:
    kind = "deformation" if model.motion and model.motion.earthquakes else "velocity"
    ends = shlex.join(["--from", f"{model.source.name}@2026.5", "--to", f"{model.source.name}@2010.0"])
    return InputError(
        f"{label} is a {kind} model, so it needs two epochs, as in {ends} (in Python, Transformer.from_frames)."
    )


def _log_step(step: ReleaseStep | MotionStep, log: Log) -> None:
    log.models[step.model] = None
    log.add(*step.model.findings)
    if isinstance(step, ReleaseStep):
        log.shifts[step.model, step.inverse] = None
        log.gives_heights &= step.component.spatial.moves_heights


def _add_up(errors: list[tuple[Model, Bands]], log: Log) -> Bands:
    """Combine the steps' standard errors.

    Those of one model add as they are, and those of different models in squares.
    """
    if (silent := [model for model, bands in errors if not bands]) and len(silent) < len(errors):
        label = silent[0].label
        method = silent[0].main.method
        remark = f"No standard errors are given, as {label} has none with {method}. The collocations have."
        remark = f"No standard errors are given, as {label} has none." if silent[0].is_published else remark
        log.add(Finding(Kind.ACCURACY, remark))
    names = [name for name in (errors[0][1] if errors else ()) if all(name in bands for _, bands in errors)]
    models = dict.fromkeys(model for model, _ in errors)
    return {
        name: np.sqrt(sum(sum(bands[name] for owner, bands in errors if owner is model) ** 2 for model in models))
        for name in names
    }


def _joined(parts: list[tuple[Ints, Moved]], count: int) -> Moved:
    """Return the results of several groups of rows as one."""
    names = dict.fromkeys(name for _, part in parts for name in part.sigmas_m)
    output = np.full((3 + len(names), count), np.nan)
    status = np.zeros(count, np.int8)
    sigmas_m = dict(zip(names, output[3:], strict=True))
    for rows, part in parts:
        output[:3, rows] = (part.lat_deg, part.lon_deg, part.height_m)
        status[rows] = part.status
        for name, values in part.sigmas_m.items():
            sigmas_m[name][rows] = values
    return Moved(output[0], output[1], output[2], status, sigmas_m)
