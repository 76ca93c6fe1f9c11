"""The grid formats, by the folder that each has in a release. A new format is one module and one line here.

A module has `write(path, product)`. Modules load on first use, since some of their libraries are slow to import.
"""

from collections.abc import Iterable
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from datumgrid.cores import on_threads

if TYPE_CHECKING:
    from datumgrid.io.grids.product import Product

SUFFIXES = {"netcdf": ".nc", "cscs": ".txt", "ntv2": ".gsb", "geotiff": ".tif"}


def grid_file(format_name: str, method: str) -> str:
    """Return the path of a method's grid inside a release."""
    return f"{format_name}/{method}{SUFFIXES[format_name]}"


def grid_files(format_name: str, method: str, files: Iterable[str]) -> list[str]:
    """Return the files that hold a method's grid. A format with no nesting has a folder of sub-grids."""
    return [
        file for file in files if file == grid_file(format_name, method) or file.startswith(f"{format_name}/{method}/")
    ]


def write_all(folder: Path, product: "Product") -> None:
    """Write one method's grid in every format."""

    def write(name: str) -> None:
        (folder / name).mkdir(exist_ok=True)
        import_module(f"{__name__}.{name}").write(folder / grid_file(name, product.residual.method), product)

    on_threads(write, list(SUFFIXES))
