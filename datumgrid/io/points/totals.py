"""What the checks of a table add up as its blocks go by. None of it bears on how a row is read."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, field

from datumgrid.arrays import Floats
from datumgrid.findings import Finding


@dataclass(frozen=True)
class Spread:
    """How many values there have been, and the least and the largest."""

    count: int = 0
    least: float = math.inf
    largest: float = -math.inf

    def including(self, values: Floats) -> "Spread":
        return Spread(self.count + len(values), values.min(initial=self.least), values.max(initial=self.largest))


@dataclass
class Totals:
    """The counts and the findings of one file, over the blocks so far."""

    angle_forms: list[str] | None = None  # those in which the first block's angles fit the area
    first_table: dict[str, Floats] | None = None  # where the first points of the file's first table lie, by name
    has_break: bool = False  # whether a second table may have started
    _spreads: dict[Hashable, Spread] = field(default_factory=dict)
    _findings: dict[Hashable, Finding] = field(default_factory=dict)  # by their topic, or else by themselves

    def spread(self, topic: Hashable, values: Floats) -> Spread:
        """Return the spread of these values, with those of the same topic in earlier blocks."""
        self._spreads[topic] = self._spreads.get(topic, Spread()).including(values)
        return self._spreads[topic]

    def update(self, topic: str, finding: Finding) -> None:
        """Keep a finding in the place of any earlier one of its topic, since its figures count those blocks too."""
        self._findings[topic] = finding

    def gather(self, findings: list[Finding]) -> None:
        """Keep a block's findings, but for those that a topic holds already."""
        self._findings |= {finding: finding for finding in findings if finding not in self._findings.values()}

    @property
    def findings(self) -> list[Finding]:
        return list(self._findings.values())
