"""Taking points from one frame and epoch to another: by one release, or by the route that joins the two."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

import numpy as np

from datumgrid.apply.legs import FrameChange, Leg, Model, Tally, Whole
from datumgrid.apply.routes import find_route
from datumgrid.apply.stops import Stop, ends_of, parse_stop
from datumgrid.arrays import Floats, Ints
from datumgrid.errors import InputError, counted
from datumgrid.geodesy.crs import foreign_datum, parse_crs
from datumgrid.geodesy.epochs import SAME_EPOCH_YEARS
from datumgrid.geodesy.frames import Frame, wrap_longitude
from datumgrid.geodesy.residual_grid import Layers
from datumgrid.geodesy.transformation import Moved, Status
from datumgrid.geodesy.velocities import VelocityField
from datumgrid.release.loading import load_method
from datumgrid.release.reading import open_release


@dataclass
class Log:
    """What moving any number of batches of points has shown."""

    routes: dict[str, None] = field(default_factory=dict)
    remarks: dict[str, None] = field(default_factory=dict)
    tally: Tally = field(default_factory=Tally)
    gives_heights: bool = True

    def notes(self, noun: str = "point") -> list[str]:
        return [*self.remarks, *(f"{counted(count, noun)} {remark}" for remark, count in self.tally.items() if count)]


@dataclass(frozen=True)
class Journey:
    models: Sequence[Model]
    start: Stop
    goal: Stop
    whole: Whole | None = None  # where the user has named a release, and no frames

    @classmethod
    def by_release(cls, path: Path, method: str | None) -> Self:
        model = _load(path, method, "")
        if model.transformation.timing.is_velocity_model:
            name = model.ends[0].frame.name
            raise InputError(
                f"{path} is a velocity model, so it needs two epochs, as in --from {name}@2026.5 --to {name}@2010.0 "
                "(in Python, Transformer.from_frames)."
            )
        return cls([model], *model.ends, Whole(model, False))

    @classmethod
    def between(cls, start: str, goal: str, paths: Sequence[Path], method: str | None) -> Self:
        models = [_load(path, method, str(path)) for path in dict.fromkeys(paths)]
        ends = [end for model in models for end in model.ends]
        journey = cls(models, parse_stop(start, ends), parse_stop(goal, ends))
        if journey.column is None:
            journey.legs(None)  # so that a missing route is named before any file is read
        return journey

    @property
    def column(self) -> str | None:
        return self.goal.column if self.start.column is None else self.start.column

    @property
    def frames(self) -> list[Frame]:
        return [self.start.frame, self.goal.frame]

    @property
    def area(self) -> tuple[float, float, float, float] | None:
        return self.models[0].transformation.coverage.extent.bounds_deg if self.models else None

    @property
    def method(self) -> str:
        return ", ".join(dict.fromkeys(model.transformation.method for model in self.models))

    def describe(self) -> str:
        first, second = (
            stop.frame.label if stop.column is None else f"{stop.frame.name} (each at its own epoch)"
            for stop in (self.start, self.goal)
        )
        return f"from {first} to {second}" + (f" with {self.method}" if self.whole else "")

    def datum_notes(self, source: str, crs: str | None, frame: Frame) -> list[str]:
        """A warning if the CRS, which `source` names, is on a datum that this journey knows nothing of."""
        if crs is None or not (datum := foreign_datum(parse_crs(crs), [each.declared for each in self.frames])):
            return []
        first, second = (each.name for each in self.reversed_if(bool(self.whole and self.whole.inverse)).frames)
        return [
            f"WRONG DATUM? {source} names {datum}, but this {'release' if self.whole else 'route'} is between {first} "
            f"and {second}. No shift to or from {datum} is applied: these coordinates are taken as {frame.name}, "
            "which can be hundreds of metres away."
        ]

    def if_there_already(self) -> str:
        back = "swap --from and --to" if not self.whole else f"{'leave out' if self.whole.inverse else 'add'} --inverse"
        return f"If they are in {self.goal.frame.name} already, they need no transformation; to take them back, {back}."

    def reversed_if(self, inverse: bool) -> Self:
        whole = self.whole and replace(self.whole, inverse=not self.whole.inverse)
        return replace(self, start=self.goal, goal=self.start, whole=whole) if inverse else self

    def legs(self, years: Floats | None) -> list[Leg]:
        if self.whole:
            return [self.whole]
        start, goal = (stop if stop.column is None else replace(stop, years=years) for stop in (self.start, self.goal))
        return find_route(self.models, start, goal)

    def move(self, lat_deg: Floats, lon_deg: Floats, height_m: Floats | None, years: Floats | None, log: Log) -> Moved:
        """`years` are the points' own epochs, for a journey that has a `column`."""
        if self.whole:
            log.gives_heights = self.whole.model.transformation.uses_heights
            return self.whole.apply(lat_deg, lon_deg, height_m, log.tally)
        height_m = np.full(len(lat_deg), np.nan) if height_m is None else height_m
        if years is None:
            return self._follow(self.legs(None), lat_deg, lon_deg, height_m, log)
        parts = [
            (rows, self._follow(self.legs(years[rows]), lat_deg[rows], lon_deg[rows], height_m[rows], log))
            for rows in self._alike(years)
        ]
        names = dict.fromkeys(name for _, part in parts for name in part.sigmas_m)
        output, status = np.full((3 + len(names), len(years)), np.nan), np.zeros(len(years), np.int8)
        sigmas_m = dict(zip(names, output[3:], strict=True))
        for rows, part in parts:
            output[:3, rows], status[rows] = (part.lat_deg, part.lon_deg, part.height_m), part.status
            for name, values in part.sigmas_m.items():
                sigmas_m[name][rows] = values
        return Moved(output[0], output[1], output[2], status, sigmas_m)

    def _alike(self, years: Floats) -> Iterator[Ints]:
        """The rows that share a route: those at one of the epochs that matter, or between the same two."""
        stops = self.start, self.goal, *(end for model in self.models for end in model.ends)
        known = np.array([stop.typical_year for stop in stops if stop.years is not None])
        groups = np.digitize(years, np.sort([*known - SAME_EPOCH_YEARS, *known + SAME_EPOCH_YEARS]))
        return (np.flatnonzero(groups == group) for group in np.unique(groups))

    def _follow(self, legs: list[Leg], lat_deg: Floats, lon_deg: Floats, height_m: Floats, log: Log) -> Moved:
        log.routes["\n".join(f"  {n}. {leg.describe()}" for n, leg in enumerate(legs, 1)) or "  Nothing moves."] = None
        log.remarks |= dict.fromkeys(self._unused_epochs(legs))
        status = np.where(np.isnan(lat_deg + lon_deg), Status.OUTSIDE, Status.OK).astype(np.int8)
        errors: list[tuple[Model, Layers]] = []
        for leg in legs:
            moved = leg.apply(lat_deg, lon_deg, height_m, log.tally)
            lat_deg, lon_deg, height_m = moved.lat_deg, moved.lon_deg, moved.height_m
            status = np.maximum(status, moved.status)
            if not isinstance(leg, FrameChange):
                errors.append((leg.model, {name: values * leg.share for name, values in moved.sigmas_m.items()}))
            if isinstance(leg, Whole):
                log.gives_heights &= leg.model.transformation.uses_heights
        return Moved(lat_deg, wrap_longitude(lon_deg), height_m, status, _add_up(errors, log))

    def _unused_epochs(self, legs: list[Leg]) -> Iterator[str]:
        for stop, leg, is_first in ((self.start, legs[:1], True), (self.goal, legs[-1:], False)):
            is_dated = stop.years is not None or stop.column is not None
            if (
                is_dated
                and leg
                and isinstance(leg[0], Whole)
                and (leg[0].begin if is_first else leg[0].end).years is None
            ):
                yield f"{leg[0].model.label} gives {stop.frame.name} no epoch, so the one that you gave was not used."


def _add_up(errors: list[tuple[Model, Layers]], log: Log) -> Layers:
    """One model's errors are the same error again, and add as they are. Those of different models add in squares."""
    if (silent := [model for model, layers in errors if not layers]) and len(silent) < len(errors):
        label, method = silent[0].label, silent[0].transformation.method
        log.remarks[f"No standard errors are given, as {label} has none with {method}. The collocations have."] = None
    names = [name for name in (errors[0][1] if errors else ()) if all(name in layers for _, layers in errors)]
    models = dict.fromkeys(model for model, _ in errors)
    return {
        name: np.sqrt(sum(sum(layers[name] for own, layers in errors if own is model) ** 2 for model in models))
        for name in names
    }


def _load(path: Path, method: str | None, label: str) -> Model:
    transformation = load_method(open_release(path), method)
    return Model(label, transformation, ends_of(transformation), VelocityField.of(transformation))
