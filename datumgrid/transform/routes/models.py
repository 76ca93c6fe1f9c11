"""The models that a user names: releases, and those that others publish."""

import shlex
from collections.abc import Sequence
from pathlib import Path

from datumgrid.errors import InputError
from datumgrid.findings import Finding
from datumgrid.io.grids.published.loading import is_code, load_published
from datumgrid.model.model import Model
from datumgrid.release.codec.loading import load_model
from datumgrid.release.reading import open_release
from datumgrid.transform.routes.frame_at_epoch import ends_of, parse_frame_of_model


def release_model(path: Path, method: str | None, label: str) -> Model:
    """Load one method of a release, or of the latest in an output folder."""
    model = load_model(open_release(path), method, label)
    if model.geoid:
        ends = f"--from {shlex.quote(model.target.name)} --to {shlex.quote(model.target.name)}"
        raise InputError(
            f"{path} is a geoid, and moves no coordinates. Give it as --out-geoid or --geoid, with {ends}."
        )
    return model


def published_model(text: str, others: Sequence[Model], findings: list[Finding]) -> Model:
    """Load a file or a code, which may be followed by =SOURCE,TARGET, or by =FRAME if it has only one.

    Those may be frames of the `others`.
    """
    name, _, frames = text.rpartition("=")
    if not name or "/" in frames.partition("@")[0] or Path(text).exists():
        return load_published(text, findings)
    if len(names := frames.split(",")) > 2 or not (is_code(name) or Path(name).exists()):
        raise InputError(f"{text}: there is no such file. To name a model's frames, write FILE=SOURCE,TARGET.")
    ends = [end for model in others for end in ends_of(model)]
    named = [parse_frame_of_model(each, ends, findings) for each in names]
    model = load_published(name, findings, (named[0], named[-1]))
    if model.shift and len(named) == 1:
        raise InputError(f"{name} joins two frames. To name them, write {name}=SOURCE,TARGET.")
    return model
