"""Where Prefect keeps its database. The user's own is never opened unasked, since opening it migrates it."""

import os
import sys
import tomllib
from contextlib import suppress
from pathlib import Path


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
    usual = {"win32": ("LOCALAPPDATA", "AppData/Local"), "darwin": ("XDG_DATA_HOME", "Library/Application Support")}
    variable, in_home = usual.get(sys.platform, ("XDG_DATA_HOME", ".local/share"))
    return Path(os.environ.get(variable, "").strip() or Path.home() / in_home, "datumgrid", "prefect")


def _profile_names_a_server() -> bool:
    path = Path(os.environ.get("PREFECT_PROFILES_PATH") or "~/.prefect/profiles.toml")
    with suppress(OSError, RuntimeError, ValueError, LookupError, TypeError):
        content = tomllib.loads(path.expanduser().read_text(encoding="utf-8"))
        return bool(content["profiles"][os.environ.get("PREFECT_PROFILE") or content["active"]]["PREFECT_API_URL"])
    return False
