"""The bad rows of a file, reported together, with one message for each cause."""

import re
from dataclasses import dataclass, field

from datumgrid.errors import MOST_LISTED, InputError, counted, list_problems

_SHOWN_LINES = 5
_PARTICULARS = re.compile(r"""(?<!\w)(?:'[^']*(?:\\'[^']*)*'|"[^"]*")|-?[0-9][0-9.,e+]*""")


@dataclass
class _Cause:
    """The rows that have one fault: how many, and the first few with their messages."""

    count: int = 0
    first: list[tuple[int, str]] = field(default_factory=list)


@dataclass
class Problems:
    """The bad rows of one file. Messages that differ only in quoted text and numbers have one cause."""

    label: str
    place: str = "line"
    causes: dict[str, _Cause] = field(default_factory=dict)

    def add(self, line: int, message: str) -> None:
        key = _PARTICULARS.sub("", message)
        if key not in self.causes and len(self.causes) >= 10 * MOST_LISTED:
            return
        cause = self.causes.setdefault(key, _Cause())
        cause.count += 1
        if len(cause.first) <= _SHOWN_LINES or line < cause.first[-1][0]:
            cause.first = sorted([*cause.first, (int(line), message)])[: _SHOWN_LINES + 1]

    def taken(self) -> "Problems":
        """Return the problems so far, and start afresh."""
        taken = Problems(self.label, self.place, self.causes)
        self.causes = {}
        return taken

    def raise_if_any(self) -> None:
        if self.causes:
            ordered = sorted(self.causes.values(), key=lambda cause: cause.first[0][0])
            raise InputError(list_problems([self._message(cause) for cause in ordered]))

    def _message(self, cause: _Cause) -> str:
        (line, message), *others = cause.first
        text = f"{self.label}, {self.place} {line}: {message}"
        if not others:
            return text
        lines = ", ".join(f"{self.place} {each}" for each, _ in others)
        ending = ", …" if cause.count > len(cause.first) else "."
        return f"{text} The same fault is in {counted(cause.count, 'row')}: also {lines}{ending}"
