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

from datumgrid.errors import InputError, suggest
from datumgrid.points import limits
from datumgrid.points.cells import visible
from datumgrid.points.content import Content
from datumgrid.points.headers import HEADER_ADVICE, HeaderFinder, Layout
from datumgrid.points.table import Problems, Table, collect_rows

_Rows = Iterator[tuple[int, tuple[Any, ...]]]
_EXCEL_ROWS = 1_048_576


def recognises(content: Content) -> bool:
    return content.data.startswith(b"PK\x03\x04")


def read(content: Content) -> Table:
    import openpyxl  # slow to import

    data, finder, sheet_name = content.data, content.finder, content.options.sheet
    try:
        _check_unpacked_size(finder.label, data)
        with warnings.catch_warnings(action="ignore"):  # openpyxl remarks on styles and extensions
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            return _read_sheet(*_choose_sheet(book, finder, sheet_name), Problems(finder.label, "row"))
    except (InputError, MemoryError):
        raise
    except Exception as error:  # a damaged archive fails in any of zipfile, the XML parser and openpyxl
        raise InputError(f"{finder.label}: not a readable workbook ({error}). Save it again as .xlsx or CSV.") from None


def _check_unpacked_size(label: str, data: bytes) -> None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        size = sum(member.file_size for member in archive.infolist())
    plausible = max(limits.SMALL_WORKBOOK_BYTES, limits.MAX_PACKING_RATIO * len(data))
    limit = min(limits.MAX_UNPACKED_WORKBOOK_BYTES, plausible)
    if size > limit:
        raise InputError(
            f"{label}: the workbook unpacks to {size:,} bytes, over the limit of {limit:,} for a file of its size. "
            "Save the points as CSV."
        )


def _choose_sheet(book: Any, finder: HeaderFinder, name: str | None) -> tuple[Layout, _Rows]:
    if name is not None and name not in book.sheetnames:
        raise InputError(f"{finder.label}: there is no sheet {name!r}. {suggest(name, book.sheetnames)}")
    found = {}
    for sheet in book.worksheets:
        if sheet.title != name and (name is not None or sheet.sheet_state != "visible"):
            continue
        sheet.reset_dimensions()  # some programs record a wrong size, which would hide rows
        rows = enumerate(islice(sheet.iter_rows(), _EXCEL_ROWS), 1)
        for number, cells in islice(rows, limits.MAX_TITLE_LINES):
            if layout := finder.match([_text(cell) for cell in cells], number):
                found[sheet.title] = layout, chain([(number, cells)] if finder.by_position else [], rows)
                break
    if len(found) > 1:
        raise InputError(f"{finder.label}: several sheets hold points ({', '.join(found)}). Choose one with --sheet.")
    if not found:
        raise InputError(f"{finder.label}: no sheet has a header, or the workbook is empty. {HEADER_ADVICE}")
    return next(iter(found.values()))


def _read_sheet(layout: Layout, rows: _Rows, problems: Problems) -> Table:
    width = len(layout.headings)
    numeric = set(range(width)) - set(layout.roles.values())
    lengths = [index for role, index in layout.roles.items() if role not in ("name", "parcel", "zone")]

    def texts() -> Iterator[tuple[int, list[str]]]:
        for number, cells in rows:
            row = [_text(cell) for cell in cells]
            if not any(map(visible, row)) or row == layout.headings or (row[0][:1] == "#" and not any(row[1:])):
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
    for index in numeric:
        values = [
            None if not text else float(text) if "." in text else int(text) for text in table.columns[index].to_pylist()
        ]
        if all(value is None or abs(value) < 2**53 for value in values) and any(v is not None for v in values):
            table.typed[index] = pa.array(values)
    return table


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
    """A numeric cell's 172.312 gains a zero, so that nothing later takes its point for a thousands mark."""
    return number + "0" if re.search(r"\.[0-9]{3}$", number) else number
