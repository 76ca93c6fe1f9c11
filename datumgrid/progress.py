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

# Each is called with the message, and whether it is a step rather than a count.
Listener = Callable[[str, bool], None]
_LISTENERS: list[Listener] = []


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """Pass on every message. A stage that has nothing to count, such as one large solve, still shows that it lives."""
    stop, last_step, heard = threading.Event(), "Starting", time.monotonic()

    def relay(message: str, is_step: bool) -> None:
        nonlocal last_step, heard
        last_step, heard = message if is_step else last_step, time.monotonic()
        listener(message, is_step)

    def watch() -> None:
        while not stop.wait(0.5):
            if time.monotonic() - heard > _LONGEST_SILENCE_SECONDS:
                relay(f"Still working, after: {last_step}", False)

    watcher = threading.Thread(target=watch, daemon=True)
    _LISTENERS.append(relay)
    watcher.start()
    try:
        yield
    finally:
        stop.set()
        watcher.join()
        _LISTENERS.remove(relay)


def step(message: str) -> None:
    """Announce a stage of the work."""
    for listener in _LISTENERS:
        listener(message, True)


def count(what: str, done: int, total: int | None = None) -> None:
    """Say how far a long loop has come. Cheap enough to call for every chunk."""
    for listener in _LISTENERS:
        listener(f"{what}: {done:,}" + ("" if total is None else f" of {total:,}"), False)


def bar(what: str, done: int, total: int) -> None:
    """Count, with a bar that shows the share."""
    filled = _BAR_WIDTH * done // max(total, 1)
    count(f"[{'#' * filled:-<{_BAR_WIDTH}}] {what}", done, total)


def tick(what: str, done: int, total: int | None = None) -> None:
    """Report the progress of small things, such as rows. A few of them are not reported."""
    if done >= _WORTH_COUNTING:
        count(what, done, total)
