"""Station positions, with their epochs and any velocities, from a SINEX solution."""

import re
from collections import Counter
from collections.abc import Iterator

from datumgrid.errors import InputError, list_names
from datumgrid.findings import Kind
from datumgrid.geodesy.date_readings import readings
from datumgrid.io.points.columns.layout import fixed_layout
from datumgrid.io.points.extract.content import Content
from datumgrid.io.points.problems import Problems
from datumgrid.io.points.table import Table, collect_rows

_COMMENT_BLOCKS = re.compile(rb"(?s)\+FILE/(?:REFERENCE|COMMENT)(.*?)\n-FILE/")
_AXES, _RATES = ("STAX", "STAY", "STAZ"), ("VELX", "VELY", "VELZ")
_UNITS = dict.fromkeys(_AXES, "m") | dict.fromkeys(_RATES, "m/y")

_Solution = dict[str, tuple[int, str, str, str]]  # each parameter's line, value, epoch and sigma


def recognises(content: Content) -> bool:
    return content.text[:200].lstrip().startswith(b"%=SNX") or b"\n+SOLUTION/ESTIMATE" in content.text[: 1 << 24]


def read(content: Content) -> Table:
    label = content.label
    problems = Problems(content.label)
    monuments: dict[tuple[str, str], dict[str, _Solution]] = {}  # by site and point code, then by number
    for number, line in _estimates(label, content.text):
        if (kind := line[7:13].strip()) not in _UNITS:
            continue
        is_in_place = line[46:47] == " " and not line[68:69].strip() and len(line.rstrip()) >= 68
        if kind in _AXES and not (is_in_place and line[40:44].strip() == "m"):
            problems.add(number, "the value is not in metres in columns 48 to 68. Use the file as it was written.")
        monument = line[14:18].strip(), line[19:21].strip(" -")
        solution = monuments.setdefault(monument, {}).setdefault(line[22:26].strip(), {})
        if kind in solution:
            problems.add(number, f"{kind} repeats line {solution[kind][0]}. Remove one of them.")
        # A faulty velocity keeps its whole line, to be refused by whoever needs it.
        is_sound = is_in_place and line[40:44].strip().removesuffix("r") == _UNITS[kind]
        value, sigma = (line[place].upper().replace("D", "E").strip() for place in (slice(47, 68), slice(69, 80)))
        solution[kind] = number, value if is_sound else line.strip(), line[27:39], sigma

    rate_roles = {f"rate {axis}": 6 + index for index, axis in enumerate("xyz")}
    has_rates = any(each.keys() & {*_RATES} for solutions in monuments.values() for each in solutions.values())
    rate_headings = [f"v{axis} (m/yr)" if has_rates else "" for axis in "xyz"]
    headings = ["name", "x", "y", "z", "point code", "epoch", *rate_headings]
    sigmas = [f"sigma {axis}" for axis in ("x", "y", "z", "vx", "vy", "vz")]
    roles = {"monument": 4, "epoch": 5} | {role: len(headings) + at for at, role in enumerate(sigmas)}
    layout = fixed_layout(label, headings + sigmas, "geocentric", **roles, **rate_roles if has_rates else {})
    rows = []
    counts = Counter(site for site, _ in monuments)
    names = {(site, code): f"{site}_{code}" if counts[site] > 1 and code else site for site, code in monuments}
    starts = _starts(content.text)
    in_doubt = []
    for monument, solutions in monuments.items():
        placed = {key: each for key, each in solutions.items() if each.keys() & {*_AXES}} or solutions
        last = [*placed.values()][-1]
        chosen = _holding_at_its_epoch(placed, starts.get(monument, {}))
        if chosen is None:
            in_doubt.append(names[monument])
            chosen = last
        number = min(line for line, *_ in chosen.values())
        if missing := [axis for axis in _AXES if axis not in chosen]:
            problems.add(number, f"{names[monument]} has no {' or '.join(missing)}. Use the file as it was written.")
            continue
        rates = [last[kind][1] if kind in last else "" for kind in _RATES]
        epoch = chosen[_AXES[0]][2]  # all zeros where there is none
        epoch = f"{year:.6f}" if (year := readings(epoch).get("")) else epoch
        errors = [chosen[axis][3] for axis in _AXES] + [last[kind][3] if kind in last else "" for kind in _RATES]
        rows.append(
            (number, [names[monument], *(chosen[axis][1] for axis in _AXES), monument[1], epoch, *rates, *errors])
        )
    if several := [names[monument] for monument, solutions in monuments.items() if len(solutions) > 1]:
        taken = "the position that holds at its epoch"
        if has_rates:
            taken += " and the last velocity"
        layout.find(Kind.LAYOUT, f"of several solutions for {list_names(several)}, took {taken}.")
    if in_doubt:
        layout.find(
            Kind.EPOCH,
            f"{list_names(in_doubt)} has several solutions at one epoch, and no SOLUTION/EPOCHS says which holds then. "
            "Get the complete SINEX file, or remove the other solutions.",
        )
    if apart := [name for (site, _), name in names.items() if counts[site] > 1]:
        layout.find(
            Kind.LAYOUT, f"monuments that share a site code are named with their point codes: {list_names(apart)}."
        )
    for block in _COMMENT_BLOCKS.findall(content.text[: 1 << 20]):
        layout = layout.with_remarks(block.decode().splitlines())
    return collect_rows(layout, rows, problems)


def _holding_at_its_epoch(solutions: dict[str, _Solution], starts: dict[str, float]) -> _Solution | None:
    """Return the last solution that holds at the epoch for which it is stated, or None if the file leaves that open.

    A solution holds from its first day of data until the next one's.
    """
    epochs = {key: _year(each[_AXES[0]][2]) for key, each in solutions.items() if _AXES[0] in each}
    if len(epochs) < 2:
        return [*solutions.values()][-1]
    if not epochs.keys() <= starts.keys():
        last = [*epochs][-1]
        return solutions[last] if [*epochs.values()].count(epochs[last]) == 1 else None
    in_time = sorted(epochs, key=starts.__getitem__)
    begun = [key for key in in_time if starts[key] <= epochs[key]]
    return solutions[begun[-1] if begun else in_time[0]]


def _starts(text: bytes) -> dict[tuple[str, str], dict[str, float]]:
    """Return the year in which the data of each monument's solutions start, from SOLUTION/EPOCHS."""
    starts: dict[tuple[str, str], dict[str, float]] = {}
    block = text.partition(b"\n+SOLUTION/EPOCHS")[2].partition(b"\n-SOLUTION/EPOCHS")[0]
    for line in block.decode("ascii", "replace").splitlines():
        if line.startswith(" ") and line.strip():
            monument = line[1:5].strip(), line[6:8].strip(" -")
            starts.setdefault(monument, {})[line[9:13].strip()] = _year(line[16:28])
    return starts


def _year(epoch: str) -> float:
    """Return an epoch as a decimal year. All zeros stand for none, which sorts first."""
    return readings(epoch).get("", 0.0)


def _estimates(label: str, text: bytes) -> Iterator[tuple[int, str]]:
    """Return the rows of SOLUTION/ESTIMATE. Those of SOLUTION/APRIORI look the same, and are not results."""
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
