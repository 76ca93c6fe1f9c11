"""Loading a published model, whatever its kind, and holding it to the frames that it is said to join."""

import re
import shlex
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from datumgrid.arrays import Floats
from datumgrid.findings import Finding, Kind
from datumgrid.geodesy.datum_names import Fit, Mention, Place, mentions
from datumgrid.geodesy.datums import datum_key
from datumgrid.geodesy.frames import Frame
from datumgrid.io.grids.published.epsg import load_operation
from datumgrid.io.grids.published.grids import load_grid
from datumgrid.io.grids.published.json_models import load_json
from datumgrid.io.grids.published.known_shifts import has_own_heights, known_shifts
from datumgrid.io.grids.published.model_file import FileKind, Frames, ModelFile
from datumgrid.model.model import Model

_SLACK_M, _TIMES_THE_KNOWN = 100, 2  # EPSG's shifts for one datum can differ by as much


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
        model = _load_file(ModelFile(Path(text), label), named, findings)
    if named:
        findings += _against_named(model, named, label)
    source, target = named or (model.source, model.target)
    return replace(
        model, source=source, target=target, label=label, is_published=True, origin=f"model {Path(label).name}"
    )


def _load_file(file: ModelFile, named: Frames | None, findings: list[Finding]) -> Model:
    if file.label.isdigit() and not file.path.exists():
        raise file.refusal(f"there is no such file. For EPSG's operation of that number, write EPSG:{file.label}.")
    if file.path.is_dir():
        raise file.refusal("this is a folder. Give a model's file or, for a release, --release.")
    if file.kind is FileKind.OTHER:
        raise file.refusal("this is no NTv2 or GeoTIFF grid, and no tinshift or defmodel JSON file.")
    if file.kind is FileKind.JSON:
        return load_json(file, named)
    model, grid = load_grid(file, named)
    findings += _beyond_its_frames(model, named, grid.axes.to_angles(grid.samples[:2]), file.label)
    return model


def _against_named(model: Model, named: Frames, label: str) -> Iterator[Finding]:
    """Hold the frames that the user has named to the model's own ellipsoids, and to the order of its own names."""
    own = model.source, model.target
    if model.shift is None:
        if not all(map(_names, own, named)) and own != named:
            text = f"{label} says that its velocities are in {own[0].name}, and those of another frame differ."
            yield Finding(Kind.MODEL_FRAMES, f"{text} Name no frame after it.")
        return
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
    yield Finding(Kind.MODEL_FRAMES, text)


def _names(own: Frame, named: Frame) -> bool:
    """Return whether a model's own datum, or the label that stands for one, is that of a named frame."""
    return any(datum.fit(named) >= Fit.FAMILY for datum in _datums_of(own))


def _datums_of(frame: Frame) -> list[Mention]:
    if datum_key(frame.declared):
        return [Mention.of_crs(frame.crs)]
    return mentions(frame.name, Place.BESIDE_THE_WORD_DATUM)


def _beyond_its_frames(model: Model, named: Frames | None, nodes_deg: Floats, label: str) -> Iterator[Finding]:
    """Find a grid that moves its nodes much further than its two frames lie apart."""
    if model.shift is None:
        return
    moved = model.shift.spatial.displace(nodes_deg[0], nodes_deg[1], None, 1)
    shifts_m = np.hypot(*model.source.offset_m(nodes_deg[0], nodes_deg[1], moved.lat_deg, moved.lon_deg))
    if not (shifts_m > _SLACK_M).any():
        return
    shift_m = float(np.nanmedian(shifts_m))
    source, target = named or (model.source, model.target)
    apart_m = _apart_m(source, target, nodes_deg)
    if apart_m is not None and shift_m > _TIMES_THE_KNOWN * apart_m + _SLACK_M:
        yield Finding(
            Kind.MODEL_FRAMES,
            f"{label} moves points by {shift_m:,.0f} m, which is far more than {source.name} and {target.name} lie "
            "apart. It may be a geoid, be in another unit, or join other frames: ask its publisher.",
        )


def _apart_m(source: Frame, target: Frame, nodes_deg: Floats) -> float | None:
    """Return the most that EPSG puts between two frames at these places, or None if nothing is known of that."""
    first, second = (
        next((Frame(datum.name, datum.crs_texts[0]) for datum in _datums_of(frame)), None) for frame in (source, target)
    )
    if first is None:
        return None
    if second is None:  # one modern frame is followed by another on its ellipsoid
        return 0.0 if has_own_heights(first) and source.shares_ellipsoid(target) else None
    if datum_key(first.declared) == datum_key(second.declared):
        return 0.0 if source.shares_ellipsoid(target) else None
    points = np.vstack([nodes_deg, np.zeros(nodes_deg.shape[1])])
    results = (known.apply(points) for known in known_shifts(first, second))
    shifts_m = [np.hypot(*first.offset_m(points[0], points[1], moved[0], moved[1])) for moved in results]
    return float(np.nanmax(shifts_m)) if np.isfinite(shifts_m).any() else None
