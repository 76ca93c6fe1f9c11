"""Checked, published datum transformations.

The names in `__all__` are the whole Python interface. Every submodule is internal.
"""

from typing import TYPE_CHECKING

from datumgrid.errors import DatumgridError, InputError

if TYPE_CHECKING:
    from datumgrid.transformer import Result, Transformer

__version__ = "1.0.0"
__all__ = ["DatumgridError", "InputError", "Result", "Transformer"]


def __getattr__(name: str) -> object:
    # Loaded on first use, so that `datumgrid --help` does not wait for NumPy and PROJ.
    if name in ("Result", "Transformer"):
        from datumgrid import transformer

        return getattr(transformer, name)
    raise AttributeError(f"module 'datumgrid' has no attribute {name!r}")
