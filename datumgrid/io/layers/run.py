"""One run on a file of layers: its options, and what it has found so far."""

import re
import tempfile
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

from datumgrid.errors import InputError
from datumgrid.findings import Finding, Kind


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
class Run:
    """What all who read one file share."""

    label: str  # the file's name in messages
    options: LayerOptions
    scratch: Path  # a folder that is removed after the run
    reads_dates: bool = False  # whether attributes give the epochs, so that their names must be decoded rightly
    findings: dict[Finding, None] = field(default_factory=dict)  # each once, in order
    unmoved: Counter[str] = field(default_factory=Counter)  # by kind: what has a position that cannot be changed
    members: set[str] = field(default_factory=set)  # the files of the input, if that is an archive
    left_out_records: set[int] = field(default_factory=set)  # the numbers of those of a drawing

    def find(self, kind: Kind, text: str) -> None:
        """Add a finding. Each is told once, however often it is added."""
        self.findings[Finding(kind, text)] = None

    def refusal(self, reason: str) -> InputError:
        return InputError(f"{self.label}: {reason}")

    def scratch_file(self, name: str) -> Path:
        """Return a path with this name in a new, empty folder."""
        return Path(tempfile.mkdtemp(dir=self.scratch), name)


def is_plain_path(path: Path, absolute: bool = True) -> bool:
    """Return whether pyogrio takes this path as it is. It reads "!", "?" and ";" as parts of a URL."""
    return not re.search(r"[!?;\udc80-\udcff]", str(path.absolute() if absolute else path))
