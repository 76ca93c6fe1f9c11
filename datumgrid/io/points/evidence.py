"""What the rows read so far have shown, for the judgements that need the whole of a file that is read in blocks."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any, TypeVar

from datumgrid.arrays import Floats
from datumgrid.errors import InputError, ReadAgain
from datumgrid.findings import Finding
from datumgrid.geodesy.dates import DateColumn

_T = TypeVar("_T")


class Sign(Enum):
    """A feature of a row that changes how the whole file is read."""

    CODE_PAGE = auto()
    GEOID_REMARK = auto()
    ANOTHER_ZONE = auto()
    WKT_POINT = auto()
    OTHER_WKT = auto()
    HEIGHT_TO_HAND_BACK = auto()
    # These are asked of one column.
    ANY_VALUE = auto()
    NAMES_THE_START = auto()
    TOO_LARGE_FOR_AN_ANGLE = auto()
    METRES = auto()
    COMMA = auto()
    GROUPED_DIGITS = auto()
    SOUTH_OR_WEST = auto()


@dataclass(frozen=True)
class Spread:
    """How many values there have been, and the least and the largest."""

    count: int = 0
    least: float = math.inf
    largest: float = -math.inf

    def including(self, values: Floats) -> "Spread":
        return Spread(self.count + len(values), values.min(initial=self.least), values.max(initial=self.largest))


@dataclass
class Carried:
    """What checks carry from one block to the next. It starts afresh with each reading of the file."""

    form: tuple[str, list[str]] | None = None  # how the first block was read, and the headings that it gave
    angle_forms: list[str] | None = None  # those in which the first block's angles fit the area
    decimal_marks: dict[tuple[str, int], set[str]] = field(default_factory=dict)  # by role and column
    zone_labels: list[str] = field(default_factory=list)
    first_table: dict[str, Floats] | None = None  # where the first points of the file's first table lie, by name
    has_break: bool = False  # whether a second table may have started
    spreads: dict[Hashable, Spread] = field(default_factory=dict)  # of the values that a finding counts, by its topic
    named: set[str] = field(default_factory=set)  # the frames, zones and epochs that have drawn a finding
    refusals: dict[int, InputError] = field(default_factory=dict)  # by column: what stands unless a later row lifts it
    findings: dict[Hashable, Finding] = field(default_factory=dict)  # by their topic, or else by themselves


@dataclass
class Evidence:
    """What is known of one file, over every reading of it. In a file of one block, it changes nothing."""

    has_more_blocks: bool = False
    block: int = 0  # the one being judged
    dates: dict[int, DateColumn] = field(default_factory=dict)
    carried: Carried = field(default_factory=Carried)
    _signs: dict[tuple[Sign, int | None], Any] = field(default_factory=dict)

    def anywhere(self, sign: Sign, found: _T, column: int | None = None) -> _T:
        """Return the first true answer that any block gives. If the first block gave none, the reading starts again."""
        if found and (sign, column) not in self._signs:
            self._signs[sign, column] = found
            if self.block:
                raise ReadAgain(sign.name)
        return self._signs.get((sign, column), found)  # type: ignore[no-any-return]

    def spread(self, topic: Hashable, values: Floats) -> Spread:
        """Return the spread of these values, with those of the same topic in earlier blocks."""
        self.carried.spreads[topic] = self.carried.spreads.get(topic, Spread()).including(values)
        return self.carried.spreads[topic]

    @property
    def has_guessed_dates(self) -> bool:
        """Whether a later row may still change how the dates so far are read."""
        return any(column.doubt for column in self.dates.values())

    def refuse_at_the_end(self, column: int, error: InputError) -> None:
        """Raise the error once every block is read, unless one of them makes the reading start again."""
        if not self.has_more_blocks:
            raise error
        self.carried.refusals.setdefault(column, error)

    def gather(self, findings: list[Finding]) -> None:
        """Keep a block's findings, but for those that a topic holds already."""
        kept = self.carried.findings
        kept |= {finding: finding for finding in findings if finding not in kept.values()}

    @property
    def findings(self) -> list[Finding]:
        return list(self.carried.findings.values())

    def start_again(self) -> None:
        """Go back to the first block, keeping the signs that were seen."""
        self.block, self.carried = 0, Carried()
