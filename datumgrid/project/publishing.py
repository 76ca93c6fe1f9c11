"""Finishing a validated build: its manifest and report, then its move to releases/ or rejected/."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd
import pyproj

from datumgrid import progress
from datumgrid.errors import counted
from datumgrid.evaluate.motion_verdict import MotionVerdict
from datumgrid.evaluate.verdict import Verdict
from datumgrid.files import sha256_of, write_json, write_text
from datumgrid.findings import Finding, Kind, Outcome, Policy
from datumgrid.fitting.displacements import MotionPlan
from datumgrid.fitting.gridding import GridPlan
from datumgrid.fitting.motion.components import Surface
from datumgrid.fitting.network import Network
from datumgrid.fitting.witnesses.testimony import Testimony
from datumgrid.model.total_shift import height_effect_m
from datumgrid.pages.converter import describe_deformation, describe_shift, render_converter, why_no_converter
from datumgrid.pages.index_page import write_index
from datumgrid.pages.report.deformation_page import render_deformation_report
from datumgrid.pages.report.page import render_report
from datumgrid.project.config_file import Config
from datumgrid.project.job import Ending, Job, check_succession, latest_pointer, latest_release
from datumgrid.project.kept_inputs import keep_inputs
from datumgrid.release import layout, store, stored_findings
from datumgrid.release.codec import components as format_4
from datumgrid.release.codec.helmert_grids import model_of
from datumgrid.release.codec.parameter_files import write_leica_sheet
from datumgrid.release.pushing import push
from datumgrid.release.reading import Release
from datumgrid.release.signing import SecretKey
from datumgrid.version import __version__

_Page = Callable[[dict[str, Any]], str]  # from the manifest


@dataclass(frozen=True)
class Built:
    """A validated build of any kind, with all that is left to write."""

    format_version: int
    findings: list[Finding]
    testimonies: list[Testimony]
    described: dict[str, Any]  # its own keys of the manifest
    report: _Page
    converter: _Page | None


def built_shift(job: Job, network: Network, plan: GridPlan, verdict: Verdict) -> Built:
    """Finish a build of a shift or of velocities."""
    write_leica_sheet(job.staging, network.step, plan.source_grids, verdict.test_point)
    settings, stations, ours, converter = job.settings, network.stations, verdict.recommended, None
    findings = network.findings + plan.findings + verdict.findings
    if ours and not job.inputs.policy.objections(findings):
        reasons = why_no_converter(ours.coverage.grids.size * len(ours.on_grid()), ours.coverage)
        findings += [Finding(Kind.RELEASE, reason) for reason in reasons]
        model, rmse_m = model_of(job.staging.joinpath, ours, job.built_year), verdict.rmse_m(plan.recommended)
        converter = None if reasons else partial(render_converter, partial(describe_shift, ours, model), rmse_m)
    version = layout.VELOCITY_MODEL_FORMAT if settings.velocities else layout.RELEASE_FORMAT
    described = {
        "inputs": verdict.readings,
        "recommended": plan.recommended,
        "excluded": stations["name"][stations["excluded"]].tolist(),
        "left_out": verdict.left_out,
        "height_effect_m_per_1000_m": height_effect_m(network.step, settings.grid.spec),
        "changes": verdict.changes,
        "methods": verdict.methods,
        "test_point": verdict.test_point,
    }
    return Built(
        layout.SUBGRID_FORMAT if settings.grid.subgrids else version,
        findings,
        network.testimonies,
        described,
        lambda manifest: render_report(job.staging, manifest, network, plan, verdict),
        converter,
    )


def built_deformation(job: Job, plan: MotionPlan, surfaces: list[Surface], verdict: MotionVerdict) -> Built:
    """Finish a build of a deformation model."""
    model, stations = verdict.model, pd.read_parquet(job.staging / layout.STATIONS)
    reasons = why_no_converter(sum(each.grids.size * len(each.bands) for each in model.components), model.coverage)
    fitted = {each.time.name: each.model.describe() for each in surfaces}
    described = {
        "inputs": [{"purpose": "stations", **each} for each in plan.observed.readings],
        "recommended": model.method,
        "excluded": stations["name"][stations["excluded"]].tolist(),
        "left_out": {},
        "surprises": list(map(asdict, model.surprises)),
        "changes": verdict.changes,
        "methods": {model.method: {"fitted": fitted, "largest_gaps": {"defmodel_m": verdict.proj_gap_m}}},
    }
    findings = [*plan.findings, *(finding for surface in surfaces for finding in surface.findings), *verdict.findings]
    findings += [Finding(Kind.RELEASE, reason) for reason in reasons]

    def describe_model() -> dict[str, Any]:
        return describe_deformation(format_4.load(job.staging.joinpath, job.built_year))

    has_converter = not reasons and not job.inputs.policy.objections(findings)
    return Built(
        layout.UNHELD_FORMAT if model.surprises or model.unheld else layout.DEFORMATION_FORMAT,
        findings,
        [testimony for surface in surfaces for testimony in surface.testimonies],
        described,
        lambda manifest: render_deformation_report(manifest, stations, plan.trajectories, surfaces, verdict),
        partial(render_converter, describe_model, verdict.rmse_m) if has_converter else None,
    )


def publish(job: Job, built: Built, key: SecretKey | None) -> Ending:
    """Write the report and the manifest, and move the staged folder to its place in the output folder."""
    previous = latest_release(job.out)
    built.findings.extend(check_succession(job.inputs, job.out, key))
    keep_inputs(job.inputs, job.staging / layout.INPUTS)
    manifest = _manifest(job, built)
    is_rejected = bool(manifest["rejected"])
    with ThreadPoolExecutor(1) as beside:  # drawing the report keeps one core busy, and leaves the disk idle
        converter = built.converter and beside.submit(built.converter, manifest)
        stored = beside.submit(store.settle, job.staging, dict(manifest["files"]), previous)
        manifest["files"] |= {layout.CONVERTER: ""} if converter else {}  # so that the report links to it
        report = built.report(manifest)
    stored.result()
    if converter:
        _add_page(job, manifest, layout.CONVERTER, converter.result())
    _add_page(job, manifest, layout.REPORT, report)
    write_json(job.staging / layout.MANIFEST, manifest)
    if key and not is_rejected:
        signature = key.sign((job.staging / layout.MANIFEST).read_bytes(), manifest["id"])
        (job.staging / layout.SIGNATURE).write_bytes(signature)

    folder = job.out / (layout.REJECTED if is_rejected else layout.RELEASES) / manifest["id"]
    store.move_into_place(job.staging, folder)
    if not is_rejected:
        write_index(job.out, Release(folder, manifest))
        store.point_latest_at(job.out, folder)
    return Ending("rejected" if is_rejected else "published", Release(folder, manifest))


def push_if_set(config: Config, out: Path, accept: Sequence[str]) -> None:
    """Push the latest release, if the config names a destination."""
    if (url := config.settings.run.push) and (out / layout.LATEST).exists():
        release, sent = push(out, url, Policy.of([*accept, *config.settings.gate.accept]), config.path.parent)
        if sent:
            progress.step(f"Pushed {counted(sent, 'file')}: {url} offers {release.folder.name}")


def _add_page(job: Job, manifest: dict[str, Any], name: str, text: str) -> None:
    write_text(job.staging / name, text)
    manifest["files"][name] = sha256_of(job.staging / name)


def _manifest(job: Job, built: Built) -> dict[str, Any]:
    settings, fingerprint = job.settings, job.inputs.fingerprint
    files = sorted(path for path in job.staging.rglob("*") if path.is_file())
    findings, policy = list(dict.fromkeys(built.findings)), job.inputs.policy
    accepted = [finding for finding in findings if finding.kind in policy.accepted]
    marked = [finding for finding in findings if finding.outcome is Outcome.MARKED]
    return {
        "format_version": built.format_version,
        "id": store.unused_id(job.out, f"{job.created:%Y%m%dT%H%M%SZ}-{fingerprint[:8]}"),
        "created": f"{job.created:%Y-%m-%dT%H:%M:%SZ}",
        "title": settings.title or settings.default_title,
        "fingerprint": fingerprint,
        "versions": {
            "datumgrid": __version__,
            "proj": pyproj.proj_version_str,
            **{package: version(package) for package in ("numpy", "scipy", "pyproj", "pykrige", "rasterio", "prefect")},
        },
        "frames": {
            side: frame.describe() | {"epoch_year": frame.epoch_year}
            for side, frame in zip(("source", "target"), settings.frames, strict=True)
        },
        "licence": settings.licence,
        "credit": settings.credit,
        "rejected": policy.objections(findings),
        "accepted": sorted({finding.name for finding in accepted}),
        "witnesses": [testimony.describe() for testimony in built.testimonies],
        "warnings": list(dict.fromkeys(map(str, accepted + marked))),
        "findings": list(map(stored_findings.describe, findings)),
        "previous": latest_pointer(job.out),
        "settings": settings.in_force(),
        **built.described,
        "originals": job.inputs.originals,
        "files": {path.relative_to(job.staging).as_posix(): sha256_of(path) for path in files},
    }
