"""Comma, semicolon, tab and space separated text."""

import io
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from datumgrid.arrays import Ints
from datumgrid.errors import InputError
from datumgrid.findings import Kind
from datumgrid.io.points import limits
from datumgrid.io.points.columns.header_finder import HeaderFinder
from datumgrid.io.points.columns.layout import Layout
from datumgrid.io.points.columns.unknown_headings import unknown_headings
from datumgrid.io.points.extract.content import Content
from datumgrid.io.points.extract.plain_rows import plain_columns
from datumgrid.io.points.extract.text_rows import COMMENT, SPACES, WIDE_GAP, Body, group_angles, split_line
from datumgrid.io.points.problems import Problems
from datumgrid.io.points.table import Column, Table, check_no_totals, in_columns
from datumgrid.names import visible

_BULK_BYTES = 1 << 16
_SEPARATORS = ("\t", ";", ",", "|")
# Words that belong to a neighbour in a space separated header.
_HEADING_PHRASE = re.compile(
    r"(?i)(?:(?:wgs ?84|(?:itrf|etrs|nad|gda)[0-9]+|ellip\S*|ell\.|ortho\S*|geoid|utm|local)\s)*"
    r"(?:(?:point|station|site)\s(?:id|name|no\.?)\b|[^\s\[(]+|\S+)(?:\s?[\[(][^\])]*[\])])*"
)


def recognises(content: Content) -> bool:
    return True  # any file that no other kind recognises


def read(content: Content) -> Table:
    (table,) = read_blocks(content)
    return table


def read_blocks(content: Content) -> Iterator[Table]:
    blocks = content.text_blocks()
    text = next(blocks, b"")
    problems = Problems(content.label)
    head = list(islice(_lines(text), limits.MAX_TITLE_LINES + 2))
    layout, separator, first = _find_header(head, content.finder)
    rows = _Rows(layout, separator, problems, first, blocks)
    block: bytes | None = text[len("".join(head[:first]).encode()) :]
    is_first = True
    while block is not None:
        columns, lines = rows.of(block)
        own = replace(rows.layout.with_remarks(rows.body.remarks), findings=layout.findings.copy())
        table = Table(own, columns, lines, problems.taken(), breaks=rows.body.breaks)
        block = next(blocks, None)
        rows.body.breaks = []
        rows.body.remarks = []
        if block is None:
            rows.body.note_skipped(table.layout)
            check_no_totals(table, is_first)
        table.may_have_slid = separator == SPACES or not layout.header
        is_first = False
        yield table


class _Rows:
    """Splits blocks into rows: one of plain lines all at once, and any other line by line."""

    def __init__(self, layout: Layout, separator: str, problems: Problems, before: int, later: Iterator[bytes]) -> None:
        self._separator = separator
        self._later = later
        self._number = before  # of the last line that was read
        self._width = len(layout.headings)
        # Without a header, there must be room for a description that only later rows have.
        self.layout = layout if layout.header or layout.ends_in_text else layout.with_columns("")
        self.body = Body(self.layout, separator, problems)

    def of(self, block: bytes) -> tuple[list[Column], Ints]:
        is_worth_it = len(block) > _BULK_BYTES and self._width <= limits.MAX_COLUMNS
        columns = plain_columns(block, self._separator, self.layout, self._width) if is_worth_it else None
        if columns is None:
            return in_columns(self.layout, self.body.rows(self._numbered(block)))
        lines = self._number + 1 + np.arange(len(columns[0]))
        self._number += len(lines)
        return columns, lines

    def _numbered(self, block: bytes | None) -> Iterator[tuple[int, str]]:
        while block is not None:
            for line in _lines(block):
                self._number += 1
                yield self._number, line
            block = next(self._later, None) if self.body.is_within_row else None


def _lines(text: bytes) -> Iterator[str]:
    return io.TextIOWrapper(io.BytesIO(text), encoding="utf-8", newline="")


def _find_header(head: list[str], finder: HeaderFinder) -> tuple[Layout, str, int]:
    """Return the layout, the separator, and how many lines come before the points."""
    lines = [(number, line) for number, line in enumerate(head, 1) if visible(line)]
    plain = [(number, line) for number, line in lines if not COMMENT.match(line)]
    comments = [(number, line.lstrip("#%/ \ufeff")) for number, line in reversed(lines) if COMMENT.match(line)]
    # A header may itself be commented out, but a comment that only reads like one must not beat the real header.
    for candidates in (plain,) if finder.picks.in_order else (plain, comments):
        for separators in (_SEPARATORS, (SPACES,)):
            for number, line in candidates:
                above = [each for each in plain if each[0] < number]
                below = [each for each in plain if each[0] > number]
                for separator in (each for each in separators if each in line or each == SPACES):
                    layout = _try_header(line, number, separator, finder, above[-1:], below[:2])
                    if layout is None or (candidates is comments and not layout.header):
                        continue
                    finder.check_titles(layout, [(n, split_line(title, separator)) for n, title in above], "line")
                    layout = _with_titles(layout, head[: number - 1], separator)
                    ends = number - 1, number, *(n for n, _ in below)
                    return layout, "\t" if len(layout.headings) == 1 else separator, ends[len(layout.header)]
    if not lines:
        raise InputError(f"{finder.label}: the file is empty. Export it again.")
    for separators in (_SEPARATORS, (SPACES,)):
        for (number, line), below in ((each, plain[at + 1 : at + 21]) for at, each in enumerate(plain)):
            for separator in (each for each in separators if each in line or each == SPACES):
                cells, *rows = (split_line(each, separator) for _, each in [(number, line), *below])
                if advice := unknown_headings(cells, rows):
                    raise InputError(f"{finder.label}, line {number}: {advice}")
    shown = visible(lines[0][1])[:60]
    raise InputError(f"{finder.label}, line {lines[0][0]}: found no header in {shown!r} or below it. {finder.advice}")


def _with_titles(layout: Layout, titles: list[str], separator: str) -> Layout:
    for number, line in enumerate(titles, 1):
        if layout.holds_point(split_line(line, separator)):
            layout.find(
                Kind.LEFT_OUT,
                f"skipped line {number}, a comment that may hold a point. Put a name that starts with # in quotes.",
            )
    return layout.with_remarks(map(visible, titles))


def _try_header(
    line: str, number: int, separator: str, finder: HeaderFinder, *around: list[tuple[int, str]]
) -> Layout | None:
    above, below = ([split_line(each, separator) for _, each in lines] for lines in around)
    cells = split_line(line.lstrip("\ufeff"), separator)
    if separator != SPACES:
        return finder.match(cells, number, above, below)
    if finder.picks.in_order:
        layout = finder.match(cells, number, above)
        return layout and finder.match(group_angles(cells, layout), number, above)
    if not re.search(r'(?<!\S)"', line) and not re.match(r"\S+\s+\W*[NSEW]?\d", line):
        cells = _HEADING_PHRASE.findall(line)
        aligned = WIDE_GAP.split(line.strip())
        cells = aligned if below and len(cells) > len(below[0]) == len(aligned) else cells
    # Spaces do not show which columns a second row of the header leaves blank, so it is not taken for one.
    return finder.match(
        cells, number, (), [row for row in below if len(row) == len(cells) or any(map(_is_number, row))]
    )


def _is_number(word: str) -> bool:
    return word.lstrip("+-")[:1].isdigit()
