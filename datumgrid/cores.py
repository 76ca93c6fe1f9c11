"""Spreading independent pieces of work over this machine's cores."""

import os
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from functools import cache
from typing import Any, TypeVar

_T = TypeVar("_T")
# Like `map`: the results come in order, wherever they are worked out.
Spread = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]
_MOST_THREADS = 8
_IDLE_SECONDS = 10  # after which a worker ends, even if its parent was killed


def core_count() -> int:
    """Return how many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def on_one_thread(work: Callable[[Any], Any], job: Any) -> Any:
    """Run the jobs in turn with one BLAS thread, which gives the same bits wherever the work is done."""
    from threadpoolctl import threadpool_limits

    threadpool_limits(1, "blas")
    return work(job)


def on_threads(work: Callable[[Any], None], jobs: Sequence[Any]) -> None:
    """Run the jobs on threads. This suits work that releases Python's lock, as NumPy and PROJ do."""
    if len(jobs) <= 1:
        deque(map(work, jobs), 0)
        return
    pool = lasting_threads("arrays", min(core_count(), _MOST_THREADS))
    futures = [pool.submit(work, job) for job in jobs]
    try:
        deque(map(Future.result, futures), 0)
    finally:
        settle(futures)


def lasting_threads(purpose: str, count: int) -> ThreadPoolExecutor:
    """Return a pool that is kept for one purpose, since PROJ opens its database and its grids anew in each thread."""
    return _pool(os.getpid(), purpose, count)  # a fork has no threads


@cache
def _pool(process_id: int, purpose: str, count: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(count, purpose)


def settle(futures: Iterable[Future[Any]]) -> None:
    """Cancel the jobs that have not begun and wait for the others, so that none writes while a caller clears up."""
    wait([future for future in futures if not future.cancel()])


def one_ahead(items: Iterator[_T]) -> Generator[_T, None, None]:
    """Yield the same items, making each next one on another thread while the caller uses this one."""
    with ThreadPoolExecutor(1) as pool:
        item = next(items, None)
        while item is not None:
            following = pool.submit(next, items, None)
            yield item
            item = following.result()


def on_all_cores(work: Callable[[Any], Any], jobs: Sequence[Any]) -> Iterator[Any]:
    """Run the jobs in processes, since small matrices hold Python's lock. A few jobs are run here instead."""
    if len(jobs) <= 4 or core_count() == 1:
        yield from map(work, jobs)
        return
    from loky import get_reusable_executor

    pool = get_reusable_executor(core_count(), timeout=_IDLE_SECONDS)
    waiting = deque[Future[Any]]()
    for job in jobs:
        waiting.append(pool.submit(on_one_thread, work, job))
        if len(waiting) > 2 * core_count():  # small batches keep memory low, and Ctrl-C quick
            yield waiting.popleft().result()
    while waiting:
        yield waiting.popleft().result()
