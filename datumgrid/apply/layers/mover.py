"""Moving the vertices of layers along a journey, and keeping account of what that did."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cache

import numpy as np
import pyproj

from datumgrid import progress
from datumgrid.apply.journey import Journey, Log
from datumgrid.apply.layers.planes import Plane, label_of
from datumgrid.apply.layers.shapes import Feature, Record, Shapes, bounds_of, distinct_columns, in_batches
from datumgrid.arrays import Bools, Floats, Ints
from datumgrid.errors import MOST_LISTED, InputError, list_names
from datumgrid.geodesy.crs import datum_key, parse_crs, vertical_of
from datumgrid.geodesy.epochs import parse_epoch
from datumgrid.geodesy.frames import wrap_longitude
from datumgrid.geodesy.transformation import Status
from datumgrid.points.cells import plain_numerals
from datumgrid.points.epochs import is_epoch_heading

DEGREES = "EPSG:4326"


@dataclass(frozen=True)
class LayerOptions:
    """Each field is a flag of `transform`."""

    projection: str | None = None
    out_projection: str | None = None
    encoding: str | None = None
    skip_outside: bool = False
    ellipsoidal_z: bool = False
    allow_unmoved: bool = False


@dataclass
class Account:
    """Of the features that were written, but for the last two fields."""

    features: int = 0
    vertices: int = 0
    least_shift_m: float = np.inf
    largest_shift_m: float = 0.0
    area_change_m2: float | None = None  # the largest, with its sign
    area_change_id: object = None
    left_out: int = 0
    left_out_ids: list[object] = field(default_factory=list)  # the first few


@dataclass
class Mover:
    """One file's run."""

    label: str
    journey: Journey
    options: LayerOptions
    log: Log = field(default_factory=Log)
    layers: list["Layer"] = field(default_factory=list)
    unmoved: Counter[str] = field(default_factory=Counter)  # by kind: what has a position that cannot be changed

    def layer(self, name: str, crs: str | None, *, usual: str | None = None, holds: str = "") -> "Layer":
        """`crs` is the layer's own, and `usual` the format's default. `holds` names an output of degrees alone."""
        self.layers.append(Layer(self, name, crs, usual, holds))
        return self.layers[-1]

    def note(self, *remarks: str) -> None:
        self.log.remarks |= dict.fromkeys(remarks)

    def refusal(self, reason: str) -> InputError:
        return InputError(f"{self.label}: {reason}")


class Layer:
    def __init__(self, mover: Mover, name: str, crs: str | None, usual: str | None, holds: str) -> None:
        self.name, self.account, self._mover = name, Account(), mover
        self.extent = np.full((2, 3), np.nan)  # the least and the largest x, y and z
        options, (start, goal) = mover.options, mover.journey.frames
        crs = None if crs is None or _is_local(crs) else crs
        if (text := crs or options.projection or usual) is None:
            raise self.refusal(f"there is no CRS. Name it, as in --projection EPSG:32647, or {DEGREES} for degrees.")
        self.source = Plane(parse_crs(text), start)
        wanted = options.out_projection or (DEGREES if holds else None)
        self.target = Plane(parse_crs(wanted) if wanted else self.source.crs, goal)
        if any(plane.crs.is_geocentric for plane in (self.source, self.target)):
            raise self.refusal("a layer cannot be moved from or to geocentric X, Y and Z. Use a projection or degrees.")
        if holds and self.target.projection:
            raise self.refusal(f"{holds} holds only degrees. Leave out --out-projection, or write a .gpkg.")
        self._told = Plane(parse_crs(options.projection), start) if crs and options.projection else None
        self._z_unit_m = self._heights(text) if options.ellipsoidal_z else None
        self._note_datums("its CRS" if crs else "--projection", text)
        whole = pyproj.CRS(text)
        self.crs = label_of(self.target, whole.sub_crs_list[1] if whole.is_compound else None)

    @property
    def is_reprojected(self) -> bool:
        return self.source.crs != self.target.crs

    @property
    def decimals(self) -> int:
        """Of a coordinate written as text: a hundredth of a millimetre."""
        return 5 if self.target.projection else 10

    def refusal(self, reason: str) -> InputError:
        return self._mover.refusal(f"in layer {self.name}, {reason}" if self.name else reason)

    def note_no_label(self, kind: str) -> None:
        self._mover.note(f"{kind} cannot name a frame, so keep a record that this is in {self.target.frame.label}.")

    def move(self, shapes: Shapes) -> tuple[Floats, Bools]:
        """The vertices' new x, y and z, and which features are kept. An empty point, which is NaN, stays so."""
        progress.tick("Moving vertices", self.account.vertices)
        mover, xyz, is_there = self._mover, shapes.xyz.copy(), ~(np.isnan(shapes.xyz[0]) & np.isnan(shapes.xyz[1]))
        xy, height_m, years, which = self._distinct(shapes)
        before = self.source.to_angles(xy)
        self._check_angles(shapes, before[:, which], is_there)
        moved = mover.journey.move(before[0], before[1], height_m, years, mover.log)
        centre_deg = 0.0 if self.source.projection else before[1]  # a layer that runs on past 180° goes on doing so
        xyz[:2] = self.target.from_angles(moved.lat_deg, wrap_longitude(moved.lon_deg, centre_deg))[:, which]
        is_outside = is_there & (moved.status == Status.OUTSIDE)[which]
        self._refuse_any(shapes, is_there & ~is_outside & np.isnan(xyz[0]), "off the output's projection.")
        if self._z_unit_m is None:
            if np.nan_to_num(xyz[2]).any():
                mover.note("Z values are left as they are. If they are ellipsoidal heights, add --ellipsoidal-z.")
        elif mover.log.gives_heights:
            xyz[2] = moved.height_m[which] / self._z_unit_m
        else:
            raise self.refusal("the release was fitted without heights, and gives none. Leave out --ellipsoidal-z.")
        if not mover.options.skip_outside:
            why = " ".join(remark for remark in mover.log.notes("vertex") if "outside" in remark)
            advice = "Nothing was written. Check the projection, or leave such features out with --skip-outside."
            self._refuse_any(shapes, is_outside, " ".join(filter(None, ["outside the grid.", why, advice])))
        is_kept = np.bincount(shapes.owners[is_outside], minlength=len(shapes.ids)) == 0
        ends = before, np.stack([moved.lat_deg, moved.lon_deg])
        self._count(shapes, is_kept, is_there & is_kept[shapes.owners], ends, which, xyz)
        return np.where(is_there, xyz, shapes.xyz), is_kept

    def move_each(self, features: Iterable[Feature]) -> Iterator[Feature]:
        """The same features, with their positions changed and `is_kept` set."""
        for batch in in_batches(features, lambda each: sum(len(run) for _, run in each.runs)):
            xyz, is_kept = self.move(shapes := Shapes.of(batch))
            self.extend(bounds_of(xyz, shapes.owners, len(batch))[:, :, is_kept])
            rows, axes = iter(xyz.T.tolist()), 2 if self._z_unit_m is None else 3
            for feature, keep in zip(batch, is_kept.tolist(), strict=True):
                feature.is_kept = keep
                for position, row in zip(feature.positions, rows, strict=False):
                    position[:axes] = row[: min(axes, len(position))]
                yield feature

    def extend(self, bounds: Floats) -> None:
        for own, theirs, extreme in zip(self.extent, bounds, (np.fmin, np.fmax), strict=True):
            extreme(own, extreme.reduce(theirs, axis=1, initial=np.nan), out=own)

    def _distinct(self, shapes: Shapes) -> tuple[Floats, Floats | None, Floats | None, Ints]:
        """The x and y, heights and epochs to be moved, and each vertex's place in them. Most corners are shared."""
        rows = [*shapes.xyz[:2]]
        rows += [] if self._z_unit_m is None else [shapes.xyz[2] * self._z_unit_m]
        rows += [] if self._mover.journey.column is None else [self._years(shapes)[shapes.owners]]
        distinct, which = distinct_columns(np.array(rows))
        height_m = None if self._z_unit_m is None else distinct[2]
        return distinct[:2], height_m, None if self._mover.journey.column is None else distinct[-1], which

    def _check_angles(self, shapes: Shapes, angles: Floats, is_there: Bools) -> None:
        first = shapes.xyz[:2, np.flatnonzero(is_there)[:1]]
        if self._told and first.size and not self._told.agrees_with(self.source, first):
            raise self.refusal(
                f"the CRS is {self.source.crs.name}, but --projection says {self._told.crs.name}. Leave the option out "
                "or, if the file is wrong, assign it the right CRS in a GIS."
            )
        if not self.source.projection:
            is_angle = (np.abs(angles[0]) <= 90) & (np.abs(angles[1]) <= 360)
            reason = "at no longitude and latitude, in that order. If these are eastings and northings, the file needs"
            self._refuse_any(shapes, is_there & ~is_angle, f"{reason} their CRS or, if it names none, --projection.")

    def _refuse_any(self, shapes: Shapes, is_bad: Bools, where: str) -> None:
        if is_bad.any():
            ids = [shapes.ids[index] for index in np.unique(shapes.owners[is_bad])]
            which = f"feature {ids[0]} has" if len(ids) == 1 else f"features {list_names(ids)} have"
            raise self.refusal(f"{which} a vertex {where}")

    def _years(self, shapes: Shapes) -> Floats:
        wanted = self._mover.journey.column or ""
        is_epoch, year_of = cache(lambda name: is_epoch_heading(name, wanted)), cache(parse_epoch)

        def year(id_: object, record: Record) -> float:
            texts = {plain_numerals(str(each)) for name, each in record.items() if is_epoch(name) and each is not None}
            if len(texts) != 1:
                raise self.refusal(
                    f"feature {id_} has {'several values' if texts else 'no value'} under {wanted or 'epoch or date'}. "
                    "Name its attribute as in @column:NAME, or give one epoch for all, as in @2026.5."
                )
            try:
                return year_of(text := texts.pop())
            except ValueError as error:
                raise self.refusal(f"the {text!r} of feature {id_} {error}") from None

        is_placed = np.bincount(shapes.owners, minlength=len(shapes.ids)) > 0
        rows = zip(shapes.ids, shapes.records(), is_placed, strict=True)
        return np.array([year(id_, record) if is_needed else np.nan for id_, record, is_needed in rows])

    def _count(
        self, shapes: Shapes, is_kept: Bools, rows: Bools, ends: tuple[Floats, Floats], which: Ints, xyz: Floats
    ) -> None:
        account, left_out = self.account, np.flatnonzero(~is_kept)
        account.features += int(is_kept.sum())
        account.vertices += int(rows.sum())
        account.left_out += len(left_out)
        account.left_out_ids += [shapes.ids[index] for index in left_out[: MOST_LISTED - len(account.left_out_ids)]]
        if not rows.any():
            return
        shift_m = np.hypot(*self.target.frame.offset_m(*ends[0], *ends[1]))[which[rows]]
        account.least_shift_m = min(account.least_shift_m, shift_m.min())
        account.largest_shift_m = max(account.largest_shift_m, shift_m.max())

        if (projection := self.source.projection) and not self.is_reprojected:
            areas_m2 = [shapes.areas(*each[:2]) * projection.unit_m**2 for each in (shapes.xyz, xyz)]
        else:
            places = zip((self.source, self.target), ends, strict=True)
            areas_m2 = [shapes.areas(*_on_the_ground(shapes, plane, *end[:, which])) for plane, end in places]
        change_m2 = np.where(is_kept & (areas_m2[0] > 0), areas_m2[1] - areas_m2[0], np.nan)
        if not np.isnan(change_m2).all():
            index = int(np.nanargmax(np.abs(change_m2)))
            if abs(change_m2[index]) >= abs(account.area_change_m2 or 0):
                account.area_change_m2, account.area_change_id = float(change_m2[index]), shapes.ids[index]

    def _heights(self, crs: str) -> float:
        """The unit of an ellipsoidal Z."""
        vertical, projection = vertical_of(crs), self.source.projection
        if vertical and not vertical.is_ellipsoidal:
            raise self.refusal(f"the CRS says that Z is {vertical.name}, not ellipsoidal. Leave out --ellipsoidal-z.")
        if not vertical and projection and projection.unit_m != 1:
            raise self.refusal("x and y are not in metres, and the CRS gives Z no unit. Leave out --ellipsoidal-z.")
        return vertical.unit_m if vertical else 1.0

    def _note_datums(self, source: str, crs: str) -> None:
        mover, journey = self._mover, self._mover.journey
        mover.note(*journey.datum_notes(f"{mover.label}: {source}", crs, self.source.frame))
        mover.note(*journey.datum_notes("--out-projection", mover.options.out_projection, self.target.frame))
        own, start, goal = map(datum_key, (self.source.crs, *(frame.declared for frame in journey.frames)))
        if own == goal and own not in (start, "", datum_key(parse_crs(DEGREES))):
            mover.note(
                f"{mover.label}: {source} names {self.target.frame.name}, but the coordinates were read as "
                f"{self.source.frame.name}. {journey.if_there_already()}"
            )


def _is_local(crs: str) -> bool:
    """How GIS programs write that they know of no CRS."""
    return crs.strip().upper().startswith(("LOCAL_CS", "ENGCRS", "UNDEFINED")) or not crs.strip()


def _on_the_ground(shapes: Shapes, plane: Plane, lat_deg: Floats, lon_deg: Floats) -> Floats:
    """Metres east and north of each feature's first vertex, on a map that keeps areas."""
    first = np.searchsorted(shapes.owners, shapes.owners)
    return plane.frame.offset_m(lat_deg, lon_deg, lat_deg[first], lon_deg[first])[::-1]
