"""The column that plays each role in a table."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from datumgrid.errors import InputError
from datumgrid.findings import Finding, Kind
from datumgrid.io.points.columns.headings import Heading, parse_heading
from datumgrid.io.points.totals import Totals

KINDS = {
    "geographic": ("latitude", "longitude"),
    "projected": ("easting", "northing"),
    "geocentric": ("x", "y", "z"),
    "wkt": ("wkt",),  # until its points are taken apart
    "mgrs": ("mgrs",),  # likewise
    "dated": ("start",),  # a table of what happened at stations, which has no coordinates
}
COORDINATE_ROLES = {role for roles in KINDS.values() for role in roles}
PASS_THROUGH = "-"
GRID_REFERENCE = re.compile(
    r"(?i)(?P<zone>[0-9]{1,2}) ?(?P<band>[C-HJ-NP-X]) ?(?P<square>[A-HJ-NP-Z][A-HJ-NP-V]) ?(?P<digits>[0-9]+ ?[0-9]+)"
)
_VALUE = re.compile(
    r"[NSEW]?[\d\s.,:°'\"′″+−-]*\d[\d\s.,:°'\"′″]*(?:m ?)?[NSEW]?|(?i:(?:srid=\d+;)?point\b.*)"
    r"|\d\d? ?[A-Z] ?[A-Z]{2}[\d ]+"
)


@dataclass(frozen=True)
class Layout:
    """A table's headings, and the role of each column. A stage that learns more of them returns a new layout.

    `findings` and `totals` collect what the reading shows, and are shared with the layouts made from this one.
    """

    label: str
    headings: Sequence[str]
    meanings: Sequence[Heading]
    found: Mapping[str, int]  # every role that has a column, whichever kind of coordinate it belongs to
    kind: str
    picks: Mapping[int, str] = field(default_factory=dict)  # what --columns calls each column that it names
    in_order: bool = False  # whether --columns lists the columns in order
    header: Sequence[list[str]] = ()  # its rows, if the table has one
    remarks: tuple[str, ...] = ()  # titles and comments
    said_in_columns: tuple[str, ...] = ()  # of units and heights, each as "heading: value"
    unmoved: frozenset[int] = frozenset()  # the columns that pass through with positions or heights that do not move
    findings: list[Finding] = field(default_factory=list)
    totals: Totals = field(default_factory=Totals)

    def with_roles(self, roles: Mapping[str, int], without: Collection[str] = ()) -> "Layout":
        """Return the layout with these roles given to columns, and those in `without` taken away."""
        return replace(self, found={role: at for role, at in {**self.found, **roles}.items() if role not in without})

    def with_unmoved(self, columns: Iterable[int]) -> "Layout":
        return replace(self, unmoved=self.unmoved.union(columns))

    def with_remarks(self, remarks: Iterable[str]) -> "Layout":
        return replace(self, remarks=(*self.remarks, *remarks))

    def with_columns(self, *headings: str) -> "Layout":
        """Return the layout with more columns at its end."""
        return replace(
            self, headings=[*self.headings, *headings], meanings=[*self.meanings, *map(parse_heading, headings)]
        )

    @property
    def roles(self) -> dict[str, int]:
        """The roles that are read. A part of an angle has one such as "latitude minutes"."""
        besides = {"geographic": ("height",), "geocentric": ()}.get(self.kind, ("height", "zone"))
        wanted = {"name", "parcel", "monument", "epoch", "rate", "sigma", *KINDS[self.kind], *besides}
        return {role: index for role, index in self.found.items() if role.split()[0] in wanted}

    @property
    def coordinates(self) -> list[int]:
        return [self.found[role] for role in KINDS[self.kind]]

    @property
    def measured(self) -> list[int]:
        return [*self.coordinates, *([self.found["height"]] if "height" in self.roles else [])]

    @property
    def kinds(self) -> list[str]:
        return [kind for kind, needed in KINDS.items() if set(needed) <= self.found.keys()]

    @property
    def ends_in_text(self) -> bool:
        """Whether the last column has no role."""
        return max(self.roles.values()) < len(self.headings) - 1

    def meaning(self, role: str) -> Heading:
        """Return what the heading of a role's column says."""
        return self.meanings[self.found[role]]

    def stated_as(self, index: int) -> str:
        """Return what --columns calls a column or, if it does not name it, the column's heading."""
        return self.picks.get(index, self.headings[index])

    def labels(self, index: int) -> tuple[str, ...]:
        """Return all that describes a column: what --columns calls it, its heading, and the header's cells below."""
        below = (row[index] for row in self.header[1:] if index < len(row))
        return self.stated_as(index), self.headings[index], *below

    def quote(self, index: int) -> str:
        """Return a column's heading in quotes, or else its letter, for a message."""
        return repr(self.headings[index]) if self.headings[index] else f"column {letters(index)}"

    def is_free(self, index: int) -> bool:
        """Return whether a column has no role, and the user has not said that it is only to pass through."""
        return 0 <= index < len(self.headings) and index not in self.roles.values() and not self.is_passed(index)

    def is_passed(self, index: int) -> bool:
        """Return whether the user said that a column is only to pass through."""
        return self.picks.get(index) == PASS_THROUGH

    def holds_point(self, cells: list[str]) -> bool:
        """Return whether a row has values in all the coordinate columns."""
        return holds_values(cells, self.coordinates)

    def option(self, more: dict[int, str]) -> str:
        """Return the --columns that was given, with these columns named too."""
        picks = dict(sorted({**self.picks, **more}.items()))
        if self.in_order:
            return "--columns '{}'".format(",".join(picks.get(index, PASS_THROUGH) for index in range(max(picks) + 1)))
        return "--columns '{}'".format(",".join(f"{word}={index + 1}" for index, word in picks.items()))

    def with_unit(self, unit: str, *roles: str) -> str:
        """Return the --columns option that would give these roles a unit."""
        return self.option({self.found[role]: f"{role} [{unit}]" for role in roles})

    def find(self, kind: Kind, text: str, topic: str = "") -> None:
        """Add a finding. One with a topic replaces that of an earlier block, since its figures count that block too."""
        finding = Finding(kind, text, self.label)
        self.findings.append(finding)
        if topic:
            self.totals.update(topic, finding)

    def refusal(self, message: str) -> InputError:
        """Return an error about this table, for the caller to raise."""
        return InputError(f"{self.label}: {message}")


def fixed_layout(label: str, headings: list[str], kind: str, **roles: int) -> Layout:
    """Return the layout of a format whose columns are known. `roles` are those that the headings do not give."""
    meanings = [parse_heading(heading) for heading in headings]
    return Layout(
        label, headings, meanings, {m.role: index for index, m in enumerate(meanings) if m.role} | roles, kind
    )


def holds_values(cells: list[str], columns: list[int]) -> bool:
    """Return whether a row has something like a number or an angle in each of these columns."""
    return len(cells) > max(columns) and all(_VALUE.fullmatch(cells[index][:80].strip()) for index in columns)


def letters(index: int) -> str:
    """Return a column's name in a spreadsheet."""
    return (letters(index // 26 - 1) if index >= 26 else "") + chr(ord("A") + index % 26)
