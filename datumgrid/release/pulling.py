"""Bringing a served release into a local output folder."""

import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from datumgrid import progress
from datumgrid.errors import CheckError, DatumgridError, InputError, suggest
from datumgrid.files import replacing, sha256_of, write_json
from datumgrid.formats import SUFFIXES, grid_file
from datumgrid.release import store
from datumgrid.release.download import Downloader
from datumgrid.release.layout import LATEST, MANIFEST, NOT_PULLED
from datumgrid.release.reading import Release, open_release, parse_latest, parse_manifest, releases_in

# Files wait here under their checksums until all have come, so an interrupted pull loses none.
_DOWNLOADS = ".downloads"


def pull_latest(remote: Downloader, out: Path, methods: Sequence[str], formats: Sequence[str]) -> tuple[Path, int]:
    """The local release, and how many files had to be downloaded."""
    name = parse_latest(remote.label(LATEST), remote.read(LATEST))
    manifest_bytes = remote.read(f"{name}/{MANIFEST}")
    release = Release(out / name, parse_manifest(remote.label(f"{name}/{MANIFEST}"), manifest_bytes))
    wanted = _selection(release.manifest, methods, formats)
    with store.locked(out):
        _check_same_release(release)
        files, waiting, fetched = release.files, out / _DOWNLOADS, 0
        needed = [file for file in wanted if release.fault(file)]
        at_hand = _files_at_hand(out)
        waiting.mkdir(exist_ok=True)
        for number, file in enumerate(needed, 1):
            path = waiting / files[file]
            if not _obtain_locally(path, at_hand.get(files[file], [])):
                progress.step(f"Downloading {file} ({number} of {len(needed)})")
                remote.save(f"{name}/{file}", path, files[file])
                fetched += 1

        # A new release appears by one rename. One that is here already gains its files one whole file at a time.
        with store.staging_folder(out) as staging:
            folder = release.folder if release.folder.exists() else staging
            for file in needed:
                (folder / file).parent.mkdir(parents=True, exist_ok=True)
                with replacing(folder / file) as scratch:
                    shutil.copyfile(waiting / files[file], scratch)
            _finish(folder, manifest_bytes, [file for file in files if not (folder / file).exists()])
            if folder == staging:
                store.move_into_place(staging, release.folder)
        store.point_latest_at(out, release.folder)
        shutil.rmtree(waiting)
    return release.folder, fetched


def _selection(manifest: dict[str, Any], methods: Sequence[str], formats: Sequence[str]) -> list[str]:
    """The chosen grids, and every file that is not a grid."""
    chosen = [manifest["recommended"] if method == "recommended" else method for method in methods]
    for method in chosen:
        if method not in manifest["methods"]:
            raise InputError(f"The release has no method '{method}'. {suggest(method, manifest['methods'])}")
    grids = {grid_file(name, method) for name in SUFFIXES for method in manifest["methods"]}
    wanted = {grid_file(name, method) for name in formats or SUFFIXES for method in chosen or manifest["methods"]}
    return [file for file in manifest["files"] if file in wanted or file not in grids]


def _check_same_release(release: Release) -> None:
    try:
        local = open_release(release.folder)
    except DatumgridError:
        return  # not here yet, or damaged and about to be mended
    if local.files != release.files:
        raise CheckError(
            f"{release.folder} is not the release that the server has under that name, and a release is never "
            "overwritten. Move it away, or pull into another folder."
        )


def _files_at_hand(out: Path) -> dict[str, list[Path]]:
    """The files of the releases already here, by the checksum that each should have."""
    found: dict[str, list[Path]] = {}
    for release in releases_in(out):
        for file, sha256 in release.files.items():
            found.setdefault(sha256, []).append(release.folder / file)
    return found


def _obtain_locally(path: Path, candidates: list[Path]) -> bool:
    for candidate in [path, *candidates]:
        if candidate.is_file() and sha256_of(candidate) == path.name:
            if candidate != path:
                shutil.copyfile(candidate, path)
            return True
    return False


def _finish(folder: Path, manifest_bytes: bytes, absent: list[str]) -> None:
    with replacing(folder / MANIFEST) as scratch:
        scratch.write_bytes(manifest_bytes)
    if absent:
        with replacing(folder / NOT_PULLED) as scratch:
            write_json(scratch, {"files": absent})
    else:
        (folder / NOT_PULLED).unlink(missing_ok=True)
