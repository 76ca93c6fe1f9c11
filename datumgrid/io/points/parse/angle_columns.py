"""The columns beside an angle's degrees that hold its minutes, its seconds and its hemisphere."""

import re
from dataclasses import replace

from datumgrid.findings import Kind
from datumgrid.io.points.columns.headings import ANGLES, Heading, is_blank
from datumgrid.io.points.columns.layout import PASS_THROUGH, Layout
from datumgrid.io.points.parse.angles import HEMISPHERE_WORDS
from datumgrid.io.points.table import Table

# Whole degrees, or whole degrees and minutes: an angle that another column could go on with.
_UNFINISHED = re.compile(r"(?i)[NSEW+-]? ?[0-9]{1,3}(?:[.,]0*)? ?(?:[°d]? ?[0-9]{1,2} ?'|[°d]| [0-9]{1,2})? ?[NSEW]?")
_UNDER_60 = re.compile(r"(?i)-?0?[0-5]?[0-9](?:[.,][0-9]*)? ?['\"m]{0,2} ?[NSEW]?")
_LETTERS = {"latitude": "NS", "longitude": "EW"}
_PARTS = ("minutes", "seconds")


def find_angle_columns(table: Table) -> Layout:
    """Return the layout with roles for those columns. Where they may be there and cannot be told, it is refused."""
    layout = table.layout
    for axis in ANGLES:  # a merged heading may start over the hemisphere
        index = layout.found[axis]
        meanings = list(layout.meanings)
        cells = {cell.upper() for cell in table.sample(index)}
        if cells and cells <= HEMISPHERE_WORDS.keys() and _is_unheaded(layout, index + 1):
            meanings[index : index + 2] = Heading(axis, part="hemisphere"), meanings[index]
            layout = replace(layout, meanings=meanings).with_roles({axis: index + 1})
    unfinished = {axis: _share(table, layout.found[axis], _UNFINISHED) for axis in ANGLES}
    unheaded = {axis: _unheaded_parts(replace(table, layout=layout), axis) for axis in ANGLES}
    for axis in ANGLES:
        parts = _headed_parts(layout, axis)
        if parts and not unfinished[axis]:
            _check_not_repeated(layout, axis, parts)
        elif parts or (all(unheaded.values()) and min(unfinished.values()) >= 0.5):
            parts = parts or dict(zip(_PARTS, unheaded[axis], strict=False))
            after = max(parts.values()) + 1
            if "seconds" not in parts and _is_unheaded(layout, after) and _share(table, after, _UNDER_60) > 0.5:
                parts["seconds"] = after
            layout = layout.with_roles({f"{axis} {part}": index for part, index in parts.items()})
    layout = _with_hemispheres(replace(table, layout=layout))
    _check_no_parts_left(replace(table, layout=layout))
    return layout


def _share(table: Table, index: int, pattern: re.Pattern[str]) -> float:
    found = table.matches(index, pattern)
    return (len(found) - found.count(None)) / max(len(found), 1)


def _is_unheaded(layout: Layout, index: int) -> bool:
    return layout.is_free(index) and is_blank(layout.headings[index]) and bool(layout.header)


def _headed_parts(layout: Layout, axis: str) -> dict[str, int]:
    """Find the columns headed like `Lat Min` anywhere, or plain `Min` and `Sec` right after the degrees."""
    start = layout.found[axis]
    parts = dict[str, int]()
    nearest_first = sorted(
        range(len(layout.headings)), key=lambda i: (i not in layout.picks, i < start, abs(i - start))
    )
    for part in _PARTS:
        following = max(parts.values(), default=start) + 1
        for index in filter(layout.is_free, nearest_first):
            meaning = layout.meanings[index]
            if meaning.part == part and (meaning.role == axis or (not meaning.role and index == following)):
                parts.setdefault(part, index)
    return parts


def _unheaded_parts(table: Table, axis: str) -> list[int]:
    layout = table.layout
    parts = list[int]()
    for index in range(layout.found[axis] + 1, layout.found[axis] + 3):
        if not _is_unheaded(layout, index) or _share(table, index, _UNDER_60) < 0.5:
            break
        parts.append(index)
    return parts


def _check_not_repeated(layout: Layout, axis: str, parts: dict[str, int]) -> None:
    """Refuse a second column with the same heading as an angle that has decimals, and so has no further parts."""
    index = layout.found[axis]
    first = min(parts.values())
    if layout.headings[first] == layout.headings[index]:
        choice = {each: PASS_THROUGH for each, meaning in enumerate(layout.meanings) if meaning.role in ANGLES}
        choice |= {layout.found[each]: each for each in ANGLES}
        raise layout.refusal(
            f"two columns are headed {layout.quote(index)}, and both could be the {axis}. "
            f"Remove one, or choose by number, as in {layout.option(choice)}."
        )
    layout.find(
        Kind.LAYOUT, f"{layout.quote(first)} was not added to the {axis}, since {layout.quote(index)} is a whole angle."
    )


def _check_no_parts_left(table: Table) -> None:
    """Refuse whole degrees or minutes that have numbers under 60 beside them with no role."""
    layout = table.layout
    suspects = dict[int, str]()
    whole = 0
    for axis in ANGLES:
        used = [layout.found[role] for role in (axis, f"{axis} minutes") if role in layout.found]
        if f"{axis} seconds" in layout.found or _share(table, used[-1], _UNFINISHED) < 0.5:
            continue
        whole += 1
        for index, part in enumerate(_PARTS[len(used) - 1 :], used[-1] + 1):
            if (
                not _is_spare(layout, index)
                or _is_other_quantity(layout, index)
                or _share(table, index, _UNDER_60) < 0.5
            ):
                break
            suspects[index] = f"{axis} {part}"
    first = min(layout.coordinates) - 1
    if whole == 2 and _is_unheaded(layout, first) and first and _share(table, first, _UNFINISHED) == 1:
        raise layout.refusal(
            f"{layout.quote(first)} has no heading and may hold the degrees. Head each part of the angles, as in "
            f"lat deg, lat min, lat sec; or, if it is something else, add {layout.option({first: PASS_THROUGH})}."
        )
    if whole < 2 and len(suspects) < 2:
        suspects = {}
    if whole == 2 and not layout.header and max(layout.coordinates) + 1 not in layout.picks:
        _check_no_decimal_commas(table)
    if not suspects:
        return
    columns = ", ".join(map(layout.quote, suspects))
    doubt = f"the angles are whole numbers, and {columns} may hold their minutes or seconds."
    if all(map(layout.is_passed, suspects)):
        return
    if len(suspects) == 1:  # minutes beside one angle alone are not likely
        layout.find(
            Kind.LAYOUT,
            f"{columns} was not read as minutes or seconds. If it holds those, add {layout.option(suspects)}.",
        )
        return
    passed = layout.option(dict.fromkeys(suspects, PASS_THROUGH))
    layout.find(Kind.ANGLES, f"{doubt} If so, add {layout.option(suspects)}. If not, add {passed}.")


def _check_no_decimal_commas(table: Table) -> None:
    layout = table.layout
    after = max(table.layout.coordinates) + 1
    if layout.is_free(after) and _share(table, after, re.compile("[0-9.]+")) >= 0.5:
        raise layout.refusal(
            "the angles are whole numbers, and more numbers follow than --columns names. Name every column, as in "
            "name,lat,lat min,lat sec,lon,lon min,lon sec; and put quotes around a number with a decimal comma."
        )


def _is_other_quantity(layout: Layout, index: int) -> bool:
    meaning = layout.meanings[index]
    return meaning.is_magnitude or meaning.is_velocity or bool(meaning.offset_axis)


def _is_spare(layout: Layout, index: int) -> bool:
    return index < len(layout.headings) and index not in layout.found.values()


def _with_hemispheres(table: Table) -> Layout:
    layout = table.layout
    seen = {index: {cell.upper() for cell in table.sample(index) if cell} for index in range(len(layout.headings))}
    found = {axis: [index for index in seen if _may_be_hemisphere(layout, axis, index, seen[index])] for axis in ANGLES}
    for axis, columns in found.items():
        parts = [index for role, index in layout.found.items() if role.split()[0] == axis]
        beside = [index for index in (max(parts) + 1, min(parts) - 1) if index in columns]
        headed = [index for index in columns if layout.meanings[index].part == "hemisphere"]
        headed += [index for index in columns if is_blank(layout.headings[index])]
        turning = [index for index in columns if _turns(seen[index], axis)]
        is_pair = all(found.values()) and any(_turns(seen[i], each) for each in ANGLES for i in found[each])
        sure = [index for index in columns if index in layout.picks and index in headed]
        sure = sure[:1] or [index for index in beside if index in headed or index in turning][:1]
        sure = sure or headed or (columns if is_pair else [])
        if len({tuple(table.sample(index)) for index in sure}) > 1 or (turning and not sure):
            index = (sure or turning)[0]
            raise layout.refusal(
                f"{layout.quote(index)} may hold the hemisphere of the {axis}. If so, add "
                f"{layout.option({index: f'{axis} hemisphere'})}. If not, add {layout.option({index: PASS_THROUGH})}."
            )
        if sure:
            layout = layout.with_roles({f"{axis} hemisphere": sure[0]})
    return layout


def _may_be_hemisphere(layout: Layout, axis: str, index: int, cells: set[str]) -> bool:
    meaning = layout.meanings[index]
    is_taken = index in [column for role, column in layout.roles.items() if not role.endswith("hemisphere")]
    if is_taken or (layout.is_passed(index) and not layout.in_order) or not cells:
        return False
    if meaning.role in ANGLES:
        is_named = (meaning.role, meaning.part) == (axis, "hemisphere")
        return is_named and all(not re.search("[0-9]", cell) or cell in ("1", "+1", "-1") for cell in cells)
    letters = [HEMISPHERE_WORDS.get(cell.strip("°. "), "") for cell in cells]
    ours = [each for each in letters if set(each) & set(_LETTERS[axis])]
    # In a column of hemisphere letters, one other letter is a typing error to report, not a change of meaning.
    outliers = len(letters) - len(ours)
    return bool(ours) and (
        not outliers or (outliers == letters.count("") == 1 and _is_near(layout, axis, index) and _turns(cells, axis))
    )


def _is_near(layout: Layout, axis: str, index: int) -> bool:
    is_beside = any(abs(index - column) == 1 for role, column in layout.found.items() if role.split()[0] == axis)
    return layout.meanings[index].part == "hemisphere" or (is_beside and is_blank(layout.headings[index]))


def _turns(cells: set[str], axis: str) -> bool:
    return any(_LETTERS[axis][1] in HEMISPHERE_WORDS.get(cell.strip("°. "), "") for cell in cells)
