"""Station positions from a SINEX solution."""

import re
from collections import Counter
from collections.abc import Iterator

from datumgrid.errors import InputError, list_names
from datumgrid.points.content import Content
from datumgrid.points.layout import fixed_layout
from datumgrid.points.table import Problems, Table, collect_rows

_COMMENT_BLOCKS = re.compile(rb"(?s)\+FILE/(?:REFERENCE|COMMENT)(.*?)\n-FILE/")
_AXES = ("STAX", "STAY", "STAZ")


def recognises(content: Content) -> bool:
    return content.text[:200].lstrip().startswith(b"%=SNX") or b"\n+SOLUTION/ESTIMATE" in content.text[: 1 << 24]


def read(content: Content) -> Table:
    label, problems = content.label, Problems(content.label)
    layout = fixed_layout(label, ["name", "x", "y", "z", "point code"], "geocentric")
    layout.found["monument"] = 4
    # (site, point code) -> solution -> axis -> (line, value), each in the file's order
    monuments: dict[tuple[str, str], dict[str, dict[str, tuple[int, str]]]] = {}
    has_velocities = False
    for number, line in _estimates(label, content.text):
        kind = line[7:13].strip()
        has_velocities |= kind.startswith("VEL")
        if kind not in _AXES:
            continue
        if line[46:47] != " " or line[68:69].strip() or len(line.rstrip()) < 68 or line[40:44].strip() != "m":
            problems.add(number, "the value is not in metres in columns 48 to 68. Use the file as it was written.")
        solution = monuments.setdefault((line[14:18].strip(), line[19:21].strip(" -")), {}).setdefault(line[22:26], {})
        if kind in solution:
            problems.add(number, f"{kind} repeats line {solution[kind][0]}. Remove one of them.")
        solution[kind] = number, line[47:68].strip().upper().replace("D", "E")

    rows, counts = [], Counter(site for site, _ in monuments)
    names = {(site, code): f"{site}_{code}" if counts[site] > 1 and code else site for site, code in monuments}
    for monument, solutions in monuments.items():
        last = list(solutions.values())[-1]
        number = min(line for line, _ in last.values())
        if missing := [axis for axis in _AXES if axis not in last]:
            problems.add(number, f"{names[monument]} has no {' or '.join(missing)}. Use the file as it was written.")
        else:
            rows.append((number, [names[monument], *(last[axis][1] for axis in _AXES), monument[1]]))
    if several := [names[monument] for monument, solutions in monuments.items() if len(solutions) > 1]:
        layout.note(f"took the last of several solutions for {list_names(several)}.")
    if apart := [name for (site, _), name in names.items() if counts[site] > 1]:
        layout.note(f"monuments that share a site code are named with their point codes: {list_names(apart)}.")
    for block in _COMMENT_BLOCKS.findall(content.text[: 1 << 20]):
        layout.remarks += block.decode().splitlines()
    if has_velocities:
        layout.note("velocities are not applied; each position stays at its own epoch.")
    return collect_rows(layout, rows, problems)


def _estimates(label: str, text: bytes) -> Iterator[tuple[int, str]]:
    """The rows of SOLUTION/ESTIMATE. Those of SOLUTION/APRIORI look the same, and are not results."""
    inside = False
    for number, raw in enumerate(text.splitlines(), 1):
        line = raw.decode("ascii", "replace")
        if line.startswith("+SOLUTION/ESTIMATE"):
            inside = True
        elif inside and line.startswith("-SOLUTION/ESTIMATE"):
            return
        elif inside and line.startswith(("+", "-")):
            break
        elif inside and line.strip() and not line.startswith("*"):
            if line[7:13].strip() not in _AXES and any(axis in line for axis in _AXES):
                raise InputError(f"{label}, line {number}: the columns have moved. Use the file as it was written.")
            yield number, line
    fault = "its SOLUTION/ESTIMATE block never ends" if inside else "it has no SOLUTION/ESTIMATE block"
    raise InputError(f"{label}: {fault}. Get the complete SINEX file.")
