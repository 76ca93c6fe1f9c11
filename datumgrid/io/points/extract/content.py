"""What a kind of point file is given to recognise and read."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import BinaryIO

from datumgrid.findings import Finding
from datumgrid.io.points import limits
from datumgrid.io.points.columns.header_finder import HeaderFinder
from datumgrid.io.points.extract.decoding import encoding_of, in_utf8, refuse_padding
from datumgrid.io.points.options import ReadOptions


@dataclass
class Content:
    """A whole file or, with `file`, the start of a large one."""

    label: str
    data: bytes
    options: ReadOptions
    finder: HeaderFinder
    file: BinaryIO | None = None
    findings: list[Finding] = field(default_factory=list, init=False)

    @cached_property
    def text(self) -> bytes:
        """The whole lines of the data, as UTF-8."""
        return next(self.text_blocks(), b"")

    def text_blocks(self) -> Iterator[bytes]:
        """Yield the text as UTF-8. Each block ends at the end of a line, and the last is never a short one."""
        unfinished_line = b""
        lines = 0
        for block, is_last in _marking_the_last(in_utf8(self.label, self._blocks(), self._encoding)):
            block = unfinished_line + block
            refuse_padding(self.label, block)
            lines += limits.check_lines(self.label, block, lines, is_whole=self.file is None)
            end = len(block) if is_last else block.rfind(b"\n") + 1 or block.rfind(b"\r", 0, -1) + 1
            unfinished_line = block[end:]
            if end:
                yield block[:end]

    @cached_property
    def _encoding(self) -> str:
        return encoding_of(self.label, self._blocks(), self.options.encoding, self.findings)

    def _blocks(self) -> Iterator[bytes]:
        if self.file is None:
            yield self.data
            return
        self.file.seek(0)
        yield from iter(partial(self.file.read, limits.BLOCK_BYTES), b"")


def _marking_the_last(blocks: Iterator[bytes]) -> Iterator[tuple[bytes, bool]]:
    held = next(blocks, b"")
    for block in blocks:
        if len(block) < len(held) / 4:
            held += block
        else:
            yield held, False
            held = block
    yield held, True
