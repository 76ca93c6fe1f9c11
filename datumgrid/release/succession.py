"""Whether one release may follow another as the latest. `build`, `push` and `pull` all ask."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

from datumgrid.errors import InputError
from datumgrid.findings import Finding, Kind
from datumgrid.geodesy.datums import datum_key
from datumgrid.geodesy.epochs import SAME_EPOCH_YEARS
from datumgrid.geodesy.frames import Frame
from datumgrid.names import name_key
from datumgrid.release.reading import Release

Frames = tuple[Frame, Frame]


def frames_of(manifest: Mapping[str, Any]) -> Frames | None:
    """Return a release's source and target, or None if its manifest does not say."""
    with suppress(KeyError, TypeError, AttributeError, InputError):
        sides = manifest["frames"]["source"], manifest["frames"]["target"]
        source, target = (
            Frame(side["name"], side["crs"], side.get("epoch", ""), side.get("epoch_year")) for side in sides
        )
        return (source, target) if source.declared and target.declared else None
    return None


def other_frames(latest: Release, frames: Frames | None) -> Iterator[Finding]:
    """Find a release between other frames than the latest's, whose users would get other coordinates unawares."""
    known = frames_of(latest.manifest)
    if known and frames and not all(map(_is_same, known, frames)):
        yield Finding(
            Kind.OTHER_FRAMES,
            f"The latest release there, {latest.folder.name}, is {_between(known)}, and this one is "
            f"{_between(frames)}. Whoever uses the latest would get other coordinates. "
            "Give this one a folder of its own.",
        )


def lost_signature(latest: Release, was_signed: bool, is_signed: bool) -> Iterator[Finding]:
    """Find an unsigned release after a signed one."""
    if was_signed and not is_signed:
        yield Finding(
            Kind.UNSIGNED,
            f"The latest release there, {latest.folder.name}, is signed, and this one is not, so whoever has the key "
            "would refuse it. Its builder should add --sign.",
        )


def _is_same(first: Frame, second: Frame) -> bool:
    """An epoch that only one of them gives is taken as the other's too."""
    if first.epoch_year and second.epoch_year and abs(first.epoch_year - second.epoch_year) > SAME_EPOCH_YEARS:
        return False
    first_key, second_key = datum_key(first.declared), datum_key(second.declared)
    if first_key and second_key:
        return first_key == second_key
    return first.shares_ellipsoid(second) and name_key(first.name) == name_key(second.name)


def _between(frames: Frames) -> str:
    source, target = frames
    is_one_frame = source.name == target.name and source.epoch_year == target.epoch_year
    return f"within {source.name}" if is_one_frame else f"from {source.label} to {target.label}"
