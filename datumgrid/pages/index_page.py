"""The output folder's index.html, for whoever follows a link to it."""

import csv
import io
from contextlib import suppress
from pathlib import Path
from typing import Any

from datumgrid.errors import DatumgridError
from datumgrid.files import replacing, write_text
from datumgrid.io.grids import SUFFIXES, defmodel, geoid, grid_file, proj
from datumgrid.pages.rendering import render
from datumgrid.release import layout
from datumgrid.release.codec.loading import kind_of
from datumgrid.release.reading import Release, releases_in


def write_index(out: Path, latest: Release) -> None:
    """Write the index page of an output folder. A page of that name that someone else wrote is left alone."""
    path = out / layout.INDEX
    if path.is_dir() or (path.exists() and layout.INDEX_MARK.encode() not in path.read_bytes()):
        return
    others = [each for each in reversed(releases_in(out)) if each.folder.name != latest.folder.name]
    method = latest.manifest["recommended"]
    text = render(
        "index.html.jinja",
        layout=layout,
        proj=proj,
        geoid=geoid,
        defmodel=defmodel.MODEL,
        latest=_summary(latest),
        others=list(map(_summary, others)),
        grids={name: grid_file(name, method) for name in SUFFIXES},
    )
    with replacing(path) as scratch:
        write_text(scratch, text)


def _summary(release: Release) -> dict[str, Any]:
    """Return a release's row of the index. A damaged or partly pulled release is listed with what it has."""
    cases: dict[str, dict[str, str]] = {}
    with suppress(DatumgridError):
        text = release.checked(layout.VALIDATION).read_text(encoding="utf-8")
        cases = {row["case"]: row for row in csv.DictReader(io.StringIO(text))}
    return {
        "id": release.folder.name,
        "link": f"{layout.RELEASES}/{release.folder.name}/",
        "manifest": release.manifest,
        "files": {name for name in release.files if (release.folder / name).exists()},
        "cases": cases,
        "kind": kind_of(release),
    }
