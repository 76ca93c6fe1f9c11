"""The option --columns."""

import re
from dataclasses import dataclass, replace

from datumgrid.errors import InputError, suggest
from datumgrid.io.points.columns.headings import SPELLINGS, Heading, parse_heading
from datumgrid.io.points.columns.layout import PASS_THROUGH, letters
from datumgrid.io.points.limits import MAX_COLUMNS
from datumgrid.names import name_key, visible

_PLACES = {name: index for index in range(MAX_COLUMNS) for name in (str(index + 1), letters(index))}


@dataclass(frozen=True)
class Picks:
    """Each item is a heading of the user's, and the column that it stands for: empty in a list of columns in order."""

    items: tuple[tuple[str, str], ...] = ()

    @classmethod
    def parse(cls, text: str | None) -> "Picks":
        """Parse the text of --columns."""
        pieces = re.split(r",(?![^\[(]*[\])])", text) if text else []
        if "=" not in (text or ""):
            return cls(tuple((PASS_THROUGH if word.strip() in ("", "_") else word.strip(), "") for word in pieces))
        items = tuple((word.strip(), visible(column)) for word, _, column in (each.partition("=") for each in pieces))
        for piece, (word, column) in zip(pieces, items, strict=True):
            meaning = parse_heading(word.lower())
            if not column or not (
                word == PASS_THROUGH
                or meaning.role in SPELLINGS
                or meaning.role == "elevation"
                or meaning.is_undulation
                or meaning.is_velocity
                or meaning.offset_axis
                or meaning.when
                or meaning.sigma_of
            ):
                raise InputError(
                    f"--columns: {piece!r} is not role=column. {suggest(word, [*SPELLINGS, 'epoch', 've', 'vn', 'vu'])}"
                )
        return cls(items)

    @property
    def in_order(self) -> bool:
        return bool(self.items) and not self.items[0][1]

    def fitting(self, headings: list[str]) -> list[list[int]]:
        """Return, for each item, the columns that have its heading.

        Letter case counts only where it tells them apart.
        """
        return [
            [index for index, heading in enumerate(headings) if heading == column]
            or [index for index, heading in enumerate(headings) if name_key(heading) == name_key(column)]
            for _, column in self.items
        ]

    @property
    def places(self) -> list[int | None]:
        """Return, for each item, the column that has its number or letter."""
        if self.in_order:
            return list(range(len(self.items)))
        return [_PLACES.get(column) for _, column in self.items]


def picked_meaning(word: str, heading: str, in_order: bool) -> Heading:
    """Return the meaning of a column whose role the user gave.

    The unit is the heading's, unless the user gave that too.
    """
    given = parse_heading(word if in_order else word.lower())
    given = replace(given, is_ellipsoidal=given.is_ellipsoidal or (given.role == "height" and not in_order))
    if not given.role or given.unit or given.part or given.towards or given.unknown:
        return given
    own = parse_heading(heading, given.role)
    return replace(given, unit=own.unit, towards=own.towards, unknown=own.unknown)
