"""Timing and peak memory, of functions and of whole commands."""

import subprocess
import time
import tracemalloc
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import psutil


@dataclass
class Measured:
    seconds: float
    peak_mb: float
    result: Any = None


def measure(function, repeats=5, scale=1.0):
    """The best of several runs, and the peak of its Python and NumPy allocations from one more."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - started)
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return Measured(min(times) * scale, peak / 1e6, result)


def measure_command(command, repeats, poll_seconds=0.005, **options):
    """The best of several runs after one to warm up. Memory is the resident size of the whole process tree."""
    peak = _watched_run(command, poll_seconds, options)
    runs = []
    for _ in range(repeats):
        started = time.perf_counter()
        done = subprocess.run(command, check=True, capture_output=True, text=True, **options)
        runs.append(Measured(time.perf_counter() - started, peak / 1e6, done))
    return min(runs, key=lambda run: run.seconds)


def measure_once(command, poll_seconds=0.05, **options):
    started = time.perf_counter()
    peak = _watched_run(command, poll_seconds, options)
    return Measured(time.perf_counter() - started, peak / 1e6)


def _watched_run(command, poll_seconds, options):
    process, peak = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, **options), 0
    while process.poll() is None:
        with suppress(psutil.NoSuchProcess):
            peak = max(peak, sum(each.memory_info().rss for each in [process, *process.children(recursive=True)]))
        time.sleep(poll_seconds)
    assert process.returncode == 0, command
    return peak
