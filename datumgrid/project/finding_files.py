"""Finding the files that a path or a glob names, and knowing that they are whole."""

import glob
import os
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import psutil

from datumgrid.errors import DatumgridError, InputError

_UNFINISHED_ENDINGS = (".part", ".partial", ".filepart", ".tmp", ".crdownload", ".swp", ".bak", "~")


class StillCopyingError(DatumgridError):
    """An input is not whole yet."""


def is_finished(name: str) -> bool:
    """Return whether a name is not that of a copy under way, or of an editor's own file."""
    return not name.endswith(_UNFINISHED_ENDINGS) and not Path(name).name.startswith("~$")


def in_reading_order(names: Iterable[str]) -> list[str]:
    # Without the ending, `stations` comes before `stations-new`.
    return sorted(names, key=lambda name: (Path(name).stem, name))


def matching_files(folder: Path, pattern: str, where: str, what_folder: str) -> list[Path]:
    """Return the whole files that a path or a glob names, in order. `where` starts the message if there are none."""
    if (folder / pattern).is_file():  # even if its name has the brackets of a glob
        names = [pattern]
    else:
        matches = glob.glob(pattern, root_dir=folder)  # noqa: PTH207 - Path.glob takes no absolute pattern
        names = [name for name in matches if (folder / name).is_file() and is_finished(name)]
    if not names:
        raise InputError(
            f"{where}: no file matches {pattern!r} (looked for {os.path.normpath(folder / pattern)}). "
            f"Put the file there or correct the path, which counts from {what_folder}."
        )
    paths = [folder / name for name in in_reading_order(names)]
    return [tidy if (tidy := Path(os.path.normpath(path))).resolve() == path.resolve() else path for path in paths]


@contextmanager
def at_rest(paths: Iterable[Path], settle_seconds: float) -> Iterator[None]:
    """Refuse files that change while the block reads them, are open for writing, or changed only just before."""
    before = {path: _stamp(path) for path in paths}
    yield
    being_written = _open_for_writing()
    for path, stamp in before.items():
        is_fresh = 0 <= time.time() - stamp[1] < settle_seconds
        if is_fresh or _stamp(path) != stamp or str(path.resolve()) in being_written:
            raise StillCopyingError(
                f"{path} is still being written, or is open for editing. Build again once it is closed."
            )


def _stamp(path: Path) -> tuple[int, float]:
    """Return a file's size and the time of its last change. A copy can keep its old mtime, but not its ctime."""
    try:
        status = path.stat()
    except OSError:
        return -1, 0.0
    return status.st_size, status.st_mtime if os.name == "nt" else status.st_ctime


def _open_for_writing() -> set[str]:
    """Find files that a program still holds open for writing, as Linux shows.

    A stalled copy looks finished otherwise.
    """
    if not psutil.LINUX:
        return set()
    opened = (process.info["open_files"] or [] for process in psutil.process_iter(["open_files"]))
    return {file.path for files in opened for file in files if file.mode != "r"}
