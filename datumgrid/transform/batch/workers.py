"""Doing a batch's inputs on all cores. An input that ends its process stops only itself."""

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager

from datumgrid.cores import core_count
from datumgrid.transform.batch.inputs import Input
from datumgrid.transform.batch.one_input import Batch, failure, outcome_of
from datumgrid.transform.batch.outcomes import Outcome

Job = tuple[Input, Outcome | None]  # with an earlier run's outcome
_batch: Batch | None = None  # in a worker: the one that it was started for


def outcomes_of(batch: Batch, jobs: Iterable[Job]) -> Generator[Outcome, None, None]:
    """Yield each input's outcome as it comes."""
    waiting = deque(jobs)
    while waiting:
        suspects: list[Job] = []
        yield from _until_a_crash(batch, waiting, min(core_count(), len(waiting)), suspects)
        for job in suspects:
            guilty: list[Job] = []
            yield from _until_a_crash(batch, deque([job]), 1, guilty)
            if guilty:
                yield failure(job[0], "The process that read it was ended: it crashed, or ran out of memory.")


def _until_a_crash(batch: Batch, waiting: deque[Job], workers: int, suspects: list[Job]) -> Iterator[Outcome]:
    """Take jobs from `waiting`. If a process ends, those that were under way go to `suspects`."""
    running: dict[Future[Outcome], Job] = {}
    with _pool(batch, workers) as pool:
        try:
            while waiting or running:
                while waiting and len(running) < 2 * workers:
                    future = pool.submit(_do, waiting[0])
                    running[future] = waiting.popleft()
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    yield future.result()
                    del running[future]
        except BrokenProcessPool:
            suspects.extend(running.values())


@contextmanager
def _pool(batch: Batch, workers: int) -> Iterator[ProcessPoolExecutor]:
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _start_worker, (batch,))
    try:
        yield pool
    except BaseException:  # Ctrl-C must not wait for a large file
        for worker in set(multiprocessing.active_children()) - others:
            worker.kill()
        raise
    finally:
        pool.shutdown(cancel_futures=True)


def _start_worker(batch: Batch) -> None:
    global _batch
    _batch = batch
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)


def _do(job: Job) -> Outcome:
    assert _batch is not None
    return outcome_of(_batch, *job)
