"""What a kind of point file is given to recognise and read."""

from dataclasses import dataclass, field
from functools import cached_property

from datumgrid.points import limits
from datumgrid.points.decoding import to_utf8
from datumgrid.points.header import HeaderFinder
from datumgrid.points.options import ReadOptions


@dataclass
class Content:
    label: str
    data: bytes
    options: ReadOptions
    finder: HeaderFinder
    notes: list[str] = field(default_factory=list)

    @cached_property
    def text(self) -> bytes:
        """The data as UTF-8."""
        text = to_utf8(self.label, self.data, self.options.encoding, self.notes)
        limits.check_lines(self.label, text)
        return text
