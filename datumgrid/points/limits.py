"""The largest inputs that the reader takes. Each is checked before the work that it would make slow."""

from datumgrid.errors import InputError

MAX_ROWS = 20_000_000
MAX_LINE_BYTES = 65_536
MAX_UNPACKED_WORKBOOK_BYTES = 1024**3
# Real workbooks unpack to about ten times their size; small ones are spared the test.
MAX_PACKING_RATIO = 100
SMALL_WORKBOOK_BYTES = 16 * 1024**2
MAX_COLUMNS = 1_000
MAX_TITLE_LINES = 200


def check_rows(label: str, rows: int) -> None:
    if rows > MAX_ROWS:
        raise InputError(f"{label}: {rows:,} rows is over the limit of {MAX_ROWS:,}. Split the file.")


def check_lines(label: str, text: bytes) -> None:
    check_rows(label, max(text.count(b"\n"), text.count(b"\r")) - 1)
    start = 0
    while start + MAX_LINE_BYTES < len(text):
        stop = start + MAX_LINE_BYTES + 1
        line_end = max(text.rfind(b"\n", start, stop), text.rfind(b"\r", start, stop))
        if line_end < 0:
            line = max(text.count(b"\n", 0, start), text.count(b"\r", 0, start)) + 1
            raise InputError(
                f"{label}, line {line}: the line is longer than the limit of {MAX_LINE_BYTES:,} bytes. "
                "Save the file as a table with one point a line."
            )
        start = line_end + 1
