"""Run every comparison and print the table, as Markdown."""

import os
import platform
import tempfile
from itertools import chain
from pathlib import Path

from threadpoolctl import threadpool_info, threadpool_limits

from benchmarks import commands, layers, methods, tables
from benchmarks.scaling import thailand
from datumgrid.release.reading import open_release


def comparisons(folder):
    yield from commands.whole_build(folder)
    yield from commands.start_up(folder)
    release = open_release(folder / "data" / "processed").folder
    yield from tables.ten_million_points(folder, release)
    yield from tables.published_grid(folder, release)
    yield from layers.parcels(folder, release)
    yield from layers.archive(folder, release)
    _, plan = thailand()
    with threadpool_limits(1):
        yield from chain(
            methods.kriging(plan),
            methods.idw(plan, folder),
            methods.natural_neighbour(plan),
            methods.global_methods(plan),
        )
        yield from methods.million_points(release)
    yield from commands.ten_times_the_size(folder)


def speed(ratio):
    return f"{1 / ratio:.3g}× faster" if ratio < 1 else f"{ratio:.3g}× as long"


kernels = {each["architecture"] for each in threadpool_info() if each["internal_api"] == "openblas"}
print(
    f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}, OpenBLAS {', '.join(kernels)}\n"
)
print("| work | peer | ours | peer's | ratio | goal | peak MB: ours, peer's | largest gap |\n" + "| --- " * 8 + "|")
with tempfile.TemporaryDirectory() as scratch:
    for work, name, ours, peer, goal, gap in comparisons(Path(scratch)):
        ratio = ours.seconds / peer.seconds
        verdict = "none" if goal is None else f"{speed(goal)}: {'met' if ratio <= goal else 'MISSED'}"
        cells = [work, name, f"{ours.seconds:.2f} s", f"{peer.seconds:.2f} s", speed(ratio), verdict]
        print("|", " | ".join([*cells, f"{ours.peak_mb:,.0f}, {peer.peak_mb:,.0f}", gap]), "|", flush=True)
