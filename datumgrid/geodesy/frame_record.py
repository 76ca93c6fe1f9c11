"""The line with which every output says what frame and epoch it is in, and what put it there."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from datumgrid.geodesy.frames import Frame

HEADING = "frame"  # of a table's last column
EACH_ITS_OWN = "column"  # in place of the epoch, where each point has its own
PATTERN = r"(.+?)(?:@([0-9]{4}(?:\.[0-9]+)?|column))? \[datumgrid: (.*)\]"


@dataclass(frozen=True)
class FrameRecord:
    """As text: `ITRF2008@2013.81 [datumgrid: release ID / accepted datum]`. It has no separator of any table."""

    frame: str
    epoch: str  # a decimal year, EACH_ITS_OWN, or empty
    history: str

    @classmethod
    def of(cls, frame: Frame, has_own_epochs: bool, history: Sequence[str]) -> Self:
        """Return the record of coordinates in a frame. `history` names the models, and anything that was accepted."""
        epoch = "" if frame.epoch_year is None else str(round(frame.epoch_year, 4))
        return cls(name_in_records(frame), EACH_ITS_OWN if has_own_epochs else epoch, " / ".join(history))

    @classmethod
    def parse(cls, text: str) -> Self | None:
        """Return the record that a text is, or None if it is none."""
        found = re.fullmatch(PATTERN, text.strip())
        return cls(found[1], found[2] or "", found[3]) if found else None

    def __str__(self) -> str:
        where = f"{self.frame}@{self.epoch}" if self.epoch else self.frame
        return " ".join(f"{where} [datumgrid: {self.history}]".split())


def name_in_records(frame: Frame) -> str:
    """Return a frame's name. Without a real epoch, its label is all that tells two adjustments apart."""
    return frame.name if frame.epoch_year else frame.own_label
