"""Comma, semicolon, tab and space separated text."""

import io
import re
from itertools import chain, islice

import numpy as np

from datumgrid.errors import InputError
from datumgrid.points import limits
from datumgrid.points.cells import visible
from datumgrid.points.content import Content
from datumgrid.points.header import HEADER_ADVICE, HeaderFinder
from datumgrid.points.layout import Layout
from datumgrid.points.plain_body import read_plain_body
from datumgrid.points.slid_rows import check_nothing_slid
from datumgrid.points.table import Problems, Table, collect_rows, text_table
from datumgrid.points.text_rows import COMMENT, SPACES, WIDE_GAP, Body, group_angles, split_line

_BULK_BYTES = 1 << 20
_SEPARATORS = ("\t", ";", ",", "|")
# Words that belong to a neighbour in a space separated header.
_HEADING_PHRASE = re.compile(
    r"(?i)(?:(?:wgs ?84|(?:itrf|etrs|nad|gda)[0-9]+|ellip\S*|ell\.|ortho\S*|geoid|utm|local)\s)*"
    r"(?:(?:point|station|site)\s(?:id|name|no\.?)\b|[^\s\[(]+|\S+)(?:\s?[\[(][^\])]*[\])])*"
)


def recognises(content: Content) -> bool:
    return True  # whatever no other kind claims


def read(content: Content) -> Table:
    text, problems = content.text, Problems(content.label)
    stream = io.TextIOWrapper(io.BytesIO(text), encoding="utf-8", newline="")
    head = list(islice(stream, limits.MAX_TITLE_LINES + 2))
    layout, separator, first = _find_header(head, content.finder)
    start, in_bulk = len("".join(head[:first]).encode()), len(text) > _BULK_BYTES and separator != SPACES
    if in_bulk and (columns := read_plain_body(text, start, separator, layout)):
        table = text_table(layout, columns, np.arange(len(columns[0]), dtype=np.int32) + first + 1, problems)
    else:
        body = Body(chain(head[first:], stream), first, layout, separator, problems)
        table = collect_rows(layout, body.rows(cut_short=not text.endswith((b"\n", b"\r"))), problems)
        table.breaks = body.breaks
    if separator == SPACES or not layout.header:
        check_nothing_slid(table)
    return table


def _find_header(head: list[str], finder: HeaderFinder) -> tuple[Layout, str, int]:
    """The layout, the separator, and how many lines come before the points."""
    lines = [(number, line) for number, line in enumerate(head, 1) if visible(line)]
    plain = [(number, line) for number, line in lines if not COMMENT.match(line)]
    comments = [(number, line.lstrip("#%/ \ufeff")) for number, line in reversed(lines) if COMMENT.match(line)]
    # A header may itself be commented out, but a comment that only reads like one must not beat the real header.
    for candidates in (plain,) if finder.picks.in_order else (plain, comments):
        for separators in (_SEPARATORS, (SPACES,)):
            for number, line in candidates:
                above, below = (
                    [each for each in plain if each[0] < number],
                    [each for each in plain if each[0] > number],
                )
                for separator in (each for each in separators if each in line or each == SPACES):
                    layout = _try_header(line, number, separator, finder, above[-1:], below[:2])
                    if layout is None or (candidates is comments and not layout.header):
                        continue
                    finder.check_titles(layout, [(n, split_line(title, separator)) for n, title in above], "line")
                    _keep_titles(layout, head[: number - 1], separator)
                    ends = number - 1, number, *(n for n, _ in below)
                    return layout, "\t" if len(layout.headings) == 1 else separator, ends[len(layout.header)]
    if not lines:
        raise InputError(f"{finder.label}: the file is empty. Export it again.")
    shown = visible(lines[0][1])[:60]
    raise InputError(f"{finder.label}, line {lines[0][0]}: found no header in {shown!r} or below it. {HEADER_ADVICE}")


def _keep_titles(layout: Layout, titles: list[str], separator: str) -> None:
    for number, line in enumerate(titles, 1):
        layout.remarks.append(visible(line))
        if layout.holds_point(split_line(line, separator)):
            layout.note(
                f"skipped line {number}, a comment that may hold a point. Put a name that starts with # in quotes."
            )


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
    if '"' not in line and not re.match(r"\S+\s+\W*[NSEW]?\d", line):
        cells, aligned = _HEADING_PHRASE.findall(line), WIDE_GAP.split(line.strip())
        cells = aligned if below and len(cells) > len(below[0]) == len(aligned) else cells
    # Spaces do not show which columns a second row of the header leaves blank, so it is not taken for one.
    return finder.match(
        cells, number, (), [row for row in below if len(row) == len(cells) or any(map(_is_number, row))]
    )


def _is_number(word: str) -> bool:
    return word.lstrip("+-")[:1].isdigit()
