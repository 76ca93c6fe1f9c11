"""What became of each input: the rows of the summary, and the journal from which a later run goes on."""

import json
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from enum import StrEnum
from pathlib import Path

import numpy as np
import pyarrow as pa

from datumgrid.io.points.extract.writer import OutputColumn, write_table

SUMMARY = "summary.csv"
SUMMARY_START = b"input,outcome,output,"
JOURNAL = ".datumgrid-journal"


class Result(StrEnum):
    """The word for an outcome."""

    DONE = "done"
    IN_PART = "done in part"  # some points have no result, or some features were left out
    FAILED = "failed"
    SKIPPED = "skipped"


@dataclass(frozen=True)
class Outcome:
    """One input's result."""

    input: str
    result: str
    message: str = ""
    output: str = ""
    features: int | None = None  # that have a result; a table's are its points
    vertices: int | None = None
    extrapolated: int | None = None
    without_result: int | None = None
    least_shift_m: float | None = None
    largest_shift_m: float | None = None
    reading: str = ""
    frame: str = ""  # the output's record, which names the release
    release: str = ""
    has_warnings: bool = False
    is_an_earlier_runs: bool = False
    input_checksums: dict[str, str] = field(default_factory=dict)  # by file name, the main one first
    output_checksums: dict[str, str] = field(default_factory=dict)
    settings: str = ""  # a checksum of the options and the models


def read_journal(path: Path) -> dict[str, Outcome]:
    """Return the last outcome that earlier runs had for each input."""
    if not path.is_file():
        return {}
    outcomes = {}
    for line in path.read_bytes().splitlines():
        with suppress(ValueError, TypeError):  # a line that was cut short only has its input done again
            outcome = Outcome(**json.loads(line))
            outcomes[outcome.input] = outcome
    return outcomes


def add_to_journal(path: Path, outcome: Outcome) -> None:
    with path.open("a", encoding="ascii") as file:
        file.write(f"\n{json.dumps(asdict(outcome))}")


def write_summary(path: Path, outcomes: Sequence[Outcome]) -> None:
    """Write a row for each input."""
    write_table(path, [list(_columns(outcomes))])


def _columns(outcomes: Sequence[Outcome]) -> Iterator[OutputColumn]:
    def values_of(key: str) -> list[object]:
        return [getattr(outcome, key) for outcome in outcomes]

    def main_checksums(key: str) -> list[str]:
        return [next(iter(getattr(outcome, key).values()), "") for outcome in outcomes]

    yield _text_column("input", values_of("input"))
    yield _text_column("outcome", values_of("result"))
    for key in ("output", "features", "vertices", "extrapolated", "without_result"):
        yield _text_column(key, values_of(key))
    for key in ("least_shift_m", "largest_shift_m"):
        yield OutputColumn(key, np.array(values_of(key), float), 4)
    for key in ("message", "reading", "release", "frame"):
        yield _text_column(key, values_of(key))
    yield _text_column("input_sha256", main_checksums("input_checksums"))
    yield _text_column("output_sha256", main_checksums("output_checksums"))


def _text_column(heading: str, values: Sequence[object]) -> OutputColumn:
    # A file's name need not be valid in any encoding.
    cells = [None if value is None else str(value).encode(errors="backslashreplace") for value in values]
    return OutputColumn(heading, pa.array(cells, pa.string()))
