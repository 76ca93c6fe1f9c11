"""Opening a release. Its manifest may come from anywhere, so nothing in it is trusted."""

import json
import math
import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

from datumgrid.errors import CheckError, DatumgridError, InputError
from datumgrid.files import sha256_of
from datumgrid.geodesy.epochs import decimal_year
from datumgrid.release.layout import FORMATS, INPUTS, LATEST, MANIFEST, NOT_PULLED, RAW_INPUT_INDEX, RELEASES, SIGNATURE


@dataclass(frozen=True)
class Release:
    """A release folder and its manifest."""

    folder: Path
    manifest: dict[str, Any]

    def __fspath__(self) -> str:
        return str(self.folder)

    @property
    def files(self) -> dict[str, str]:
        return dict(self.manifest["files"])

    @property
    def not_pulled(self) -> set[str]:
        path = self.folder / NOT_PULLED
        return set(parse_json(str(path), path.read_bytes()).get("files", [])) if path.exists() else set()

    @property
    def is_signed(self) -> bool:
        return (self.folder / SIGNATURE).exists()

    @property
    def created(self) -> str:
        return str(self.manifest.get("created", ""))

    @property
    def id(self) -> str:
        return str(self.manifest.get("id") or self.folder.name)

    @property
    def built_year(self) -> float:
        """When it was built, as a decimal year. It is infinite if the manifest does not say."""
        with suppress(ValueError):
            return decimal_year(datetime.fromisoformat(self.created))
        return math.inf

    @property
    def raw_inputs(self) -> set[str]:
        """The files that are whole copies of its builder's own, as up to version 1.4.0. They are never pushed."""
        if f"{INPUTS}/{RAW_INPUT_INDEX}" not in self.manifest["files"]:
            return set()
        return {name for name in self.manifest["files"] if name.startswith(f"{INPUTS}/")}

    def is_older_than(self, other: "Release") -> bool:
        """Return whether this release was built before the other.

        Two builds can share a time where SOURCE_DATE_EPOCH sets it.
        """
        is_its_previous = other.manifest.get("previous") == self.folder.name
        return self.created < other.created or (self.created == other.created and is_its_previous)

    def fault(self, name: str) -> str:
        """Return what is wrong with one file, or an empty string."""
        if name not in self.manifest["files"]:
            return "is not in the manifest"
        if not (self.folder / name).is_file():
            return "is missing"
        return "" if sha256_of(self.folder / name) == self.manifest["files"][name] else "fails its checksum"

    def checked(self, name: str) -> Path:
        """Return the path of a file that has just passed its checksum."""
        if fault := self.fault(name):
            if name in self.not_pulled:
                raise InputError(f"{self.folder}: {name} was not pulled. Pull again, with its method and format.")
            raise CheckError(f"{self.folder / name} {fault}, so it is not used. Pull or build the release again.")
        return self.folder / name


def open_release(path: Path) -> Release:
    """Open one release, or the latest in an output folder."""
    if not (path / MANIFEST).is_file():
        if not (path / LATEST).is_file():
            raise InputError(
                f"{path}: there is no release here. Make one with `datumgrid build`, fetch one with `datumgrid pull`, "
                "or name the folder that holds one."
            )
        path = path / parse_latest(str(path / LATEST), (path / LATEST).read_bytes())
        if not (path / MANIFEST).is_file():
            raise CheckError(
                f"{path / MANIFEST} is missing, though {LATEST} names it. Pull or build the release again."
            )
    return Release(path, parse_manifest(str(path / MANIFEST), (path / MANIFEST).read_bytes()))


def open_latest(out: Path) -> Release:
    """Open the latest release, for a command that needs a whole output folder."""
    if not (out / LATEST).is_file():
        raise InputError(f"{out} has no {LATEST}. Name an output folder, which holds that file and {RELEASES}/.")
    return open_release(out)


def releases_in(out: Path, kind: str = RELEASES) -> list[Release]:
    """Return the releases, or the builds in another folder, whose manifest opens. The oldest comes first."""
    found = []
    for manifest in out.glob(f"{kind}/*/{MANIFEST}"):
        with suppress(DatumgridError):
            found.append(open_release(manifest.parent))
    return sorted(found, key=lambda each: (each.created, each.folder.name))


def parse_json(label: str, data: bytes) -> dict[str, Any]:
    try:
        content = json.loads(data)
    except (ValueError, RecursionError):
        content = None
    if not isinstance(content, dict):
        raise CheckError(f"{label} is not the JSON that datumgrid writes. Check the place, or get the file again.")
    return content


def parse_latest(label: str, data: bytes) -> str:
    """Return the release that a pointer to the latest names."""
    name = parse_json(label, data).get("release")
    if not isinstance(name, str) or not is_release_name(name):
        raise CheckError(f"{label} names {name!r}, which is not a folder in {RELEASES}/. It is refused.")
    return name


def is_release_name(name: str) -> bool:
    return _stays_inside(name) and bool(re.fullmatch(rf"{RELEASES}/[^./][^/]*", name))


def parse_manifest(label: str, data: bytes) -> dict[str, Any]:
    """Parse a manifest, and check its format version and its file names."""
    manifest = parse_json(label, data)
    version, files = manifest.get("format_version"), manifest.get("files")
    if isinstance(version, int) and version > FORMATS[-1]:
        raise InputError(
            f"{label}: release format {version} is newer than this program reads ({FORMATS[-1]}). Upgrade datumgrid."
        )
    shapes = {"files": dict, "methods": dict, "recommended": str}
    if version not in FORMATS or not all(isinstance(manifest.get(key), kind) for key, kind in shapes.items()):
        raise CheckError(f"{label} is damaged: it lacks its format version, files or methods. Get the release again.")
    for name, checksum in dict(files or {}).items():
        if not _stays_inside(name) or name.lower() in (MANIFEST, SIGNATURE, NOT_PULLED):
            raise CheckError(f"{label} names {name!r}, a path outside the release's files. It is refused.")
        if not isinstance(checksum, str) or not re.fullmatch(r"[0-9a-f]{64}", checksum):
            raise CheckError(f"{label} is damaged: {name} has no SHA-256 checksum. Get the release again.")
    return manifest


def _stays_inside(name: str) -> bool:
    """Return whether a name stays inside its folder on any system: no root, drive, backslash or step upwards."""
    return not re.search(r"[\\:\x00-\x1f\ud800-\udfff]", name) and all(part.strip(". ") for part in name.split("/"))
