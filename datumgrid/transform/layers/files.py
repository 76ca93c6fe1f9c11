"""Transforming a file of layers. The output is checked, and then takes its place whole or not at all."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from datumgrid import progress
from datumgrid.errors import InputError, counted
from datumgrid.files import check_destination, explaining_locks, flush_to_disk
from datumgrid.findings import Kind
from datumgrid.geodesy.dates import distinct_years
from datumgrid.installs import needed_by
from datumgrid.io.layer_formats import DXF, LAYER_FORMATS, SHAPEFILE, LayerFormat
from datumgrid.io.layers import stamp_text, stamps
from datumgrid.io.layers.formats import module_of
from datumgrid.io.layers.formats.shapefile import PARTS, parts_of
from datumgrid.io.layers.inputs import archives
from datumgrid.io.layers.inputs.opening import LayerInput, is_archive, open_input
from datumgrid.io.layers.run import LayerOptions, is_plain_path
from datumgrid.transform.layers import statuses
from datumgrid.transform.layers.check import Rewritten, check_conversions, check_rewritten
from datumgrid.transform.layers.layer_claims import check_stamps
from datumgrid.transform.layers.layer_transformer import DateReader, LayerTransformer
from datumgrid.transform.layers.run import TransformRun
from datumgrid.transform.routes.pipeline import Pipeline

if TYPE_CHECKING:
    from datumgrid.transform.layers.check.features import LayerPair

_MADE_AGAIN = "-shm", ".qix", ".sbn", ".sbx", ".fbn", ".fbx"
_ARCHIVES = ".zip", ".kmz"


def output_format(source: Path, layer_format: LayerFormat, destination: Path | None) -> LayerFormat:
    """Return the format that the destination's name asks for. A name that cannot be written is refused."""
    formats = {
        suffix: output for output in LAYER_FORMATS for suffix in output.output_suffixes if layer_format is not DXF
    }
    if layer_format.is_rewritten:
        archive_suffixes = sorted({layer_format.archive_suffix, source.suffix.lower()} & set(_ARCHIVES))
        own_suffixes = *layer_format.suffixes, *(archive_suffixes if is_archive(source) else [])
        formats = dict.fromkeys(own_suffixes, layer_format) | {
            key: other for key, other in formats.items() if key not in own_suffixes
        }
    if destination is None:
        example = next(iter(formats)) if layer_format.is_rewritten else ".gpkg"
        raise InputError(f"{source} is a {layer_format.name}. Name the moved one, as in -o moved{example}.")
    check_destination(destination, source, list(formats))
    if any(path.exists() and path.samefile(source) for path in stale_files(destination)):
        raise InputError(f"{destination}: that would replace parts of the input. Give -o another name.")
    return formats[destination.suffix.lower()]


def companions_of(destination: Path) -> list[Path]:
    """Return the other files that go when a layer is replaced, but for those that a GIS makes again."""
    return [path for path in stale_files(destination) if not path.name.lower().endswith(_MADE_AGAIN)]


def transform_layers(
    source: Path, layer_format: LayerFormat, destination: Path, pipeline: Pipeline, options: LayerOptions
) -> TransformRun:
    """Write the transformed layers to `destination`, and return what there is to tell."""
    target_format = output_format(source, layer_format, destination)
    dates = {}
    if pipeline.column is not None:
        progress.step("Reading the dates")
        with _new_run(source, destination, pipeline, options, DateReader) as trial:
            _stage(source, layer_format, destination, target_format, trial)
        dates = trial.dates
        pipeline = pipeline.for_epochs(distinct_years(trial.date_texts))

    with _new_run(source, destination, pipeline, options, LayerTransformer) as run:
        run.dates = dates
        staged = _stage(source, layer_format, destination, target_format, run)
        _check_whole(run)
        if target_format is layer_format:
            check_rewritten(staged.rewritten, layer_format, run)
        else:
            check_conversions(staged.converted, target_format, run)
        run.pipeline.policy.enforce(run.log.findings("vertex"))
        for path in staged.paths:
            stamps.stamp(path, target_format, run)
        if destination.suffix.lower() in _ARCHIVES:
            archives.pack(staged.target.parent, staged.members, packed := run.scratch_file("archive"))
            names = {packed: destination}
        else:
            names = _final_names(staged.target, destination)
        _put_in_place(_status_file(destination, run) | names, destination)
    return run


@dataclass(frozen=True)
class _Staged:
    """An output that is written, in a folder of its own, and not yet checked."""

    target: Path
    members: list[str]  # of the input, if that is an archive
    rewritten: list[Rewritten] = field(default_factory=list)
    converted: list["LayerPair"] = field(default_factory=list)

    @property
    def paths(self) -> list[Path]:
        paths = [*(file.target for file in self.rewritten), *(pair.target_path for pair in self.converted)]
        return list(dict.fromkeys(paths))


@contextmanager
def _new_run(
    source: Path, destination: Path, pipeline: Pipeline, options: LayerOptions, layer_type: type[LayerTransformer]
) -> Iterator[TransformRun]:
    # Beside the output, so that the last step is a rename.
    folder = destination.parent if is_plain_path(destination.parent) else None
    with tempfile.TemporaryDirectory(prefix=".datumgrid-", dir=folder) as scratch, needed_by(source):
        yield TransformRun(str(source), options, Path(scratch), pipeline=pipeline, layer_type=layer_type)


def _stage(
    source: Path, layer_format: LayerFormat, destination: Path, target_format: LayerFormat, run: TransformRun
) -> _Staged:
    """Write the output into a scratch folder."""
    given = open_input(source, layer_format, run)
    folder = run.scratch_file("staged")
    folder.mkdir()
    suffix = destination.suffix.lower()
    is_packed = suffix in _ARCHIVES
    stem = destination.stem if is_plain_path(Path(destination.name), absolute=False) else "layer"
    if suffix == ".kmz":
        stem = "doc"
    target = folder / (stem + (target_format.suffixes[0] if is_packed else suffix))

    _place_other_members(given, folder if is_packed and target_format is layer_format else None, run)
    for path in given.paths.values():
        check_stamps(stamps.stamps_of(path, layer_format, run), run)
    run.pipeline.policy.enforce(run.log.of_the_run)
    if target_format is layer_format:
        return _Staged(target, given.members, rewritten=_rewrite(given, layer_format, target, is_packed, run))

    from datumgrid.transform.layers.convert import convert  # only a change of format needs GDAL

    return _Staged(
        target, given.members, converted=convert(given.paths, layer_format, target, target_format, is_packed, run)
    )


def _place_other_members(given: LayerInput, staged: Path | None, run: TransformRun) -> None:
    """Copy an archive's other files into the output if that is an archive too, or else say that they are left."""
    for name, path in given.others.items():
        if archives.is_geodata(name):
            run.unmoved[name] += 1
        if staged:
            (staged / name).parent.mkdir(parents=True, exist_ok=True)
            path.replace(staged / name)
        else:
            run.find(Kind.FORMAT, f"{name} is no part of a layer, and is not in the output.")


def _rewrite(
    given: LayerInput, layer_format: LayerFormat, target: Path, is_packed: bool, run: TransformRun
) -> list[Rewritten]:
    if len(given.paths) > 1 and not is_packed:
        count = counted(len(given.paths), layer_format.name)
        raise run.refusal(f"it holds {count}. Write a {layer_format.archive_suffix} or a .gpkg.")
    written = []
    for name, path in given.paths.items():
        output = target.parent / name if is_packed and given.members else target
        output.parent.mkdir(parents=True, exist_ok=True)
        written.append(Rewritten(path, output, module_of(layer_format).rewrite(path, output, run)))
    return written


def _check_whole(run: TransformRun) -> None:
    """Refuse an output that would be partly in each frame, unless that is accepted."""
    if run.contradiction and not run.has_layer_without_crs:
        raise run.contradiction
    if run.contradiction:
        run.find(Kind.LAYOUT, "--projection was used only for the layers that name no CRS.")
    if unmoved := ", ".join(f"{kind} ({count:,})" for kind, count in run.unmoved.items()):
        text = (
            f"These cannot be moved, and so are still in {run.pipeline.start.frame.name} or not in the output: "
            f"{unmoved}. Explode or remove them."
        )
        run.find(Kind.UNMOVED, text)
    run.pipeline.policy.enforce(run.log.findings("vertex"))
    if not run.summaries:
        raise run.refusal("it holds no layer with geometries.")
    for summary in run.summaries:
        if summary.left_out:
            ids = ", ".join(map(str, summary.left_out_ids))
            if summary.left_out > len(summary.left_out_ids):
                ids += " …"
            features = f"{counted(summary.left_out, 'feature')} of {summary.name or run.label}"
            run.find(Kind.LEFT_OUT, f"Left out {features}, with a vertex that has no result: {ids}.")


def _status_file(destination: Path, run: TransformRun) -> dict[Path, Path]:
    """Write the features' statuses if there are any to tell, and return where that file goes."""
    if not run.statuses.rows:
        return {}
    run.statuses.write(staged := run.scratch_file("status.csv"))
    return {staged: destination.with_name(destination.name + statuses.SUFFIX)}


def _final_names(target: Path, destination: Path) -> dict[Path, Path]:
    """Return where each staged file goes. The main one is last, so that no program finds it without its parts."""
    parts = (path for path in target.parent.iterdir() if path != target)
    beside = {path: destination.with_name(destination.stem + path.name.removeprefix(target.stem)) for path in parts}
    return beside | {target: destination}


def _put_in_place(names: dict[Path, Path], destination: Path) -> None:
    with tempfile.TemporaryDirectory(prefix=".datumgrid-", dir=destination.parent) as folder:
        ready = {Path(shutil.move(path, Path(folder, final.name))): final for path, final in names.items()}
        for path in ready:
            flush_to_disk(path)
        with explaining_locks(destination):
            for stale in stale_files(destination):
                stale.unlink(missing_ok=True)
            for path, final in ready.items():
                path.replace(final)


def stale_files(destination: Path) -> list[Path]:
    """Return the files that belong to the one being replaced, and would be taken for parts of the new one."""
    ours = [destination.with_name(destination.name + suffix) for suffix in (stamp_text.SUFFIX, statuses.SUFFIX)]
    if destination.suffix.lower() in SHAPEFILE.suffixes:
        parts = parts_of(destination)  # the .shp first, so that a lock on it stops us before anything is lost
        return [
            parts[suffix] for suffix in PARTS if suffix in parts and parts[suffix].name.startswith(destination.stem)
        ] + ours
    return [destination.with_name(destination.name + suffix) for suffix in ("-wal", "-shm", "-journal")] + ours
