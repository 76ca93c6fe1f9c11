"""The velocity files of GAGE and PBO, which other networks write too."""

import re
from dataclasses import replace

from datumgrid.io.points.columns.layout import fixed_layout
from datumgrid.io.points.extract.content import Content
from datumgrid.io.points.problems import Problems
from datumgrid.io.points.table import Table, collect_rows

_HEADER = re.compile(rb"(?m)^\*\s*Dot#\s+Name\s.*Ref_Nlat\s+Ref_Elong\s.*dN/dt\s+dE/dt.*$")
# The columns that are read. The rest repeat them in X, Y and Z, or say when the site was watched.
_HEADINGS = {
    **{"*Dot#": "name", "Ref_Nlat": "latitude", "Ref_Elong": "longitude"},
    **{f"d{axis}/dt": f"v{axis.lower()} (m/yr)" for axis in "NEU"},
    **{f"S{axis}d": f"sigma v{axis.lower()} (m/yr)" for axis in "NEU"},
}


def recognises(content: Content) -> bool:
    return _HEADER.search(content.text[: 1 << 16]) is not None


def read(content: Content) -> Table:
    header = _HEADER.search(content.text)
    assert header is not None
    words = re.sub(r"^\*\s*", "*", header[0].decode()).split()
    titles = content.text[: header.start()].decode().splitlines()
    # Counted from the end, since a site's long name may hold spaces.
    places = {_HEADINGS[word]: index and index - len(words) for index, word in enumerate(words) if word in _HEADINGS}
    layout = fixed_layout(content.label, list(places), "geographic")
    problems = Problems(content.label)
    layout = replace(layout, found={"name": 0, "latitude": 1, "longitude": 2}, header=[list(places)])
    rows: dict[tuple[str, ...], tuple[int, list[str]]] = {}
    for number, line in enumerate(content.text[header.end() :].decode().splitlines(), len(titles) + 1):
        cells = line.split()
        if len(cells) >= len(words) and not line.startswith("*"):
            row = [cells[place] for place in places.values()]
            # A site is listed again after each earthquake, a few millimetres away and with the same velocity.
            rows.setdefault((row[0], *row[3:]), (number, row))
        elif cells and not line.startswith(("*", "#")):
            problems.add(
                number, f"{len(cells)} values stand under {len(words)} headings. Use the file as it was written."
            )
    return collect_rows(layout.with_remarks(titles[:1]), rows.values(), problems)
