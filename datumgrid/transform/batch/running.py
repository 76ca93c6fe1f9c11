"""One run on many inputs, into one folder."""

import shutil
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path

from filelock import FileLock, Timeout

from datumgrid import progress
from datumgrid.errors import InputError
from datumgrid.outputs import guarding
from datumgrid.transform.batch.inputs import find_inputs
from datumgrid.transform.batch.one_input import SCRATCH, Batch
from datumgrid.transform.batch.outcomes import (
    JOURNAL,
    SUMMARY,
    Outcome,
    Result,
    add_to_journal,
    read_journal,
    write_summary,
)
from datumgrid.transform.batch.workers import outcomes_of

_LOCK = ".datumgrid-lock"


def run_batch(batch: Batch, paths: Sequence[Path]) -> list[Outcome]:
    """Transform every input that an earlier run has not, and write the summary of them all."""
    out = batch.out
    inputs = find_inputs(paths, out)
    batch = replace(
        batch, input_paths=frozenset(each for given in inputs for each in (given.path, given.path.resolve()))
    )
    outcomes: dict[str, Outcome] = {}
    with _alone_in(out), guarding(out / SUMMARY, batch.overwrite):
        earlier = read_journal(out / JOURNAL)
        with closing(outcomes_of(batch, ((given, earlier.get(given.name)) for given in inputs))) as coming:
            for outcome in coming:
                before = earlier.get(outcome.input)
                if outcome.output and not outcome.is_an_earlier_runs:
                    add_to_journal(out / JOURNAL, outcome)
                if outcome.result == Result.FAILED and before and (out / before.output).exists():
                    outcome = replace(outcome, message=f"{outcome.message} {before.output} is from an earlier run.")
                outcomes[outcome.input] = outcome
                progress.bar("Files", len(outcomes), len(inputs))
        in_order = [outcomes[given.name] for given in inputs]
        write_summary(out / SUMMARY, in_order)
    return in_order


@contextmanager
def _alone_in(out: Path) -> Iterator[None]:
    """Hold the folder for this run, with an empty scratch folder in it."""
    out.mkdir(parents=True, exist_ok=True)
    try:
        lock = FileLock(out / _LOCK).acquire(timeout=0)
    except Timeout:
        raise InputError(f"Another run is writing into {out}. Wait for it, or give -o another folder.") from None
    with lock:
        shutil.rmtree(out / SCRATCH, ignore_errors=True)
        (out / SCRATCH).mkdir()
        try:
            yield
        finally:
            shutil.rmtree(out / SCRATCH, ignore_errors=True)
