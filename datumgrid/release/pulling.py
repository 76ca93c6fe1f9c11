"""Bringing a served release into a local output folder."""

import shutil
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from datumgrid import progress
from datumgrid.errors import CheckError, DatumgridError, InputError, suggest
from datumgrid.files import replacing, sha256_of, write_json
from datumgrid.findings import Finding, Policy
from datumgrid.io.grids import SUFFIXES, grid_files
from datumgrid.release import store
from datumgrid.release.download import Downloader
from datumgrid.release.layout import LATEST, MANIFEST, NOT_PULLED, RELEASES, SIGNATURE, TRUSTED_KEY
from datumgrid.release.reading import (
    Release,
    is_release_name,
    open_latest,
    open_release,
    parse_latest,
    parse_manifest,
    releases_in,
)
from datumgrid.release.signing import COMMENT, PublicKey
from datumgrid.release.succession import frames_of, lost_signature, other_frames

# Files wait here under their checksums until all have come, so an interrupted pull loses none.
_DOWNLOADS = ".downloads"


@dataclass(frozen=True)
class Wanted:
    """Each field is a flag of `pull`."""

    methods: Sequence[str] = ()
    formats: Sequence[str] = ()
    release_id: str | None = None  # in place of the latest
    allow_older: bool = False
    key: PublicKey | None = None  # in place of the one that the folder remembers
    accept: Sequence[str] = ()


def pull(remote: Downloader, out: Path, wanted: Wanted) -> tuple[Path, int]:
    """Download a release. Returns the local release, and how many files had to be downloaded."""
    if wanted.release_id is None:
        name = parse_latest(remote.label(LATEST), remote.read(LATEST))
    elif not is_release_name(name := f"{RELEASES}/{wanted.release_id}"):
        raise InputError(f"{wanted.release_id!r} is not the id of a release. Give the name of a folder in {RELEASES}/.")
    label = remote.label(name)
    manifest_bytes = remote.read(f"{name}/{MANIFEST}")
    key = wanted.key or PublicKey.remembered_in(out)
    signature = remote.read_if_there(f"{name}/{SIGNATURE}") if key or not (out / name).exists() else None
    if key and (fault := key.fault(manifest_bytes, signature)):
        raise key.refusal(label, fault)
    release = Release(out / name, parse_manifest(f"{label}/{MANIFEST}", manifest_bytes))
    if key and release.manifest.get("id") != release.folder.name:
        raise key.refusal(label, "holds another release's manifest")
    chosen = _selection(release.manifest, wanted.methods, wanted.formats)
    chosen = [file for file in chosen if file not in release.raw_inputs]  # they are their builder's own, and not pushed
    # A server may answer with a page of its own for a file that it lacks.
    signature = signature if signature and signature.startswith(COMMENT) else None
    with store.locked(out):
        if not (wanted.allow_older or wanted.release_id):
            _check_not_older(out, release)
        Policy.of(wanted.accept).enforce(_against_latest(out, release, is_signed=bool(signature) or release.is_signed))
        _check_same_release(release)
        files = release.files
        waiting = out / _DOWNLOADS
        fetched = 0
        needed = [file for file in chosen if release.fault(file)]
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
                    store.link_or_copy(waiting / files[file], scratch)
            own = {SIGNATURE: signature} if signature else {}
            _finish(folder, own | {MANIFEST: manifest_bytes}, [file for file in files if not (folder / file).exists()])
            if folder == staging:
                store.move_into_place(staging, release.folder)
        if wanted.key:
            wanted.key.write(out / TRUSTED_KEY)
        store.point_latest_at(out, release.folder)
        shutil.rmtree(waiting)
    return release.folder, fetched


def _against_latest(out: Path, offered: Release, is_signed: bool) -> Iterator[Finding]:
    try:
        latest = open_latest(out)
    except DatumgridError:
        return  # there is none, or it is damaged and about to be mended
    yield from other_frames(latest, frames_of(offered.manifest))
    if not offered.is_older_than(latest):  # going back to before the key was made is asked for in so many words
        yield from lost_signature(latest, latest.is_signed, is_signed)


def _check_not_older(out: Path, offered: Release) -> None:
    try:
        name = parse_latest(LATEST, (out / LATEST).read_bytes())
    except (FileNotFoundError, CheckError):
        return
    try:
        is_older = offered.is_older_than(open_release(out))
    except DatumgridError:  # its manifest is damaged, but an id starts with its time
        is_older = f"{RELEASES}/{offered.folder.name}" < name
    if is_older:
        raise CheckError(
            f"The server offers {offered.folder.name}, which is older than {Path(name).name} here. A cache may be "
            "stale: try later. If its publisher has gone back on purpose, add --allow-older."
        )


def _selection(manifest: dict[str, Any], methods: Sequence[str], formats: Sequence[str]) -> list[str]:
    """Return the chosen grids, and every file that is not a grid."""
    chosen = [manifest["recommended"] if method == "recommended" else method for method in methods]
    for method in chosen:
        if method not in manifest["methods"]:
            raise InputError(f"The release has no method '{method}'. {suggest(method, manifest['methods'])}")
    files = manifest["files"]
    grids, wanted = (
        {file for name in names for method in own for file in grid_files(name, method, files)}
        for names, own in ((SUFFIXES, manifest["methods"]), (formats or SUFFIXES, chosen or manifest["methods"]))
    )
    return [file for file in files if file in wanted or file not in grids]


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
    """Return the files of the releases already here, by the checksum that each should have."""
    found: dict[str, list[Path]] = {}
    for release in releases_in(out):
        for file, sha256 in release.files.items():
            found.setdefault(sha256, []).append(release.folder / file)
    return found


def _obtain_locally(path: Path, candidates: list[Path]) -> bool:
    if path.is_file() and sha256_of(path) == path.name:
        return True
    path.unlink(missing_ok=True)  # it may be a link to a release's file, which must not be written through
    found = next((each for each in candidates if each.is_file() and sha256_of(each) == path.name), None)
    if found:
        store.link_or_copy(found, path)
    return bool(found)


def _finish(folder: Path, contents: dict[str, bytes], absent: list[str]) -> None:
    for name, content in contents.items():
        with replacing(folder / name) as scratch:
            scratch.write_bytes(content)
    if absent:
        with replacing(folder / NOT_PULLED) as scratch:
            write_json(scratch, {"files": absent})
    else:
        (folder / NOT_PULLED).unlink(missing_ok=True)
