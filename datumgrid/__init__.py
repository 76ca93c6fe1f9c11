"""Checked, published datum transformations.

The names in `__all__` are the whole Python interface. Every submodule is internal.
"""

from typing import TYPE_CHECKING

from datumgrid.errors import DatumgridError, InputError
from datumgrid.findings import Finding, RefusalError
from datumgrid.version import __version__ as __version__

if TYPE_CHECKING:
    from datumgrid.library.transformer import Result, Transformer

__all__ = ["DatumgridError", "Finding", "InputError", "RefusalError", "Result", "Transformer"]


def __getattr__(name: str) -> object:
    # Loaded on first use, so that `datumgrid --help` does not wait for NumPy and PROJ.
    if name in ("Result", "Transformer"):
        from datumgrid.library import transformer

        return getattr(transformer, name)
    raise AttributeError(f"module 'datumgrid' has no attribute {name!r}")
