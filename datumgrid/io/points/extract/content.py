"""What a kind of point file is given to recognise and read."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain
from typing import BinaryIO

from datumgrid.findings import Finding
from datumgrid.io.points import limits
from datumgrid.io.points.columns.header_finder import HeaderFinder
from datumgrid.io.points.evidence import Evidence
from datumgrid.io.points.extract.decoding import in_utf8, refuse_padding
from datumgrid.io.points.options import ReadOptions


@dataclass
class Content:
    """A whole file or, with `rest`, the start of a large one."""

    label: str
    data: bytes
    options: ReadOptions
    finder: HeaderFinder
    evidence: Evidence = field(default_factory=Evidence)
    rest: BinaryIO | None = None
    findings: list[Finding] = field(default_factory=list)

    @cached_property
    def text(self) -> bytes:
        """The whole lines of the data, as UTF-8."""
        return next(self.later_blocks, b"")

    @cached_property
    def later_blocks(self) -> Iterator[bytes]:
        """Yield the blocks after `text`. Each ends at the end of a line, and the last is never a short one."""
        rest, carried, lines = self.rest, b"", 0
        raw = chain([self.data], iter(lambda: rest.read(limits.BLOCK_BYTES), b"") if rest else [])
        for block, is_last in _marking_the_last(
            in_utf8(self.label, raw, self.options.encoding, self.findings, self.evidence)
        ):
            block = carried + block
            refuse_padding(self.label, block)
            lines += limits.check_lines(self.label, block, lines, is_whole=rest is None)
            end = len(block) if is_last else block.rfind(b"\n") + 1 or block.rfind(b"\r", 0, -1) + 1
            carried = block[end:]
            if end:
                yield block[:end]


def _marking_the_last(blocks: Iterator[bytes]) -> Iterator[tuple[bytes, bool]]:
    held = next(blocks)
    for block in blocks:
        if len(block) < len(held) / 4:
            held += block
        else:
            yield held, False
            held = block
    yield held, True
