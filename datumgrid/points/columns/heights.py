"""Whether a table's heights are ellipsoidal. Any other kind must pass through unchanged."""

import re
from collections.abc import Container

from datumgrid.geodesy.crs import Vertical
from datumgrid.points.columns.headings import NOT_ELLIPSOIDAL
from datumgrid.points.columns.layout import Layout
from datumgrid.points.evidence import Sign

_ABOUT_HEIGHTS = re.compile(r"height|\bh\b|h[öo]e?he|\balt|vertical|elevation|geoid|sea level|ความสูง|ระดับ")
_MAY_BE_A_HEIGHT = re.compile(r"(?i)^(?:height|hgt|ell)|ellip")
_SURELY_NOT = re.compile(r"(?i)ortho|msl|sea.?level|geoid|รทก")
_NOT_AFTER_ALL = re.compile(
    r"ellips(?!oid\W*(?::|=|wgs|grs))|geoid\W*(?:model\W*)?(?:none|no\b)|no geoid|ทรงรี|mask|cut.?off"
)


def settle_height(layout: Layout, vertical: Vertical | None, of_text: Container[int]) -> Layout:
    """Return the layout with no role for a column of doubtful heights, and warn of the heights that are not read.

    `of_text` are the columns that hold no numbers, such as the name of a geoid.
    """
    if layout.kind == "geocentric":
        return layout
    roles = [("elevation" if m.role == "z" and "geocentric" not in layout.kinds else m.role) for m in layout.meanings]
    others = [index for index, role in enumerate(roles) if role == "elevation"]
    if (index := layout.found.get("height")) is None:
        unread = [i for i, text in enumerate(layout.headings) if not roles[i] and _MAY_BE_A_HEIGHT.search(text)]
        _offer_heights(
            layout, [index for index in (*others, *unread) if index not in of_text and layout.is_free(index)]
        )
        return layout

    meaning = layout.meanings[index]
    rivals = others + [other for other, role in enumerate(roles) if role in ("height", "pole") and other != index]
    remarks = *layout.remarks, *layout.said_in_columns
    remark = layout.evidence.anywhere(Sign.GEOID_REMARK, next(filter(_speaks_of_the_geoid, remarks), ""))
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
            layout.note(
                f"{layout.quote(index)} was read as the ellipsoidal height, and {layout.quote(doubts[0])} was not. "
                f"If that is wrong, add {layout.option({index: '-'})}."
            )
        return layout
    _pass_through(layout, index, reason)
    return layout.with_roles({}, without=["height"])


def _offer_heights(layout: Layout, columns: list[int]) -> None:
    """Warn once of the columns that were not read as heights, and offer those that are likeliest to be ellipsoidal."""
    likely = [index for index in columns if re.search(r"(?i)ellip", layout.headings[index])] or columns
    if len(columns) == 1:
        _pass_through(layout, columns[0], "it may not be ellipsoidal")
    elif columns:
        offers = " or ".join(f"{layout.option({at: 'ellipsoidal height'})} for {layout.quote(at)}" for at in likely)
        layout.note(
            f"{' and '.join(map(layout.quote, columns))} were not read as heights, since they may not be ellipsoidal; "
            f"they are passed through. If one is the mark's ellipsoidal height, add {offers}.",
            is_harmless=all(_SURELY_NOT.search(layout.headings[index]) for index in columns),
        )


def _speaks_of_the_geoid(remark: str) -> bool:
    text = remark.casefold()
    if re.search(r"height=\w+/geodetic", text):  # RTKLIB's words for it
        return True
    return bool(_ABOUT_HEIGHTS.search(text) and NOT_ELLIPSOIDAL.search(text) and not _NOT_AFTER_ALL.search(text))


def _pass_through(layout: Layout, index: int, reason: str) -> None:
    if layout.is_passed(index):
        return
    word = "ellipsoidal height" + (" [m]" if layout.meanings[index].unknown else "")
    layout.note(
        f"{layout.quote(index)} was not read as a height, since {reason}; it is passed through. "
        f"If it is an {word}, add {layout.option({index: word})}.",
        is_harmless=bool(_SURELY_NOT.search(layout.headings[index])),
    )
