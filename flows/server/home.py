"""Where Prefect keeps its database. The user's own is never opened unasked, since opening it migrates it."""

import os
import tomllib
from contextlib import suppress
from pathlib import Path

from platformdirs import user_data_path


def choose_home() -> None:
    """Set the folder for Prefect's own data. Call it before Prefect is imported."""
    if not (os.environ.get("PREFECT_HOME") or os.environ.get("PREFECT_API_URL") or _profile_names_a_server()):
        home = user_data_path("datumgrid", appauthor=False) / "prefect"
        home.mkdir(parents=True, exist_ok=True)
        os.environ["PREFECT_HOME"] = str(home)
        for name in ("PREFECT_PROFILE", "PREFECT_PROFILES_PATH"):  # a profile could name their database
            os.environ.pop(name, None)


def _profile_names_a_server() -> bool:
    path = Path(os.environ.get("PREFECT_PROFILES_PATH") or "~/.prefect/profiles.toml")
    with suppress(OSError, RuntimeError, ValueError, LookupError, TypeError):
        content = tomllib.loads(path.expanduser().read_text(encoding="utf-8"))
        return bool(content["profiles"][os.environ.get("PREFECT_PROFILE") or content["active"]]["PREFECT_API_URL"])
    return False
