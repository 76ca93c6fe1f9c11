"""Loading a published model, whatever its kind."""

import re
from dataclasses import replace
from pathlib import Path

from datumgrid.geodesy.frames import Frame
from datumgrid.model.components import Model
from datumgrid.published.epsg import load_operation
from datumgrid.published.grids import IS_A_GEOID, Frames, load_geotiff, load_ntv2
from datumgrid.published.json_models import load_json
from datumgrid.published.model_file import Kind, ModelFile


def is_code(text: str) -> bool:
    """Return whether a text names an operation in a register, as EPSG:1304 does, and not a file."""
    return re.fullmatch(r"[A-Za-z]{2,}::?\w+", text) is not None and not Path(text).exists()


def load_published(text: str, notes: list[str], named: Frames | None = None, label: str = "") -> Model:
    """Load a model from its file or its code. The `named` frames take the place of its own."""
    if is_code(text):
        label = text.upper().replace("::", ":")
        model = load_operation(label, notes)
    else:
        label = label or text
        model = _load_file(ModelFile(Path(text), label), named)
    if named:
        _check_named(model, named, label, notes)
    source, target = named or (model.source, model.target)
    return replace(model, source=source, target=target, label=label, is_published=True)


def _load_file(file: ModelFile, named: Frames | None) -> Model:
    if file.label.isdigit() and not file.path.exists():
        raise file.refusal(f"there is no such file. For EPSG's operation of that number, write EPSG:{file.label}.")
    if file.path.is_dir():
        raise file.refusal("this is a folder. Give a model's file or, for a release, --release.")
    if file.kind is Kind.NTV2:
        return load_ntv2(file, named)
    if file.kind is Kind.GEOTIFF:
        return load_geotiff(file, named)
    if file.kind is Kind.JSON:
        return load_json(file)
    if file.kind is Kind.GTX:
        raise file.refusal(IS_A_GEOID)
    raise file.refusal("this is no NTv2 or GeoTIFF grid, and no tinshift or defmodel JSON file.")


def _check_named(model: Model, named: Frames, label: str, notes: list[str]) -> None:
    """Warn if the ellipsoids, which are all that an NTv2 file can be held to, are not those of the named frames."""
    own = model.source, model.target
    if not all(map(Frame.shares_ellipsoid, own, named)):
        is_reversed = all(map(Frame.shares_ellipsoid, own, named[::-1]))
        notes.append(
            f"WRONG FRAMES? {label} says that it is from {own[0].name} to {own[1].name}, whose ellipsoids are not "
            f"those of {named[0].name} and {named[1].name}." + " Name its source first." * is_reversed
        )
