"""Reading KML and GPX through GDAL."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape, quoteattr

import pyarrow as pa

from datumgrid.io.layers import limits
from datumgrid.io.layers.dataset import LayerInfo, geometry_fields
from datumgrid.io.layers.gdal import GdalDataset
from datumgrid.io.layers.layer_crs import CrsLabel
from datumgrid.io.layers.run import Run

_TIMES = "time", "timestamp"  # what @column reads as a feature's date
_POINT_NUMBERS = "route_point_id", "track_seg_point_id"  # which close up when a point is left out
_OWN = "kml:"
# GDAL makes fields of these elements, and would drop the user's own fields of the same names.
_ELEMENTS = "id Name description timestamp begin end altitudeMode tessellate extrude visibility drawOrder icon snippet"
_KML_CONFIG = {
    **{f"LIBKML_{name.upper()}_FIELD": _OWN + name for name in _ELEMENTS.split()},
    **{
        f"LIBKML_{name}": "NO"
        for name in ("RESOLVE_STYLE", "EXTERNAL_STYLE", "READ_GROUND_OVERLAY", "LAUNDER_FIELD_NAMES")
    },
}


class KmlDataset(GdalDataset):
    """Each folder is a layer. With `as_one`, they are read as one, since GDAL parses the whole file for each."""

    def __init__(self, path: Path, as_one: bool, run: Run) -> None:
        if path.stat().st_size > limits.MAX_HELD_BYTES:
            limit = limits.size_text(limits.MAX_HELD_BYTES)
            raise run.refusal(
                f"GDAL holds KML in memory, and this is over the limit of {limit}. Write KML, with --no-check."
            )
        super().__init__(path, _KML_CONFIG)
        self._as_one = as_one

    def layers(self) -> list[LayerInfo]:
        names = self.layer_names()
        if self._as_one and self.path.suffix == ".kml":
            source = f'<SrcDataSource relativeToVRT="1" shared="1">{escape(self.path.name)}</SrcDataSource>'
            parts = "".join(f"<OGRVRTLayer name={quoteattr(name)}>{source}</OGRVRTLayer>" for name in names)
            self.path = self.path.with_suffix(".vrt")
            text = f'<OGRVRTDataSource><OGRVRTUnionLayer name="all">{parts}</OGRVRTUnionLayer></OGRVRTDataSource>'
            self.path.write_text(text, encoding="utf-8")
            names = ["all"] if names else []
        return [LayerInfo(name, CrsLabel(), True, pads_z=True, time_fields=_TIMES) for name in names]

    @contextmanager
    def read(self, layer: str | None, **selection: Any) -> Iterator[pa.RecordBatchReader]:
        with super().read(layer, **selection) as stream:
            taken = set(map(str.lower, stream.schema.names))
            plain = [(each, each.name.removeprefix(_OWN)) for each in stream.schema]
            schema = pa.schema(
                each.with_name(each.name.replace(_OWN, "kml_") if name.lower() in taken else name)
                for each, name in plain
            )
            yield pa.RecordBatchReader.from_batches(
                schema, (pa.record_batch(each.columns, schema=schema) for each in stream)
            )


class GpxDataset(GdalDataset):
    """GDAL shows the points of routes and tracks twice: as points, and as lines. With `points_once`, only as points.

    A height is read as Z where it is moved or only compared, and otherwise as the attribute `ele`.
    """

    def __init__(self, path: Path, points_once: bool, moves_heights: bool) -> None:
        self._points_once = points_once
        self._has_z = points_once or moves_heights
        super().__init__(path, {"GPX_ELE_AS_25D": "YES" if self._has_z else "NO", "GPX_USE_EXTENSIONS": "YES"})

    def layers(self) -> list[LayerInfo]:
        return [replace(each, time_fields=_TIMES) for each in super().layers()]

    @contextmanager
    def read(self, layer: str | None, **selection: Any) -> Iterator[pa.RecordBatchReader]:
        with super().read(layer, **selection) as stream:
            twice = ["ele"] if self._has_z else []
            if self._points_once:
                twice += [*_POINT_NUMBERS, *(geometry_fields(stream.schema) if layer in ("routes", "tracks") else ())]
            kept = [name for name in stream.schema.names if name not in twice]
            schema = pa.schema(stream.schema.field(name) for name in kept)
            yield pa.RecordBatchReader.from_batches(schema, (batch.select(kept) for batch in stream))
