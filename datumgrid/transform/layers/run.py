"""One run of `transform` on a file of layers."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

from datumgrid.errors import InputError
from datumgrid.geodesy.dates import DateColumn
from datumgrid.io.layer_formats import LayerFormat
from datumgrid.io.layers.layer_crs import CrsLabel
from datumgrid.io.layers.rewriting import MovingLayer, Rewriting
from datumgrid.transform.layers.statuses import StatusFile
from datumgrid.transform.routes.log import Log
from datumgrid.transform.routes.pipeline import Pipeline

LEVELLED_Z, ELLIPSOIDAL_Z = "Z above the geoid", "Z ellipsoidal"  # in the record of a run with a geoid


@dataclass(kw_only=True)
class TransformRun(Rewriting):
    """What the writer, the converter and the check of one file share."""

    pipeline: Pipeline
    layer_type: Callable[["TransformRun", str, CrsLabel, str], MovingLayer]
    dates: dict[tuple[str, str], DateColumn] = field(default_factory=dict)  # by layer and attribute
    date_texts: dict[DateColumn, dict[str, None]] = field(default_factory=dict)  # while the dates are collected
    # --projection may disagree with one layer's CRS only if another layer has none, and so needs the option.
    contradiction: InputError | None = None
    has_layer_without_crs: bool = False
    checked: str = ""  # what the check compared, as a sentence
    is_frame_recorded: bool = False  # whether datumgrid wrote the input, and in the run's start frame

    def __post_init__(self) -> None:
        if self.pipeline.geoids:
            self.options = replace(self.options, ellipsoidal_z=True)  # as it is on its way between the geoids
        self.reads_dates = self.pipeline.column is not None
        self.log = Log(of_the_run=self.findings)

    def start_layer(self, name: str, label: CrsLabel, degrees_only: str = "") -> MovingLayer:
        return self.layer_type(self, name, label, degrees_only)

    @cached_property
    def statuses(self) -> StatusFile:
        return StatusFile(self.scratch_file("statuses"))

    def reading(self, layer_format: LayerFormat) -> str:
        """Return how the file was read, in one line."""
        crs_names = "; ".join(dict.fromkeys(summary.crs_name for summary in self.summaries))
        return f"Read a {layer_format.name} in {crs_names}, taken as {self.pipeline.start.frame.name}."

    @property
    def record(self) -> str:
        """What the output says of itself, once its features are moved."""
        record = self.pipeline.record(self.log)
        if self.pipeline.geoids:
            kind = LEVELLED_Z if self.pipeline.geoids.wanted else ELLIPSOIDAL_Z
            record = replace(record, history=f"{record.history} / {kind}")
        if count := self.statuses.extrapolated:
            record = replace(record, history=f"{record.history} / {count} extrapolated")
        return str(record)
