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
from datumgrid.project.settings import Settings
from datumgrid.release.layout import LATEST, REJECTED
from datumgrid.release.reading import Release, open_release, parse_latest
from datumgrid.release.signing import SecretKey
from datumgrid.release.store import locked, staging_folder
from datumgrid.release.stored_findings import findings_in
from datumgrid.release.succession import lost_signature, other_frames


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
        state: "published"; "unchanged", where the latest release was made from the same inputs; or "rejected".
        release: It has a `folder` and a `manifest`, and serves as a path. That of a rejected build is only kept for
            inspection, and `manifest["rejected"]` gives the reasons.
    """

    state: Literal["published", "unchanged", "rejected"]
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


def check_succession(inputs: Inputs, out: Path, key: SecretKey | None) -> list[Finding]:
    """Refuse a build that should not follow the folder's latest release, and return what was accepted of that."""
    if (latest := latest_release(out)) is None:
        return []
    findings = [
        *other_frames(latest, inputs.config.settings.frames),
        *lost_signature(latest, latest.is_signed, key is not None),
    ]
    inputs.policy.enforce(findings)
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


def earlier_outcome(inputs: Inputs, out: Path, key: SecretKey | None) -> Ending | None:
    """Return the outcome that a build of these inputs has had already, if it still stands."""
    latest = latest_release(out)
    fingerprint = inputs.fingerprint
    if latest and latest.manifest.get("fingerprint") == fingerprint:
        # A release never changes, so one that lacks this key's signature is built again.
        is_unfit = any(map(latest.fault, latest.files)) or (key and key.public.fault_in(latest))
        is_too_weak = any(map(inputs.policy.refuses_as_strict, (finding.kind for finding in findings_in(latest))))
        return None if is_unfit or is_too_weak else Ending("unchanged", latest)
    # Without this, a schedule would fill the disk with one rejected build.
    for folder in sorted(out.glob(f"{REJECTED}/*-{fingerprint[:8]}*"), reverse=True):
        with suppress(CheckError, InputError):
            rejected = open_release(folder)
            if rejected.manifest["fingerprint"] == fingerprint and rejected.manifest["previous"] == latest_pointer(out):
                return Ending("rejected", rejected) if inputs.policy.objections(findings_in(rejected)) else None
    return None


def outcome_without_building(inputs: Inputs, out: Path, sign: Path | None, force: bool) -> Ending | None:
    """Return how a build ends if it need not run. One that could not be published there, or signed, is refused."""
    key = signing_key(sign, out)
    if not force and (outcome := earlier_outcome(inputs, out, key)):
        return outcome
    check_succession(inputs, out, key)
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
