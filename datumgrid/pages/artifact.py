"""A run's verdict as Markdown, for Prefect's own pages."""

import re
from collections.abc import Sequence
from typing import Any

from datumgrid.errors import list_names

_CHANGES = {
    "files_added": "New files",
    "files_changed": "Changed files",
    "files_removed": "Files that have gone",
    "stations_added": "New stations",
    "stations_removed": "Stations that have gone",
    "earthquakes_added": "New earthquakes",
    "earthquakes_removed": "Earthquakes that have gone",
}


def render_artifact(verdict: str, manifest: dict[str, Any] | None, figures: Sequence[str]) -> str:
    """Return the verdict, and then the gate's figures, the changes and the findings of any build."""
    sections = {"Verdict": verdict.splitlines()}
    if manifest:
        changes = manifest.get("changes") or {}
        named = {label: changes.get(key) for key, label in _CHANGES.items()}
        named["Moved stations"] = [station["name"] for station in changes.get("stations_moved", [])]
        sections["The gate"] = list(figures)
        sections["Changes"] = [f"{label}: {list_names(names)}." for label, names in named.items() if names]
        sections["Findings"] = [f"{finding['name']}: {finding['text']}" for finding in manifest.get("findings", [])]
    return "\n\n".join(f"## {title}\n\n{_listed(lines)}" for title, lines in sections.items())


def _listed(lines: Sequence[str]) -> str:
    return "\n".join(f"- {_as_text(line)}" for line in lines) or "None."


def _as_text(line: str) -> str:
    """Keep a name or a path from being read as Markdown or as HTML."""
    return re.sub(r"[\\`*_\[\]<>&#|~]", r"\\\g<0>", " ".join(line.split()))
