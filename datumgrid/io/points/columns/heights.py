"""Whether a table's heights are ellipsoidal. Any other kind passes through unchanged, unless the run has its geoid."""

import re
from collections.abc import Container
from dataclasses import replace

from datumgrid.findings import Kind
from datumgrid.geodesy.crs import Vertical
from datumgrid.io.points.columns.headings import NOT_ELLIPSOIDAL, parse_heading
from datumgrid.io.points.columns.layout import Layout

_ABOUT_HEIGHTS = re.compile(r"height|\bh\b|h[öo]e?he|\balt|vertical|elevation|geoid|sea level|ความสูง|ระดับ")
_MAY_BE_A_HEIGHT = re.compile(r"(?i)^(?:height|hgt|ell)|ellip")
_SAYS_ELLIPSOIDAL = re.compile(r"(?i)ellip|ทรงรี")
_GEOID_ADVICE = "`transform` converts heights above sea level with --geoid, and gives them with --out-geoid."
_NOT_AFTER_ALL = re.compile(
    r"ellips(?!oid\W*(?::|=|wgs|grs))|geoid\W*(?:model\W*)?(?:none|no\b)|no geoid|ทรงรี|mask|cut.?off"
)


def settle_height(layout: Layout, of_text: Container[int], vertical: Vertical | None) -> Layout:
    """Return the layout with no role for a column of doubtful heights, and say which heights are not read.

    `of_text` are the columns that hold no numbers, such as the name of a geoid.
    """
    if layout.kind == "geocentric":
        return layout
    roles = [("elevation" if m.role == "z" and "geocentric" not in layout.kinds else m.role) for m in layout.meanings]
    others = [index for index, role in enumerate(roles) if role == "elevation"]
    if (index := layout.found.get("height")) is None:
        unread = [i for i, text in enumerate(layout.headings) if not roles[i] and _MAY_BE_A_HEIGHT.search(text)]
        columns = [index for index in (*others, *unread) if index not in of_text and layout.is_free(index)]
        return _offer_heights(layout, columns)

    meaning = layout.meanings[index]
    rivals = others + [other for other, role in enumerate(roles) if role in ("height", "pole") and other != index]
    remarks = *layout.remarks, *layout.said_in_columns
    remark = next(filter(_speaks_of_the_geoid, remarks), "")
    if meaning.unknown:
        reason = f"we do not understand {meaning.unknown!r}"
    elif meaning.is_ellipsoidal:
        return layout
    elif vertical and not vertical.is_ellipsoidal:
        reason = f"the CRS says that it is {vertical.name}, in {vertical.unit_name}, which is not ellipsoidal"
    elif remark:
        reason = f"the file says {remark[:80]!r}"
    elif meaning.spelling == "ht" and rivals:
        reason = f"beside {layout.quote(rivals[0])} it may be the height of the target"
    else:
        doubts = [other for other in rivals if roles[other] != "pole" and layout.headings[other][:1] != "H"]
        if doubts := doubts if meaning.spelling == "h" else [other for other in rivals if roles[other] != "pole"]:
            layout.find(
                Kind.HEIGHT_COLUMN,
                f"{layout.quote(index)} was read as the ellipsoidal height, and {layout.quote(doubts[0])} was not. "
                f"If that is wrong, add {layout.option({index: '-'})}.",
            )
        return layout
    return _pass_through(layout, index, reason).with_roles({}, without=["height"])


def settle_sea_level_height(layout: Layout, of_text: Container[int]) -> Layout:
    """Return the layout with the role of height given to the column of heights above sea level."""
    if layout.kind == "geocentric":
        raise layout.refusal("X, Y and Z give ellipsoidal heights, so they need no --geoid. Leave it out.")
    index = layout.found.get("height")
    is_z = "geocentric" not in layout.kinds
    if index not in layout.picks:
        columns = [
            at
            for at, meaning in enumerate(layout.meanings)
            if (meaning.role == "elevation" or (meaning.role == "z" and is_z))
            and layout.is_free(at)
            and at not in of_text
            and not parse_heading(layout.headings[at]).is_undulation
        ]
        if len(columns) > 1:
            offers = " or ".join(f"{layout.option({at: 'height'})} for {layout.quote(at)}" for at in columns)
            raise layout.refusal(f"several columns could hold the heights above sea level. Add {offers}.")
        if not columns and index is not None and layout.meanings[index].is_ellipsoidal:
            raise layout.refusal(
                f"{layout.quote(index)} is ellipsoidal, and --geoid is for heights above sea level. "
                "To get those, give the geoid as --out-geoid."
            )
        index = columns[0] if columns else index
    if index is None:
        raise layout.refusal("--geoid needs heights above sea level. Name their column, as in --columns height=4.")
    meanings = list(layout.meanings)
    if meanings[index].role != "height":
        meanings[index] = parse_heading(layout.stated_as(index), "height")
    if unknown := meanings[index].unknown:
        raise layout.refusal(
            f"we do not understand {unknown!r} in {layout.quote(index)}. "
            f"Give the unit, as in {layout.option({index: 'height [m]'})}."
        )
    return replace(layout, meanings=meanings).with_roles({"height": index})


def _offer_heights(layout: Layout, columns: list[int]) -> Layout:
    """Name the columns that were not read as heights, and offer those that are likeliest to be ellipsoidal."""
    if not columns:
        return layout
    if len(columns) == 1:
        return _pass_through(layout, columns[0], "it may not be the mark's ellipsoidal height")
    likely = [index for index in columns if _SAYS_ELLIPSOIDAL.search(layout.headings[index])] or columns
    offers = " or ".join(f"{layout.option({at: 'ellipsoidal height'})} for {layout.quote(at)}" for at in likely)
    return _not_read(
        layout,
        columns,
        f"{' and '.join(map(layout.quote, columns))} were not read as heights, since they may not be ellipsoidal; "
        f"they are passed through. If one is the mark's ellipsoidal height, add {offers}.",
    )


def _not_read(layout: Layout, columns: list[int], text: str) -> Layout:
    """Say that columns pass through. A height above sea level holds in any frame, and an ellipsoidal one does not."""
    ellipsoidal = [index for index in columns if _SAYS_ELLIPSOIDAL.search(layout.headings[index])]
    layout.find(Kind.UNREAD_HEIGHT if ellipsoidal else Kind.HEIGHT_COLUMN, f"{text} {_GEOID_ADVICE}")
    return layout.with_unmoved(ellipsoidal)


def _speaks_of_the_geoid(remark: str) -> bool:
    text = remark.casefold()
    if re.search(r"height=\w+/geodetic", text):  # RTKLIB's words for it
        return True
    return bool(_ABOUT_HEIGHTS.search(text) and NOT_ELLIPSOIDAL.search(text) and not _NOT_AFTER_ALL.search(text))


def _pass_through(layout: Layout, index: int, reason: str) -> Layout:
    if layout.is_passed(index):
        return layout
    word = "ellipsoidal height" + (" [m]" if layout.meanings[index].unknown else "")
    return _not_read(
        layout,
        [index],
        f"{layout.quote(index)} was not read as a height, since {reason}; it is passed through. "
        f"If it is an {word}, add {layout.option({index: word})}.",
    )
