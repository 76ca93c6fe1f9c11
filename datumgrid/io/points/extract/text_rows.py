"""The rows of a text table, each brought to the header's width or reported."""

import csv
import re
from collections.abc import Iterator

from datumgrid.errors import counted, list_names
from datumgrid.findings import Kind
from datumgrid.io.points.columns.layout import Layout
from datumgrid.io.points.problems import Problems
from datumgrid.names import visible

SPACES = " "
# `#12` and `%12` are names; `# 12`, `#note` and `% note` are comments.
COMMENT = re.compile(r"[\s\ufeff]*(?:#(?![0-9])|%(?!\S*[0-9])|//|```|[-=*_+|]{4}[-=*_+|\s]*$)")
WIDE_GAP = re.compile(r"\s{2,}|\t")
_WORD = re.compile(r'"((?:[^"]|"")*)"(?=\s|$)|(\S+)')
_SPACED_ANGLE = re.compile(r"(?:[NS] |[EW] )?[NSEW+−-]?\d{1,3}°? \d{1,2}['′]? \d{1,2}(?:[.,]\d*)?[\"″]?(?: ?[NSEW])? ")
_DATE_AND_TIME = re.compile(r"(?<!\S)(\d{1,4}[/.-]\d\d?[/.-]\d{1,4}) (\d\d?:\d\d\S*)")
_WEEK_AND_SECOND = re.compile(r"^\s*(\d{4}) +(\d{1,6}\.\d+)(?= )")
_NUMBER, _WHOLE = re.compile(r"\s*[+-]?\d+(?:[.,]\d*)?\s*"), re.compile(r"\s*[+-]?\d+\s*")
_MOST_REMARKS = 1_000


def split_line(line: str, separator: str) -> list[str]:
    if separator != SPACES:
        return next(csv.reader([line.rstrip("\r\n")], delimiter=separator, skipinitialspace=True), [])
    if '"' not in line:
        return line.split()
    return [bare or quoted.replace('""', '"') for quoted, bare in _WORD.findall(line)]


def group_angles(words: list[str], layout: Layout) -> list[str]:
    """Return the words with each `D M S` angle as one, if both angles are written so and have one column each."""
    cells = []
    rest = words
    for index in range(max(layout.coordinates) + 1):
        angle = _SPACED_ANGLE.match(" ".join(rest[:5]) + " ") if index in layout.coordinates else None
        taken = angle[0].count(" ") if angle else 1
        cells.append(" ".join(rest[:taken]))
        rest = rest[taken:]
    grouped = layout.kind == "geographic" and all(" " in cells[index] for index in layout.coordinates)
    has_parts = any(meaning.part in ("minutes", "seconds") for meaning in layout.meanings)
    return cells + rest if grouped and not has_parts else words


class Body:
    """The careful reader. It is given numbered lines, a block's worth at a time, and what it notices gathers here."""

    def __init__(self, layout: Layout, separator: str, problems: Problems) -> None:
        self._layout = layout
        self._separator = separator
        self._problems = problems
        self._number = 0
        self._last_line = ""
        self._record_start = 0  # the line on which the row being read began, or 0 between rows
        self._skipped_points: list[int] = []
        self.breaks: list[int] = []
        self.remarks: list[str] = []

    @property
    def is_within_row(self) -> bool:
        return self._record_start > 0

    def rows(self, lines: Iterator[tuple[int, str]]) -> Iterator[tuple[int, list[str]]]:
        """Yield the rows of these lines that hold points."""
        layout = self._layout
        last_short = 0
        self._lines = lines
        width = len(layout.headings)
        key = layout.coordinates[0]
        unusual = {"", *(row[key] for row in layout.header if key < len(row))}
        # Without a header, a row is whole once it has the columns that are read.
        least = width if layout.header else max(layout.roles.values()) + 1
        for cells in self._records():
            line = self._record_start
            self._record_start = 0
            if len(cells) == width and cells[key].strip() not in unusual and line == self._number:
                yield line, cells
            elif self._is_content(cells, line):
                last_short = line if len(cells) < least else 0
                rest = self._separator.join(cells[width - 1 :]).rstrip(self._separator + " ")
                yield line, [*(cells + [""] * width)[: width - 1], rest]
        if last_short == self._number > 0 and not self._last_line.endswith(("\n", "\r")):
            self._problems.add(last_short, "the file ends in the middle of a row. Copy it again, or complete the row.")

    def note_skipped(self, layout: Layout) -> None:
        """Add findings to the layout about the lines that were skipped."""
        if self._skipped_points:
            layout.find(
                Kind.LEFT_OUT,
                f"skipped {counted(len(self._skipped_points), 'comment')} that may hold a point "
                f"(line {list_names(self._skipped_points)}). Put a name that starts with # in quotes.",
            )

    def _is_content(self, cells: list[str], line: int) -> bool:
        """Look closely at a row that is unusual: blank, a repeated header, too wide or narrow, or on several lines."""
        tidy = [visible(cell) for cell in cells]
        width = len(self._layout.headings)
        if not any(tidy) or any(tidy[: len(row)] == row for row in self._layout.header):
            self.breaks.append(line)
            return False
        swallowed = (split_line(part, self._separator) for cell in cells for part in cell.splitlines()[1:])
        if any(tidy[width:]) and not self._runs_on(tidy):
            fault = (
                f"{len(cells)} values stand under {width} headings. Put quotes around a value that holds the "
                "separator (a decimal comma, a space in a name), or add the missing heading."
            )
        elif self._separator == SPACES and len(cells) < width and not self._lacks_only_its_end(tidy):
            fault = (
                f"{len(cells)} values stand under {width} headings, and spaces do not show which is missing. "
                "Fill it in, or separate the values with commas or tabs."
            )
        elif any(map(self._layout.holds_point, swallowed)):
            fault = "a quote opens here and takes in the next rows. Close it or remove it."
        else:
            return True
        self._problems.add(line, fault)
        return False

    def _runs_on(self, cells: list[str]) -> bool:
        """Return whether the extra values are part of a final description, and not a number cut in two or shifted."""
        layout = self._layout
        if not self._layout.ends_in_text:
            return False
        if not _NUMBER.fullmatch(cells[len(layout.headings) - 1]):
            return True
        is_last_text = layout.header and re.match(r"(?i)d$|desc|code|note|remark|comment", layout.headings[-1])
        return bool(is_last_text or not layout.header) and not any(_WHOLE.fullmatch(cells[i]) for i in layout.measured)

    def _lacks_only_its_end(self, cells: list[str]) -> bool:
        """Return whether a short row lacks only its last values.

        Had an earlier one been missing, a number would have slid into its column.
        """
        read = self._layout.roles.values()
        others = [index for index in range(max(read)) if index not in read]
        if others and len(cells) <= max(read):
            return False
        return not self._layout.header or not any(_NUMBER.fullmatch(cells[index]) for index in others)

    def _records(self) -> Iterator[list[str]]:
        if self._separator == SPACES:
            yield from map(self._split_spaced, self._uncommented())
            return
        try:
            yield from csv.reader(self._uncommented(), delimiter=self._separator, skipinitialspace=True)
        except csv.Error:
            self._problems.add(self._record_start, "a quote opens here and never closes. Close it or remove it.")
            self._record_start = 0

    def _uncommented(self) -> Iterator[str]:
        for number, line in self._lines:
            self._number = number
            self._last_line = line
            if not self._record_start:
                if not line[0].isalnum() and COMMENT.match(line):
                    self._skip_comment(line)
                    continue
                self._record_start = self._number
            yield line

    def _skip_comment(self, line: str) -> None:
        self.breaks.append(self._number)
        if any(self._layout.holds_point(split_line(text, self._separator)) for text in (line, line.lstrip("#%/ "))):
            self._skipped_points.append(self._number)
        elif len(self.remarks) < _MOST_REMARKS:
            self.remarks.append(visible(line))

    def _split_spaced(self, line: str) -> list[str]:
        """Split at spaces; if that gives too many values, at wide gaps, or else around angles and times."""
        words = split_line(line, SPACES)
        layout = self._layout
        width = len(layout.headings)
        if len(words) <= width and layout.header:
            return words
        aligned = WIDE_GAP.split(line.strip())
        if len(words) > width - (layout.headings[-1] == "") == len(aligned) and layout.holds_point(aligned):
            return aligned
        if len(words) > width and _DATE_AND_TIME.search(line):
            words = split_line(_DATE_AND_TIME.sub(r'"\1 \2"', line), SPACES)
        elif len(words) > width and layout.headings[0] in ("GPST", "UTC"):  # as RTKLIB writes it
            words = split_line(_WEEK_AND_SECOND.sub(r'"\1 \2"', line), SPACES)
        return group_angles(words, layout)
