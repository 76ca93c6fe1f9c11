"""Transforming one input of many. Whatever goes wrong with it becomes its outcome."""

import shutil
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from datumgrid.errors import DatumgridError, InputError
from datumgrid.files import explaining_locks, sha256_of
from datumgrid.findings import Finding, not_followed, with_followed
from datumgrid.findings import Outcome as FindingOutcome
from datumgrid.io.layer_formats import LayerFormat
from datumgrid.io.layers.inputs.opening import is_archive
from datumgrid.io.layers.inputs.recognition import format_of
from datumgrid.io.layers.run import LayerOptions
from datumgrid.io.points.extract.writer import SUFFIXES, write_table
from datumgrid.outputs import refuse_to_destroy, write_receipt
from datumgrid.transform.batch.inputs import Input
from datumgrid.transform.batch.outcomes import SUMMARY, SUMMARY_START, Outcome, Result
from datumgrid.transform.layers.files import companions_of, stale_files, transform_layers
from datumgrid.transform.routes.log import Log
from datumgrid.transform.routes.pipeline import Pipeline
from datumgrid.transform.tables.transform_blocks import TableOptions, transform_table
from datumgrid.transform.tables.transform_points import Transformed

SCRATCH = ".datumgrid-scratch"
_FOR_A_LAYER, _FOR_A_TABLE = ".gpkg", ".csv"  # where a format is only read


@dataclass(frozen=True)
class Batch:
    """What is the same for every input. Each process loads the pipeline for itself."""

    load_pipeline: Callable[[], Pipeline]
    out: Path
    tables: TableOptions
    layers: LayerOptions
    overwrite: bool
    settings: str  # a checksum of all that decides a result
    input_paths: frozenset[Path] = frozenset()

    @cached_property
    def pipeline(self) -> Pipeline:
        return self.load_pipeline()


def outcome_of(batch: Batch, given: Input, earlier: Outcome | None) -> Outcome:
    """Transform an input, unless an earlier run's result still holds."""
    try:
        if given.is_document or _is_our_summary(given.path):
            return Outcome(given.name, Result.SKIPPED, "It is a document, and was not copied.")
        checksums = _checksums([given.path, *given.parts])
        if earlier and _still_holds(earlier, batch, checksums):
            return replace(earlier, is_an_earlier_runs=True)
        return replace(_transform(batch, given), input_checksums=checksums, settings=batch.settings)
    except DatumgridError as error:
        return failure(given, str(error))
    except OSError as error:
        return failure(given, f"{error.filename or given.path}: {error.strerror or error}.")
    except Exception as error:  # a fault of ours on one odd file must not stop the others
        return failure(given, f"{type(error).__name__}: {error}. Please report this.")


def failure(given: Input, message: str) -> Outcome:
    cause = message.removeprefix(f"{given.path}: ").replace(str(given.path), given.name)
    return Outcome(given.name, Result.FAILED, " ".join(cause.split()))


def _is_our_summary(path: Path) -> bool:
    return path.name == SUMMARY and path.is_file() and SUMMARY_START in path.read_bytes()[: 2 * len(SUMMARY_START)]


def _checksums(paths: Sequence[Path]) -> dict[str, str]:
    return {path.name: sha256_of(path) for path in paths if path.is_file()}


def _still_holds(earlier: Outcome, batch: Batch, input_checksums: dict[str, str]) -> bool:
    if (earlier.settings, earlier.input_checksums) != (batch.settings, input_checksums):
        return False
    folder = (batch.out / earlier.output).parent
    return _checksums([folder / name for name in earlier.output_checksums]) == earlier.output_checksums


def _transform(batch: Batch, given: Input) -> Outcome:
    layer_format = format_of(given.path, None, bool(batch.tables.reading.columns))
    name = given.name + _added_suffix(given.path, layer_format)
    destination = batch.out / name
    if name.lower() == SUMMARY or (name != given.name and given.path.with_name(destination.name) in batch.input_paths):
        raise InputError(f"Its result would be {destination}, and so would another. Give it another name.")
    if destination.resolve() in batch.input_paths:
        raise InputError(f"Its result would replace the input {destination}. Give -o another folder.")
    destination.parent.mkdir(parents=True, exist_ok=True)
    if not batch.overwrite:
        refuse_to_destroy(destination, companions_of(destination))
    with TemporaryDirectory(dir=batch.out / SCRATCH) as scratch:
        staged = Path(scratch, destination.name)
        outcome = _write_with_any_projection(batch, given, layer_format, staged)
        checksums = _put_in_place(staged, destination)
    return replace(outcome, output=name, output_checksums=checksums)


def _added_suffix(path: Path, layer_format: LayerFormat | None) -> str:
    """Return what follows the name of an input whose own format cannot be written, or is not the one it names."""
    suffix = path.suffix.lower()
    if layer_format is None:
        return "" if suffix in SUFFIXES else _FOR_A_TABLE
    if not layer_format.is_rewritten:
        return _FOR_A_LAYER
    if is_archive(path):
        return "" if suffix in (".zip", layer_format.archive_suffix) else layer_format.archive_suffix
    return "" if suffix in layer_format.suffixes else layer_format.suffixes[0]


def _write_with_any_projection(batch: Batch, given: Input, layer_format: LayerFormat | None, staged: Path) -> Outcome:
    """Read the input as it describes itself. --projection is only for those that cannot be read so."""

    def write(projection: str | None) -> Outcome:
        if layer_format:
            return _write_layers(batch, given, layer_format, staged, projection)
        return _write_table(batch, given, staged, projection)

    try:
        return write(None)
    except InputError as error:
        if batch.layers.projection is None:
            raise
        reason = str(error)
    try:
        return write(batch.layers.projection)
    except InputError as error:
        raise InputError(reason if str(error) == reason else f"{reason} With --projection: {error}") from None


def _write_layers(
    batch: Batch, given: Input, layer_format: LayerFormat, staged: Path, projection: str | None
) -> Outcome:
    options = replace(batch.layers, projection=projection)
    run = transform_layers(given.path, layer_format, staged, batch.pipeline, options)
    left_out = sum(summary.left_out for summary in run.summaries)
    shifts_m = [
        shift_m for each in run.summaries if each.vertices for shift_m in (each.least_shift_m, each.largest_shift_m)
    ]
    return replace(
        _told(given, run.reading(layer_format), run.log.findings("vertex"), run.log, shifts_m),
        result=Result.IN_PART if left_out or run.unmoved else Result.DONE,
        features=sum(summary.features for summary in run.summaries),
        vertices=sum(summary.vertices for summary in run.summaries),
        extrapolated=run.statuses.extrapolated,
        without_result=left_out,
        frame=run.record,
    )


def _write_table(batch: Batch, given: Input, staged: Path, projection: str | None) -> Outcome:
    extremes_m: list[float] = []

    def note_shifts(block: Transformed) -> None:
        shifts_m = block.shifts_m()
        if not np.isnan(shifts_m).all():
            extremes_m.extend([float(np.nanmin(shifts_m)), float(np.nanmax(shifts_m))])

    options = replace(batch.tables, projection=projection)
    done = transform_table(str(given.path), batch.pipeline, options, partial(write_table, staged), note_shifts)
    return replace(
        _told(given, done.reading, done.findings, done.log, extremes_m),
        result=Result.IN_PART if done.without_result else Result.DONE,
        features=done.points - done.without_result,
        vertices=done.points - done.without_result,
        extrapolated=done.extrapolated,
        without_result=done.without_result,
        frame=str(batch.pipeline.record(done.log)),
    )


def _told(given: Input, reading: str, findings: Sequence[Finding], log: Log, shifts_m: Sequence[float]) -> Outcome:
    """Return the parts of an outcome that tables and layers have alike."""
    return Outcome(
        given.name,
        Result.DONE,
        " ".join(finding.text for finding in not_followed(findings)),
        least_shift_m=min(shifts_m, default=None),
        largest_shift_m=max(shifts_m, default=None),
        reading=with_followed(reading, findings),
        release=" ".join(model.origin.partition(" ")[2] for model in log.models),
        has_warnings=any(finding.outcome is FindingOutcome.MARKED for finding in findings),
    )


def _put_in_place(staged: Path, destination: Path) -> dict[str, str]:
    """Move a result and its parts. The receipt comes first, so that whatever a killed run leaves is known as ours."""
    files = [staged, *sorted(path for path in staged.parent.iterdir() if path != staged)]
    checksums = _checksums(files)
    with explaining_locks(destination):
        for stale in (destination, *stale_files(destination)):
            stale.unlink(missing_ok=True)
        write_receipt(destination, checksums)
        for path in reversed(files):  # the main one last, so that no program finds it without its parts
            shutil.move(path, destination.with_name(path.name))
    return checksums
