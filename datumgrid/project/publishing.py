"""Finishing a validated build: its manifest and its pages, and then its move to its place in the output folder."""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pyproj

from datumgrid import progress
from datumgrid.evaluate.evaluation import Evaluation
from datumgrid.evaluate.summary import short_table
from datumgrid.files import sha256_of, write_json, write_text
from datumgrid.findings import Finding, Kind, Outcome
from datumgrid.fitting.plan import Fit
from datumgrid.geodesy.epochs import decimal_year
from datumgrid.model.measurements import StationData
from datumgrid.pages.converter import render_converter, why_no_converter
from datumgrid.pages.index_page import write_index
from datumgrid.pages.report.page import render_report
from datumgrid.pages.series import render_series
from datumgrid.project.job import Ending, Job, check_succession, drop_waiting, latest_pointer, latest_release
from datumgrid.project.kept_inputs import keep_inputs
from datumgrid.release import layout, store, stored_findings
from datumgrid.release.codec.writing import describe_model
from datumgrid.release.reading import Release
from datumgrid.release.signing import SecretKey
from datumgrid.release.withdrawals import Originals, still_in_use, withdrawals_of
from datumgrid.version import __version__

_LIBRARIES = "numpy", "scipy", "pyproj", "pykrige", "rasterio", "prefect"


def describe(job: Job, data: StationData, fit: Fit, evaluation: Evaluation) -> dict[str, Any]:
    """Add the values that were used to the staged files, and return the manifest of them all. It holds the verdict."""
    keep_inputs(job.inputs.config, data, job.staging / layout.INPUTS)
    policy = job.inputs.policy
    findings = [*fit.plan.findings, *fit.findings, *evaluation.findings]
    if (reason := why_no_converter(evaluation.model)) and not policy.objections(findings):
        findings.append(Finding(Kind.RELEASE, reason))
    latest = latest_release(job.out)
    originals = job.inputs.originals
    findings += check_succession(job.out, job.settings.frames, job.key, policy)
    findings = list(dict.fromkeys([*findings, *still_in_use(latest, originals)]))
    accepted = [finding for finding in findings if finding.kind in policy.accepted]
    marked = [finding for finding in findings if finding.outcome is Outcome.MARKED]

    settings = job.settings
    stations = fit.plan.stations
    excluded = stations["name"][stations["excluded"]].tolist()
    fingerprint = job.inputs.fingerprint
    files = sorted(path for path in job.staging.rglob("*") if path.is_file())
    return {
        **describe_model(evaluation.model),
        "id": store.unused_id(job.out, f"{job.created:%Y%m%dT%H%M%SZ}-{fingerprint[:8]}"),
        "created": f"{job.created:%Y-%m-%dT%H:%M:%SZ}",
        "title": job.title,
        "fingerprint": fingerprint,
        "versions": {
            "datumgrid": __version__,
            "proj": pyproj.proj_version_str,
            **{library: version(library) for library in _LIBRARIES},
        },
        "licence": settings.licence,
        "credit": settings.credit,
        "rejected": policy.objections(findings),
        "accepted": sorted({finding.name for finding in accepted}),
        "witnesses": [testimony.describe() for testimony in fit.plan.testimonies],
        "warnings": list(dict.fromkeys(map(str, accepted + marked))),
        "findings": list(map(stored_findings.describe, findings)),
        "summary": short_table(evaluation.accuracy, evaluation.model.per_time, bool(excluded)),
        **({"series_check": evaluation.series.summary} if evaluation.series else {}),
        "gate": [limit.describe() for limit in evaluation.limits],
        "per_year": bool(evaluation.model.per_time),
        "needs_approval": settings.gate.approve,
        "previous": latest_pointer(job.out),
        "changes": evaluation.changes and evaluation.changes | _news(latest, originals, accepted + marked),
        "withdrawn": withdrawals_of(latest),
        "settings": settings.in_force(),
        "inputs": data.readings,
        "recommended": fit.recommended,
        "excluded": excluded,
        "left_out": fit.left_out,
        "methods": evaluation.methods,
        **({"test_point": evaluation.test_point} if evaluation.test_point else {}),
        "originals": originals,
        "files": {path.relative_to(job.staging).as_posix(): sha256_of(path) for path in files},
    }


def _news(previous: Release | None, originals: Originals, warnings: list[Finding]) -> dict[str, list[str]]:
    """Return the files and the warnings that are new since the previous release."""
    if previous is None or "originals" not in previous.manifest:
        return {}
    old = {(original["file"], original["sha256"]) for original in previous.manifest["originals"]}
    new = {(original["file"], original["sha256"]) for original in originals}
    old_names = {name for name, _ in old}
    known = {stored_findings.gist(text) for text in previous.manifest["warnings"]}
    return {
        "files_added": sorted({name for name, _ in new} - old_names),
        "files_changed": sorted({name for name, _ in new - old} & old_names),
        "files_removed": sorted(old_names - {name for name, _ in new}),
        "warnings_added": [text for text in map(str, warnings) if stored_findings.gist(text) not in known],
    }


def draw_converter(job: Job, manifest: dict[str, Any], evaluation: Evaluation) -> dict[str, str]:
    """Return the converter by its file's name. A rejected build has none, and nor has one too large for a page."""
    if not _has_converter(manifest, evaluation):
        return {}
    model = evaluation.model.known_by(decimal_year(job.created))
    return {layout.CONVERTER: render_converter(model, evaluation.accuracy.rmse_m(evaluation.shown_case), manifest)}


def draw_pages(job: Job, manifest: dict[str, Any], fit: Fit, evaluation: Evaluation) -> dict[str, str]:
    """Return the converter, the report and any page of series, by their files' names."""
    progress.step("Writing the report")
    with ThreadPoolExecutor(1) as pool:  # drawing the report keeps only one core busy
        converter = pool.submit(draw_converter, job, manifest, evaluation)
        report = render_report(job.staging, manifest, fit, evaluation, _has_converter(manifest, evaluation))
    pages = converter.result() | {layout.REPORT: report}
    if evaluation.series and evaluation.model.deformation:
        pages[layout.SERIES_PAGE] = render_series(evaluation.series, evaluation.model.deformation, manifest)
    return pages


def publish(job: Job, manifest: dict[str, Any], pages: Mapping[str, str]) -> Ending:
    """Write the pages and the manifest, and move the staged folder to its place in the output folder."""
    store.settle(job.staging, manifest["files"], latest_release(job.out))
    manifest = write_pages(job.staging, manifest, pages)
    if manifest["rejected"]:
        return Ending("rejected", _moved(job.staging, job.out / layout.REJECTED, manifest))
    if manifest["needs_approval"]:
        waiting = _moved(job.staging, job.out / layout.WAITING, manifest)
        drop_waiting(job.out, but=waiting.folder)
        return Ending("waiting", waiting)
    return Ending("published", release_staged(job.out, job.staging, manifest, job.key))


def write_pages(staging: Path, manifest: dict[str, Any], pages: Mapping[str, str]) -> dict[str, Any]:
    """Write some pages, and then the manifest with their checksums, which is returned."""
    for name, text in pages.items():
        write_text(staging / name, text)
    manifest = manifest | {"files": manifest["files"] | {name: sha256_of(staging / name) for name in pages}}
    write_json(staging / layout.MANIFEST, manifest)
    return manifest


def release_staged(out: Path, staging: Path, manifest: dict[str, Any], key: SecretKey | None) -> Release:
    """Sign a staged folder, and make it the latest release."""
    if key:
        signature = key.sign((staging / layout.MANIFEST).read_bytes(), manifest["id"])
        (staging / layout.SIGNATURE).write_bytes(signature)
    release = _moved(staging, out / layout.RELEASES, manifest)
    make_latest(out, release)
    return release


def make_latest(out: Path, release: Release) -> None:
    """Lead the index and the pointer to a release. Whatever waited was compared with another, and goes."""
    write_index(out, release)
    store.point_latest_at(out, release.folder)
    drop_waiting(out)


def _moved(staging: Path, parent: Path, manifest: dict[str, Any]) -> Release:
    store.move_into_place(staging, parent / manifest["id"])
    return Release(parent / manifest["id"], manifest)


def _has_converter(manifest: dict[str, Any], evaluation: Evaluation) -> bool:
    return not manifest["rejected"] and not why_no_converter(evaluation.model)
