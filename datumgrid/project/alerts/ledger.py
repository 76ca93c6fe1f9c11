"""What has been told of an output folder, and the messages that have yet to reach someone."""

import json
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field
from itertools import groupby
from pathlib import Path

from filelock import FileLock

from datumgrid.errors import list_problems
from datumgrid.files import replacing, write_json
from datumgrid.project.alerts.matters import Level, Matter, Scope
from datumgrid.project.records import records_folder

_MOST_UNSENT = 50
_MOST_NEWS = 50
_RECOVERED = "recovered"


@dataclass
class Message:
    """One message, and the marks of the addresses that have taken it."""

    title: str
    body: str
    level: Level
    taken_by: list[str] = field(default_factory=list)


@dataclass
class Ledger:
    """It is saved before any message is sent, so a kill loses none, and repeats at most the one under way."""

    path: Path
    told: list[Matter] = field(default_factory=list)
    unsent: list[Message] = field(default_factory=list)
    first_arrival: float | None = None  # when the newest file had come, as this was begun

    def update(self, matters: Iterable[Matter], known: Collection[Scope], name: str, footer: str) -> None:
        """Add a message for each new matter, and one for the troubles that have gone from the scopes that are known."""
        now = {matter.key: matter for matter in matters}
        told_keys = {matter.key for matter in self.told}
        new = [matter for key, matter in now.items() if key not in told_keys]
        over = [matter for matter in self.told if matter.key not in now and matter.scope in known]
        news = [matter for matter in (*self.told, *new) if matter.scope == "news"]
        troubles = [matter for matter in (*self.told, *new) if matter.scope != "news" and matter not in over]
        self.told = [*news[-_MOST_NEWS:], *troubles]

        recoveries = [Matter(old.scope, old.key, _RECOVERED, old.when_over, "success") for old in over]
        titles = [matter.title for matter in (*recoveries, *new)]
        ordered = sorted([*recoveries, *new], key=lambda matter: titles.index(matter.title))
        for (title, level), same in groupby(ordered, lambda matter: (matter.title, matter.level)):
            body = list_problems([matter.text for matter in same])
            self.unsent.append(Message(f"{name}: {title}", f"{body}\n{footer}".strip(), level))
        del self.unsent[:-_MOST_UNSENT]

    def save(self) -> None:
        content = {key: value for key, value in asdict(self).items() if key != "path"}
        with replacing(self.path) as scratch:
            write_json(scratch, content)


@contextmanager
def ledger_of(out: Path) -> Iterator[Ledger]:
    """Open an output folder's ledger for this process alone. With none, whatever stands is told afresh."""
    folder = records_folder(out)
    with FileLock(folder / "alerts.lock"):
        ledger = Ledger(folder / "alerts.json")
        with suppress(FileNotFoundError, ValueError, TypeError, KeyError):
            stored = json.loads(ledger.path.read_bytes())
            told = [Matter(**matter) for matter in stored["told"]]
            unsent = [Message(**message) for message in stored["unsent"]]
            ledger = Ledger(ledger.path, told, unsent, stored["first_arrival"])
        yield ledger
