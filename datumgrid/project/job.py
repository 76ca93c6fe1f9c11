"""One build's surroundings: its inputs, its staging folder, and whether it needs to run at all."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal

from datumgrid.cores import return_free_memory
from datumgrid.errors import CheckError, InputError
from datumgrid.evaluate.verdict import Staged
from datumgrid.findings import DEFAULT_POLICY, Finding, Policy
from datumgrid.fitting.displacements import stations_in_grid
from datumgrid.geodesy.epochs import decimal_year
from datumgrid.interpolation import METHODS
from datumgrid.project.config_file import load_config
from datumgrid.project.costs import check_global_methods_fit, check_grid_fits
from datumgrid.project.inputs import Inputs, read_baselines, read_inputs
from datumgrid.project.settings import Settings
from datumgrid.release.layout import LATEST, REJECTED
from datumgrid.release.reading import Release, open_release, parse_latest
from datumgrid.release.signing import SecretKey
from datumgrid.release.store import locked, staging_folder
from datumgrid.release.stored_findings import findings_in
from datumgrid.release.succession import lost_signature, other_frames

_KEY_VARIABLE = "DATUMGRID_SIGNING_KEY"  # a run's parameters are stored, and whoever starts a run may set them
_rehearsed: list[Inputs] = []  # a flow's parameters must be JSON, so these wait for it here


@dataclass(frozen=True)
class Job:
    """One build: its inputs, its output folder, and the folder in which its files are staged."""

    inputs: Inputs
    out: Path
    staging: Path
    created: datetime

    @property
    def settings(self) -> Settings:
        return self.inputs.config.settings

    @property
    def staged(self) -> Staged:
        settings, findings = self.settings, list[Finding]()
        baselines = read_baselines(self.inputs, findings)
        previous = latest_release(self.out)
        is_of_other_frames = previous is not None and any(other_frames(previous, settings.frames))
        has_previous = (self.out / LATEST).exists() and not is_of_other_frames
        return Staged(
            self.staging,
            self.out,
            settings.grid.spec,
            settings.validation,
            settings.gate,
            baselines,
            findings,
            previous,
            has_previous,
        )

    @property
    def built_year(self) -> float:
        return decimal_year(self.created)


@dataclass(frozen=True)
class Ending:
    """How a build ended, and the release that it made or found."""

    state: Literal["published", "unchanged", "rejected"]
    release: Release


def gather_inputs(config_path: Path, policy: Policy = DEFAULT_POLICY, unattended: bool = False) -> Inputs:
    """Load a config and read the files that it names."""
    config = load_config(config_path)
    check_grid_fits(config)
    inputs = read_inputs(config, policy, config.settings.run.settle_seconds if unattended else 0.0)
    inputs = _rehearsed.pop() if _rehearsed == [inputs] else inputs
    if policy.strict and not config.settings.lists:  # at once, though an earlier build of these was published
        inputs.policy.enforce(inputs.network.findings)
    return inputs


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


def dry_run(inputs: Inputs, out: Path, key: SecretKey | None) -> None:
    """Run the quick steps, so that bad input is refused in plain words before a flow starts.

    The flow takes their results over, if it finds the same files.
    """
    check_succession(inputs, out, key)
    if inputs.config.settings.lists:
        stations_in_grid(inputs.observed[0], inputs.config.settings.grid.spec)
    elif any(METHODS[method].reach == "all" for method in inputs.plan.methods):
        check_global_methods_fit(inputs.config, len(inputs.plan.sites))
    read_baselines(inputs, [])
    build_time()
    _rehearsed[:] = [inputs]
    return_free_memory()


def sign_with(path: Path | None) -> None:
    """Name the secret key, if any, for the builds of this process and of those that it starts."""
    os.environ[_KEY_VARIABLE] = str(path.absolute()) if path else ""


def signing_key(out: Path) -> SecretKey | None:
    """Read the secret key for signing. A key inside the output folder is refused, since that folder is published."""
    if not (path := os.environ.get(_KEY_VARIABLE)):
        return None
    if Path(path).resolve().is_relative_to(out.resolve()):
        raise InputError(f"{path} is inside {out}, which is for publishing. Keep the secret key elsewhere.")
    return SecretKey.read(Path(path))


def latest_release(out: Path) -> Release | None:
    """Return the latest release of an output folder, or None if there is none that opens."""
    with suppress(CheckError):  # a damaged release is no reason not to build
        return open_release(out) if (out / LATEST).exists() else None
    return None


def earlier_outcome(inputs: Inputs, out: Path, key: SecretKey | None) -> Ending | None:
    """Return the outcome that a build of these inputs has had already, if it still stands."""
    latest, fingerprint = latest_release(out), inputs.fingerprint
    if latest and latest.manifest.get("fingerprint") == fingerprint:
        # A release never changes, so one that lacks this key's signature is built again.
        is_unfit = any(map(latest.fault, latest.files)) or (key and key.public.fault_in(latest))
        return None if is_unfit else Ending("unchanged", latest)
    # Without this, a schedule would fill the disk with one rejected build.
    for folder in sorted(out.glob(f"{REJECTED}/*-{fingerprint[:8]}*"), reverse=True):
        with suppress(CheckError, InputError):
            rejected = open_release(folder)
            if rejected.manifest["fingerprint"] == fingerprint and rejected.manifest["previous"] == latest_pointer(out):
                return Ending("rejected", rejected) if inputs.policy.objections(findings_in(rejected)) else None
    return None


def latest_pointer(out: Path) -> str | None:
    """Return the name of the latest release, even of a damaged one."""
    if not (out / LATEST).exists():
        return None
    try:
        return Path(parse_latest(LATEST, (out / LATEST).read_bytes())).name
    except CheckError:
        return "unreadable"


@contextmanager
def open_job(config_path: Path, out: Path, unattended: bool, policy: Policy) -> Iterator[Job]:
    """Lock the output folder and open a job. Inputs are read under the lock, so a build that waited has fresh ones."""
    with locked(out), staging_folder(out) as staging:
        inputs = gather_inputs(config_path, policy, unattended)
        yield Job(inputs, out, staging, build_time())


def build_time() -> datetime:
    epoch = os.environ.get("SOURCE_DATE_EPOCH")
    try:
        return datetime.fromtimestamp(int(epoch), UTC) if epoch else datetime.now(UTC)
    except (ValueError, OverflowError, OSError):
        raise InputError(f"SOURCE_DATE_EPOCH is {epoch!r}. Set it to whole seconds since 1970, or unset it.") from None
