"""Moving the vertices of one layer, in the same way for every format, and summing up what that did."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from datumgrid import progress
from datumgrid.arrays import Bools, Floats, Ints
from datumgrid.errors import MOST_LISTED, InputError, list_names
from datumgrid.findings import Kind
from datumgrid.geodesy.crs import parse_crs, vertical_of, vertical_part
from datumgrid.geodesy.date_readings import date_of_parts
from datumgrid.geodesy.dates import DateColumn, buddhist_years
from datumgrid.geodesy.datum_names import Mention
from datumgrid.geodesy.frames import wrap_longitude
from datumgrid.io.layers.layer_crs import DEGREES, CrsLabel, LayerCrs, crs_on_frame, is_dynamic
from datumgrid.io.layers.rewriting import Summary
from datumgrid.io.layers.shapes import Feature, Record, Shapes, bounds_of, distinct_columns, in_batches
from datumgrid.io.points.cell_text import plain_numerals
from datumgrid.io.points.columns.date_columns import date_parts, epoch_columns
from datumgrid.model.components import Status, has_no_result
from datumgrid.model.residual_grid import Bands
from datumgrid.transform.layers.layer_claims import LayerClaims, against_wgs_84_output
from datumgrid.transform.layers.run import TransformRun
from datumgrid.transform.routes.log import Log

_NOT_Z = "Leave out --ellipsoidal-z, and any --out-geoid."


@dataclass(frozen=True)
class Located:
    """Where the pipeline takes some vertices. Most corners are shared, so angles are kept for distinct ones only."""

    xyz: Floats  # (3, vertices); NaN for a vertex that has no result
    status: Ints
    before_deg: Floats  # latitude and longitude of each distinct vertex
    after_deg: Floats
    sigmas_m: Bands  # likewise
    which: Ints  # each vertex's place among the distinct ones


class LayerTransformer:
    """Takes one layer from its own CRS on the first frame to the output's CRS on the second.

    `degrees_only` names the output's format, if that can hold nothing but longitude and latitude.
    """

    def __init__(self, run: TransformRun, name: str, label: CrsLabel, degrees_only: str = "") -> None:
        self.name = name
        self._run = run
        self._label = label
        self.extent: Floats = np.full((2, 3), np.nan)  # the least and the largest x, y and z that were written
        options = run.options
        start, goal = run.pipeline.frames
        declared = label.own_crs
        if (text := declared or options.projection or label.default) is None:
            raise self.refusal(f"there is no CRS. Name it, as in --projection EPSG:32647, or {DEGREES} for degrees.")
        self.source = LayerCrs(parse_crs(text), start)
        wanted = options.out_projection or (DEGREES if degrees_only else None)
        self.target = LayerCrs(parse_crs(wanted) if wanted else self.source.crs, goal)
        if any(frame.crs.is_geocentric for frame in (self.source, self.target)):
            raise self.refusal("a layer cannot be moved from or to geocentric X, Y and Z. Use a projection or degrees.")
        if degrees_only and self.target.projection:
            raise self.refusal(f"{degrees_only} holds only degrees. Leave out --out-projection, or write a .gpkg.")
        self._told = LayerCrs(parse_crs(options.projection), start) if declared and options.projection else None
        self._z_unit_m = self._unit_of_z_m(text) if options.ellipsoidal_z else None
        self._crs_text = text
        wanted_z = vertical_of(options.out_projection) if options.out_projection else None
        geoids = run.pipeline.geoids
        if options.ellipsoidal_z and wanted_z and wanted_z.is_ellipsoidal == bool(geoids.wanted):
            kind = "above the geoid" if geoids.wanted else "ellipsoidal"
            text_of_z = f"--out-projection asks for {wanted_z.name}, but Z is {kind}."
            run.find(Kind.HEIGHT_KIND, f"{text_of_z} Name only its horizontal part.")
        self._claims = LayerClaims(run, label, self.source)
        self._claims.check_label()
        if degrees_only:
            run.log.add(*against_wgs_84_output(degrees_only, run))
        vertical = vertical_part(options.out_projection or DEGREES) if geoids else vertical_part(text)
        self.crs = crs_on_frame(self.target, vertical)
        self.summary = Summary(name, self.source.crs.name)
        run.summaries.append(self.summary)
        run.has_layer_without_crs |= declared is None

    @property
    def is_reprojected(self) -> bool:
        return self.source.crs != self.target.crs

    @property
    def is_mirrored(self) -> bool:
        """Whether a clockwise ring becomes anticlockwise, as between Krovak's axes and any other."""
        return self.source.is_left_handed != self.target.is_left_handed

    @property
    def decimals(self) -> int:
        """How many decimals a coordinate gets as text: enough for a hundredth of a millimetre."""
        return 5 if self.target.projection else 10

    @property
    def epoch_year(self) -> float | None:
        """The coordinate epoch to label the output with. A frame that is fixed to its plate needs none."""
        year = self.target.frame.epoch_year
        return round(year, 6) if year and (is_dynamic(self.crs) or self._label.epoch_year) else None

    def refusal(self, reason: str) -> InputError:
        return self._run.refusal(f"in layer {self.name}, {reason}" if self.name else reason)

    def locate(self, xyz: Floats, owners: Ints, years: Floats | None = None, log: Log | None = None) -> Located:
        """Return the pipeline's result for each vertex. Nothing is refused or counted.

        `owners` holds each vertex's feature, and `years` each feature's own epoch where the pipeline asks for one.
        """
        rows = [*xyz[:2], *([] if self._z_unit_m is None else [xyz[2] * self._z_unit_m])]
        distinct, which = distinct_columns(np.array(rows if years is None else [*rows, years[owners]]))
        before = self.source.to_angles(distinct[:2])
        height_m = None if self._z_unit_m is None else distinct[2]
        own_years = None if years is None else distinct[-1]
        moved = self._run.pipeline.move(before[0], before[1], height_m, own_years, log or Log())
        # Longitudes are not wrapped, so that a vertex on a map's edge at 180° stays on its own side.
        start_deg = before[1]
        if self.is_reprojected and (self.source.projection or self.target.projection):
            start_deg = self.target.on_the_map(start_deg)
        after = np.stack([moved.lat_deg, wrap_longitude(moved.lon_deg, start_deg)])
        new_m = moved.height_m if moved.orthometric_height_m is None else moved.orthometric_height_m
        z = xyz[2] if self._z_unit_m is None else new_m[which] / self._z_unit_m
        result = np.vstack([self.target.from_angles(*after)[:, which], z])
        if (start_deg != before[1])[~np.isnan(start_deg)].any():
            self._rejoin(result, owners, before[1, which], after[:, which])
        return Located(result, moved.status[which], before, after, moved.sigmas_m, which)

    def try_points(self, xyz: Floats) -> Floats:
        """Return where some points would go, which belong to no feature."""
        return self.locate(xyz, np.arange(xyz.shape[1])).xyz

    def _rejoin(self, xyz: Floats, owners: Ints, before_lon_deg: Floats, after_deg: Floats) -> None:
        """Keep a feature that crosses the edge of the output's map in one piece, on the side of its first vertex."""
        first = np.searchsorted(owners, owners)
        lon_deg = wrap_longitude(after_deg[1], after_deg[1, first] + before_lon_deg - before_lon_deg[first])
        is_torn = (np.abs(lon_deg - after_deg[1]) > 180) & (np.abs(before_lon_deg - before_lon_deg[first]) < 90)
        if is_torn.any():
            xyz[:2, is_torn] = self.target.from_angles(after_deg[0, is_torn], lon_deg[is_torn])

    def move(self, shapes: Shapes) -> tuple[Floats, Bools]:
        """Return the vertices' new x, y and z, and which features are kept. An empty point, which is NaN, stays so."""
        progress.tick("Moving vertices", self.summary.vertices)
        run = self._run
        is_there = ~(np.isnan(shapes.xyz[0]) & np.isnan(shapes.xyz[1]))
        years = self.own_years(shapes.ids, shapes.records, shapes.owners)
        located = self.locate(shapes.xyz, shapes.owners, years, run.log)
        self._claims.check_attributes(shapes.records)
        if run.pipeline.geoids and is_there.any() and np.isnan(shapes.xyz[2]).all():
            raise self.refusal("the geometries have no Z for a geoid to convert. Leave the geoid out.")
        if self._z_unit_m is None and np.nan_to_num(shapes.xyz[2]).any():
            self._check_unmoved_z()
        run.pipeline.policy.enforce(run.log.of_the_run)
        self._check_angles(shapes, located, is_there)
        xyz = located.xyz
        is_outside = is_there & has_no_result(located.status)
        self._refuse_any(shapes, is_there & ~is_outside & np.isnan(xyz[0]), "off the output's projection.")
        if self._z_unit_m is not None and not run.log.gives_heights:
            raise self.refusal(
                f"this {run.pipeline.noun} is horizontal only, and gives no heights. Leave out --ellipsoidal-z."
            )
        if not run.options.skip_outside and is_outside.any():
            self._refuse_without_result(shapes, is_outside, located.status)
        is_kept = np.bincount(shapes.owners[is_outside], minlength=len(shapes.ids)) == 0
        self._sum_up(shapes, is_kept, is_there & is_kept[shapes.owners], located)
        has_heights = self._z_unit_m is not None
        sigmas_m = {
            name: values[located.which[is_there]]
            for name, values in located.sigmas_m.items()
            if has_heights or name != "sigma_height"
        }
        if (of_z_m := sigmas_m.pop("sigma_orthometric_height", None)) is not None:
            sigmas_m["sigma_height"] = of_z_m
        run.statuses.add(self.name, shapes.ids, shapes.owners[is_there], located.status[is_there], sigmas_m)
        return np.where(is_there, xyz, shapes.xyz), is_kept

    def move_each(self, features: Iterable[Feature]) -> Iterator[Feature]:
        """Yield the same features, with their positions changed and `is_kept` set."""
        for batch in in_batches(features, lambda each: each.weight + sum(len(run) for _, run in each.runs)):
            xyz, is_kept = self.move(shapes := Shapes.of(batch))
            self.extend(bounds_of(xyz, shapes.owners, len(batch))[:, :, is_kept])
            rows = iter(xyz.T.tolist())
            axes = 2 if self._z_unit_m is None else 3
            for feature, keep in zip(batch, is_kept.tolist(), strict=True):
                feature.is_kept = keep
                for position, row in zip(feature.positions, rows, strict=False):
                    position[:axes] = row[: min(axes, len(position))]
                yield feature

    def extend(self, bounds: Floats) -> None:
        """Widen the layer's extent to hold these features' bounds, which are shaped as by `bounds_of`."""
        for so_far, theirs, extreme in zip(self.extent, bounds, (np.fmin, np.fmax), strict=True):
            extreme(so_far, extreme.reduce(theirs, axis=1, initial=np.nan), out=so_far)

    def own_years(self, ids: Sequence[object], records: Callable[[], Iterable[Record]], owners: Ints) -> Floats | None:
        """Return each feature's epoch from its attributes, or None if the run gives one epoch for all."""
        if self._run.pipeline.column is None:
            return None
        years = np.full(len(ids), np.nan)
        for name, rows_by_text in self._dates(ids, records, owners).items():
            column = self._date_column(name)
            read_years, complaints = column.years(list(rows_by_text))
            for number, (text, rows) in enumerate(rows_by_text.items()):
                if number in complaints:
                    raise self.refusal(f"the {text!r} of feature {ids[rows[0]]} {complaints[number]}")
                years[rows] = read_years[number]
            if column.doubt:
                raise self._run.refusal(f"in the attribute {name}, {column.doubt}")
            if column.has_buddhist_years:
                self._run.log.add(buddhist_years(f"the attribute {name}", self._run.label))
        return years

    def _dates(
        self, ids: Sequence[object], records: Callable[[], Iterable[Record]], owners: Ints
    ) -> dict[str, dict[str, list[int]]]:
        """Return the features that have each date, by the attribute that gives it."""
        wanted = self._run.pipeline.column or ""
        rows: dict[str, dict[str, list[int]]] = {}
        has_vertices = np.bincount(owners, minlength=len(ids)) > 0
        for row, (id_, record) in enumerate(zip(ids, records(), strict=True)):
            texts = _dates_in(record, wanted) if has_vertices[row] else {}
            if len(texts) != has_vertices[row]:
                raise self.refusal(
                    f"feature {id_} has {'several values' if texts else 'no value'} under {wanted or 'epoch or date'}. "
                    "Name its attribute as in @column:NAME, or give one epoch for all, as in @2026.5."
                )
            for text, name in texts.items():
                rows.setdefault(name, {}).setdefault(text, []).append(row)
        return rows

    def _date_column(self, name: str) -> DateColumn:
        return self._run.dates.setdefault((self.name, name), DateColumn(name, self._run.options.dates))

    def _check_angles(self, shapes: Shapes, located: Located, is_there: Bools) -> None:
        first = shapes.xyz[:2, np.flatnonzero(is_there)[:1]]
        if self._told and first.size and not self._told.agrees_with(self.source, first):
            self._run.contradiction = self.refusal(
                f"the CRS is {self.source.crs.name}, but --projection says {self._told.crs.name}. Leave the option out "
                "or, if the file is wrong, assign it the right CRS in a GIS."
            )
        if not self.source.projection:
            is_angle = (np.abs(located.before_deg[0]) <= 90) & (np.abs(located.before_deg[1]) <= 360)
            reason = "at no longitude and latitude, in that order. If these are eastings and northings, the file needs"
            is_bad = is_there & ~is_angle[located.which]
            self._refuse_any(shapes, is_bad, f"{reason} their CRS or, if it names none, --projection.")

    def _refuse_without_result(self, shapes: Shapes, is_bad: Bools, status: Ints) -> None:
        reasons = [
            finding.text
            for finding in self._run.log.findings("vertex")
            if finding.kind in (Kind.OUTSIDE, Kind.EARTHQUAKE)
        ]
        where = "that an earthquake has moved."
        advice = "Leave"
        if (status[is_bad] == Status.OUTSIDE).any():
            where = "outside the grid."
            advice = "Check the projection, or leave"
        words = [where, *reasons, f"Nothing was written. {advice} such features out with --skip-outside."]
        self._refuse_any(shapes, is_bad, " ".join(words))

    def _refuse_any(self, shapes: Shapes, is_bad: Bools, where: str) -> None:
        if is_bad.any():
            ids = [shapes.ids[index] for index in np.unique(shapes.owners[is_bad])]
            which = f"feature {ids[0]} has" if len(ids) == 1 else f"features {list_names(ids)} have"
            raise self._run.contradiction or self.refusal(f"{which} a vertex {where}")

    def _sum_up(self, shapes: Shapes, is_kept: Bools, is_written: Bools, located: Located) -> None:
        summary = self.summary
        left_out = np.flatnonzero(~is_kept)
        which = located.which
        summary.features += int(is_kept.sum())
        summary.vertices += int(is_written.sum())
        summary.left_out += len(left_out)
        summary.left_out_ids += [shapes.ids[index] for index in left_out[: MOST_LISTED - len(summary.left_out_ids)]]
        if not is_written.any():
            return
        shift_m = np.hypot(*self.target.frame.offset_m(*located.before_deg, *located.after_deg))[which[is_written]]
        summary.least_shift_m = min(summary.least_shift_m, shift_m.min())
        summary.largest_shift_m = max(summary.largest_shift_m, shift_m.max())

        if (projection := self.source.projection) and not self.is_reprojected:
            areas_m2 = [shapes.areas(*xyz[:2]) * projection.unit_m**2 for xyz in (shapes.xyz, located.xyz)]
        else:
            ends = (self.source, located.before_deg), (self.target, located.after_deg)
            areas_m2 = [shapes.areas(*_on_the_ground_m(shapes, crs, *angles[:, which])) for crs, angles in ends]
        change_m2 = np.where(is_kept & (areas_m2[0] > 0), areas_m2[1] - areas_m2[0], np.nan)
        if not np.isnan(change_m2).all():
            index = int(np.nanargmax(np.abs(change_m2)))
            if abs(change_m2[index]) >= abs(summary.area_change_m2 or 0):
                summary.area_change_m2 = float(change_m2[index])
                summary.area_change_id = shapes.ids[index]

    def _unit_of_z_m(self, crs: str) -> float:
        vertical = vertical_of(crs)
        projection = self.source.projection
        is_levelled = self._run.pipeline.geoids.given is not None
        # GDAL gives any layer in WGS 84 that has Z the three-dimensional CRS.
        if vertical and vertical.is_ellipsoidal and is_levelled and not Mention.of_crs(crs).is_plain_wgs_84:
            raise self.refusal("the CRS says that Z is ellipsoidal, and --geoid is for heights above sea level.")
        if vertical and not vertical.is_ellipsoidal and not is_levelled:
            raise self.refusal(f"the CRS says that Z is {vertical.name}, not ellipsoidal. {_NOT_Z}")
        if not vertical and projection and projection.unit_m != 1:
            raise self.refusal("x and y are not in metres, and the CRS gives Z no unit. " + _NOT_Z)
        return vertical.unit_m if vertical else 1.0

    def _check_unmoved_z(self) -> None:
        """Find Z values that stay as they are, though a CRS says that they should not."""
        run = self._run
        vertical = vertical_of(self._crs_text)
        wanted = vertical_of(run.options.out_projection) if run.options.out_projection else None
        # GDAL gives any layer in WGS 84 that has Z the three-dimensional CRS.
        is_ellipsoidal = vertical and vertical.is_ellipsoidal and not Mention.of_crs(self._crs_text).is_plain_wgs_84
        if is_ellipsoidal and run.log.gives_heights:
            run.find(
                Kind.HEIGHT_KIND,
                "The layer's CRS says that Z is an ellipsoidal height. To move it too, add --ellipsoidal-z.",
            )
        elif wanted and vertical and wanted != vertical:
            text = f"--out-projection asks for {wanted.name} in {wanted.unit_name}, but Z stays {vertical.name}."
            run.find(Kind.HEIGHT_KIND, f"{text} Name only its horizontal part.")
        else:
            run.find(
                Kind.HEIGHTS, "Z values are left as they are. If they are ellipsoidal heights, add --ellipsoidal-z."
            )


class DateReader(LayerTransformer):
    """Moves nothing, and only collects a layer's dates. All of them settle how each is read, and the file's route."""

    def move(self, shapes: Shapes) -> tuple[Floats, Bools]:
        for name, rows_by_text in self._dates(shapes.ids, shapes.records, shapes.owners).items():
            self._run.date_texts.setdefault(self._date_column(name), {}).update(dict.fromkeys(rows_by_text))
        return shapes.xyz, np.ones(len(shapes.ids), bool)


def _on_the_ground_m(shapes: Shapes, crs: LayerCrs, lat_deg: Floats, lon_deg: Floats) -> Floats:
    """Return metres east and north of each feature's first vertex, on a map that keeps areas."""
    first = np.searchsorted(shapes.owners, shapes.owners)
    return crs.frame.offset_m(lat_deg, lon_deg, lat_deg[first], lon_deg[first])[::-1]


def _dates_in(record: Record, wanted: str) -> dict[str, str]:
    """Return a feature's epochs or dates, each with the name of its attribute."""

    def text(name: str) -> str:
        return "" if record[name] is None else plain_numerals(str(record[name]))

    return {
        date_of_parts(text(name), {part: text(other) for part, other in parts.items()}): name
        for name, parts in _date_attributes(tuple(record), wanted).items()
        if record[name] is not None
    }


@lru_cache(maxsize=256)
def _date_attributes(names: tuple[str, ...], wanted: str) -> dict[str, dict[str, str]]:
    """Return the attributes that say when, each with those that hold the parts of its date."""
    return {
        names[index]: {part: names[at] for part, at in date_parts(names, index).items()}
        for index in epoch_columns(names, wanted)
    }
