"""What a user can say about a point file where the file itself leaves a doubt."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ReadOptions:
    """Each field is a flag of the commands and a key of a config's [source] and [target]."""

    encoding: str | None = None
    columns: str | None = None
    decimal: str | None = None  # "point" or "comma"
    packed_dms: bool = False
    sheet: str | None = None
