"""The largest inputs that the reader takes. Each is checked before the work that it would make slow."""

import numpy as np

from datumgrid.errors import InputError

BLOCK_BYTES = 4 * 1024**2  # of a file that is read in blocks, and so may have any size
BLOCK_ROWS = 100_000
MAX_ROWS = 20_000_000
MAX_LINE_BYTES = 65_536
MAX_UNPACKED_WORKBOOK_BYTES = 1024**3
# Real workbooks unpack to about ten times their size; small ones are spared the test.
MAX_PACKING_RATIO = 100
SMALL_WORKBOOK_BYTES = 16 * 1024**2
MAX_COLUMNS = 1_000
MAX_TITLE_LINES = 200


def check_rows(label: str, rows: int) -> None:
    """Refuse a table with more rows than the limit."""
    if rows > MAX_ROWS:
        raise InputError(f"{label}: {rows:,} rows is over the limit of {MAX_ROWS:,}. Split the file.")


def count_lines(text: bytes) -> int:
    return int(np.count_nonzero(np.frombuffer(text, np.uint8) == ord("\n"))) or text.count(b"\r")


def check_lines(label: str, text: bytes, lines_before: int, is_whole: bool) -> int:
    """Refuse lines that are over the limits, and return how many lines end in the text."""
    count = count_lines(text)
    check_rows(label, (count - 1) * is_whole)
    start = 0
    while start + MAX_LINE_BYTES < len(text):
        stop = start + MAX_LINE_BYTES + 1
        line_end = max(text.rfind(b"\n", start, stop), text.rfind(b"\r", start, stop))
        if line_end < 0:
            line = lines_before + count_lines(text[:start]) + 1
            raise InputError(
                f"{label}, line {line}: the line is longer than the limit of {MAX_LINE_BYTES:,} bytes. "
                "Save the file as a table with one point a line."
            )
        start = line_end + 1
    return count
