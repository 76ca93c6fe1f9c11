"""Station positions from a SINEX solution."""

from collections.abc import Iterator

from datumgrid.errors import InputError, list_names
from datumgrid.points.content import Content
from datumgrid.points.headers import geocentric_layout
from datumgrid.points.table import Problems, Table, collect_rows

_AXES = ("STAX", "STAY", "STAZ")


def recognises(content: Content) -> bool:
    return content.text[:200].lstrip().startswith(b"%=SNX") or b"\n+SOLUTION/ESTIMATE" in content.text[: 1 << 24]


def read(content: Content) -> Table:
    label, problems, layout = content.label, Problems(content.label), geocentric_layout()
    # site -> (point, solution) -> axis -> (line, value), each in the file's order
    sites: dict[str, dict[tuple[str, str], dict[str, tuple[int, str]]]] = {}
    has_velocities = False
    for number, line in _estimates(label, content.text):
        kind = line[7:13].strip()
        has_velocities |= kind.startswith("VEL")
        if kind not in _AXES:
            continue
        if line[46:47] != " " or line[68:69].strip() or len(line.rstrip()) < 68 or line[40:44].strip() != "m":
            problems.add(number, "the value is not in metres in columns 48 to 68. Use the file as it was written.")
        solution = sites.setdefault(line[14:18].strip(), {}).setdefault((line[19:21], line[22:26]), {})
        if kind in solution:
            problems.add(number, f"{kind} repeats line {solution[kind][0]}. Remove one of them.")
        solution[kind] = number, line[47:68].strip().upper().replace("D", "E")

    rows = []
    for site, solutions in sites.items():
        last = list(solutions.values())[-1]
        number = min(line for line, _ in last.values())
        if missing := [axis for axis in _AXES if axis not in last]:
            problems.add(number, f"{site} has no {' or '.join(missing)}. Use the file as it was written.")
        else:
            rows.append((number, [site, *(last[axis][1] for axis in _AXES)]))
    if several := [site for site, solutions in sites.items() if len(solutions) > 1]:
        layout.notes.append(f"{label}: took the last of several solutions for {list_names(several)}.")
    if has_velocities:
        layout.notes.append(f"{label}: velocities are not applied; each position stays at its own epoch.")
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
