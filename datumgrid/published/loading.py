"""Loading a published model, whatever its kind."""

import re
import shlex
from dataclasses import replace
from pathlib import Path

from datumgrid.findings import Finding, Kind
from datumgrid.geodesy.crs import datum_key
from datumgrid.geodesy.datum_names import Fit, Mention, Place, mentions
from datumgrid.geodesy.frames import Frame
from datumgrid.model.components import Model
from datumgrid.published.epsg import load_operation
from datumgrid.published.grids import IS_A_GEOID, Frames, load_geotiff, load_ntv2
from datumgrid.published.json_models import load_json
from datumgrid.published.model_file import FileKind, ModelFile


def is_code(text: str) -> bool:
    """Return whether a text names an operation in a register, as EPSG:1304 does, and not a file."""
    return re.fullmatch(r"[A-Za-z]{2,}::?\w+", text) is not None and not Path(text).exists()


def load_published(text: str, findings: list[Finding], named: Frames | None = None, label: str = "") -> Model:
    """Load a model from its file or its code. The `named` frames take the place of its own."""
    if is_code(text):
        label = text.upper().replace("::", ":")
        model = load_operation(label, findings)
    else:
        label = label or text
        model = _load_file(ModelFile(Path(text), label), named)
    if named:
        _check_named(model, named, label, findings)
    source, target = named or (model.source, model.target)
    return replace(
        model, source=source, target=target, label=label, is_published=True, origin=f"model {Path(label).name}"
    )


def _load_file(file: ModelFile, named: Frames | None) -> Model:
    if file.label.isdigit() and not file.path.exists():
        raise file.refusal(f"there is no such file. For EPSG's operation of that number, write EPSG:{file.label}.")
    if file.path.is_dir():
        raise file.refusal("this is a folder. Give a model's file or, for a release, --release.")
    if file.kind is FileKind.NTV2:
        return load_ntv2(file, named)
    if file.kind is FileKind.GEOTIFF:
        return load_geotiff(file, named)
    if file.kind is FileKind.JSON:
        return load_json(file)
    if file.kind is FileKind.GTX:
        raise file.refusal(IS_A_GEOID)
    raise file.refusal("this is no NTv2 or GeoTIFF grid, and no tinshift or defmodel JSON file.")


def _check_named(model: Model, named: Frames, label: str, findings: list[Finding]) -> None:
    """Hold the frames that the user has named to the model's own ellipsoids, and to the order of its own names."""
    own = model.source, model.target
    fits_ellipsoids = all(map(Frame.shares_ellipsoid, own, named))
    fits_them_reversed = all(map(Frame.shares_ellipsoid, own, named[::-1]))
    names_fit_reversed = sum(map(_names, own, named[::-1])) > sum(map(_names, own, named))
    if fits_ellipsoids and not (fits_them_reversed and names_fit_reversed):
        return
    text = f"{label} says that it is from {own[0].name} to {own[1].name}, "
    if fits_them_reversed:
        option = shlex.quote(f"{label}={named[1].name},{named[0].name}")
        text += f"which is the reverse of {named[0].name} to {named[1].name}. Name its source first: --model {option}."
    else:
        text += f"whose ellipsoids are not those of {named[0].name} and {named[1].name}. Name the frames that it joins."
    findings.append(Finding(Kind.MODEL_FRAMES, text))


def _names(own: Frame, named: Frame) -> bool:
    """Return whether a model's own datum, or the label that stands for one, is that of a named frame."""
    if datum_key(own.declared):
        return Mention.of_crs(own.crs).fit(named) >= Fit.FAMILY
    return any(datum.fit(named) >= Fit.FAMILY for datum in mentions(own.name, Place.BESIDE_THE_WORD_DATUM))
