"""Comparing one layer of the input with its transformed copy, a batch of features at a time."""

from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Future
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa

from datumgrid import progress
from datumgrid.arrays import Bools, Floats
from datumgrid.cores import lasting_threads, settle
from datumgrid.errors import InputError
from datumgrid.findings import Finding
from datumgrid.geodesy.crs import parse_crs
from datumgrid.io.layer_formats import LayerFormat
from datumgrid.io.layers.dataset import (
    ID_FIELD,
    Box,
    Dataset,
    LayerInfo,
    ReadError,
    attribute_fields,
    geometry_fields,
    records_of,
)
from datumgrid.io.layers.layer_crs import LayerCrs
from datumgrid.model.components import has_no_result
from datumgrid.transform.layers.check.compared import Compared, DifferenceError
from datumgrid.transform.layers.check.geometries import Geometries, Tolerance, first_difference
from datumgrid.transform.layers.check.values import first_changed_value
from datumgrid.transform.layers.layer_transformer import LayerTransformer
from datumgrid.transform.layers.run import TransformRun

_WORKERS = 2  # GDAL reads on the main thread, since only there does pyogrio catch its messages


@dataclass(frozen=True)
class LayerPair:
    """A layer of the input, and where its transformed copy is."""

    source: Dataset
    info: LayerInfo
    target_path: Path
    target_name: str
    layers: Sequence[LayerTransformer]  # one for each column of geometries that moved
    names: Mapping[str, str] | None = None  # after a change of format: each field's name in the output


@dataclass(frozen=True)
class _Expected:
    """A batch of the input, with its geometries where the pipeline puts them."""

    batch: pa.RecordBatch
    geometries: list[Geometries]
    shifts: Floats  # of the first column's vertices


@dataclass(frozen=True)
class _ComparedBatch:
    """What one batch adds to what was compared."""

    features: int
    values: int
    vertices: int
    losses: list[Finding]
    corners: Floats  # two points that hold all of the output's vertices between them
    probes: dict[int, Box]


def compare_layer(
    pair: LayerPair, target: Dataset, new_format: LayerFormat | None, run: TransformRun, compared: Compared
) -> None:
    """Raise DifferenceError unless the layer is the input's, transformed. `new_format` is None if that stays."""
    where = f"in layer {pair.info.name}, " if (pair.layers[:1] and pair.layers[0].name) or not pair.layers else ""
    try:
        comparison = _Comparison(pair, new_format, run)
        corners = np.full((2, 2), np.nan)
        probes = dict[int, Box]()
        for each in comparison.batches(target):
            compared.features += each.features
            compared.values += each.values
            compared.vertices += each.vertices
            compared.losses |= dict.fromkeys(each.losses)
            corners = np.array([np.fmin(corners[0], each.corners[0]), np.fmax(corners[1], each.corners[1])])
            probes = dict(list(probes.items())[:2]) | each.probes  # the first features, and the last
            progress.tick("Checking vertices", compared.vertices)
        if pair.layers and probes:
            _check_layer(target, pair, corners, probes, compared)
    except DifferenceError as error:
        raise DifferenceError(f"{where}{error}") from None
    compared.layers += 1
    compared.readers |= dict.fromkeys([pair.source.reader, target.reader])


def _check_layer(target: Dataset, pair: LayerPair, corners: Floats, probes: dict[int, Box], compared: Compared) -> None:
    """Check what the output says of the layer as a whole: its extent, its index and its CRS."""
    info = next(each for each in target.layers() if each.name == pair.target_name)
    layer = pair.layers[0]
    if info.extent is not None and info.extent[0] <= info.extent[2]:  # which it is not across 180°
        margins = np.subtract(corners.ravel(), info.extent) * [1, 1, -1, -1]
        if margins.min() < -Tolerance.of(layer).horizontal:
            raise DifferenceError("the extent does not hold the features")
        compared.also["the extent"] = None
    if fault := target.index_fault(pair.target_name, probes):
        raise DifferenceError(f"the spatial index is wrong: {fault}")
    compared.also |= {} if fault is None else {"the spatial index": None}
    if info.label.own_crs:
        point = np.reshape(next(iter(probes.values()))[:2], (2, 1))
        if not LayerCrs(parse_crs(info.label.own_crs), layer.target.frame).agrees_with(layer.target, point):
            raise DifferenceError(f"the output is not labelled with the projection of {layer.crs.name}")


class _Comparison:
    """The comparison of one input layer with its output, batch by batch."""

    def __init__(self, pair: LayerPair, new_format: LayerFormat | None, run: TransformRun) -> None:
        self._pair = pair
        self._new_format = new_format
        self._skips = run.options.skip_outside
        self._is_ellipsoidal = run.options.ellipsoidal_z
        self._left_out = 0

    def batches(self, target: Dataset) -> Iterator[_ComparedBatch]:
        """Yield the result of comparing each batch. Parsing and arithmetic run beside the reading."""
        pool = lasting_threads("check", _WORKERS)
        with ExitStack() as stack:
            before = stack.enter_context(self._pair.source.read(self._pair.info.name))
            after = _Cursor(target, self._pair.target_name, stack)
            waiting = deque[Future[_ComparedBatch]]()
            stack.callback(settle, waiting)
            for batch in before:
                # Which features are left out must be known before the output's can be paired with the others.
                expected = self._expect(batch) if self._skips else None
                ids = (expected.batch if expected else batch)[0]
                self._left_out += len(batch) - len(ids)
                if len(written := after.take(len(ids))) < len(ids):
                    yield from (each.result() for each in waiting)
                    self._compare(
                        batch if expected is None else expected.batch, None, written, self._left_out, len(written)
                    )
                    raise DifferenceError(f"the output ends before feature {ids[len(written)]}")
                waiting.append(pool.submit(self._compare, batch, expected, written, self._left_out))
                if len(waiting) > _WORKERS:
                    yield waiting.popleft().result()
            yield from (each.result() for each in waiting)
            if len(extra := after.take(1)):
                raise DifferenceError(f"the output has a feature too many, with the id {extra[0][0]}")

    def _expect(self, batch: pa.RecordBatch) -> _Expected:
        geometries = []
        shifts = []
        is_kept = np.ones(len(batch), bool)
        names = geometry_fields(batch.schema)[: 1 if self._new_format else None]
        for name, layer in zip(names, [*self._pair.layers, *[None] * len(names)], strict=False):
            own = Geometries.read(batch[name], self._new_format is not None)
            moved, is_inside = (
                (own.xyzm, np.ones(len(batch), bool)) if layer is None else self._moved(batch, own, layer)
            )
            geometries.append(own.with_vertices(moved))
            shifts.append(moved[:2] - own.xyzm[:2])
            is_kept &= is_inside
        if self._skips and not is_kept.all():
            return self._expect(batch.filter(is_kept))
        return _Expected(batch, geometries, shifts[0] if shifts else np.empty((2, 0)))

    def _moved(self, batch: pa.RecordBatch, own: Geometries, layer: LayerTransformer) -> tuple[Floats, Bools]:
        try:
            years = layer.own_years(range(len(batch)), partial(records_of, batch, self._pair.info), own.owners)
        except InputError:
            raise ReadError("it does not find each feature's epoch") from None
        located = layer.locate(own.xyzm[:3], own.owners, years)
        is_inside = np.bincount(own.owners[has_no_result(located.status)], minlength=len(batch)) == 0
        return np.vstack([located.xyz, own.xyzm[3]]), is_inside

    def _compare(
        self,
        batch: pa.RecordBatch,
        expected: _Expected | None,
        written: pa.RecordBatch,
        left_out: int,
        count: int | None = None,
    ) -> _ComparedBatch:
        expected = expected or self._expect(batch.slice(0, count))
        batch = expected.batch
        losses = list[Finding]()
        names = self._field_names(batch.schema, written.schema, left_out)
        for old, new in names.items():
            column = written[new] if new in written.schema.names else pa.nulls(len(batch))
            if changed := first_changed_value(
                batch[old], column, "id" if old == ID_FIELD else old, self._new_format, losses
            ):
                raise DifferenceError(f"feature {batch[0][changed[0]]} {changed[1]}")

        columns = geometry_fields(written.schema)
        corners = np.full((2, 2), np.nan)
        probes = {}
        if len(columns) < len(expected.geometries):
            raise DifferenceError("the output has no geometries")
        for index, (wanted, name) in enumerate(zip(expected.geometries, columns, strict=False)):
            found = Geometries.read(written[name], self._new_format is not None)
            layer = self._pair.layers[index : index + 1]
            tolerance = Tolerance.of(layer[0], self._is_ellipsoidal) if layer else Tolerance(0, 0, 1)
            if self._pair.info.pads_z and not self._new_format and found.xyzm.shape == wanted.xyzm.shape:
                # Such a 0 may stand for no Z at all, and then --ellipsoidal-z has nothing to move.
                wanted.xyzm[2, (found.xyzm[2] == 0) & self._is_ellipsoidal] = 0
            if changed := first_difference(wanted, found, tolerance, self._new_format, losses):
                raise DifferenceError(f"feature {batch[0][changed[0]]} {changed[1]}")
            if index == 0 and len(wanted.owners):
                corners = np.array([np.fmin.reduce(found.xyzm[:2], axis=1), np.fmax.reduce(found.xyzm[:2], axis=1)])
                probes = dict(
                    _probe(wanted, expected.shifts, row, written, tolerance) for row in wanted.owners[[0, -1]]
                )
        values = len(batch) * len(names.keys() - {ID_FIELD})
        return _ComparedBatch(
            len(batch), values, sum(len(each.owners) for each in expected.geometries), losses, corners, probes
        )

    def _field_names(self, before: pa.Schema, after: pa.Schema, left_out: int) -> Mapping[str, str]:
        """Return the fields to compare, each with its name in the output."""
        if self._pair.names is not None:
            alike = {name.lower(): name for name in after.names}  # KML takes "name" for its own "Name"
            return {
                old: new if new in after.names else alike.get(new.lower(), new) for old, new in self._pair.names.items()
            }
        # Row numbers close up after a feature is left out.
        has_ids = not left_out or self._pair.info.key
        names = list(attribute_fields(before))
        if has_ids:
            names.insert(0, ID_FIELD)
        if added := set(attribute_fields(after)) - set(names):
            raise DifferenceError(f"the output has a new field, {added.pop()}")
        return dict(zip(names, names, strict=True))


def _probe(
    wanted: Geometries, shifts: Floats, row: int, written: pa.RecordBatch, tolerance: Tolerance
) -> tuple[int, Box]:
    """Return a feature's id, and a small box at its leading vertex, which a box that was not moved would miss."""
    own = wanted.owners == row
    xy = wanted.xyzm[:2, own]
    shift = shifts[:, own][:, 0]
    axis = int(np.argmax(np.abs(shift)))
    x, y = xy[:, np.argmax(xy[axis] * np.sign(shift[axis]))]
    margin = 10 * tolerance.horizontal
    return written[0][int(row)].as_py(), (x - margin, y - margin, x + margin, y + margin)


class _Cursor:
    """Hands out the output's features in batches of any size."""

    def __init__(self, target: Dataset, layer: str, stack: ExitStack) -> None:
        self._reader = target.reader
        try:
            self._stream = stack.enter_context(target.read(layer))
        except ReadError as error:
            raise DifferenceError(f"{self._reader} cannot read the output ({error})") from None
        self._held = self._stream.schema.empty_table()

    def take(self, count: int) -> pa.RecordBatch:
        """Return the next features. There are fewer at the layer's end."""
        try:
            while len(self._held) < count and (batch := next(self._stream, None)) is not None:
                self._held = pa.concat_tables([self._held, pa.Table.from_batches([batch])])
        except (pa.ArrowException, OSError) as error:
            raise DifferenceError(f"{self._reader} cannot read the output ({error})") from None
        taken = self._held.slice(0, count)
        self._held = self._held.slice(count)
        return pa.RecordBatch.from_arrays([each.combine_chunks() for each in taken.columns], schema=taken.schema)
