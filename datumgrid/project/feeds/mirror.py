"""This machine's copy of a feed. Only a whole file replaces one, and none is ever deleted."""

import hashlib
import json
import os
import re
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import asdict, dataclass, field
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path, PurePosixPath

from filelock import FileLock

from datumgrid import progress
from datumgrid.errors import InputError, counted
from datumgrid.files import InputFile, own_data_folder, read_bytes, replacing, write_json
from datumgrid.io.points.extract.kinds import isc
from datumgrid.project.feeds.address import Address
from datumgrid.project.feeds.bucket import BucketFolder
from datumgrid.project.feeds.remote import AbsentError, Download, FeedError, Remote
from datumgrid.project.feeds.web import web_folder
from datumgrid.project.finding_files import StillCopyingError, in_reading_order, is_finished

# From a file to the files that may belong with it: each one's name beside it here, and its path from it there.
PartNames = Callable[[Path], Mapping[str, str]]

_AT_ONCE = 4
_FEWEST_TO_MISS = 4
_PAGE = re.compile(rb"(?is)\W*(?:<\?xml[^>]*>\s*|<!--.*?-->\s*)*<(?:!doctype html|html|head|body)\b")
_PAGE_BYTES = 1 << 16


@dataclass
class _Index:
    """What the last whole fetch found, and the version of every file that was ever fetched."""

    parts: dict[str, list[str]] = field(default_factory=dict)  # the names beside each file of the feed
    versions: dict[str, dict[str, str]] = field(default_factory=dict)


class Mirror:
    """The files that an address names, as they were last fetched."""

    def __init__(self, text: str) -> None:
        self.address = Address.parse(text)
        identity = f"{self.address.label()}?{self.address.query}"
        self.folder = own_data_folder() / "feeds" / hashlib.sha256(identity.encode()).hexdigest()[:16]

    def fetch(self, part_names: PartNames, settle_seconds: float = 0.0) -> int:
        """Bring the mirror up to date, and return how many files have changed."""
        with self._lock(), self._remote() as remote:
            index = self._index()
            names = self._names(remote, index)
            update = partial(self._update, remote, index, settle_seconds)
            changed = 0
            pool = ThreadPoolExecutor(_AT_ONCE)
            try:
                for number, has_changed in enumerate(pool.map(update, names, names), 1):
                    progress.count(f"Fetching {self.address.label()}", number, len(names))
                    changed += has_changed
                index.parts = {name: list(self._parts(name, part_names, update)) for name in names}
            finally:
                pool.shutdown(cancel_futures=True)
                with replacing(self.folder / "index.json") as scratch:
                    write_json(scratch, asdict(index))
        return changed

    def read(self) -> list[InputFile]:
        """Return the feed's files, in the order in which they count."""
        with self._lock():
            parts = self._index().parts
            if not parts:
                raise InputError(f"{self.address.label()} has not been fetched. Run `datumgrid build`.")
            return [self._read(name, parts[name]) for name in in_reading_order(parts)]

    def paths(self) -> list[Path]:
        """Return the copies of the feed's files. Each has the time at which its content last changed."""
        return list(map(self._path, self._index().parts))

    def _read(self, name: str, parts: list[str]) -> InputFile:
        path = self._path(name)
        beside = {part: read_bytes(path.parent / part) for part in parts}
        return InputFile(self.address.label(name), path.name, read_bytes(path), beside)

    def _names(self, remote: Remote, index: _Index) -> list[str]:
        """Return the files that the address names now."""
        if not self.address.is_glob:
            return [self.address.pattern]
        *folders, pattern = self.address.pattern.split("/")
        names = [""]
        for step in (*(f"{folder}/" for folder in folders), pattern):
            names = [folder + name for folder in names for name in remote.names_in(folder) if _matches(name, step)]
        label = self.address.label()
        if not names:
            raise FeedError(f"{label}: no file there matches. The server may be down, or may list no folders.")
        gone = index.parts.keys() - set(names)
        if len(gone) >= _FEWEST_TO_MISS and len(names) < len(index.parts) / 2:
            raise FeedError(
                f"{label}: {counted(len(gone), 'file')} of {len(index.parts):,} have gone from there. If that is "
                f"meant, remove the mirror, {self.folder}."
            )
        return names

    def _parts(self, name: str, part_names: PartNames, update: Callable[[str, str], bool]) -> Iterator[str]:
        """Fetch what belongs with a file, and yield the names of those that exist. Its reader names the rest."""
        folder = PurePosixPath(name).parent
        for part, written in part_names(self._path(name)).items():
            with suppress(AbsentError):
                update(str(folder / part), str(folder / written))
                yield part

    def _update(self, remote: Remote, index: _Index, settle_seconds: float, name: str, source: str) -> bool:
        """Copy a file from its `source` there, and return whether its content is new."""
        path = self._path(name)
        download = remote.download(source, index.versions.get(name, {}) if path.exists() else {})
        if download is None:
            return False
        _check_is_whole(self.address.label(source), download, settle_seconds)
        is_new = not path.exists() or path.read_bytes() != download.data
        if is_new:
            path.parent.mkdir(parents=True, exist_ok=True)
            with replacing(path) as scratch:
                scratch.write_bytes(download.data)
                if download.changed_at:
                    os.utime(scratch, (download.changed_at, download.changed_at))
        index.versions[name] = download.version
        return is_new

    def _remote(self) -> AbstractContextManager[Remote]:
        return nullcontext(BucketFolder(self.address)) if self.address.scheme == "s3" else web_folder(self.address)

    def _lock(self) -> FileLock:
        self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        return FileLock(self.folder / ".lock")

    def _index(self) -> _Index:
        with suppress(OSError, ValueError, TypeError):  # without one, everything is fetched again
            return _Index(**json.loads((self.folder / "index.json").read_bytes()))
        return _Index()

    def _path(self, name: str) -> Path:
        return self.folder / "files" / name


def _matches(name: str, pattern: str) -> bool:
    """Return whether a file or a folder fits one step of a glob. No name may lead out of the mirror."""
    is_plain = not name.startswith(".") and not re.search(r"[\\\x00-\x1f]|^\w:", name) and is_finished(name)
    return is_plain and name.endswith("/") == pattern.endswith("/") and fnmatchcase(name, pattern)


def _check_is_whole(label: str, download: Download, settle_seconds: float) -> None:
    if download.age_seconds is not None and 0 <= download.age_seconds < settle_seconds:
        raise StillCopyingError(f"{label} has only just changed, and may still be being written.")
    if not download.data:
        raise FeedError(f"{label}: the server sent an empty file.")
    start = download.data[:_PAGE_BYTES]
    if _PAGE.match(start) and not isc.is_a_catalogue(start):
        raise FeedError(f"{label}: the server sent a web page in place of the file. It may be down, or want a login.")
