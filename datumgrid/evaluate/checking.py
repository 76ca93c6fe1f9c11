"""Measuring releases and published models on points that are known in both frames."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyproj

from datumgrid.errors import InputError, counted, list_names
from datumgrid.evaluate import accuracy
from datumgrid.evaluate.baselines import Baseline, as_compared, baselines_of, covering, row_names
from datumgrid.files import InputFile
from datumgrid.findings import Finding, Kind, Policy
from datumgrid.geodesy.crs import parse_crs, vertical_of
from datumgrid.geodesy.datum_names import Mention
from datumgrid.geodesy.frame_record import HEADING, FrameRecord
from datumgrid.geodesy.frames import Frame
from datumgrid.io.layers.inputs.opening import parts_beside
from datumgrid.io.layers.layer_crs import LayerCrs, crs_on_frame
from datumgrid.io.points.extract.writer import OutputColumn
from datumgrid.io.points.options import ReadOptions
from datumgrid.io.stations.files import FrameFiles
from datumgrid.io.stations.matching import match_files
from datumgrid.model.components import has_no_result
from datumgrid.model.helmert_grid import HELMERT_ONLY
from datumgrid.model.measurements import Measurements
from datumgrid.model.observations import column, positions
from datumgrid.release.reading import open_release
from datumgrid.transform.routes.log import Log
from datumgrid.transform.routes.pipeline import Pipeline


@dataclass(frozen=True)
class Cases:
    """What a check measures. The `judged` case sets the frames, chooses the points, and is held to any limit."""

    pipelines: Mapping[str, Pipeline]
    judged: str
    baselines: Sequence[Baseline] = ()
    settings: accuracy.Statistics = field(default_factory=accuracy.Statistics)
    findings: Sequence[Finding] = ()

    @classmethod
    def of(
        cls, release: Path | None, method: str | None, models: Sequence[str], inverse: bool, policy: Policy
    ) -> "Cases":
        """Return a release's methods, or else the first published model, with the other models beside them."""
        published = [Pipeline.by_model(text) for text in models]
        settings = accuracy.Statistics()
        published = [replace(each, findings=tuple(as_compared(each.findings))) for each in published]
        findings = [finding for each in published for finding in each.findings]
        if release is None:
            judged = next(row_names(published[0].models, [accuracy.UNTRANSFORMED]))
            pipelines = {judged: published.pop(0)}
        else:
            opened = open_release(release)
            judged = method or opened.manifest["recommended"]
            methods = [HELMERT_ONLY, *([method] if method else opened.manifest["methods"])]
            pipelines = {each: Pipeline.by_release(opened.folder, each) for each in methods}
            with suppress(KeyError):  # a release that lacks them had the defaults
                stored = opened.manifest["settings"]["validation"]
                settings = accuracy.Statistics(stored["same_within_m"], stored["bootstrap_samples"])
        pipelines = {case: replace(each.reversed_if(inverse), policy=policy) for case, each in pipelines.items()}
        source, target = pipelines[judged].frames
        others = [each.models[0] for each in published]
        baselines = baselines_of(others, (source, target), [accuracy.UNTRANSFORMED, *pipelines], findings)
        return cls(pipelines, judged, baselines, settings, findings)


@dataclass(frozen=True)
class Side:
    """The file of one frame's points, and how to read it. `crs` is for its projection, and implies no datum shift."""

    path: Path
    crs: str | None
    options: ReadOptions


@dataclass(frozen=True)
class Checked:
    """A check's results: `table` has a row for each case, and `errors` one for each point under each."""

    table: pd.DataFrame
    errors: pd.DataFrame
    left_out: int  # the points that have no partner, or no result
    readings: list[dict[str, str]]
    log: Log
    findings: list[Finding]
    record: FrameRecord

    @property
    def error_columns(self) -> list[OutputColumn]:
        """The points' errors, for a file."""

        columns = []
        for name in self.errors.columns:
            if name in ("case", "name"):
                columns.append(OutputColumn(name, pa.array(self.errors[name].tolist(), pa.string())))
            else:
                columns.append(OutputColumn(name, column(self.errors, name), 10 if name.endswith("_deg") else 6))
        return [*columns, OutputColumn(HEADING, pa.repeat(str(self.record), len(self.errors)))]


def check(cases: Cases, source: Side, target: Side) -> Checked:
    """Move the source's points under each case, and return how far they land from the target's."""
    pipeline = cases.pipelines[cases.judged]
    log = Log()
    if pipeline.column is not None:
        dated = pipeline.goal if pipeline.goal.column is not None else pipeline.start
        raise InputError(
            f"A check takes one epoch for all its points. Give --from and --to, as in {dated.frame.name}@2026.5."
        )
    measured = _read(pipeline, source, target)
    (common,) = measured.observations
    frame = pipeline.goal.frame
    findings = [*cases.findings, *measured.findings]
    pipeline.policy.enforce(findings)
    is_outside = has_no_result(pipeline.move(*positions(common.table), None, log).status)
    findings += log.findings()
    pipeline.policy.enforce(findings)
    if is_outside.all():
        raise InputError(" ".join([f"No point of {common.origin} can be checked.", *map(str, log.findings())]))
    if is_outside.any():
        names = list_names(common.table["name"][is_outside])
        findings.append(Finding(Kind.LEFT_OUT, f"Left out {counted(is_outside.sum(), 'point')}: {names}."))
    points = common.table[~is_outside]
    found = {accuracy.UNTRANSFORMED: accuracy.untransformed_errors(points, frame)}
    for case, each in cases.pipelines.items():
        found[case] = accuracy.errors_at(points, frame, each.move(*positions(points), None, Log()))
    found |= {each.name: each.errors(points) for each in covering(cases.baselines, points, "point", findings)}
    if pipeline.release_step and not pipeline.release_step.model.is_published:
        findings += accuracy.flattery(points, pipeline.release_step.model.coverage)
    errors = accuracy.error_table(points, found)
    table = accuracy.summarise(errors, accuracy.CHECKPOINTS, cases.settings)
    record = FrameRecord.of(pipeline.start.frame, False, [pipeline.record(log).history])  # of the places that it lists
    left_out = len(measured.unpaired_keys) + int(np.sum(is_outside))
    return Checked(table, errors, left_out, measured.readings, log, findings, record)


def _read(pipeline: Pipeline, *sides: Side) -> Measurements:
    files = []
    for key, side, frame in zip(("source", "target"), sides, pipeline.frames, strict=True):
        given = InputFile.read(side.path, parts_beside)
        files.append(FrameFiles(key, _as_written(frame, side.crs), [given], side.options))
        if side.crs and not any(Mention.of_crs(side.crs).fit(each) for each in pipeline.frames):  # one may serve both
            against = pipeline.input_crs_findings if key == "source" else pipeline.output_crs_findings
            files[-1].findings.extend(against(f"The {key}'s CRS", side.crs))
    return match_files(files[0], files[1], pipeline.area)


def _as_written(frame: Frame, crs: str | None) -> Frame:
    """Return the frame with the projection, the units and the heights of a file's CRS, but with its own datum."""
    if crs is None or (own := parse_crs(crs)).is_geocentric:
        return frame
    is_above_sea_level = (vertical := vertical_of(crs)) and not vertical.is_ellipsoidal
    heights = pyproj.CRS(crs).sub_crs_list[1] if is_above_sea_level else None
    return replace(frame, crs=crs_on_frame(LayerCrs(own, frame), heights).to_wkt())
