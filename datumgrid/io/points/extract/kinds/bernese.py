"""Bernese coordinate files (.CRD)."""

import re

from datumgrid.errors import list_names
from datumgrid.findings import Kind
from datumgrid.io.points.columns.layout import fixed_layout
from datumgrid.io.points.extract.content import Content
from datumgrid.io.points.problems import Problems
from datumgrid.io.points.table import Table, collect_rows

_COLUMN_TITLES = re.compile(rb"NUM\W+STATION\W+NAME\W+X\W+\(M\)")
_VALUE = re.compile(r" *-?[0-9]+\.[0-9]+")


def recognises(content: Content) -> bool:
    return _COLUMN_TITLES.search(content.text[:2000]) is not None


def read(content: Content) -> Table:
    problems = Problems(content.label)
    layout = fixed_layout(content.label, ["name", "x", "y", "z", ""], "geocentric")
    lines = content.text.splitlines()
    titles = next(number for number, line in enumerate(lines, 1) if _COLUMN_TITLES.search(line))
    layout = layout.with_remarks(line.decode() for line in lines[: titles - 1])
    epoch = "".join(re.findall(r"EPOCH: *([0-9-]{10} [0-9:]{8})", " ".join(layout.remarks))[:1])
    layout = layout.with_roles({"epoch": 4} if epoch else {})
    rows, unflagged = [], []
    for number, raw in enumerate(lines[titles:], titles + 1):
        line = raw.decode().replace("\u00a0", " ")
        if not line.strip():
            continue
        name = line[5:21].split()
        values = [line[21:36], line[36:51], line[51:66]]
        flag = line[66:71]
        if not name or len(line) < 66 or flag[:1].strip() or not all(map(_VALUE.fullmatch, values)):
            problems.add(number, "the name and X, Y, Z are not in their columns. Use the file as Bernese wrote it.")
        elif flag.strip():
            rows.append((number, [name[0], *values, epoch]))
        else:
            unflagged.append(name[0])
    if unflagged:
        layout.find(Kind.LEFT_OUT, f"skipped {list_names(unflagged)}: a blank flag means not estimated.")
    return collect_rows(layout, rows, problems)
