"""Comparing names as people spell them."""

import re
import unicodedata

# Direction marks, zero-width spaces, stray byte-order marks and the NULs of fixed-width exports.
# The joiners U+200C and U+200D are not here: they are part of the spelling in several scripts.
INVISIBLE = "\x00\x1a\u061c\u200b\u200e\u200f\u202a\u202b\u202c\u202d\u202e\u2060\u2066\u2067\u2068\u2069\ufeff"
WITHOUT_INVISIBLE = dict.fromkeys(map(ord, INVISIBLE))


def visible(text: str) -> str:
    """Return the text without invisible marks, and without spaces at its ends."""
    return text.translate(WITHOUT_INVISIBLE).strip()


def name_key(name: str, *, letters_only: bool = False) -> str:
    """Return what two spellings of one name share. Letter case, runs of spaces and the coding of accents do not count.

    With `letters_only`, nothing but letters and digits counts. That suits headings, but stations A-11 and A1-1 differ.
    """
    if name.isascii() and name.isalnum():  # most names, and a network can have 200,000
        return name.lower()
    key = unicodedata.normalize("NFC", visible(name)).casefold()
    return re.sub(r"[\W_]", "", key) if letters_only else re.sub(r"\s+", " ", key)


def frame_name_key(name: str) -> str:
    """Return what two spellings of a frame's name share. A plus counts, as in CH1903+."""
    return name_key(name.replace("+", "plus"), letters_only=True)
