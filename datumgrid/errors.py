"""The errors that a user can act on, and the wording that their messages share."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches

MOST_LISTED = 20


class DatumgridError(Exception):
    """A failure with a message meant for the user. The command exits with status 1."""


class InputError(DatumgridError):
    """A bad file, setting or argument. The command exits with status 2."""


class CheckError(DatumgridError):
    """A checksum, a cross-check or the publishing gate failed."""


class MethodError(DatumgridError):
    """An interpolation method cannot give a usable grid from these stations."""


def list_problems(problems: Sequence[str], total: int | None = None) -> str:
    """Return the problems, one to a line, cut off after the first twenty."""
    lines = list(problems[:MOST_LISTED])
    hidden = (len(problems) if total is None else total) - len(lines)
    if hidden > 0:
        lines.append(f"... and {hidden:,} more.")
    return "\n".join(lines)


def list_names(names: Iterable[object]) -> str:
    """Return names for use inside a sentence, cut off after the first twenty."""
    texts = [str(name) for name in names]
    hidden = len(texts) - MOST_LISTED
    return ", ".join(texts[:MOST_LISTED]) + (f" and {hidden:,} more" if hidden > 0 else "")


def counted(count: int, noun: str) -> str:
    """Return a count and its noun, such as "1 point" or "2,000 points"."""
    plural = "vertices" if noun == "vertex" else f"{noun}s"
    return f"{count:,} {noun if count == 1 else plural}"


def suggest(word: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the nearest known word, or else all of them."""
    choices = list(known)
    nearest = get_close_matches(word, choices, n=1)
    return f"Did you mean '{nearest[0]}'?" if nearest else f"Choose from: {', '.join(choices)}."
