"""Where a feed's files are. An address may hold a password or a token, so only its label is ever shown."""

import os
import re
from dataclasses import dataclass, field
from typing import Self
from urllib.parse import unquote, urlsplit

from datumgrid.errors import InputError

_SCHEMES = "https", "http", "s3"
_VARIABLE = re.compile(r"\$\{(\w+)}")
_WILDCARD = re.compile(r"[*\[]")
_ESCAPES = "In a password, write / as %2F, ? as %3F and # as %23, or name a variable, as in ${FEED_PASSWORD}."


def is_address(text: object) -> bool:
    return isinstance(text, str) and re.match(r"\s*[A-Za-z][\w+]+://", text) is not None


def with_variables(text: str, where: str) -> str:
    """Return some text with each ${NAME} replaced by that environment variable."""

    def value_of(found: re.Match[str]) -> str:
        if not (value := os.environ.get(found[1], "").strip()):
            raise InputError(f"{where}: the environment variable {found[1]} is not set. Set it.")
        return value

    return _VARIABLE.sub(value_of, text)


@dataclass(frozen=True)
class Address:
    """A file, or a glob of files, under a folder of a server's or a bucket's."""

    scheme: str
    host: str
    folder: str  # the path up to the first wildcard or the file's name, as written, with a slash at each end
    pattern: str  # the rest of the path
    login: str = field(repr=False)
    query: str = field(repr=False)

    @classmethod
    def parse(cls, text: str) -> Self:
        """Take an address apart. A ValueError's message follows the setting's name, and never quotes the address."""
        try:
            parts = urlsplit(text.strip())
            is_whole = bool(parts.hostname) and parts.port != 0
        except ValueError:
            raise ValueError(f"this address has no true host and port. {_ESCAPES}") from None
        if parts.scheme not in _SCHEMES or not is_whole:
            raise ValueError("give a path, or an address such as https://HOST/FILE or s3://BUCKET/FILE.")
        login, _, host = parts.netloc.rpartition("@")
        if ":" in host and not login and "@" in text:
            raise ValueError(f"this address has an @ after its host. {_ESCAPES}")
        if parts.scheme == "s3" and (login or parts.query):
            raise ValueError("keys go in AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, not in the address.")

        names = (parts.path or "/").split("/")
        names[-1] = names[-1] or "*"  # a folder stands for all its files
        first = next((place for place, name in enumerate(names) if _WILDCARD.search(name)), len(names) - 1)
        pattern = unquote("/".join(names[first:]))
        if not all(name.strip(".") for name in pattern.split("/")):
            raise ValueError("this address has an empty folder's name, or .. in its glob. Correct it.")
        return cls(parts.scheme, host, "/".join([*names[:first], ""]), pattern, login, parts.query)

    @property
    def is_glob(self) -> bool:
        return _WILDCARD.search(self.pattern) is not None

    def label(self, name: str | None = None) -> str:
        """Return the address, or that of one of its files, without any password or token."""
        return f"{self.scheme}://{self.host}{self.folder}{self.pattern if name is None else name}"
