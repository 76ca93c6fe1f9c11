"""An output folder: one writer at a time, and nothing visible in it until it is whole."""

import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from datumgrid import progress
from datumgrid.errors import InputError
from datumgrid.files import flush_to_disk, json_text, replacing
from datumgrid.release.layout import INDEX, LATEST, MANIFEST, REJECTED, RELEASES, WAITING
from datumgrid.release.reading import Release, open_latest, releases_in

_STAGING_PREFIX = ".staging-"


@contextmanager
def locked(out: Path) -> Iterator[None]:
    """Wait for any other writer, then clear what a killed one left. The system frees the lock of a dead process."""
    try:
        out.mkdir(parents=True, exist_ok=True)
    except (FileExistsError, NotADirectoryError, PermissionError) as error:
        raise InputError(f"{out}: no output folder can be made there ({error.strerror}). Name another.") from None
    lock = FileLock(out / ".lock")
    try:
        lock.acquire(blocking=False)
    except Timeout:
        progress.step(f"Waiting for another datumgrid that is writing to {out}")
        lock.acquire()
    try:
        for folder in out.glob(f"{_STAGING_PREFIX}*"):
            shutil.rmtree(folder, ignore_errors=True)
        for file in [file for name in (LATEST, INDEX) for file in out.glob(f".{name}.*.tmp")]:
            file.unlink()
        yield
    finally:
        lock.release()


@contextmanager
def staging_folder(out: Path) -> Iterator[Path]:
    """Make a folder in which a build's files wait, and remove what is left of it afterwards."""
    # A fresh name each time, because PROJ caches a grid by its path.
    folder = out / f"{_STAGING_PREFIX}{secrets.token_hex(6)}"
    folder.mkdir()
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def unused_id(out: Path, wanted: str) -> str:
    """Return this id, numbered if a release or another build already has it."""
    candidate = wanted
    number = 1
    while any((out / kind / candidate).exists() for kind in (RELEASES, REJECTED, WAITING)):
        number += 1
        candidate = f"{wanted}-{number}"
    return candidate


def move_into_place(staging: Path, destination: Path) -> None:
    """Flush a staged folder to disk, and rename it to its destination."""
    for path in [*staging.rglob("*"), staging]:
        flush_to_disk(path)
    destination.parent.mkdir(exist_ok=True)
    staging.rename(destination)
    flush_to_disk(destination.parent)


def pointer_to(folder: Path) -> bytes:
    """Return the content of a pointer to this release."""
    return json_text({"release": f"{RELEASES}/{folder.name}"}).encode()


def point_latest_at(out: Path, folder: Path) -> None:
    """Make this release the latest, in one atomic step."""
    with replacing(out / LATEST) as scratch:
        scratch.write_bytes(pointer_to(folder))
    flush_to_disk(out)


def settle(folder: Path, files: dict[str, str], earlier: Release | None) -> None:
    """Put these files on the disk. One that an earlier release has too is stored once, where there are hard links."""
    shared = earlier.files if earlier else {}
    for name, sha256 in files.items():
        if earlier and shared.get(name) == sha256 and not earlier.fault(name):
            with suppress(OSError, InputError), replacing(folder / name) as scratch:
                scratch.hardlink_to(earlier.folder / name)
        flush_to_disk(folder / name)


def link_or_copy(source: Path, destination: Path) -> None:
    try:
        destination.hardlink_to(source)
    except OSError:
        shutil.copyfile(source, destination)


def prunable(out: Path, keep: int) -> list[Path]:
    """Return what may be removed: every rejected build, and all releases but the latest and the newest others."""
    latest = open_latest(out).folder
    others = [each.folder for each in reversed(releases_in(out)) if each.folder != latest]
    return [*others[keep - 1 :][::-1], *sorted(path.parent for path in out.glob(f"{REJECTED}/*/{MANIFEST}"))]


def remove(out: Path, folder: Path) -> None:
    """Remove a release. It is renamed first, so that nobody finds half of one."""
    with staging_folder(out) as staging:
        folder.rename(staging / folder.name)
