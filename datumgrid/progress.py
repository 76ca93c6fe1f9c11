"""Progress messages. The library only announces them; the command decides how they look.

They bypass `logging`, which Prefect reconfigures when it is imported.
"""

from collections.abc import Callable

_WORTH_COUNTING = 20_000

# Each is called with the message, and whether it is a step rather than a count.
LISTENERS: list[Callable[[str, bool], None]] = []


def step(message: str) -> None:
    """Announce a stage of the work."""
    for listener in LISTENERS:
        listener(message, True)


def tick(what: str, done: int, total: int | None = None) -> None:
    """Say how far a long loop has come. Cheap enough to call for every chunk."""
    for listener in LISTENERS if done >= _WORTH_COUNTING else ():
        listener(f"{what}: {done:,}" + ("" if total is None else f" of {total:,}"), False)
