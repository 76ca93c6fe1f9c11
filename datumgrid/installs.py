"""What to install for something that this installation lacks."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path

from datumgrid.errors import InputError

_EXTRAS = {"ezdxf": "gis", "pyogrio": "gis", "rasterio": "gis", "obstore": "s3", "prefect_dask": "dask"}


def is_client() -> bool:
    """Return whether this is datumgrid-client, which only pulls and applies releases."""
    return find_spec("datumgrid.project") is None


def advice_for(module: str | None) -> str:
    """Return a sentence that says how to get a missing module."""
    package = (module or "").partition(".")[0]
    if extra := _EXTRAS.get(package):
        distribution = "datumgrid-client" if is_client() else "datumgrid"
        return f'needs {package}. Install it with: pip install "{distribution}[{extra}]"'
    if is_client():
        return (
            "needs the whole of datumgrid, and datumgrid-client only pulls and applies releases. Run pip uninstall "
            "datumgrid-client, and then pip install datumgrid from its clone or its wheel."
        )
    return f"needs {module}, which is missing. Install datumgrid again."


@contextmanager
def needed_by(what: Path | str) -> Iterator[None]:
    """Turn a missing module into the advice to install it."""
    try:
        yield
    except ModuleNotFoundError as error:
        raise InputError(f"{what}: this {advice_for(error.name)}") from None
