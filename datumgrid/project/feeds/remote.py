"""What a web server and a bucket have in common as the source of a feed."""

from dataclasses import dataclass
from typing import Protocol

from datumgrid.errors import DatumgridError


class FeedError(DatumgridError):
    """A feed could not be fetched. Another try may do better."""


class AbsentError(FeedError):
    """The server has no such file, or hides it."""


@dataclass(frozen=True)
class Download:
    """A whole file."""

    data: bytes
    version: dict[str, str]  # by which to ask whether it has changed; empty if nothing could tell
    changed_at: float | None  # by the server, in seconds since 1970
    age_seconds: float | None = None  # if it could still be growing there


class Remote(Protocol):
    """Names are paths from the address's folder."""

    def names_in(self, folder: str) -> list[str]:
        """Return the files in a folder, and its folders with a slash at the end."""

    def download(self, name: str, version: dict[str, str]) -> Download | None:
        """Return a file, or None if it is still at this version."""
