"""Excel workbooks."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from itertools import chain, islice
from typing import Any

import numpy as np
import pyarrow as pa

from datumgrid.errors import InputError, list_names, suggest
from datumgrid.findings import Kind
from datumgrid.io.points import limits
from datumgrid.io.points.columns.header_finder import HeaderFinder
from datumgrid.io.points.columns.layout import Layout, letters
from datumgrid.io.points.columns.unknown_headings import unknown_headings
from datumgrid.io.points.extract.content import Content
from datumgrid.io.points.problems import Problems
from datumgrid.io.points.table import Table, collect_rows
from datumgrid.names import visible

_Rows = Iterator[tuple[int, tuple[Any, ...]]]
_EXCEL_ROWS = 1_048_576
_SAVE_AGAIN = "Open the workbook in a spreadsheet and save it again."


def recognises(content: Content) -> bool:
    return content.data.startswith(b"PK\x03\x04")


def read(content: Content) -> Table:
    import openpyxl  # slow to import

    data, finder = content.data, content.finder
    try:
        has_formulas = _inspect(finder.label, data)
        with warnings.catch_warnings(action="ignore"):  # openpyxl remarks on styles and extensions
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheet, layout, rows = _choose_sheet(book, finder, content.options.sheet)
            problems = Problems(finder.label, "row")
            table = _read_sheet(layout, rows, problems)
            if has_formulas:
                written = openpyxl.load_workbook(io.BytesIO(data), read_only=True)[sheet.title]
                _check_formulas(sheet, written, bool(book.calculation and book.calculation.fullCalcOnLoad), table)
            return table
    except (InputError, MemoryError):
        raise
    except Exception as error:  # a damaged archive fails in any of zipfile, the XML parser and openpyxl
        raise InputError(f"{finder.label}: not a readable workbook ({error}). Save it again as .xlsx or CSV.") from None


def _inspect(label: str, data: bytes) -> bool:
    """Check the unpacked size, and tell whether any sheet has a formula."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        size = sum(member.file_size for member in archive.infolist())
        plausible = max(limits.SMALL_WORKBOOK_BYTES, limits.MAX_PACKING_RATIO * len(data))
        if size > (limit := min(limits.MAX_UNPACKED_WORKBOOK_BYTES, plausible)):
            raise InputError(
                f"{label}: the workbook unpacks to {size:,} bytes, over the limit of {limit:,} for a file of its size. "
                "Save the points as CSV."
            )
        return any(re.search(rb"[<:]f[ />]", archive.read(name)) for name in archive.namelist() if "sheets/" in name)


def _rows_of(sheet: Any) -> _Rows:
    sheet.reset_dimensions()  # some programs record a wrong size, which would hide rows
    return enumerate(islice(sheet.iter_rows(), _EXCEL_ROWS), 1)


def _choose_sheet(book: Any, finder: HeaderFinder, name: str | None) -> tuple[Any, Layout, _Rows]:
    if name is not None and name not in book.sheetnames:
        raise InputError(f"{finder.label}: there is no sheet {name!r}. {suggest(name, book.sheetnames)}")
    sheets = [
        sheet for sheet in book.worksheets if sheet.title == name or (not name and sheet.sheet_state == "visible")
    ]
    found = {sheet.title: (sheet, *table) for sheet in sheets if (table := _find_table(sheet, finder))}
    if len(found) > 1:
        raise InputError(
            f"{finder.label}: several sheets hold points ({', '.join(found)}). "
            f"Choose one, as in --sheet '{next(iter(found))}'."
        )
    if not found:
        for sheet in sheets:
            head, texts = _head_of(_rows_of(sheet))
            for at, (number, _) in enumerate(head):
                if advice := unknown_headings(texts[at], texts[at + 1 : at + 21]):
                    raise InputError(f"{finder.label}, sheet {sheet.title!r}, row {number}: {advice}")
        raise InputError(f"{finder.label}: no sheet has a header, or the workbook is empty. {finder.advice}")
    return next(iter(found.values()))


def _head_of(rows: _Rows) -> tuple[list[tuple[int, tuple[Any, ...]]], list[list[str]]]:
    """Take the first rows that are not empty, among which the header must be. Returns them, and their text."""
    head = [row for row in islice(rows, limits.MAX_TITLE_LINES + 2) if any(cell.value is not None for cell in row[1])]
    # A merged heading leaves no cells over its later columns, so the rows are made as wide as the widest.
    width = max((len(cells) for _, cells in head), default=0)
    return head, [[_text(cell) for cell in cells] + [""] * (width - len(cells)) for _, cells in head]


def _find_table(sheet: Any, finder: HeaderFinder) -> tuple[Layout, _Rows] | None:
    head, texts = _head_of(rows := _rows_of(sheet))
    for at, (number, _) in enumerate(head):
        if layout := finder.match(texts[at], number, texts[:at], texts[at + 1 : at + 3]):
            finder.check_titles(layout, [(head[index][0], texts[index]) for index in range(at)], "row")
            layout = layout.with_remarks([sheet.title, *map(" ".join, texts[:at])])
            return layout, chain(head[at + len(layout.header) :], rows)
    return None


def _check_formulas(sheet: Any, written: Any, never_calculated: bool, table: Table) -> None:
    """Refuse formulas with no saved result.

    A program that cannot work formulas out saves them with no value, or with 0.
    """
    lost = []
    rows_of_points = set(table.lines.tolist())
    for (number, values), (_, formulas) in zip(_rows_of(sheet), _rows_of(written), strict=True):
        for index, (cell, formula) in enumerate(zip(values, formulas, strict=True)):
            unsaved = (cell.value is None and cell.data_type == "n") or (never_calculated and cell.value == 0)
            if formula.data_type == "f" and unsaved and number > len(table.layout.header):
                if index in table.layout.roles.values():
                    table.problems.add(
                        number, f"the formula in {letters(index)}{number} has no saved value. {_SAVE_AGAIN}"
                    )
                elif number in rows_of_points:
                    lost.append(f"{letters(index)}{number}")
    if lost:
        table.layout.find(
            Kind.LOST_VALUES,
            f"the formulas in {list_names(lost)} have no saved values, so those cells would come out empty. "
            + _SAVE_AGAIN,
        )


def _read_sheet(layout: Layout, rows: _Rows, problems: Problems) -> Table:
    width = len(layout.headings)
    numeric = set(range(width)) - set(layout.roles.values())
    lengths = [index for role, index in layout.roles.items() if role not in ("name", "parcel", "zone", "start")]

    breaks, remarks = list[int](), list[str]()

    def texts() -> Iterator[tuple[int, list[str]]]:
        for number, cells in rows:
            row = [_text(cell) for cell in cells]
            if not any(map(visible, row)) or _is_header(row, layout) or (row[0][:1] == "#" and not any(row[1:])):
                breaks.append(number)
                remarks.extend(row[:1] if any(row) and not any(row[1:]) else [])
                continue
            if any(row[width:]):
                problems.add(number, "a value stands in a column that has no heading. Add the heading.")
            row = (row + [""] * width)[:width]
            for index, cell in enumerate(cells[:width]):
                if index in lengths and cell.data_type == "d":
                    problems.add(number, f"Excel has made {layout.headings[index]} a date or time. Enter it as text.")
                elif index in lengths and cell.data_type == "n" and cell.value is not None:
                    row[index] = _unmistakable(row[index])
                elif row[index] and (cell.data_type != "n" or row[index] != _number_text(cell.value)):
                    numeric.discard(index)
            yield number, row

    table = collect_rows(layout, texts(), problems)
    table.breaks = breaks
    table.layout = layout.with_remarks(remarks)
    for index in numeric:
        values = list(map(_number_in, table.columns[index].to_pylist()))
        if all(value is None or abs(value) < 2**53 for value in values) and any(v is not None for v in values):
            table.typed[index] = pa.array(values)
    return table


def _is_header(row: list[str], layout: Layout) -> bool:
    return any([*map(visible, row), *[""] * len(each)][: len(each)] == each for each in layout.header)


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value).removesuffix(" 00:00:00") if cell.data_type == "d" else str(value)
    # A name such as 0012 is often the number 12 shown with leading zeros.
    padded = re.fullmatch(r"0{2,}", cell.number_format or "")
    return _number_text(value).zfill(len(padded[0]) if padded else 0)


def _number_text(value: float) -> str:
    return str(value) if isinstance(value, int) else np.format_float_positional(value, trim="-")


def _unmistakable(number: str) -> str:
    """Write a numeric cell's 172.312 as 172.3120, so that nothing later takes its point for a thousands mark."""
    return number + "0" if re.search(r"\.[0-9]{3}$", number) else number


def _number_in(text: str) -> float | int | None:
    if not text:
        return None
    return float(text) if "." in text else int(text)
