"""Site velocities in the layout of GLOBK's .vel files, or in the summary of its .org and .prt reports."""

import re
from dataclasses import replace

from datumgrid.findings import Kind
from datumgrid.io.points.columns.layout import fixed_layout
from datumgrid.io.points.extract.content import Content
from datumgrid.io.points.problems import Problems
from datumgrid.io.points.table import Table, collect_rows

_HEADINGS = [
    *("longitude", "latitude", "east rate (mm/yr)", "north rate (mm/yr)", "east adjustment", "north adjustment"),
    *("east sigma", "north sigma", "correlation", "up rate (mm/yr)", "up adjustment", "up sigma", "name"),
]
_SIGMAS = [index for index, heading in enumerate(_HEADINGS) if "sigma" in heading]
_NUMBER = r"[-+]?[0-9]*\.?[0-9]+\s+"
_CORRELATION = r"[-+]?(?:0?\.[0-9]+|0|1(?:\.0*)?)\s+"
_ROW = re.compile(rf"\s*(?:{_NUMBER}){{8}}{_CORRELATION}(?:{_NUMBER}){{3}}\S+?\s*\*?\s*")
_STARTS_WITH_NUMBER = re.compile(r"\s*[-+]?[0-9.]+\s+[-+]?[0-9.]")
# Another order of the same thirteen columns, or another unit.
_NOT_GLOBK = re.compile(r"(?i)^\W*lat\w*\W+lon|^\W*lon\w*\W+lat\w*\W+v?_?n|(?<![a-z])c?m ?/ ?(?:yr?|a)\b")
_SUMMARY = re.compile(rb"(?m)^ *SUMMARY VELOCITY ESTIMATES FROM GLOBK")
_END_OF_SUMMARY = re.compile(r"\s*(?:$|VEL STATISTICS|SUMMARY |PARAMETER ESTIMATES)")


def recognises(content: Content) -> bool:
    if b"SUMMARY VELOCITY" in content.text and _SUMMARY.search(content.text):
        return True
    lines = content.text[: 1 << 16].decode(errors="replace").splitlines()
    first = next((index for index, line in enumerate(lines) if _STARTS_WITH_NUMBER.match(line)), None)
    if first is None or content.options.columns or any(_NOT_GLOBK.search(line) for line in lines[:first][-2:]):
        return False
    rows = [line.split() for line in lines[first : first + 20] if len(line) < 400 and _ROW.fullmatch(line)]
    # One negative sigma is a fault in this layout. Many are a sign of another.
    signed = sum(any(row[at].startswith("-") for at in _SIGMAS) for row in rows)
    return lines[first].split() in rows and signed <= max(1, len(rows) // 4)


def read(content: Content) -> Table:
    problems = Problems(content.label)
    layout = fixed_layout(content.label, _HEADINGS, "geographic")
    layout = replace(layout, found={"longitude": 0, "latitude": 1, "name": 12}, header=[_HEADINGS])
    rows = list[tuple[int, list[str]]]()
    disabled = 0
    starts = [found.start() for found in _SUMMARY.finditer(content.text)]
    if len(starts) > 1:
        layout.find(
            Kind.LAYOUT,
            f"it has {len(starts)} summaries of velocities, and the last was read. Each may be in its own frame.",
        )
    start = starts[-1] if starts else 0
    for number, line in enumerate(content.text[start:].decode().splitlines(), content.text.count(b"\n", 0, start) + 1):
        if starts and rows and not _ROW.fullmatch(line[:400]) and _END_OF_SUMMARY.match(line):
            break
        if len(line) < 400 and _ROW.fullmatch(line):
            cells = line.rstrip().removesuffix("*").split()
            rows.append((number, cells))
            negative = [at for at in _SIGMAS if float(cells[at]) < 0]
            for at in negative:
                problems.add(number, f"its {_HEADINGS[at]} is negative, {cells[at]}. Mend it, or start it with *.")
        elif line.lstrip().startswith(("*", "#")) or not (rows and line.strip()):
            disabled += len(line) < 400 and _ROW.fullmatch(line.lstrip()[1:]) is not None
            layout = layout if rows else layout.with_remarks([line])
        else:
            problems.add(number, "it is not twelve numbers and a site, as GLOBK writes. Mend it, or start it with *.")
    if disabled:
        layout.find(Kind.LEFT_OUT, f"skipped the sites on lines that are comments: {disabled:,} of them.")
    return collect_rows(layout, rows, problems)
