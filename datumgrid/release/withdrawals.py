"""The releases that were withdrawn. Each manifest carries the whole list on, so pruning loses none."""

import hashlib
import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from datumgrid.errors import list_names
from datumgrid.findings import Finding, Kind
from datumgrid.release.reading import Release

Originals = Sequence[Mapping[str, str]]  # as in a manifest
Withdrawal = dict[str, Any]


def withdrawals_of(latest: Release | None) -> list[Withdrawal]:
    return list(latest.manifest.get("withdrawn", [])) if latest else []


def inputs_digest(originals: Originals, settings: Mapping[str, Any]) -> str:
    """Return a hash of a build's files and settings. Unlike its fingerprint, this outlasts an upgrade."""
    checksums = [(original["role"], original["sha256"]) for original in originals]
    return hashlib.sha256(json.dumps([checksums, settings], sort_keys=True).encode()).hexdigest()


def digest_of(release: Release) -> str:
    manifest = release.manifest
    if "originals" not in manifest:
        return str(manifest["fingerprint"])
    return inputs_digest(manifest["originals"], manifest["settings"])


def withdrawal_of(digest: str, latest: Release | None) -> Withdrawal | None:
    """Return the withdrawal of the release that was made from these inputs, if it was withdrawn."""
    return next((withdrawal for withdrawal in withdrawals_of(latest) if withdrawal["inputs"] == digest), None)


def files_added(release: Release, before: Release) -> list[str]:
    """Return the checksums of the files that one release was made from, and another was not."""
    known = {original["sha256"] for original in before.manifest.get("originals", [])}
    return sorted({original["sha256"] for original in release.manifest.get("originals", [])} - known)


def still_in_use(latest: Release | None, originals: Originals) -> Iterator[Finding]:
    """Find the first build after a withdrawal that still reads all the files which were new in that release."""
    if latest is None or "restores" not in latest.manifest:
        return
    withdrawal = withdrawals_of(latest)[-1]
    names = {original["sha256"]: original["file"] for original in originals}
    if withdrawal["new_files"] and names.keys() >= set(withdrawal["new_files"]):
        listed = list_names(sorted(names[checksum] for checksum in withdrawal["new_files"]))
        text = f"This build still reads what was new in {withdrawal['id']}, which was withdrawn: {listed}."
        yield Finding(Kind.WITHDRAWN, text)
