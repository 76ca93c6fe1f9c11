"""Comparing a field's values in the input and the output."""

import json
import math
from contextlib import suppress
from datetime import date, datetime
from typing import Any

import pyarrow as pa

from datumgrid.findings import Finding, Kind
from datumgrid.io.layer_formats import GEOJSON, GEOPACKAGE, GEOPARQUET, KML, SHAPEFILE, LayerFormat
from datumgrid.io.layers.attributes import as_text, values_of

_DBF_TEXT_BYTES = 254
_LAST_DIGITS = 1e-10  # of a number: a change below this share is no more than its rounding


def first_changed_value(
    before: pa.Array, after: pa.Array, name: str, new_format: LayerFormat | None, losses: list[Finding]
) -> tuple[int, str] | None:
    """Return the first row whose value changed, and how. A change that the new format forces goes to `losses`."""
    if before.equals(after):
        return None
    for row, (old, new) in enumerate(zip(_values(before), _values(after), strict=True)):
        if not _is_same(old, new):
            if not (new_format and (loss := _forced_loss(old, new, new_format))):
                return row, f"has {_shown(new)} under {name}, where the input has {_shown(old)}"
            kind, what = loss
            text = f"A {new_format.name} cannot hold {what}, so some values of the field {name} change."
            losses.append(Finding(kind, f"{text} Write a .gpkg or a .parquet." if kind is Kind.LOST_VALUES else text))
    return None


def _values(column: pa.Array) -> list[Any]:
    if column.type != pa.string():
        return values_of(column)
    return [
        each if each is None else each.decode(errors="surrogateescape") for each in column.view(pa.binary()).to_pylist()
    ]


def _shown(value: Any) -> str:
    return "no value" if value is None else repr(as_text(value)[:60])


def _is_same(old: Any, new: Any) -> bool:
    """Return whether two values mean the same, though a change of format may have changed their types."""
    if old is None or new is None:
        return old is new
    if old == new or as_text(old) == as_text(new):
        return True
    with suppress(ValueError, TypeError, RecursionError):
        if isinstance(old, int | float):
            return bool(old == (json.loads(new) if isinstance(new, str) else new))
        if isinstance(old, list | dict) or str(old)[:1] in "[{":
            return json.dumps(json.loads(as_text(old))) == json.dumps(json.loads(as_text(new)))
        if isinstance(old, date) or (isinstance(old, str) and old[10:11] == "T"):
            return datetime.fromisoformat(as_text(old)) == datetime.fromisoformat(as_text(new).replace("/", "-"))
    return False


def _forced_loss(old: Any, new: Any, target: LayerFormat) -> tuple[Kind, str] | None:
    """Return what the format cannot hold, if that explains the change: a value, or only its form."""
    if target is GEOPARQUET or old is None:
        return (Kind.FORMAT, "the lack of a value") if old is None and target is KML and new == "" else None
    if isinstance(old, float) and math.isnan(old):
        return Kind.FORMAT, "NaN"
    if isinstance(old, float) and math.isinf(old):
        return None if target is GEOPACKAGE else (Kind.LOST_VALUES, "infinity")
    if isinstance(old, int | float) and isinstance(new, int | float) and target in (SHAPEFILE, KML, GEOJSON):
        return _lost_digits(old, new, target)
    if isinstance(old, date) and target is SHAPEFILE and new is None:
        return Kind.LOST_VALUES, "this date"
    text = as_text(old)
    written = "" if new is None else as_text(new)
    is_cut = written and len(text.encode()) > _DBF_TEXT_BYTES and text.strip(" ").startswith(written)
    if target is GEOJSON and not text:
        return Kind.FORMAT, "empty text in a field of JSON"
    if target in (SHAPEFILE, KML) and text.split() == written.split():
        return Kind.FORMAT, "empty text, or spaces at its ends"
    if target is SHAPEFILE and is_cut:
        return Kind.LOST_VALUES, f"more than {_DBF_TEXT_BYTES} bytes of text"
    if target is KML and "".join(each for each in text if each >= " ").split() == written.split():
        return Kind.LOST_VALUES, "control characters"
    return None


def _lost_digits(old: float, new: float, target: LayerFormat) -> tuple[Kind, str] | None:
    is_rounded = math.isclose(old, new, rel_tol=1e-14, abs_tol=1e-15 * (target is SHAPEFILE))
    if not is_rounded and not (target is SHAPEFILE and abs(old) >= 1e23):
        return None
    is_same_value = isinstance(old, float) and math.isclose(old, new, rel_tol=_LAST_DIGITS)
    return Kind.FORMAT if is_same_value else Kind.LOST_VALUES, "every digit of a number"
