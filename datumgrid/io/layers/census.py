"""Counting what a file holds without GDAL, so that what GDAL passes over is not lost with the check's blessing."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from datumgrid.errors import list_names
from datumgrid.findings import Kind
from datumgrid.io.layers.run import Run
from datumgrid.io.layers.shapes import Feature, Record

ANY_FIELD = ""  # the name under which values are counted where a reader may rename their fields


@dataclass
class Census:
    """How much a file holds at least. A ring or a part that is lost shows in the vertices."""

    features: int = 0
    geometries: int = 0  # the features that have a vertex
    vertices: int = 0
    values: Counter[str] = field(default_factory=Counter)  # that are not blank, by the name of their field

    def add_features(self, vertex_counts: Sequence[int] | np.ndarray) -> None:
        """Count features that have these numbers of vertices."""
        self.features += len(vertex_counts)
        self.geometries += int(np.count_nonzero(vertex_counts))
        self.vertices += int(np.sum(vertex_counts))

    def add_feature(self, feature: Feature) -> None:
        vertices = sum(len(run) for _, run in feature.runs)
        self.features += 1
        self.geometries += vertices > 0
        self.vertices += vertices

    def add_record(self, record: Record) -> None:
        self.values.update(name for name, value in record.items() if value is not None and str(value).strip())

    def add_columns(self, batch: pa.RecordBatch, names: Iterable[str]) -> None:
        """Count the values that a reader has given. An item of a list is one, as an XML element that repeats is."""
        for name in names:
            column = batch[name]
            self.values[name] += len(column) - column.null_count
            if column.type == pa.string():
                self.values[name] -= pc.sum(pc.equal(pc.binary_length(column), 0)).as_py() or 0
            elif pa.types.is_list(column.type):
                lengths = pc.list_value_length(column).fill_null(1).to_numpy()
                self.values[name] += int(np.maximum(lengths - 1, 0).sum())

    def hold(self, read: "Census", reader: str, run: Run) -> None:
        """Refuse the file if a reader has given less than it holds."""
        for noun in ("features", "geometries", "vertices"):
            held, found = getattr(self, noun), getattr(read, noun)
            if found < held:
                raise run.refusal(
                    f"{reader} finds only {found:,} of its {held:,} {noun}, so the rest would be lost. "
                    "Keep it in its own format, or export it again from the program that made it."
                )
        if lost := self._values_missing_from(read):
            names = list_names(name or "its table" for name in lost)
            run.find(
                Kind.LOST_VALUES,
                f"{reader} passes over {lost.total():,} of the values in {run.label}, under {names}. "
                "Keep it in its own format, or export it again from the program that made it.",
            )

    def _values_missing_from(self, read: "Census") -> Counter[str]:
        """A reader may put more before a field's name, as in `owner_name` for a nested `name`, or change its case."""
        own_names = {name.casefold(): name for name in self.values}
        missing = Counter[str]()
        for name, count in self.values.items():
            missing[own_names[name.casefold()]] += count
        for name, count in read.values.items():
            endings = (name.casefold()[start:] for start in range(len(name.casefold()) + 1))
            if (key := next((each for each in endings if each in own_names), None)) is not None:
                missing[own_names[key]] -= count
        return +missing
