"""What this user's datumgrid keeps about an output folder. It lies outside that folder, which is published."""

import hashlib
import json
import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from datumgrid.files import own_data_folder, replacing, write_json


def records_folder(out: Path) -> Path:
    """Return the folder for the records of an output folder, which is made if need be."""
    folder = own_data_folder() / "outputs" / hashlib.sha256(os.fsencode(out.resolve())).hexdigest()[:16]
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    return folder


@dataclass(frozen=True)
class LastBuild:
    """The config and the key of the last build, with which `approve` and `withdraw` sign, push and send alerts."""

    config: Path | None = None
    sign: Path | None = None

    @classmethod
    def of(cls, out: Path) -> "LastBuild":
        with suppress(OSError, ValueError, TypeError):
            paths = json.loads((records_folder(out) / "last_build.json").read_bytes())
            return cls(**{key: Path(path) for key, path in paths.items()})
        return cls()

    def remember(self, out: Path) -> None:
        """Store it. If that cannot be done, those commands must be given both."""
        paths = {key: str(path.absolute()) for key, path in vars(self).items() if path}
        with suppress(OSError, UnicodeError), replacing(records_folder(out) / "last_build.json") as scratch:
            write_json(scratch, paths)
