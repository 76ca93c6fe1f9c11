"""One build's surroundings: its inputs, its staging folder, and whether it needs to run at all."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Literal

from datumgrid.errors import CheckError, InputError
from datumgrid.findings import DEFAULT_POLICY, Finding, Policy
from datumgrid.fitting.layout.costs import check_grid_fits
from datumgrid.io.grids.product import Labels
from datumgrid.model.model import Model
from datumgrid.project.config_file import load_config
from datumgrid.project.inputs import Inputs, read_inputs
from datumgrid.project.records import LastBuild
from datumgrid.project.settings import Settings
from datumgrid.release.layout import LATEST, REJECTED, WAITING
from datumgrid.release.reading import Release, open_release, parse_latest, releases_in
from datumgrid.release.signing import SecretKey
from datumgrid.release.store import locked, remove, staging_folder
from datumgrid.release.stored_findings import findings_in
from datumgrid.release.succession import Frames, lost_signature, other_frames
from datumgrid.release.withdrawals import inputs_digest, withdrawal_of, withdrawals_of


@dataclass(frozen=True)
class Job:
    """One build: its inputs, its output folder, the folder in which its files are staged, and any key to sign with."""

    inputs: Inputs
    out: Path
    staging: Path
    created: datetime
    key: SecretKey | None

    @property
    def settings(self) -> Settings:
        return self.inputs.settings

    @property
    def title(self) -> str:
        return self.settings.title or self.settings.default_title

    def labels(self, model: Model) -> Labels:
        """Return what the files of a model say of themselves."""
        settings = self.settings
        return Labels(self.title, model.main.method, model.target, self.created, settings.licence, settings.credit)


@dataclass(frozen=True)
class Ending:
    """How a build ended, and the release that it made or found.

    Attributes:
        state: "published"; "waiting", for approval; "rejected"; "unchanged", where the latest release was made from the
            same inputs; or "withdrawn", where a release that was made from them has been withdrawn.
        release: It has a `folder` and a `manifest`, and serves as a path. That of a rejected build is only kept for
            inspection, and `manifest["rejected"]` gives the reasons. For "withdrawn" it is the latest release.
    """

    state: Literal["published", "waiting", "rejected", "unchanged", "withdrawn"]
    release: Release


def gather_inputs(config_path: Path, policy: Policy = DEFAULT_POLICY, unattended: bool = False) -> Inputs:
    """Load a config, and take the bytes of the files that it names."""
    config = load_config(config_path)
    check_grid_fits(config.settings.grid.grids, partial(config.locate, "grid"))
    return read_inputs(config, policy, config.settings.run.settle_seconds if unattended else 0.0)


@contextmanager
def open_job(inputs: Inputs, out: Path, key: SecretKey | None) -> Iterator[Job]:
    """Wait for any other writer of the output folder, and make a folder in it to stage a build."""
    with locked(out), staging_folder(out) as staging:
        yield Job(inputs, out, staging, build_time(), key)


def check_succession(out: Path, frames: Frames | None, key: SecretKey | None, policy: Policy) -> list[Finding]:
    """Refuse a model that should not follow the folder's latest release, and return what was accepted of that."""
    if (latest := latest_release(out)) is None:
        return []
    findings = [*other_frames(latest, frames), *lost_signature(latest, latest.is_signed, key is not None)]
    policy.enforce(findings)
    return findings


def signing_key(path: Path | None, out: Path) -> SecretKey | None:
    """Read the secret key for signing. A key inside the output folder is refused, since that folder is published."""
    if path is None:
        return None
    if path.resolve().is_relative_to(out.resolve()):
        raise InputError(f"{path} is inside {out}, which is for publishing. Keep the secret key elsewhere.")
    return SecretKey.read(path)


def latest_release(out: Path) -> Release | None:
    """Return the latest release of an output folder, or None if there is none that opens."""
    with suppress(CheckError):  # a damaged release is no reason not to build
        return open_release(out) if (out / LATEST).exists() else None
    return None


def earlier_outcome(inputs: Inputs, out: Path, key: SecretKey | None, force: bool) -> Ending | None:
    """Return the outcome that a build of these inputs has had already, if it stands. No force lifts a withdrawal."""
    latest = latest_release(out)
    if withdrawals_of(latest) and withdrawal_of(inputs_digest(inputs.originals, inputs.settings.in_force()), latest):
        assert latest is not None
        return Ending("withdrawn", latest)
    if force:
        return None
    fingerprint = inputs.fingerprint
    if latest and latest.manifest.get("fingerprint") == fingerprint:
        # A release never changes, so one that lacks this key's signature is built again.
        lacks_signature = key is not None and key.public.fault_in(latest)
        return Ending("unchanged", latest) if _still_serves(latest, inputs.policy) and not lacks_signature else None
    if inputs.settings.gate.approve:
        for waiting in unpublished(out, WAITING):
            if waiting.manifest["fingerprint"] == fingerprint and _still_serves(waiting, inputs.policy):
                return Ending("waiting", waiting)
    # Without this, a schedule would fill the disk with one rejected build.
    for rejected in reversed(unpublished(out, REJECTED)):
        if rejected.manifest.get("fingerprint") == fingerprint:
            return Ending("rejected", rejected) if inputs.policy.objections(findings_in(rejected)) else None
    return None


def _still_serves(release: Release, policy: Policy) -> bool:
    is_too_weak = any(policy.refuses_as_strict(finding.kind) for finding in findings_in(release))
    return not is_too_weak and not any(map(release.fault, release.files))


def unpublished(out: Path, kind: str) -> list[Release]:
    """Return the waiting or the rejected builds that were compared with the latest release, the oldest first."""
    latest = latest_pointer(out)
    return [build for build in releases_in(out, kind) if build.manifest.get("previous") == latest]


def drop_waiting(out: Path, but: Path | None = None) -> None:
    """Remove the builds that wait for approval. The output folder must be locked."""
    for folder in out.glob(f"{WAITING}/*"):
        if folder != but:
            remove(out, folder)


def outcome_without_building(inputs: Inputs, out: Path, sign: Path | None, force: bool) -> Ending | None:
    """Return how a build ends if it need not run. One that could not be published there, or signed, is refused."""
    key = signing_key(sign, out)
    LastBuild(inputs.config.path, sign).remember(out)
    if outcome := earlier_outcome(inputs, out, key, force):
        if outcome.state == "unchanged" and any(out.glob(f"{WAITING}/*")):
            with locked(out):  # the inputs that it was made from have been taken back
                drop_waiting(out)
        return outcome
    check_succession(out, inputs.settings.frames, key, inputs.policy)
    return None


def latest_pointer(out: Path) -> str | None:
    """Return the name of the latest release, even of a damaged one."""
    if not (out / LATEST).exists():
        return None
    try:
        return Path(parse_latest(LATEST, (out / LATEST).read_bytes())).name
    except CheckError:
        return "unreadable"


def build_time() -> datetime:
    epoch = os.environ.get("SOURCE_DATE_EPOCH")
    try:
        return datetime.fromtimestamp(int(epoch), UTC) if epoch else datetime.now(UTC)
    except (ValueError, OverflowError, OSError):
        raise InputError(f"SOURCE_DATE_EPOCH is {epoch!r}. Set it to whole seconds since 1970, or unset it.") from None
