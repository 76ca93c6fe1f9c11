"""What the rows read so far have shown, for the judgements that need the whole of a file that is read in blocks."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any, TypeVar

from datumgrid.errors import DatumgridError

_T = TypeVar("_T")


class ReadAgain(DatumgridError):
    """A later block has overturned how the earlier ones were read."""


@dataclass
class Evidence:
    """It lasts over every reading of one file. In a file of one block, it changes nothing."""

    block: int = 0  # the one being judged
    totals: Counter[str] = field(default_factory=Counter)
    kept: dict[str, Any] = field(default_factory=dict)  # whatever else a check carries from block to block
    _found: dict[str, Any] = field(default_factory=dict)
    _notes: dict[str, str] = field(default_factory=dict)

    def anywhere(self, question: str, found: _T) -> _T:
        """The first true answer that any block gives. If the first block gave none, the reading must start again."""
        if found and question not in self._found:
            self._found[question] = found
            if self.block:
                raise ReadAgain(question)
        return self._found.get(question, found)  # type: ignore[no-any-return]

    def largest(self, name: str, value: Any) -> float:
        self.kept[name] = max(self.kept.get(name, value), value)
        return float(self.kept[name])

    def gather(self, notes: list[str]) -> None:
        self._notes |= {note: note for note in notes}

    def supersede(self, topic: str, note: str) -> None:
        """Of the notes on one topic only the last stands, as its figures count the earlier blocks too."""
        self._notes.pop(self.kept.get(topic, ""), None)
        self.kept[topic] = note

    @property
    def notes(self) -> list[str]:
        return list(self._notes)

    def start_again(self) -> None:
        self.block, self.totals, self.kept, self._notes = 0, Counter(), {}, {}
