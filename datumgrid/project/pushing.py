"""Pushing a project's latest release to where its config says."""

from collections.abc import Sequence
from pathlib import Path

from datumgrid import progress
from datumgrid.errors import counted
from datumgrid.findings import Policy
from datumgrid.project.config_file import Config
from datumgrid.release import layout
from datumgrid.release.pushing import push


def push_if_set(config: Config, out: Path, accept: Sequence[str]) -> None:
    """Push the latest release, if the config names a destination."""
    if (url := config.settings.run.push) and (out / layout.LATEST).exists():
        release, sent = push(out, url, Policy.of([*accept, *config.settings.gate.accept]), config.path.parent)
        if sent:
            progress.step(f"Pushed {counted(sent, 'file')}: {url} offers {release.folder.name}")
