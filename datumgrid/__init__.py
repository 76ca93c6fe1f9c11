"""Checked, published datum transformations.

The names in `__all__` are the whole Python interface. Every submodule is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from datumgrid.errors import DatumgridError, InputError
from datumgrid.findings import Finding, RefusalError
from datumgrid.installs import is_client, needed_by
from datumgrid.version import __version__ as __version__

if TYPE_CHECKING:
    from datumgrid.library.building import build as build
    from datumgrid.library.fitting import fit as fit
    from datumgrid.library.fitting import fit_geoid as fit_geoid
    from datumgrid.library.fitting import fit_motion as fit_motion
    from datumgrid.library.model import Model as Model
    from datumgrid.library.transformer import Result, Transformer
    from datumgrid.project.job import Ending as Ending

__all__ = ["DatumgridError", "Finding", "InputError", "RefusalError", "Result", "Transformer"]
if not is_client():
    __all__ += ["Ending", "Model", "build", "fit", "fit_geoid", "fit_motion"]

# These load on first use, so that `datumgrid --help` does not wait for NumPy and PROJ.
_HOMES = {
    "Result": "library.transformer",
    "Transformer": "library.transformer",
    "Model": "library.model",
    "fit": "library.fitting",
    "fit_geoid": "library.fitting",
    "fit_motion": "library.fitting",
    "build": "library.building",
    "Ending": "project.job",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'datumgrid' has no attribute {name!r}")
    with needed_by(f"datumgrid.{name}"):
        return getattr(import_module(f"datumgrid.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
