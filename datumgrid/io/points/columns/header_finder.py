"""Finding a table's header among the rows at its top, and giving each role a column."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from datumgrid.errors import InputError
from datumgrid.findings import Kind
from datumgrid.geodesy.crs import parse_crs
from datumgrid.io.points.columns.headings import ANGLES, WEAK_SPELLINGS, Heading, is_blank, parse_heading
from datumgrid.io.points.columns.layout import (
    COORDINATE_ROLES,
    GRID_REFERENCE,
    KINDS,
    PASS_THROUGH,
    Layout,
    holds_values,
    letters,
)
from datumgrid.io.points.columns.picks import Picks, picked_meaning
from datumgrid.io.points.options import ReadOptions
from datumgrid.names import visible

HEADER_ADVICE = (
    "The columns need headings such as name, latitude, longitude (or easting, northing; or X, Y, Z). "
    "Or name them with --columns: in order, as name,lat,lon,height, or by heading, number or letter, as lat=2,lon=3."
)
_LATER_PARTS = ("minutes", "seconds", "hemisphere")

Rows = Sequence[list[str]]


@dataclass(frozen=True)
class HeaderFinder:
    """Decides whether a row is a table's header, and gives each column its role."""

    label: str
    picks: Picks
    prefer_projected: bool = False
    advice: str = HEADER_ADVICE  # for a table with no header that it knows

    def match(self, cells: list[str], line: int, above: Rows = (), below: Rows = ()) -> Layout | None:
        """Return the layout if a table starts on this row: with its header or, where --columns allows, a point."""
        cells = [visible(cell) for cell in cells]
        if self.picks.in_order:
            return self._match_in_order(cells, above)
        header = [cells]
        headings = cells.copy()
        texts = cells.copy()
        if below and _continues_header(cells, second := [visible(cell) for cell in below[0]]):
            header.append(second)
            headings, texts = _merge(cells, second)
        for index, cell in enumerate(above[-1][: len(texts)] if above else []):  # merged down from the row above
            if not texts[index] and parse_heading(visible(cell)).role in ("name", "parcel", "zone"):
                headings[index] = texts[index] = visible(cell)

        if below and not any(parse_heading(text).role in COORDINATE_ROLES for text in texts):
            # A grid reference shows what it is, whatever its heading.
            found = [
                index for index, cell in enumerate(below[0][: len(texts)]) if GRID_REFERENCE.fullmatch(cell.strip())
            ]
            if len(found) == 1 and len(below[0]) == len(texts) > 1 and not GRID_REFERENCE.fullmatch(texts[found[0]]):
                texts[found[0]] = "mgrs"

        fitting = self.picks.fitting(headings)
        if all(fitting):
            self._check_picks_clear(fitting, headings, line)
            return self._layout(headings, texts, [found[0] for found in fitting], header, line)
        places = [found[0] if found else place for found, place in zip(fitting, self.picks.places, strict=True)]
        if not all(place is not None and place < len(headings) for place in places):
            return None
        columns = [place for place in places if place is not None]
        meanings = zip(columns, (parse_heading(word.lower()) for word, _ in self.picks.items), strict=True)
        keys = [column for column, each in meanings if each.role in COORDINATE_ROLES and each.part != "hemisphere"]
        if keys and holds_values(cells, keys):
            if None in self.picks.places:
                return None
            blank = [""] * len(cells)
            return self._layout(blank, blank, [place or 0 for place in self.picks.places], [], line)
        if keys and len(below) >= len(header) and not _has_a_value(below[len(header) - 1], keys):
            return None
        self._check_picks_clear(fitting, headings, line)
        return self._layout(headings, texts, columns, header, line) if below or not keys or not line else None

    def match_names(self, names: list[str]) -> Layout:
        """Return the layout of a table whose columns have names of their own, as in Parquet."""
        layout = self.match(["0"] * len(names), 0, [names]) if self.picks.in_order else self.match(names, 0)
        if layout is None or len(layout.headings) != len(names):
            raise InputError(f"{self.label}: found no coordinates among {', '.join(names)}. {HEADER_ADVICE}")
        return layout

    def check_titles(self, layout: Layout, titles: Sequence[tuple[int, list[str]]], place: str) -> None:
        """Refuse rows above the header that are points. Sorting a sheet can sink its header among them."""
        for number, cells in titles:
            if layout.holds_point(cells):
                raise InputError(
                    f"{self.label}, {place} {number}: a point stands above the header. Move the header up."
                )
            filled = sum(bool(visible(cell)) for cell in cells)
            is_header = any(parse_heading(visible(cell)).role for cell in cells)
            if not layout.header and filled and len(cells) > max(layout.coordinates) and not is_header:
                layout.find(Kind.LAYOUT, f"took {place} {number} for a title, since it has no coordinates.")

    def _match_in_order(self, cells: list[str], above: Rows) -> Layout | None:
        words = [word for word, _ in self.picks.items]
        headings = [f"column_{n}" if word == PASS_THROUGH else word for n, word in enumerate(words, 1)]
        headings += [f"column_{n}" for n in range(len(words) + 1, len(cells) + 1)]
        own = [visible(cell) for cell in above[-1]] if above and len(above[-1]) == len(cells) else []
        layout = self._layout(headings, (own + [""] * len(headings))[: len(headings)], list(range(len(words))), [], 1)
        if layout is None:
            raise InputError(f"--columns {','.join(words)} names no set of coordinates. {HEADER_ADVICE}")
        if not _has_a_value(cells, layout.coordinates):
            return None
        for role in KINDS[layout.kind]:
            heading = own[layout.found[role]] if own else ""
            if parse_heading(heading).role not in ("", "x", "y", role):
                layout.find(Kind.LAYOUT, f"the column headed {heading!r} is the {role}, as --columns says.")
        return layout

    def _check_picks_clear(self, fitting: list[list[int]], headings: list[str], line: int) -> None:
        items = list(zip(self.picks.items, fitting, self.picks.places, strict=True))
        by_place = any(place is not None and not found for _, found, place in items)
        for (_, column), found, place in items:
            choices = sorted({*found, *([place] if by_place and place is not None and place < len(headings) else [])})
            if len(choices) > 1:
                numbers = ",".join(
                    f"{word}={(own if by_place and own is not None else each[0]) + 1}" for (word, _), each, own in items
                )
                raise InputError(
                    f"{self._at(line)}: {column!r} fits columns {' and '.join(map(letters, choices))}. "
                    f"Choose by number, as in --columns '{numbers}'."
                )

    def _layout(
        self, headings: list[str], texts: list[str], places: list[int], header: list[list[str]], line: int
    ) -> Layout | None:
        picks = {place: word for place, (word, _) in zip(places, self.picks.items, strict=True)}
        if len(picks) < len(places):
            raise InputError("--columns gives one column two roles. Name each column once.")
        in_order = self.picks.in_order
        meanings = [
            picked_meaning(picks[index], text, in_order) if index in picks else parse_heading("" if in_order else text)
            for index, text in enumerate(texts)
        ]
        candidates = _candidates(texts, meanings, picks)
        found = {role: min(each, key=lambda index: meanings[index].rank) for role, each in candidates.items()}
        layout = Layout(self.label, headings, meanings, found, "", picks, in_order, header)
        kinds = [kind for kind in layout.kinds if any(found[role] in picks for role in KINDS[kind])] or layout.kinds
        if {"x", "y"} <= found.keys() and kinds in ([], ["wkt"], ["mgrs"]):
            if kinds:
                return replace(layout, kind=kinds[0])
            choice = layout.option({found["x"]: "easting", found["y"]: "northing"})
            raise InputError(
                f"{self._at(line)}: X and Y without Z could be either way round. Say which is which, as in {choice}."
            )
        if not kinds:
            return None
        layout = replace(layout, kind="projected" if self.prefer_projected and "projected" in kinds else kinds[0])
        heights = [
            index for index in candidates.get("height", []) if meanings[index].rank == meanings[found["height"]].rank
        ]
        rivals = {role: candidates[role] for role in KINDS[layout.kind]} | {"height": heights}
        if rivals := {role: each for role, each in rivals.items() if len(each) > 1 and role in layout.roles}:
            role, (first, second, *_) = next(iter(rivals.items()))
            passed = {index: PASS_THROUGH for each in rivals.values() for index in each if in_order}
            raise InputError(
                f"{self._at(line)}: both {layout.quote(first)} (column {letters(first)}) and {layout.quote(second)} "
                f"(column {letters(second)}) could be the {role}. Remove one, or choose by number, as in "
                f"{layout.option(passed | {each[0]: role for role, each in rivals.items()})}."
            )
        return layout

    def _at(self, line: int) -> str:
        return f"{self.label}, line {line}" if line else self.label


def finder_for(label: str, options: ReadOptions, crs: str | None) -> HeaderFinder:
    """Return the finder for a file whose CRS, if the user has named one, is `crs`."""
    return HeaderFinder(label, Picks.parse(options.columns), crs is not None and parse_crs(crs).is_projected)


def _candidates(texts: list[str], meanings: list[Heading], picks: dict[int, str]) -> dict[str, list[int]]:
    """Return the columns that could play each role. Where the user has named one, it is the only one."""
    candidates: dict[str, list[int]] = {}
    for index, meaning in enumerate(meanings):
        if meaning.role in ANGLES and index not in picks:
            # A merged heading is written once, or else repeated over each part of the angle.
            start = next(first for first in range(index, -1, -1) if not first or texts[first - 1] != texts[index])
            if start < index and len(texts) >= 4 and not meaning.part.startswith(_LATER_PARTS):
                meanings[index] = meaning = replace(meaning, part=_LATER_PARTS[min(index - start, 3) - 1])
        if meaning.role and not (meaning.role in ANGLES and meaning.part in _LATER_PARTS):
            candidates.setdefault(meaning.role, []).append(index)
    if "latitude" not in candidates:  # with no degrees beside it, `Lat (S)` counts south and not seconds
        for index, meaning in enumerate(meanings):
            if meaning.role == "latitude" and re.search(r"(?<![A-Za-z])S(?![A-Za-z])", texts[index]):
                meanings[index], candidates["latitude"] = replace(meaning, part="", towards="south"), [index]
    return {
        role: [index for index in each if index in picks]
        or [index for index in each if meanings[index].spelling not in WEAK_SPELLINGS]
        or each
        for role, each in candidates.items()
    }


def _has_a_value(cells: list[str], columns: list[int]) -> bool:
    starts = (re.match(r"(?i)\W*[NSEW]?\W*\d|point\b.*\d", cells[index]) for index in columns)
    return len(cells) > max(columns) and any(starts)


def _continues_header(first: list[str], second: list[str]) -> bool:
    """Return whether the second row holds the units of the columns, or the parts of their angles."""
    roles = [parse_heading(cell).role for cell in first]
    under = [(role, cell) for role, cell in zip(roles, second, strict=False) if role in (*COORDINATE_ROLES, "height")]
    if not under or any(re.match(r"\W*[NSEW]?\W*\d", cell) for cell in second):
        return False
    meanings = [parse_heading(f"{role} ({_unbracketed(cell)})") for role, cell in under]
    is_filler = any(second) and not any(cell.strip("-") for cell in second)  # a dash for each column without a unit
    has_minutes = any(parse_heading(_unbracketed(cell)).part == "minutes" for cell in second) and "latitude" in roles
    return is_filler or has_minutes or any(meaning.unit or meaning.part for meaning in meanings)


def _merge(first: list[str], second: list[str]) -> tuple[list[str], list[str]]:
    """Join two header rows. Returns the headings to show, and the same with what the second row adds."""
    width = max(len(first), len(second))
    top = first + [""] * (width - len(first))
    units = [cell.strip("-") for cell in second] + [""] * (width - len(second))
    parts = [parse_heading(_unbracketed(unit)).part for unit in units]
    owners = top.copy()
    for start in (index for index, part in enumerate(parts) if part == "degrees"):
        stop = next((end for end in range(start + 1, width) if parts[end] not in _LATER_PARTS), width)
        # The heading of an angle may stand over any of its parts, its hemisphere among them.
        stop -= parts[stop - 1] == "hemisphere" and "degrees" in parts[stop : stop + 1] and not is_blank(top[stop - 1])
        named = [cell for cell in top[start:stop] if not is_blank(cell)]
        named = named or (top[start - 1 : start] if parts[start - 1] == "hemisphere" else [])
        if len(set(named)) == 1:
            owners[start:stop] = named[:1] * (stop - start)
        if stop - start > 1:
            units[start] = "deg"
    texts = [
        f"{own} ({_unbracketed(unit)})" if own and unit else own or unit
        for own, unit in zip(owners, units, strict=True)
    ]
    return [cell or text for cell, text in zip(top, texts, strict=True)], texts


def _unbracketed(cell: str) -> str:
    return cell[1:-1] if re.fullmatch(r"[\[(].*[\])]", cell) else cell
