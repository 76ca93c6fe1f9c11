"""Where Prefect keeps its database. The user's own is never opened unasked, since opening it migrates it."""

import os
import tempfile
import tomllib
from contextlib import suppress
from pathlib import Path

from datumgrid.errors import DatumgridError
from datumgrid.files import own_data_folder

_ROOM_MEGABYTES = 8


def choose_home() -> None:
    """Set the folder for Prefect's own data. Call it before Prefect is imported."""
    if not (os.environ.get("PREFECT_HOME") or os.environ.get("PREFECT_API_URL") or _profile_names_a_server()):
        home = _own_home()
        home.mkdir(parents=True, exist_ok=True)
        os.environ["PREFECT_HOME"] = str(home)
        for name in ("PREFECT_PROFILE", "PREFECT_PROFILES_PATH"):  # a profile could name their database
            os.environ.pop(name, None)


def use_the_homes_database() -> None:
    """Overrule any other database, which a prefect.toml, a pyproject.toml or a .env in the working folder may name."""
    home = Path(os.environ.get("PREFECT_HOME") or _own_home()).expanduser().absolute()
    os.environ.pop("PREFECT_API_DATABASE_CONNECTION_URL", None)
    os.environ["PREFECT_SERVER_DATABASE_CONNECTION_URL"] = f"sqlite+aiosqlite:///{home}/prefect.db"


def _own_home() -> Path:
    return own_data_folder() / "prefect"


def check_room() -> None:
    """Stop if the database in our own home cannot grow, which the server reports only as its own failure."""
    home = Path(os.environ.get("PREFECT_HOME") or _own_home()).expanduser()
    largest_bytes = max((path.stat().st_size for path in home.glob("prefect.db*")), default=0)
    try:
        with tempfile.TemporaryFile(dir=home, buffering=0) as file:
            file.seek(largest_bytes)
            for _ in range(_ROOM_MEGABYTES):
                file.write(bytes(1024**2))
    except OSError as error:
        raise DatumgridError(
            f"The history of runs cannot be written in {home} ({error.strerror}). "
            "Free some disk space, or name a folder on another disk as PREFECT_HOME."
        ) from None


def _profile_names_a_server() -> bool:
    path = Path(os.environ.get("PREFECT_PROFILES_PATH") or "~/.prefect/profiles.toml")
    with suppress(OSError, RuntimeError, ValueError, LookupError, TypeError):
        content = tomllib.loads(path.expanduser().read_text(encoding="utf-8"))
        return bool(content["profiles"][os.environ.get("PREFECT_PROFILE") or content["active"]]["PREFECT_API_URL"])
    return False
