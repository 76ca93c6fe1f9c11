"""One run of `transform` on a file of layers: its options, and what it has found so far."""

import re
import tempfile
from collections import Counter
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

from datumgrid.errors import InputError
from datumgrid.findings import Finding, Kind
from datumgrid.geodesy.dates import DateColumn
from datumgrid.operations.log import Log
from datumgrid.operations.pipeline import Pipeline
from datumgrid.vector.statuses import StatusFile


@dataclass(frozen=True)
class LayerOptions:
    """The flags of `transform` that concern layers."""

    projection: str | None = None
    out_projection: str | None = None
    encoding: str | None = None
    skip_outside: bool = False
    ellipsoidal_z: bool = False
    no_check: bool = False
    dates: str | None = None


@dataclass
class Summary:
    """Counts and extremes for one layer, printed as its summary. Features that were left out are counted apart."""

    name: str
    crs_name: str
    features: int = 0
    vertices: int = 0
    least_shift_m: float = float("inf")
    largest_shift_m: float = 0.0
    area_change_m2: float | None = None  # the largest, with its sign
    area_change_id: object = None
    left_out: int = 0
    left_out_ids: list[object] = field(default_factory=list)  # the first few


@dataclass
class Run:
    """What the writer, the converter and the check of one file share."""

    label: str  # the file's name in messages
    pipeline: Pipeline
    options: LayerOptions
    scratch: Path  # a folder that is removed after the run
    dates: dict[tuple[str, str], DateColumn] = field(default_factory=dict)  # by layer and attribute
    log: Log = field(default_factory=Log)
    summaries: list[Summary] = field(default_factory=list)
    unmoved: Counter[str] = field(default_factory=Counter)  # by kind: what has a position that cannot be changed
    # --projection may disagree with one layer's CRS only if another layer has none, and so needs the option.
    contradiction: InputError | None = None
    has_layer_without_crs: bool = False
    members: set[str] = field(default_factory=set)  # the files of the input, if that is an archive
    left_out_records: set[int] = field(default_factory=set)  # the numbers of those of a drawing
    checked: str = ""  # what the check compared, as a sentence
    is_frame_recorded: bool = False  # whether datumgrid wrote the input, and in the run's start frame

    @cached_property
    def statuses(self) -> StatusFile:
        return StatusFile(self.scratch_file("statuses"))

    @property
    def record(self) -> str:
        """What the output says of itself, once its features are moved."""
        record = self.pipeline.record(self.log)
        if count := self.statuses.extrapolated:
            record = replace(record, history=f"{record.history} / {count} extrapolated")
        return str(record)

    @property
    def has_guessed_dates(self) -> bool:
        """Whether a later feature may still change how the dates so far are read."""
        return any(column.doubt for column in self.dates.values())

    def find(self, kind: Kind, text: str) -> None:
        """Add a finding. Each is told once, however often it is added."""
        self.log.add(Finding(kind, text))

    def refusal(self, reason: str) -> InputError:
        return InputError(f"{self.label}: {reason}")

    def scratch_file(self, name: str) -> Path:
        """Return a path with this name in a new, empty folder."""
        return Path(tempfile.mkdtemp(dir=self.scratch), name)


def is_plain_path(path: Path, absolute: bool = True) -> bool:
    """Return whether pyogrio takes this path as it is. It reads "!", "?" and ";" as parts of a URL."""
    return not re.search(r"[!?;\udc80-\udcff]", str(path.absolute() if absolute else path))
