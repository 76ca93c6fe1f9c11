"""Refusing, before any work, a build that this machine cannot hold."""

from pathlib import Path

import psutil

from datumgrid.building.config_file import Config
from datumgrid.errors import InputError

_BYTES_PER_NODE = 600
_BYTES_PER_STATION_PAIR = 80  # for the global methods' matrices
_CONTAINER_LIMIT = Path("/sys/fs/cgroup/memory.max")


def check_grid_fits(config: Config) -> None:
    lattice = config.settings.grid.lattice
    if shortage := _shortage(lattice.size * _BYTES_PER_NODE):
        raise InputError(
            f"{config.locate('grid', 'spacing_arcsec')}: a grid of {lattice.rows:,} x {lattice.columns:,} nodes is too "
            f"large: {shortage}. Raise spacing_arcsec or shrink the extent."
        )


def check_global_methods_fit(config: Config, sites: int) -> None:
    if shortage := _shortage(sites**2 * _BYTES_PER_STATION_PAIR):
        raise InputError(
            f"{config.locate('methods')}: {sites:,} stations are too many for the splines and collocation: "
            f"{shortage}. Set global_station_limit lower, to skip them."
        )


def _shortage(needed_bytes: int) -> str:
    limit = _CONTAINER_LIMIT.read_text().strip() if _CONTAINER_LIMIT.exists() else ""
    memory = min(psutil.virtual_memory().total, int(limit) if limit.isdigit() else 2**63)
    if needed_bytes <= memory:
        return ""
    return f"that needs about {needed_bytes / 1e9:,.0f} GB of memory, and this machine has {memory / 1e9:.0f} GB"
