"""Copying an output folder's releases to where consumers pull them from."""

from pathlib import Path

from datumgrid import progress
from datumgrid.errors import CheckError, InputError
from datumgrid.files import json_text
from datumgrid.findings import DEFAULT_POLICY, Policy
from datumgrid.release.destinations import Destination, opened
from datumgrid.release.layout import INDEX, INDEX_MARK, LATEST, MANIFEST, NOT_PULLED, RELEASES, SIGNATURE
from datumgrid.release.reading import Release, open_latest, parse_latest, parse_manifest, releases_in
from datumgrid.release.store import pointer_to
from datumgrid.release.succession import frames_of, lost_signature, other_frames


def push(
    out: Path, url: str, policy: Policy = DEFAULT_POLICY, base: Path = Path(), allow_older: bool = False
) -> tuple[Release, int]:
    """Send the latest release.

    Returns the release now live there, and how many files were sent. A relative path counts from `base`.
    """
    latest = open_latest(out)
    if not _is_whole(latest):
        raise InputError(f"{latest.folder} was pulled in part, and only a whole release is pushed. Pull all of it.")
    with opened(url, base) as destination:
        pointer = destination.read(LATEST)
        sizes = destination.sizes()
        live = pointer and parse_latest(f"{url}/{LATEST}", pointer[0])
        if live and live != _name(latest) and (found := destination.read(f"{live}/{MANIFEST}")):
            theirs = Release(Path(live), parse_manifest(f"{url}/{live}/{MANIFEST}", found[0]))
            if latest.is_older_than(theirs) and not allow_older:
                raise CheckError(
                    f"{url} offers {theirs.folder.name}, which is newer than {latest.folder.name}. Nothing was pushed. "
                    "To go back on purpose, use `datumgrid push` with --allow-older."
                )
            was_signed = f"{live}/{SIGNATURE}" in sizes and not latest.is_older_than(theirs)
            policy.enforce(
                [
                    *other_frames(theirs, frames_of(latest.manifest)),
                    *lost_signature(theirs, was_signed, latest.is_signed),
                ]
            )
        there = destination.read(f"{_name(latest)}/{MANIFEST}")
        if there and there[0] != (latest.folder / MANIFEST).read_bytes():
            raise CheckError(f"{url} has another release named {latest.folder.name}, and none is ever overwritten.")

        sent = _send(latest, destination, sizes)
        for release in (each for each in releases_in(out) if each.folder != latest.folder and _is_whole(each)):
            try:
                sent += _send(release, destination, sizes)
            except CheckError as error:  # damage to an old release must not hold back a new one
                progress.say(f"Not pushed: {error}")
        sent += _send_index(out / INDEX, destination)
        if live != _name(latest):
            destination.swap(LATEST, pointer_to(latest.folder), pointer and pointer[1])
            sent += 1
    return latest, sent


def _is_whole(release: Release) -> bool:
    return release.not_pulled <= release.raw_inputs


def _name(release: Release) -> str:
    return f"{RELEASES}/{release.folder.name}"


def _send(release: Release, destination: Destination, sizes: dict[str, int]) -> int:
    """Send a release's files. The manifest goes last, so a release that has one is whole."""
    folder = release.folder
    prefix = _name(release)
    withheld = release.raw_inputs
    names = [name for name in release.files if name not in withheld]
    names += [SIGNATURE, MANIFEST] if release.is_signed else [MANIFEST]
    if withheld and f"{prefix}/{MANIFEST}" not in sizes and f"{prefix}/{NOT_PULLED}" not in sizes:
        destination.swap(f"{prefix}/{NOT_PULLED}", json_text({"files": sorted(withheld)}).encode(), None)
    missing = [
        name
        for name in names
        if (size := sizes.get(f"{prefix}/{name}")) is None
        or ((folder / name).exists() and size != (folder / name).stat().st_size)
    ]
    for number, name in enumerate(missing, 1):
        progress.count(f"Pushing {folder.name}", number, len(missing))
        destination.put(f"{prefix}/{name}", folder / name if name in (SIGNATURE, MANIFEST) else release.checked(name))
    return len(missing)


def _send_index(path: Path, destination: Destination) -> bool:
    """Send the index page, unless the destination has one that someone else wrote."""
    if not path.is_file():
        return False
    ours = path.read_bytes()
    theirs, _ = destination.read(INDEX) or (INDEX_MARK.encode(), None)
    if is_due := ours != theirs and (INDEX_MARK.encode() in theirs or INDEX_MARK.encode() not in ours):
        destination.put(INDEX, path)
    return is_due
