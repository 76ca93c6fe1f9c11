"""Reading files within a limit, checksumming them, and writing them so that a crash never leaves half of one."""

import atexit
import hashlib
import io
import json
import os
import secrets
import shutil
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import BinaryIO, cast

import platformdirs

from datumgrid.errors import InputError

STANDARD_INPUT = "-"
MAX_FILE_BYTES = 2 * 1024**3
_COARSEST_CLOCK_NS = 3 * 10**9  # FAT stamps a change to two seconds


def check_bytes(label: str, size: int) -> None:
    """Refuse data that is over the size limit."""
    if size > MAX_FILE_BYTES:
        raise InputError(f"{label}: the data is over the limit of {MAX_FILE_BYTES // 1024**3} GiB. Split the file.")


@contextmanager
def opened(path: str | Path, label: str = "") -> Iterator[BinaryIO]:
    """Open a file, or standard input for `-`.

    What comes through a pipe is kept on disk, so that it can be read again.
    """
    with ExitStack() as stack:
        try:
            file = sys.stdin.buffer if path == STANDARD_INPUT else stack.enter_context(Path(path).open("rb"))
        except FileNotFoundError:
            raise InputError(f"{label or path}: there is no such file. Check the name and the folder.") from None
        except OSError as error:
            raise InputError(
                f"{label or path}: cannot be read ({error.strerror}). Give a file that you may read."
            ) from None
        if path == STANDARD_INPUT or not Path(path).is_file():
            source = file
            file = stack.enter_context(spool())
            while block := source.read(1 << 20):
                file.write(block)
                if file.tell() > 1 << 24 and not block.strip(b"\0"):  # a device that never ends must not fill the disk
                    raise InputError(f"{path}: this is not a table. Give a file of points.")
            file.seek(0)
        yield file


def spool() -> BinaryIO:
    """Return a scratch file that stays in memory while it is small."""
    return cast(BinaryIO, tempfile.SpooledTemporaryFile(1 << 24))


def read_bytes(path: str | Path) -> bytes:
    with opened(path) as file:
        check_bytes(str(path), file.seek(0, os.SEEK_END))
        file.seek(0)
        return file.read()


def read_up_to_limit(stream: BinaryIO) -> bytes:
    """Read a stream to its end, or until it is over the size limit."""
    content = io.BytesIO()
    while content.tell() <= MAX_FILE_BYTES and (block := stream.read(1 << 24)):
        content.write(block)
    return content.getvalue()


def sha256_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def names_by_lower_case(folder: Path) -> Mapping[str, Sequence[str]]:
    """Return the names in a folder. The list of one that has been still for a while is kept, as it may be long."""
    changed_ns = folder.stat().st_mtime_ns
    is_still = time.time_ns() - changed_ns > _COARSEST_CLOCK_NS
    return (_listing if is_still else _listing.__wrapped__)(folder.absolute(), changed_ns)


@lru_cache(maxsize=4)
def _listing(folder: Path, changed_ns: int) -> dict[str, list[str]]:
    names: dict[str, list[str]] = {}
    for name in os.listdir(folder):  # noqa: PTH208, as a Path for each of a thousand files is slow
        names.setdefault(name.lower(), []).append(name)
    return names


def flush_to_disk(path: Path) -> None:
    """Make a file's content, or a folder's list of names, survive a power cut."""
    if os.name == "nt" and path.is_dir():
        return
    descriptor = os.open(path, os.O_RDWR if os.name == "nt" else os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def check_destination(path: Path, source: str | Path, suffixes: Sequence[str]) -> None:
    """Refuse a destination before any work is done."""
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{path}: the name must end in one of {', '.join(suffixes)}, which sets the format.")
    if not path.parent.is_dir() or path.is_dir():
        raise InputError(f"{path}: no file can be written there. Name a file in a folder that exists.")
    if path.exists() and Path(source).exists() and path.samefile(source):
        raise InputError(f"{path}: that is the input file, and it would be lost. Give -o another name.")


def start_flushing(file: BinaryIO) -> None:
    """Have the system begin to store what has been written, so that the last flush of a large file is short."""
    if hasattr(os, "posix_fadvise"):
        with suppress(OSError):
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path that takes the place of `path` once the block ends without an error."""
    scratch = path.with_name(f".{path.name[:60]}.{secrets.token_hex(4)}.tmp")
    try:
        yield scratch
        flush_to_disk(scratch)
        with explaining_locks(path):
            scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


@contextmanager
def explaining_locks(path: Path) -> Iterator[None]:
    """Explain the permission error that Windows gives when another program has the file open."""
    try:
        yield
    except PermissionError:
        raise InputError(
            f"{path} cannot be replaced: it is open in another program, such as Excel or a GIS, or is read-only. "
            "Close it, or name another file."
        ) from None


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text with the same line ends on every system."""
    path.write_text(text, encoding="utf-8", newline="")


def json_text(content: object) -> str:
    return json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False) + "\n"


def write_json(path: Path, content: object) -> None:
    write_text(path, json_text(content))


@dataclass(frozen=True)
class InputFile:
    """A file that a run has read, with those that belong to it, as a Shapefile's .dbf does."""

    label: str  # how messages name it
    name: str
    data: bytes
    parts: Mapping[str, bytes] = field(default_factory=dict)  # by their paths from its folder

    @classmethod
    def read(cls, path: Path, parts_of: Callable[[Path], Mapping[str, Path]]) -> "InputFile":
        """Read a file, and the parts that `parts_of` finds for it."""
        data = read_bytes(path)
        return cls(str(path), path.name, data, {name: read_bytes(each) for name, each in parts_of(path).items()})

    def write_into(self, folder: Path) -> Path:
        """Write the file and its parts into a folder, which is made if need be, and return its path."""
        for name, data in {**self.parts, self.name: self.data}.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(data)
        return folder / self.name


def lasting_scratch() -> Path:
    """Return a new folder that is removed when the program ends."""
    folder = tempfile.mkdtemp(prefix="datumgrid-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def own_data_folder() -> Path:
    """Return the folder in which datumgrid keeps this user's records."""
    return platformdirs.user_data_path("datumgrid", appauthor=False)
