"""What a file's headings, titles and comments say about its frame."""

import re

from datumgrid.geodesy.crs import frame_name
from datumgrid.geodesy.frames import Frame
from datumgrid.names import name_key
from datumgrid.points.columns.headings import FRAME_WORDS
from datumgrid.points.parse.points import Points

_ABOUT_THE_FRAME = re.compile(r"(?i)datum|frame|crs|system")
_NO_FRAME = ("wgs", "grs", "epsg")  # WGS 84 is a label put on anything


def note_named_frame(points: Points, frame: Frame, other: Frame, remedy: str) -> None:
    """Warn if the file names a frame, and not the one that it is read in. Headings count before titles."""
    layout = points.layout
    ours, theirs = _patterns(frame) - _patterns(other), _patterns(other) - _patterns(frame)
    own_names = name_key(frame.name + frame_name(frame.crs), letters_only=True)
    headings = [row[index] for row in layout.header for index in points.given.columns if index < len(row)]
    for texts in (headings, layout.remarks):
        named = {text: _named(text, ours | theirs) for text in texts}
        if any(found & ours for found in named.values()):
            return
        for text, found in named.items():
            if found:
                layout.note(f"{text[:80]!r} names {other.name}, but the points were read as {frame.name}. {remedy}")
                return
        for text in (each for each in texts if texts is headings or _ABOUT_THE_FRAME.search(each)):
            for word in FRAME_WORDS.findall(text.casefold().replace("_", " ")):
                is_ours = _named(text, _patterns(frame)) or name_key(word, letters_only=True) in own_names
                if not word.startswith(_NO_FRAME) and not is_ours:
                    layout.note(f"{text[:80]!r} names a frame other than {frame.name}, as which the points were read.")
                    return


def _patterns(frame: Frame) -> set[str]:
    """Return the frame's names as patterns, in which gaps do not count."""
    names = {frame.name, frame_name(frame.crs), *re.findall(r"(?i)^epsg:[0-9]+$", frame.crs)}
    for year in re.findall(r"ITRF ?(?:19|20)?([0-9]{2})\b", " ".join(names)):
        names |= {f"ITRF{year}", f"IGS{year}", f"IGb{year}"}
    words = (re.findall(r"[0-9]+|[^\W0-9_]+", name.casefold()) for name in names)
    return {r"[\W_]*".join(each) for each in words if len("".join(each)) > 2}


def _named(text: str, patterns: set[str]) -> set[str]:
    """Find the frames that a text names. Longer names go first, so that NAD83(2011) is not also found as NAD83."""
    text, found = text[:500].casefold(), set()
    for pattern in sorted(patterns, key=len, reverse=True):
        text, count = re.subn(rf"(?<![a-z0-9]){pattern}(?![0-9]|(?<![0-9])[a-z])", " ", text)
        found |= {pattern} if count else set()
    return found
