"""What a build will cost, and refusing before any work one that this machine cannot hold."""

from collections.abc import Callable
from pathlib import Path

import psutil

from datumgrid.cores import core_count
from datumgrid.errors import InputError
from datumgrid.interpolation import METHODS
from datumgrid.model.nested_grids import NestedGrids

_BYTES_PER_NODE = 600
_BYTES_PER_STATION_PAIR = 80  # for the global methods' matrices
_MOST_CONVERTER_VALUES = 16_000_000  # more would not open on a phone
_CONVERTER_VALUES_PER_STATION = 8
_CONTAINER_LIMIT = Path("/sys/fs/cgroup/memory.max")


def check_grid_fits(grids: NestedGrids, locate: Callable[[str], str]) -> None:
    """Refuse grids that would not fit in this machine's memory. `locate` says where a key of [grid] was given."""
    if shortage := _shortage(grids.size * _BYTES_PER_NODE):
        largest = max(grids.specs, key=lambda spec: spec.size)
        is_outer = largest is grids.outer
        where = locate("spacing_arcsec" if is_outer else "subgrids")
        what = "grid" if is_outer else f"{largest.spacing_arcsec:g}″ sub-grid"
        raise InputError(
            f"{where}: a {what} of {largest.rows:,} x {largest.columns:,} nodes is too large: {shortage}. "
            "Raise spacing_arcsec or shrink the extent."
        )


def check_global_methods_fit(sites: int) -> None:
    """Refuse a network too large for the methods that solve for all its stations at once."""
    if shortage := _shortage(sites**2 * _BYTES_PER_STATION_PAIR):
        raise InputError(
            f"{sites:,} stations are too many for the splines and collocation: {shortage}. "
            "Set methods.global_station_limit lower, to skip them."
        )


def nodes_for_converter(bands: int, stations: int) -> int:
    """Return how many nodes a converter page can hold."""
    return (_MOST_CONVERTER_VALUES - _CONVERTER_VALUES_PER_STATION * stations) // bands


def nodes_that_fit() -> int:
    """Return how many nodes fit in half of the memory. The other half is left for everything else."""
    return _memory_bytes() // 2 // _BYTES_PER_NODE


def describe_cost(stations: int, nodes: int, methods: list[str], has_heights: bool) -> str:
    """Estimate what a build will cost, from the rates measured in docs/performance.md."""
    solved_whole = sum(METHODS[method].reach == "all" for method in methods)
    patch_seconds = (0.00025 * stations + 3.5e-6 * nodes) * (1 + has_heights) / core_count()
    seconds = (
        15 + 1e-4 * stations + 1.6e-6 * nodes * (2 + len(methods)) + patch_seconds + 1.2e-6 * solved_whole * stations**2
    )
    memory_bytes = 0.8e9 + 300 * nodes + _BYTES_PER_STATION_PAIR * stations**2 * (solved_whole > 0)
    time = f"{seconds / 60:.0f} minutes" if seconds > 100 else f"{round(seconds, -1):.0f} seconds"
    disk_mb = nodes * len(methods) * 42 / 1e6 + 3
    return (
        f"a build takes about {time} and {memory_bytes / 1e9:.1f} GB of memory, and a release about {disk_mb:,.0f} MB"
    )


def _memory_bytes() -> int:
    limit = _CONTAINER_LIMIT.read_text().strip() if _CONTAINER_LIMIT.exists() else ""
    return min(psutil.virtual_memory().total, int(limit) if limit.isdigit() else 2**63)


def _shortage(needed_bytes: int) -> str:
    memory = _memory_bytes()
    if needed_bytes <= memory:
        return ""
    return f"that needs about {needed_bytes / 1e9:,.0f} GB of memory, and this machine has {memory / 1e9:.0f} GB"
