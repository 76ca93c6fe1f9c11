"""Checking a drawing. ezdxf and GDAL each skip things, so the records are compared tag by tag, and then the geometry.

ezdxf's tokeniser reads the tags. GDAL draws the entities, from copies in which each is labelled with its kind, and in
which the positions of those that it does not draw stand as points.
"""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import groupby, pairwise, zip_longest
from pathlib import Path
from typing import Any, TextIO

import numpy as np
import shapely
from ezdxf.lldxf.const import DXFError
from ezdxf.lldxf.tagger import ascii_tags_loader, binary_tags_loader
from ezdxf.math import OCS

from datumgrid.arrays import Floats
from datumgrid.io.layers import limits
from datumgrid.io.layers.dataset import ReadError, geometry_fields
from datumgrid.io.layers.gdal import GdalDataset
from datumgrid.io.layers.shapes import in_batches
from datumgrid.transform.layers.check.compared import Compared, DifferenceError
from datumgrid.transform.layers.layer_transformer import LayerTransformer
from datumgrid.transform.layers.run import TransformRun

_Tags = list[tuple[int, Any]]
_Drawn = tuple[str, list[Any]]  # an entity's label, and its geometries

_STRAIGHT = "POINT", "LINE", "3DFACE", "LWPOLYLINE", "POLYLINE"
_DRAWN_BY_GDAL = *_STRAIGHT, "SOLID", "TRACE", "SPLINE", "HATCH", "CIRCLE", "ARC", "ELLIPSE", "TEXT", "MTEXT", "INSERT"
_FOLLOWERS, _STRUCTURE = ("VERTEX", "ATTRIB", "SEQEND"), ("SECTION", "ENDSEC", "BLOCK", "ENDBLK", "EOF")
_IN_EXTENT = tuple(f"({kind})" for kind in (*_STRAIGHT, "CIRCLE", "ARC", "ELLIPSE"))  # the others count by an anchor
_FLOATS = {*range(10, 60), *range(110, 150), *range(210, 240), *range(1010, 1060)}
_HEIGHTS = {*range(30, 40), 130, 1030, 1031}
_TEXTS = 1, 3, 4, 999
# An odd step, so that a tiny change of a round angle does not change the number of an arc's vertices.
_CONFIG = {"DXF_MERGE_BLOCK_GEOMETRIES": "FALSE", "DXF_FEATURE_LIMIT_PER_BLOCK": "-1", "OGR_ARC_STEPSIZE": "4.0137"}
_SAGITTA_PER_CHORD = 0.009  # at that step
_EXACT_M, _WHOLE_M = 1e-5, 1e-3


def compare_drawings(
    source: Path, target: Path, layer: LayerTransformer, run: TransformRun, compared: Compared
) -> None:
    """Raise DifferenceError unless the second drawing is the first, transformed."""
    copies = run.scratch_file("before.dxf"), run.scratch_file("after.dxf")
    with copies[0].open("w", encoding="latin-1") as first, copies[1].open("w", encoding="latin-1") as second:
        before = (each for number, each in enumerate(_records(source, ReadError)) if number not in run.left_out_records)
        labellers = (_Labeller(first, run), _Labeller(second, run))
        extent = None
        for old, new in zip_longest(before, _records(target, DifferenceError)):
            _compare_records(old, new, labellers[0].is_fixed(old))
            for labeller, record in zip(labellers, (old, new), strict=True):
                labeller.write(record)
            extent = extent or _extent_in(new)
            compared.records += 1

    corners = np.full((2, 2), np.nan)
    with _drawn(copies[0]) as old_ones, _drawn(copies[1]) as new_ones:
        pairs = zip_longest(old_ones, new_ones, fillvalue=("", list[Any]()))
        for batch in in_batches(pairs, lambda each: 20 * len(each[0][1])):
            vertices = _compare_geometries(batch, layer, compared)
            corners = np.array([np.fmin.reduce([corners[0], *vertices]), np.fmax.reduce([corners[1], *vertices])])
    if extent and not np.isnan(corners).any():
        if (np.subtract(corners.ravel(), extent) * [1, 1, -1, -1]).min() < -_WHOLE_M:
            raise DifferenceError("$EXTMIN and $EXTMAX do not hold the entities")
        compared.also["the extent"] = None
    compared.readers |= {"ezdxf": None, "GDAL": None}


def _records(path: Path, failure: type[Exception]) -> Iterator[_Tags]:
    with path.open("rb") as file:
        start = file.read(1000)
        is_binary = start.startswith(b"AutoCAD Binary DXF")
        if is_binary and path.stat().st_size > limits.MAX_HELD_BYTES:
            raise ReadError(f"a binary drawing of over {limits.size_text(limits.MAX_HELD_BYTES)} is too large to hold")
        file.seek(0 if is_binary else len(start) - len(start.lstrip(b"\xef\xbb\xbf \t\r\n")))
        text = io.TextIOWrapper(file, "latin-1")
        record: _Tags = []
        try:
            for tag in (
                binary_tags_loader(file.read(), errors="replace") if is_binary else ascii_tags_loader(text, False)
            ):
                if tag.code == 0 and record:
                    yield record
                    record = []
                record.append((tag.code, float(tag.value) if tag.code in _FLOATS else tag.value))
        except (DXFError, ValueError, IndexError) as error:
            raise failure(f"ezdxf cannot read {path.name} ({error})") from None
        yield from [record] if record else []


def _value(record: _Tags, code: int, default: Any = None) -> Any:
    return next((value for own, value in record if own == code), default)


def _kind(record: _Tags) -> str:
    return str(_value(record, 0, "comment")).strip().upper()


def _compare_records(old: _Tags | None, new: _Tags | None, is_fixed: bool) -> None:
    """Only numbers may change, and only in model space and blocks. Heights stay, unless the entity is tilted."""
    own = old or new or []
    name = f"the {_kind(own)} {str(_value(own, 5, '')).strip()}".strip()
    if old is None or new is None or _kind(old) != _kind(new):
        raise DifferenceError(f"{name} is {'new in' if old is None else 'missing from'} the output")
    if old == new:
        return
    is_tilted = any(abs(_value(old, code, 0)) > 1e-9 for code in (210, 220))
    placing = _FLOATS if is_tilted else _FLOATS - _HEIGHTS
    may_change = set() if is_fixed else placing
    kept = ([tag for tag in record if tag[0] not in may_change] for record in (old, new))
    for first, second in zip_longest(*kept):
        if first != second:
            raise DifferenceError(f"{name} has the tag {second}, where the input has {first}")


def _extent_in(record: _Tags) -> list[float] | None:
    places = [record.index((9, name)) for name in ("$EXTMIN", "$EXTMAX") if (9, name) in record]
    return [record[at + step][1] for at in places for step in (1, 2)] if len(places) == 2 else None


class _Labeller:
    """Writes the copy of a drawing that GDAL is to read."""

    def __init__(self, file: TextIO, run: TransformRun) -> None:
        self._file = file
        self._unmoved = run.unmoved
        self._section = ""
        self._count = 0
        self._label = ""
        self._is_shown = False
        self._elevation = list[tuple[int, Any]]()
        for name in ("HEADER", "TABLES"):  # which GDAL needs before any blocks
            self._write([(0, "SECTION"), (2, name)])
            self._write([(0, "ENDSEC")])

    def is_fixed(self, record: _Tags | None) -> bool:
        """Return whether nothing in this next record may change."""
        if record is None or _kind(record) in ("SECTION", "LAYOUT"):  # which hold the extent
            return False
        return self._section not in ("ENTITIES", "BLOCKS") or int(_value(record, 67, 0)) == 1

    def write(self, record: _Tags) -> None:
        kind = _kind(record)
        self._section = str(_value(record, 2)).strip().upper() if kind == "SECTION" else self._section
        if self._section not in ("ENTITIES", "BLOCKS") and kind != "EOF":
            return
        if kind not in _FOLLOWERS or not self._label.endswith(("POLYLINE)", "INSERT)")):
            self._count += 1
            handle = str(_value(record, 5, f"number {self._count}")).strip()
            self._label = f"{self._count}:{handle} ({kind})"
            is_flat = kind == "POLYLINE" and not int(_value(record, 70, 0)) & (8 | 16 | 64)
            self._elevation = [(30, _value(record, 30, 0))] if is_flat else []
            self._is_shown = kind not in self._unmoved and not int(_value(record, 67, 0))
        elif self._is_shown:
            self._write(record + self._elevation)  # GDAL takes a flat polyline's elevation from its vertices
            return
        if kind in _STRUCTURE or (self._is_shown and kind in _DRAWN_BY_GDAL):
            self._write(record)
        elif self._is_shown:
            for x, y in _positions(record):
                self._write([(0, "POINT"), (10, x), (20, y)])
            if kind.endswith("DIMENSION") and _value(record, 2):
                self._write([(0, "INSERT"), (2, _value(record, 2)), (10, 0), (20, 0)])

    def _write(self, record: _Tags) -> None:
        tags = [(0, _kind(record))]
        if _kind(record) not in ("SECTION", "ENDSEC", "EOF"):
            tags.append((5, self._label))
        for code, value in _at_its_alignment(record)[1:]:
            if code in (101, 1001):
                break
            if code != 5 and not isinstance(value, bytes):
                text = (
                    "x" if code in _TEXTS else str(value).strip().upper().encode("ascii", "backslashreplace").decode()
                )
                tags.append((code, value if code == 100 else text[:250]))
        self._file.writelines(f"{code}\n{value}\n" for code, value in tags)


def _at_its_alignment(record: _Tags) -> _Tags:
    """Return aligned text with the point that CAD places it by as its first one, which is where GDAL draws it."""
    codes = {"TEXT": (72, 73), "ATTRIB": (72, 74)}.get(_kind(record), ())
    alignment = {10: _value(record, 11, 0), 20: _value(record, 21, 0)}
    if not any(int(_value(record, code, 0)) for code in codes) or not any(alignment.values()):
        return record
    return [(code, alignment.get(code, value)) for code, value in record]


def _positions(record: _Tags) -> list[tuple[float, float]]:
    """Return the positions of an entity that GDAL does not draw, or draws in sizes that come from a style."""
    kind = _kind(record)
    codes = [code for code, _ in record]
    record = record[: codes.index(301)] if kind.endswith("LEADER") and 301 in codes else record
    wanted = [10]
    if kind.endswith("DIMENSION"):
        wanted = [13, 14, 15]
    elif kind == "MLINE":
        wanted = [11]
    points = [(x, y) for (code, x), (after, y) in pairwise(record) if code in wanted and after == code + 10]
    if kind == "MPOLYGON":
        points = [(x + _value(record, 11, 0), y + _value(record, 21, 0)) for x, y in points[1:]]
    elif not kind.endswith(("DIMENSION", "LEADER", "MLINE", "MESH")):
        points = points[:1]
    if kind in ("MPOLYGON", "SHAPE", "ATTDEF") and _value(record, 230):
        system = OCS([_value(record, code, 0) for code in (210, 220, 230)])
        points = [system.to_wcs((*each, _value(record, 30, 0))).xyz[:2] for each in points]
    return [each for each in points if any(each)] if kind not in ("VIEWPORT", "SEQEND") else []


@contextmanager
def _drawn(path: Path) -> Iterator[Iterator[_Drawn]]:
    with GdalDataset(path, _CONFIG).read(None, columns=["EntityHandle"]) as stream:
        (name,) = geometry_fields(stream.schema)
        rows = (
            row
            for batch in stream
            for row in zip(
                batch["EntityHandle"].to_pylist(),
                shapely.from_wkb(batch[name].to_pylist(), on_invalid="fix"),
                strict=True,
            )
        )
        yield ((label or "", [shape for _, shape in own]) for label, own in groupby(rows, lambda row: row[0]))


def _compare_geometries(batch: list[tuple[_Drawn, _Drawn]], layer: LayerTransformer, compared: Compared) -> Floats:
    """Returns the output's vertices that are where the pipeline covers."""
    unit_m = layer.target.projection.unit_m if layer.target.projection else 111_000
    for (label, was), (other, is_now) in batch:
        if label != other or _types(was) != _types(is_now):
            kinds = [
                ", ".join(dict.fromkeys(each.geom_type for each in side if each)) or "nothing" for side in (is_now, was)
            ]
            raise DifferenceError(f"feature {label.partition(':')[2]} is drawn as {kinds[0]}, and was {kinds[1]}")
    sides = [[shapely.GeometryCollection(list(filter(None, pair[side][1]))) for pair in batch] for side in (0, 1)]
    (before, owners), (after, new_owners) = (shapely.get_coordinates(each, return_index=True) for each in sides)
    wanted = layer.locate(np.vstack([before.T, np.zeros(len(before))]), owners).xyz[:2].T
    edges = [np.searchsorted(each, np.arange(len(batch) + 1)) for each in (owners, new_owners)]
    covered = []
    for row, ((label, _), _) in enumerate(batch):
        old, new = slice(*edges[0][row : row + 2]), slice(*edges[1][row : row + 2])
        is_covered = ~np.isnan(wanted[old, 0])
        is_alike = len(after[new]) == len(wanted[old])
        if is_alike and label.endswith(_IN_EXTENT):
            covered.append(after[new][is_covered])
        gap = np.hypot(*(after[new] - wanted[old])[is_covered].T).max(initial=0) if is_alike else np.inf
        if gap * unit_m > _EXACT_M and is_alike and is_covered.all() and label.endswith("(HATCH)"):
            # Its rings may come in another order.
            gap = shapely.hausdorff_distance(shapely.multipoints(wanted[old]), shapely.multipoints(after[new]))
        if gap * unit_m <= _EXACT_M:
            continue
        is_straight = label.endswith(("(POINT)", "(LINE)", "(3DFACE)"))
        allowed = (
            0
            if is_straight
            else _WHOLE_M / unit_m + 3 * _misfit(before[old][is_covered], wanted[old][is_covered], layer)
        )
        if (
            gap > allowed
            and not is_straight
            and is_covered.all()
            and (layer.is_reprojected or not is_alike or "SOLID" in label)
        ):
            # A curve may be drawn through other points than before, so compare the lines themselves.
            gap = shapely.hausdorff_distance(shapely.set_coordinates(sides[0][row], wanted[old]), sides[1][row])
            chords = np.hypot(*np.diff(after[new], axis=0).T)
            allowed += _SAGITTA_PER_CHORD * np.median(chords) * 2 if len(chords) > 4 else 0
        if not gap <= allowed:
            name = label.partition(":")[2]
            raise DifferenceError(f"feature {name} is drawn {gap * unit_m:,.5f} m from where the pipeline puts it")
    compared.features += len(batch)
    compared.vertices += len(after)
    points = np.vstack([np.full((1, 2), np.nan), *covered])
    return np.array([np.fmin.reduce(points), np.fmax.reduce(points)])


def _types(shapes: list[Any]) -> list[int]:
    """Return the geometries' types. Whether GDAL makes one polygon of a hatch or several turns on its last digits."""
    types = shapely.get_type_id(shapes)
    return list(np.where(types == shapely.GeometryType.MULTIPOLYGON, shapely.GeometryType.POLYGON, types))


def _misfit(before: Floats, wanted: Floats, layer: LayerTransformer) -> float:
    """Return how far from the pipeline's results even the best motion of the entity as a whole would leave it."""
    old, new = (each @ [1, 1j] - (each @ [1, 1j]).mean() for each in (before, wanted))
    factor = np.vdot(old, new) / np.vdot(old, old) if layer.is_reprojected and old.any() else 1
    return float(np.abs(new - old * factor).max(initial=0))
