"""Finishing a validated build: its manifest and report, then its move to releases/ or rejected/."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pyproj

from datumgrid import progress
from datumgrid.building.config_file import Config
from datumgrid.building.job import Job, Outcome, latest_pointer, latest_release
from datumgrid.building.parameter_files import write_leica_sheet
from datumgrid.building.settings import Settings
from datumgrid.errors import Harmless, counted
from datumgrid.files import sha256_of, write_json, write_text
from datumgrid.fitting.gridding import GridPlan
from datumgrid.fitting.network import Network
from datumgrid.fitting.witnesses.findings import warnings_of
from datumgrid.model.total_shift import height_effect_m
from datumgrid.release import layout, store
from datumgrid.release.loading import model_of
from datumgrid.release.pushing import push
from datumgrid.release.reading import Release
from datumgrid.release.signing import SecretKey
from datumgrid.report.page import render_report
from datumgrid.site.converter import render_converter, why_no_converter
from datumgrid.site.index_page import write_index
from datumgrid.validation.verdict import Verdict
from datumgrid.version import __version__


def publish(job: Job, network: Network, plan: GridPlan, verdict: Verdict, key: SecretKey | None) -> Outcome:
    """Write the report and the manifest, and move the staged folder to its place in the output folder."""
    previous = latest_release(job.out)
    if previous and not key and (previous.folder / layout.SIGNATURE).exists():
        verdict.warnings.append(
            "Unlike the last release, this is not signed: a pull with a key refuses it. Add --sign."
        )
    write_leica_sheet(job.staging, network.step, plan.source_grids, verdict.test_point)
    ours = None if verdict.objections else verdict.recommended
    if ours and (reason := why_no_converter(ours)):
        ours = None
        verdict.warnings.append(reason)
    manifest = _manifest(job, network, plan, verdict)
    with ThreadPoolExecutor(1) as beside:  # drawing the report keeps one core busy, and leaves the disk idle
        converter = ours and beside.submit(
            render_converter, ours, model_of(job.staging.joinpath, ours), manifest, verdict.rmse_m(plan.recommended)
        )
        stored = beside.submit(store.settle, job.staging, dict(manifest["files"]), previous)
        manifest["files"] |= {layout.CONVERTER: ""} if converter else {}  # so that the report links to it
        report = render_report(job.staging, manifest, network, plan, verdict)
    stored.result()
    if converter:
        _add_page(job, manifest, layout.CONVERTER, converter.result())
    _add_page(job, manifest, layout.REPORT, report)
    write_json(job.staging / layout.MANIFEST, manifest)
    if key and not verdict.objections:
        signature = key.sign((job.staging / layout.MANIFEST).read_bytes(), manifest["id"])
        (job.staging / layout.SIGNATURE).write_bytes(signature)

    folder = job.out / (layout.REJECTED if verdict.objections else layout.RELEASES) / manifest["id"]
    store.move_into_place(job.staging, folder)
    if not verdict.objections:
        write_index(job.out, Release(folder, manifest))
        store.point_latest_at(job.out, folder)
    return Outcome("rejected" if verdict.objections else "published", Release(folder, manifest))


def push_if_set(config: Config, out: Path) -> None:
    """Push the latest release, if the config names a destination."""
    if (url := config.settings.run.push) and (out / layout.LATEST).exists():
        release, sent = push(out, url, config.path.parent)
        if sent:
            progress.step(f"Pushed {counted(sent, 'file')}: {url} offers {release.folder.name}")


def _add_page(job: Job, manifest: dict[str, Any], name: str, text: str) -> None:
    write_text(job.staging / name, text)
    manifest["files"][name] = sha256_of(job.staging / name)


def _format_version(settings: Settings) -> int:
    if settings.grid.subgrids:
        return layout.SUBGRID_FORMAT
    return layout.VELOCITY_MODEL_FORMAT if settings.velocities else layout.RELEASE_FORMAT


def _manifest(job: Job, network: Network, plan: GridPlan, verdict: Verdict) -> dict[str, Any]:
    settings, stations, fingerprint = job.settings, network.stations, job.inputs.fingerprint
    files = sorted(path for path in job.staging.rglob("*") if path.is_file())
    warnings = warnings_of(network.findings) + network.warnings + plan.warnings + verdict.warnings
    return {
        "format_version": _format_version(settings),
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
        "inputs": verdict.readings,
        "recommended": plan.recommended,
        "rejected": verdict.objections,
        "witnesses": list(map(asdict, network.findings)),
        "warnings": sorted(warnings, key=lambda each: isinstance(each, Harmless)),  # the doubts first
        "excluded": stations["name"][stations["excluded"]].tolist(),
        "left_out": verdict.left_out,
        "height_effect_m_per_1000_m": height_effect_m(network.step, settings.grid.spec),
        "previous": latest_pointer(job.out),
        "changes": verdict.changes,
        "settings": settings.in_force(),
        "methods": verdict.methods,
        "test_point": verdict.test_point,
        "files": {path.relative_to(job.staging).as_posix(): sha256_of(path) for path in files},
    }
