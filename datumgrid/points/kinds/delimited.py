"""Comma, semicolon, tab and space separated text."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import chain, islice

import numpy as np

from datumgrid.errors import InputError, counted, list_names
from datumgrid.points import limits
from datumgrid.points.cells import visible
from datumgrid.points.content import Content
from datumgrid.points.headers import HEADER_ADVICE, HeaderFinder, Layout
from datumgrid.points.plain_body import read_plain_body
from datumgrid.points.table import Problems, Table, collect_rows, text_table

_BULK_BYTES = 1 << 20
_SPACES = " "
_SEPARATORS = ("\t", ";", ",", "|", _SPACES)
# `#12` is a point's name; `# 12` and `#note` are comments.
_COMMENT = re.compile(r"[\s\ufeff]*(?:#(?![0-9])|//|```|[-=*_+|]{4}[-=*_+|\s]*$)")
_WORD = re.compile(r'"((?:[^"]|"")*)"(?=\s|$)|(\S+)')
_WIDE_GAP = re.compile(r"\s{2,}|\t")
_SPACED_ANGLE = re.compile(r"(?:[NS] |[EW] )?[NSEW+−-]?\d{1,3}°? \d{1,2}['′]? \d{1,2}(?:[.,]\d*)?[\"″]?(?: ?[NSEW])? ")
# Words that belong to a neighbour in a space separated header.
_HEADING_PHRASE = re.compile(
    r"(?i)(?:(?:wgs ?84|ellip\S*|ell\.|ortho\S*|geoid|utm|local)\s)*(?:(?:point|station|site)\s(?:id|name|no\.?)\b|\S+)"
    r"(?:\s?[\[(][^\])]*[\])])?"
)


def recognises(content: Content) -> bool:
    return True  # whatever no other kind claims


def read(content: Content) -> Table:
    text, finder = content.text, content.finder
    stream = io.TextIOWrapper(io.BytesIO(text), encoding="utf-8", newline="")
    head = list(islice(stream, limits.MAX_TITLE_LINES))
    layout, separator, first = _find_header(head, finder)
    problems = Problems(finder.label)
    if len(text) > _BULK_BYTES and separator != _SPACES:
        start = len("".join(head[:first]).encode())
        if columns := read_plain_body(text, start, separator, layout):
            return text_table(layout, columns, np.arange(len(columns[0]), dtype=np.int32) + first + 1, problems)
    body = _Body(chain(head[first:], stream), first, layout, separator, problems)
    table = collect_rows(layout, body.rows(cut_short=not text.endswith((b"\n", b"\r"))), problems)
    if body.skipped_points:
        layout.notes.append(
            f"{finder.label}: skipped {counted(len(body.skipped_points), 'comment')} that may hold a point "
            f"(line {list_names(body.skipped_points)}). Put a name that starts with # in quotes."
        )
    return table


def _find_header(head: list[str], finder: HeaderFinder) -> tuple[Layout, str, int]:
    """The layout, the separator, and how many lines come before the points."""
    # A header may itself be commented out, but a comment that only reads like one must not beat the real header.
    for commented in (False,) if finder.by_position else (False, True):
        for separators in (_SEPARATORS[:-1], _SEPARATORS[-1:]):
            numbered = [(n, line) for n, line in enumerate(head, 1) if bool(_COMMENT.match(line)) == commented]
            for number, line in reversed(numbered) if commented else numbered:
                for separator in separators:
                    found = _try_header(_bare(line, commented), number, separator, finder)
                    if found is not None:
                        _check_no_points_above(head[: number - 1], found, separator, finder)
                        return found, separator, number - finder.by_position
    if not any(visible(line) for line in head):
        raise InputError(f"{finder.label}: the file is empty. Export it again.")
    first = next(n for n, line in enumerate(head, 1) if visible(line))
    shown = visible(head[first - 1])[:60]
    raise InputError(f"{finder.label}, line {first}: found no header in {shown!r} or below it. {HEADER_ADVICE}")


def _bare(line: str, commented: bool) -> str:
    return line.lstrip("#/ \ufeff") if commented else line.lstrip("\ufeff")


def _try_header(line: str, number: int, separator: str, finder: HeaderFinder) -> Layout | None:
    if separator != _SPACES:
        return finder.match(_split_line(line, separator), number) if separator in line else None
    if finder.by_position:
        return finder.match(_words(line), number)
    if '"' in line:
        return finder.match(_words(line), number)
    return finder.match(_HEADING_PHRASE.findall(line), number)


def _check_no_points_above(titles: list[str], layout: Layout, separator: str, finder: HeaderFinder) -> None:
    """Sorting a sheet can sink its header among the points, and those above it must not vanish as titles."""
    for number, line in enumerate(titles, 1):
        if not _COMMENT.match(line) and _holds_point(_split_line(line, separator), layout):
            raise InputError(f"{finder.label}, line {number}: a point stands above the header. Move the header up.")


def _holds_point(cells: list[str], layout: Layout) -> bool:
    return len(cells) > max(layout.coordinates) and all(
        re.fullmatch(r"[NSEW]?[\d\s.,:°'\"′″+−-]*\d[\d\s.,:°'\"′″]*[NSEW]?", cells[index][:80].strip())
        for index in layout.coordinates
    )


def _split_line(line: str, separator: str) -> list[str]:
    if separator == _SPACES:
        return _words(line)
    return next(csv.reader([line.rstrip("\r\n")], delimiter=separator, skipinitialspace=True), [])


def _words(line: str) -> list[str]:
    if '"' not in line:
        return line.split()
    return [bare or quoted.replace('""', '"') for quoted, bare in _WORD.findall(line)]


class _Body:
    """The rows below the header, each brought to the header's width or reported."""

    def __init__(self, lines: Iterator[str], before: int, layout: Layout, separator: str, problems: Problems) -> None:
        self._lines, self._layout, self._separator, self._problems = lines, layout, separator, problems
        self._number = before
        self._record_start = 0  # the line on which the row being read began, or 0 between rows
        self.skipped_points: list[int] = []

    def rows(self, cut_short: bool) -> Iterator[tuple[int, list[str]]]:
        width, key = len(self._layout.headings), self._layout.coordinates[0]
        key_heading = self._layout.headings[key]
        last_short = 0
        for cells in self._records():
            line, self._record_start = self._record_start, 0
            if len(cells) == width and cells[key].strip() not in ("", key_heading) and line == self._number:
                yield line, cells
            elif self._is_content(cells, line):
                last_short = line if len(cells) < width else 0
                yield line, (cells + [""] * width)[:width]
        if cut_short and last_short == self._number > 0:
            self._problems.add(last_short, "the file ends in the middle of a row. Copy it again, or complete the row.")

    def _is_content(self, cells: list[str], line: int) -> bool:
        """Look closely at a row that is unusual: blank, a repeated header, too wide or narrow, or on several lines."""
        tidy, width = [visible(cell) for cell in cells], len(self._layout.headings)
        if not any(tidy) or tidy[:width] == self._layout.headings:
            return False
        if any(tidy[width:]):
            self._problems.add(
                line,
                f"{len(cells)} values stand under {width} headings. Put quotes around a value that holds the "
                "separator (a decimal comma, a space in a name), or add the missing heading.",
            )
            return False
        roles = self._layout.roles.values()
        if self._separator == _SPACES and len(cells) < width and max(roles) >= len(roles):
            self._problems.add(
                line,
                f"{len(cells)} values stand under {width} headings, and spaces do not show which is missing. "
                "Fill it in, or separate the values with commas or tabs.",
            )
            return False
        swallowed = [part for cell in cells for part in cell.splitlines()[1:]]
        if any(_holds_point(_split_line(part, self._separator), self._layout) for part in swallowed):
            self._problems.add(line, "a quote opens here and takes in the next rows. Close it or remove it.")
            return False
        return True

    def _records(self) -> Iterator[list[str]]:
        if self._separator == _SPACES:
            yield from map(self._split_spaced, self._uncommented())
            return
        try:
            yield from csv.reader(self._uncommented(), delimiter=self._separator, skipinitialspace=True)
        except csv.Error:
            self._problems.add(self._record_start, "a quote opens here and never closes. Close it or remove it.")

    def _uncommented(self) -> Iterator[str]:
        for line in self._lines:
            self._number += 1
            if not self._record_start:
                if not line[0].isalnum() and _COMMENT.match(line):
                    if _holds_point(_split_line(line, self._separator), self._layout):
                        self.skipped_points.append(self._number)
                    continue
                self._record_start = self._number
            yield line

    def _split_spaced(self, line: str) -> list[str]:
        """Split at spaces; if that gives too many values, at wide gaps, or else around D M S angles."""
        words, width = _words(line), len(self._layout.headings)
        if len(words) <= width:
            return words
        aligned = _WIDE_GAP.split(line.strip())
        if len(aligned) == width:
            return aligned
        if self._layout.kind != "geographic":
            return words
        cells, rest = [], words
        for index in range(width):
            angle = _SPACED_ANGLE.match(" ".join(rest[:5]) + " ") if index in self._layout.coordinates else None
            taken = angle[0].count(" ") if angle else 1
            cells.append(" ".join(rest[:taken]))
            rest = rest[taken:]
        return words if rest else cells
