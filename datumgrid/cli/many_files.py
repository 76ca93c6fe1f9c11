"""`transform` on several files, or on a folder."""

import hashlib
from collections import Counter
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import click

from datumgrid.cli.console import showing_progress
from datumgrid.cli.pipelines import layer_options, pipeline_of, table_options
from datumgrid.errors import InputError, counted, list_problems
from datumgrid.files import STANDARD_INPUT, sha256_of
from datumgrid.io.layers.inputs.recognition import LAYER_SUFFIXES
from datumgrid.io.points.extract.writer import SUFFIXES
from datumgrid.transform.batch.one_input import Batch
from datumgrid.transform.batch.outcomes import SUMMARY, Outcome, Result
from datumgrid.transform.batch.running import run_batch
from datumgrid.transform.routes.geoids import OurGeoid
from datumgrid.transform.routes.pipeline import Pipeline
from datumgrid.version import __version__


def transform_many(inputs: Sequence[str], out: Path | None, given: dict[str, Any]) -> int:
    """Transform the inputs into a folder, and return the exit status."""
    if STANDARD_INPUT in inputs:
        raise InputError("Standard input has no name to keep, so it cannot be one of several inputs.")
    if out is None or (not out.is_dir() and (out.exists() or out.suffix.lower() in {*LAYER_SUFFIXES, *SUFFIXES})):
        raise InputError("Several files, or a folder of them, need a folder for their results, as in -o moved.")
    with showing_progress():
        pipeline = pipeline_of(given)
        # Every file gets the same release, though a newer one may be published meanwhile.
        given = given | {"releases": tuple(model.folder for model in pipeline.models if model.folder)}
        for key, geoid in (("geoid", pipeline.geoids.given), ("out_geoid", pipeline.geoids.wanted)):
            if isinstance(geoid, OurGeoid):
                given[key] = geoid.model.folder
        options = table_options(given), layer_options(given)
        batch = Batch(partial(pipeline_of, given), out, *options, given["overwrite"], _settings(given, pipeline))
        outcomes = run_batch(batch, list(map(Path, inputs)))
    _tell(outcomes, pipeline, out)
    return int(any(outcome.result in (Result.FAILED, Result.IN_PART) for outcome in outcomes))


def _settings(given: dict[str, Any], pipeline: Pipeline) -> str:
    """Return a checksum of all that decides a result, but for the input."""
    files = [given["geoid"], given["out_geoid"], *(model.label for model in pipeline.models if model.is_published)]
    checksums = [sha256_of(Path(file)) for file in files if file and Path(file).is_file()]
    options = sorted((key, str(value)) for key, value in given.items() if key not in ("overwrite", "releases"))
    origins = [*(model.origin for model in pipeline.models), *pipeline.geoids.origins]
    return hashlib.sha256(ascii([__version__, options, origins, checksums]).encode()).hexdigest()


def _tell(outcomes: Sequence[Outcome], pipeline: Pipeline, out: Path) -> None:
    done_before = sum(outcome.is_an_earlier_runs for outcome in outcomes)
    warned = [
        f"Warning: {each.input}: {each.message}"
        for each in outcomes
        if each.has_warnings or each.result == Result.IN_PART
    ]
    failed = [f"Failed: {each.input}: {each.message}" for each in outcomes if each.result == Result.FAILED]
    for lines in filter(None, (warned, failed)):
        click.echo(list_problems(lines), err=True)
    counts = Counter(outcome.result for outcome in outcomes)
    results = ", ".join(f"{counts[result]:,} {result}" for result in Result if counts[result])
    earlier = f" An earlier run had done {done_before:,}." if done_before else ""
    click.echo(f"{counted(len(outcomes), 'file')} {pipeline.describe()} into {out}: {results}.{earlier}", err=True)
    click.echo(f"Each has its row in {out / SUMMARY}.", err=True)
