"""What a person decides: to approve a build, or to withdraw a release. A kill at any point leaves the latest whole."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import pandas as pd

from datumgrid.errors import DatumgridError, InputError
from datumgrid.findings import Policy
from datumgrid.pages.converter import render_converter, why_no_converter
from datumgrid.pages.report.banner import with_banner
from datumgrid.project.job import Ending, build_time, check_succession, drop_waiting, latest_pointer, unpublished
from datumgrid.project.publishing import make_latest, release_staged, write_pages
from datumgrid.release import layout, store
from datumgrid.release.codec.loading import load_model
from datumgrid.release.reading import Release, open_latest, open_release, releases_in
from datumgrid.release.signing import SecretKey
from datumgrid.release.stored_findings import findings_in
from datumgrid.release.succession import frames_of
from datumgrid.release.withdrawals import digest_of, files_added, withdrawals_of

_TIME = "%Y-%m-%dT%H:%M:%SZ"


@dataclass(frozen=True)
class Decision:
    """Who decides, on which build, and with what key."""

    by: str
    policy: Policy
    key: SecretKey | None = None
    id: str | None = None  # of the build that they have looked at


def approve(out: Path, decision: Decision) -> Ending:
    """Publish the build that waits or, with accepted findings, one that only those rejected.

    It is "unchanged" if that build is the latest release already.
    """
    if not out.is_dir():
        raise InputError(f"{out}: there is no such folder. Name the output folder of `build` or `serve`.")
    with store.locked(out):
        latest = latest_pointer(out)
        # A kill may have come between publishing a build and clearing it away.
        if latest and (decision.id == latest or (out / layout.WAITING / latest).exists()):
            drop_waiting(out, but=next((build.folder for build in unpublished(out, layout.WAITING)), None))
            return Ending("unchanged", open_latest(out))
        build = _to_approve(out, decision)
        if (out / layout.RELEASES / build.id).exists():  # or between moving it and pointing to it
            release = open_release(out / layout.RELEASES / build.id)
            make_latest(out, release)
            return Ending("published", release)

        manifest = _as_approved(build, decision)
        pages = {}
        if build.manifest["rejected"] and (converter := _converter(Release(build.folder, manifest))):
            pages[layout.CONVERTER] = converter
        return Ending("published", _publish_copy(out, build, manifest, pages, decision))


def _to_approve(out: Path, decision: Decision) -> Release:
    waiting = unpublished(out, layout.WAITING)
    rejected = unpublished(out, layout.REJECTED)
    if decision.id:
        if build := next((build for build in (*waiting, *rejected) if build.id == decision.id), None):
            return build
        now = f"Read the report of {waiting[-1].id}, which waits now." if waiting else "Nothing waits now."
        raise InputError(
            f"{out} has no build {decision.id} to approve: a newer build or release has replaced it. {now}"
        )
    candidates = waiting if waiting and not decision.policy.accepted else [*waiting, *rejected]
    if not candidates:
        raise InputError(f"{out}: no build waits for approval. One does so where the config has gate.approve = true.")
    return max(candidates, key=lambda build: (build.created, build.id))


def _as_approved(build: Release, decision: Decision) -> dict[str, Any]:
    """Return a build's manifest with its approval. Any finding that rejected it must be accepted."""
    manifest = build.manifest
    findings = findings_in(build)
    Policy.of([*manifest["accepted"], *decision.policy.accepted_names]).enforce(findings)
    overruled = [finding for finding in findings if Policy.of(manifest["accepted"]).refuses(finding.kind)]
    names = sorted({finding.name for finding in overruled})
    return manifest | {
        "rejected": [],
        "accepted": sorted({*manifest["accepted"], *names}),
        "warnings": list(dict.fromkeys([*map(str, overruled), *manifest["warnings"]])),
        "approval": {"by": decision.by, "at": f"{build_time():{_TIME}}", "accepted": names},
    }


def _converter(release: Release) -> str:
    """Return the converter that a rejected build was not given, if its model fits in one."""
    model = load_model(release, None)
    if why_no_converter(model):
        return ""
    errors = pd.read_csv(release.checked(layout.VALIDATION), index_col="case")
    return render_converter(model, float(errors["rmse_m"][release.manifest["recommended"]]), release.manifest)


def withdraw(out: Path, why: str, decision: Decision) -> Ending:
    """Publish the model before the latest again, as a new release. It is "unchanged" if that has just been done."""
    open_latest(out)  # before the lock, which would make the folder
    with store.locked(out):
        latest = open_latest(out)
        withdrawals = withdrawals_of(latest)
        if _is_done(latest, why, decision):
            return Ending("unchanged", latest)
        restored = _before(out, latest, {digest_of(latest), *(withdrawal["inputs"] for withdrawal in withdrawals)})

        # Consumers refuse a release that is older than theirs, so this one's time must be later on any clock.
        created = max(build_time(), datetime.fromisoformat(latest.created) + timedelta(seconds=1))
        withdrawal = {
            "id": latest.id,
            "why": why,
            "by": decision.by,
            "at": f"{created:{_TIME}}",
            "inputs": digest_of(latest),
            "new_files": files_added(latest, restored),
        }
        manifest = restored.manifest | {
            "id": store.unused_id(out, f"{created:%Y%m%dT%H%M%SZ}-{restored.manifest['fingerprint'][:8]}"),
            "created": f"{created:{_TIME}}",
            "previous": latest.folder.name,
            "changes": None,
            "restores": restored.manifest.get("restores", restored.id),
            "withdrawn": [*withdrawals, withdrawal],
        }
        return Ending("published", _publish_copy(out, restored, manifest, {}, decision))


def _is_done(latest: Release, why: str, decision: Decision) -> bool:
    """Return whether this withdrawal has been made. A command that is given twice must not go back two releases."""
    withdrawals = withdrawals_of(latest)
    if decision.id == latest.id:
        return False
    if decision.id in [withdrawal["id"] for withdrawal in withdrawals]:
        return True
    if decision.id:
        raise InputError(f"{decision.id} is not the latest release, which is {latest.id}. Only that can be withdrawn.")
    if "restores" not in latest.manifest:
        return False
    if withdrawals[-1]["why"] == why:
        return True
    raise InputError(
        f"The latest release already takes the place of {withdrawals[-1]['id']}, which was withdrawn. To withdraw it "
        f"too, add --id {latest.id}."
    )


def _before(out: Path, latest: Release, barred: set[str]) -> Release:
    """Return the last release before the latest that was made from none of these inputs."""
    releases = {release.folder.name: release for release in releases_in(out)}
    release = latest
    while digest_of(release) in barred:
        name = release.manifest.get("previous")
        if name is None:
            raise InputError(f"{latest.id} has no earlier model to go back to. Correct the inputs, and build again.")
        if name not in releases:
            raise DatumgridError(
                f"The release to go back to, {name}, is not in {out}. Copy its folder back into {layout.RELEASES}/ "
                "from where it was pushed."
            )
        release = releases.pop(name)
    return release


def _publish_copy(
    out: Path, source: Release, manifest: dict[str, Any], pages: Mapping[str, str], decision: Decision
) -> Release:
    """Publish a build's files, each of which must pass its checksum, under a new manifest."""
    check_succession(out, frames_of(manifest), decision.key, decision.policy)
    report = source.checked(layout.REPORT).read_bytes().decode()
    pages = {**pages, layout.REPORT: with_banner(report, manifest)}
    with store.staging_folder(out) as staging:
        for name in source.files.keys() - pages.keys():
            (staging / name).parent.mkdir(parents=True, exist_ok=True)
            store.link_or_copy(source.checked(name), staging / name)
        return release_staged(out, staging, write_pages(staging, manifest, pages), decision.key)
