"""Comparing a field's values in the input and the output."""

import json
import math
from contextlib import suppress
from datetime import date, datetime
from typing import Any

import pyarrow as pa

from datumgrid.layer_formats import GEOJSON, GEOPACKAGE, GEOPARQUET, KML, SHAPEFILE, LayerFormat
from datumgrid.vector.attributes import as_text, values_of

_DBF_TEXT_BYTES = 254


def first_changed_value(
    before: pa.Array, after: pa.Array, name: str, new_format: LayerFormat | None, losses: list[str]
) -> tuple[int, str] | None:
    """Return the first row whose value changed, and how. A change that the new format forces goes to `losses`."""
    if before.equals(after):
        return None
    for row, (old, new) in enumerate(zip(_values(before), _values(after), strict=True)):
        if not _is_same(old, new):
            if not (new_format and (loss := _forced_loss(old, new, new_format))):
                return row, f"has {_shown(new)} under {name}, where the input has {_shown(old)}"
            losses.append(f"A {new_format.name} cannot hold {loss}, so some values of the field {name} have changed.")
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


def _forced_loss(old: Any, new: Any, target: LayerFormat) -> str:
    """Return what the format cannot hold, if that explains the change. Otherwise return an empty string."""
    if target is GEOPARQUET or old is None:
        return "the lack of a value" if old is None and target is KML and new == "" else ""
    if isinstance(old, float) and not math.isfinite(old):
        return "NaN or infinity" if target is not GEOPACKAGE or math.isnan(old) else ""
    if isinstance(old, int | float) and isinstance(new, int | float) and target in (SHAPEFILE, KML, GEOJSON):
        is_rounded = math.isclose(old, new, rel_tol=1e-14, abs_tol=1e-15 * (target is SHAPEFILE))
        return "every digit of a number" if is_rounded or (target is SHAPEFILE and abs(old) >= 1e23) else ""
    if isinstance(old, date) and target is SHAPEFILE and new is None:
        return "this date"
    text, written = as_text(old), "" if new is None else as_text(new)
    is_cut = written and len(text.encode()) > _DBF_TEXT_BYTES and text.strip(" ").startswith(written)
    if target is SHAPEFILE and is_cut:
        return f"more than {_DBF_TEXT_BYTES} bytes of text"
    if target is GEOJSON and not text:
        return "empty text in a field of JSON"
    if target in (SHAPEFILE, KML) and text.split() == written.split():
        return "empty text, or spaces at its ends"
    if target is KML and "".join(each for each in text if each >= " ").split() == written.split():
        return "control characters"
    return ""
