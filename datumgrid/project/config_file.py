"""Reading a config file, with messages that name the line and the remedy."""

import re
import tomllib
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, replace
from importlib.resources import files
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from datumgrid.errors import InputError, list_problems, suggest
from datumgrid.files import read_bytes
from datumgrid.findings import Finding, Kind
from datumgrid.io.points.extract.decoding import decoded
from datumgrid.project.grid_settings import Extent, SubgridError
from datumgrid.project.settings import CONFIG_FORMAT, RunSettings, Settings

CONFIG_NAME = "datumgrid.toml"
_CONTRADICTIONS = Kind.SWAPPED_FILES, Kind.PLATE, Kind.VELOCITY_AXES, Kind.ROTATION


@dataclass(frozen=True)
class Config:
    """A config file: its text and its checked settings."""

    path: Path
    text: str
    settings: Settings
    findings: list[Finding]

    def accepting(self, kinds: Collection[Kind]) -> "Config":
        """Return the config as if its gate accepted these findings too."""
        if not kinds:
            return self
        names = sorted({*self.settings.gate.accept, *(kind.label for kind in kinds)})
        gate = self.settings.gate.model_copy(update={"accept": names})
        return replace(self, settings=self.settings.model_copy(update={"gate": gate}))

    def locate(self, *key: str) -> str:
        """Return the file and line of a key, for an error message."""
        return _locate(self.path, self.text, key)


def bundled_config() -> Path:
    """Return the path of the Thai config that ships with the package."""
    return Path(str(files("datumgrid.config") / "thailand.toml"))


def load_config(path: Path) -> Config:
    """Read and check a config, given as a file or as the folder that holds it."""
    if path.is_dir():
        if not (path / CONFIG_NAME).exists():
            raise InputError(f"{path}: this folder has no {CONFIG_NAME}. `datumgrid init` writes one for your data.")
        path = path / CONFIG_NAME
    data = read_bytes(path)
    try:
        text = decoded(str(path), data, None)
    except InputError:
        raise InputError(f"{path}: the config is not UTF-8 text. Save it as UTF-8.") from None
    text = re.sub(r"\r\n?", "\n", text)
    try:
        content = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError, ValueError) as error:
        advice = "Text needs quotes, and a path needs / for \\."
        if "subgrids" in str(error):
            advice = "Add the sub-grid as one more line of the list `subgrids`, like the others."
        raise InputError(f"{path}: not valid TOML: {error}. {advice}") from None
    version = content.get("format_version")
    if isinstance(version, int) and version > CONFIG_FORMAT:
        raise InputError(
            f"{_locate(path, text, ('format_version',))}: config format {version} is newer than this program "
            f"reads ({CONFIG_FORMAT}). Upgrade datumgrid."
        )
    return checked_config(_migrated(content), path, text)


def notify_in(path: Path) -> list[str]:
    """Return `run.notify` from a config that may not load, by reading its [run] section alone."""
    with suppress(InputError, ValueError, KeyError):
        data = read_bytes(path / CONFIG_NAME if path.is_dir() else path)
        section = re.search(r"(?ms)^\[run].*?(?=^\[|\Z)", decoded(str(path), data, None))
        entries = tomllib.loads(section[0] if section else "")["run"]["notify"]
        return RunSettings.model_validate({"notify": entries}).notify
    return []


def checked_config(content: dict[str, Any], path: Path, text: str = "") -> Config:
    """Check a config's content. Messages name the path and, where it has a `text`, the line."""
    findings: list[Finding] = []
    try:
        return Config(path, text, Settings.model_validate(content, context=findings), findings)
    except ValidationError as error:
        # A misspelt key also makes the right one missing; its own message says more.
        faults = sorted(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
        raise InputError(list_problems([_explain(path, text, dict(fault)) for fault in faults])) from None


def _migrated(content: dict[str, Any]) -> dict[str, Any]:
    """Return a config in today's keys. Up to version 1.4.0, `heed_witnesses = false` overruled the contradictions."""
    gate = content.get("gate")
    if not isinstance(gate, dict) or not isinstance(gate.get("heed_witnesses"), bool):
        return content
    gate = dict(gate)
    if not gate.pop("heed_witnesses") and isinstance(names := gate.get("accept", []), list):
        gate["accept"] = [*names, *(kind.label for kind in _CONTRADICTIONS)]
    return content | {"gate": gate}


def _explain(path: Path, text: str, fault: dict[str, Any]) -> str:
    key = tuple(part for part in fault["loc"] if isinstance(part, str))
    where = _locate(path, text, key)
    name = ".".join(key)
    if isinstance(error := fault.get("ctx", {}).get("error"), SubgridError):
        return f"{_locate_subgrid(path, text, error.index)}: {error}"
    if key[:2] == ("grid", "subgrids") and len(fault["loc"]) > 2:
        where = _locate_subgrid(path, text, fault["loc"][2])
    if fault["type"] == "extra_forbidden":
        return f"{where}: unknown key '{name}'. {_nearest_key(key)}"
    if fault["type"] == "missing":
        return f"{where}: '{name}' is missing. Add it{' as 1' if name == 'format_version' else ''}."
    if fault["type"] == "value_error":
        return f"{where}: {name + ': ' if name else ''}{fault['ctx']['error']}"
    given = repr(fault["input"])
    if "://" in given or "notify" in key:  # it may hold a password
        given = "of the wrong kind"
    return f"{where}: {name} is {given}. {fault['msg'].replace('Input should', 'It should')}."


def section_keys() -> dict[str, list[str]]:
    return {
        name: list(kind.model_fields)
        for name, field in Settings.model_fields.items()
        for kind in (field.annotation, *get_args(field.annotation))
        if isinstance(kind, type) and issubclass(kind, BaseModel)
    }


def _nearest_key(key: tuple[str, ...]) -> str:
    if key[:2] == ("grid", "subgrids"):
        is_nested = key[-1] == "subgrids"
        return (
            "List every sub-grid as [[grid.subgrids]]: its edges say what it lies in."
            if is_nested
            else suggest(key[-1], Extent.model_fields)
        )
    sections = section_keys()
    if homes := [f"[{section}]" for section, keys in sections.items() if key[-1] in keys]:
        return f"It belongs under {' or '.join(homes)}."
    return suggest(key[-1], sections[key[0]] if len(key) > 1 else Settings.model_fields)


def _locate_subgrid(path: Path, text: str, index: int) -> str:
    """Return the file, and the line on which a sub-grid starts, whether as a section or in braces."""
    lines = [
        number
        for number, line in enumerate(text.split("\n"), 1)
        for _ in re.findall(r"\[\[\s*grid\.subgrids\s*]]|\{\s*\w+_(?:deg|arcsec)\b", line.partition("#")[0])
    ]
    return f"{path}, line {lines[index]}" if index < len(lines) else str(path)


def _locate(path: Path, text: str, key: tuple[str, ...]) -> str:
    """Return the file, and the line of the key or else of its section."""
    section: tuple[str, ...] = ()
    best = 0
    for number, line in enumerate(text.split("\n"), 1):
        match = re.match(r"\s*(\[)?\s*([^\s=\]#\[]+)\s*[=\]]", line)
        if match is None:
            continue
        parts = tuple(part.strip("\"'") for part in match[2].split("."))
        section = parts if match[1] else section
        here = parts if match[1] else section + parts
        if here == key[: len(here)]:
            best = number
    return f"{path}, line {best}" if best else str(path)
