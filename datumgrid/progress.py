"""Progress messages. The library only announces them; the command decides how they look.

They bypass `logging`, which Prefect reconfigures when it is imported.
"""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_WORTH_COUNTING = 20_000
_BAR_WIDTH = 30
_LONGEST_SILENCE_SECONDS = 4.0

# Each is called with the message, and whether it is a line to keep rather than a count.
Listener = Callable[[str, bool], None]


class _Audience:
    """A listener, with the stage that it was last told of and when it last heard anything."""

    def __init__(self, listener: Listener) -> None:
        self._listener = listener
        self._heard = time.monotonic()
        self.stage = "Working"

    def tell(self, message: str, is_kept: bool) -> None:
        self._heard = time.monotonic()
        self._listener(message, is_kept)

    def remind_until(self, stop: threading.Event) -> None:
        while not stop.wait(0.5):
            if time.monotonic() - self._heard > _LONGEST_SILENCE_SECONDS:
                self.tell(f"Still {self.stage[0].lower()}{self.stage[1:]}", False)


_AUDIENCES: list[_Audience] = []


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """Pass on every message. A stage that has nothing to count, such as one large solve, still shows that it lives."""
    audience = _Audience(listener)
    stop = threading.Event()
    watcher = threading.Thread(target=audience.remind_until, args=[stop], daemon=True)
    _AUDIENCES.append(audience)
    watcher.start()
    try:
        yield
    finally:
        stop.set()
        watcher.join()
        _AUDIENCES.remove(audience)


def step(doing: str) -> None:
    """Announce a stage of the work as it starts, as in "Reading the stations"."""
    for audience in _AUDIENCES:
        audience.stage = doing
    say(doing)


def say(message: str) -> None:
    """Tell of something that has happened within the stage."""
    for audience in _AUDIENCES:
        audience.tell(message, True)


def count(what: str, done: int, total: int | None = None) -> None:
    """Say how far a long loop has come. Cheap enough to call for every chunk."""
    for audience in _AUDIENCES:
        audience.tell(f"{what}: {done:,}" + ("" if total is None else f" of {total:,}"), False)


def bar(what: str, done: int, total: int) -> None:
    """Count, with a bar that shows the share."""
    filled = _BAR_WIDTH * done // max(total, 1)
    count(f"[{'#' * filled:-<{_BAR_WIDTH}}] {what}", done, total)


def tick(what: str, done: int, total: int | None = None) -> None:
    """Report the progress of small things, such as rows. A few of them are not reported."""
    if done >= _WORTH_COUNTING:
        count(what, done, total)
