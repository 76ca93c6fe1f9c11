"""Finding the files of layers in an input, which may be an archive."""

import zipfile
from dataclasses import dataclass
from pathlib import Path

from datumgrid.io.layer_formats import SIGNATURE_BYTES, ZIP_SIGNATURE, LayerFormat, format_by_signature
from datumgrid.io.layers import stamp_text
from datumgrid.io.layers.formats import module_of
from datumgrid.io.layers.formats.shapefile import PARTS
from datumgrid.io.layers.inputs import archives
from datumgrid.io.layers.run import Run

_PARTS = {
    "shp": PARTS,
    "tab": (".dat", ".map", ".id", ".ind"),
    "mif": (".mid",),
    "gml": (".xsd", ".gfs"),
    "gpkg": (".gpkg-wal",),  # which holds the newest rows of a file that a GIS has open
}


@dataclass(frozen=True)
class LayerInput:
    """The files of layers in the input: itself, or those that it was unpacked to."""

    paths: dict[str, Path]  # by their names
    members: list[str]  # all of an archive's files, in its order
    others: dict[str, Path]  # those that belong to no layer


def is_archive(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(4) == ZIP_SIGNATURE and zipfile.is_zipfile(file)


def open_input(source: Path, layer_format: LayerFormat, run: Run) -> LayerInput:
    """Unpack the input if it is an archive, and return its files."""
    paths = {source.name: source}
    members = list[str]()
    others = {}
    if is_archive(source):
        members = archives.unpack(source, folder := run.scratch_file(f"{source.stem}.gdb"), run)
        paths = {name: folder / name for name in archives.datasets_among(members, layer_format)}
        run.members = set(members)
        others = {name: folder / name for name in members if not any(_is_part(name, each) for each in paths)}
    if snapshot := getattr(module_of(layer_format), "snapshot", None):
        paths = {name: snapshot(path, run) for name, path in paths.items()}
    return LayerInput(paths, members, others)


def _is_part(member: str, dataset: str) -> bool:
    """Return whether a file belongs to this layer: as its folder's file, or under its name."""
    is_inside = dataset == "." or member.lower().startswith(f"{dataset.lower()}/")
    return is_inside or member.lower() in (dataset.lower(), *lower_part_names(dataset))


def lower_part_names(dataset: str) -> list[str]:
    """Return the names, in lower case, of the files that belong to a layer's main one."""
    stem, _, suffix = dataset.lower().rpartition(".")
    names = dataset.lower() + stamp_text.SUFFIX, *(stem + ending for ending in _PARTS.get(suffix, ()))
    return [name for name in names if name != dataset.lower()]


def main_file_of(path: Path) -> Path | None:
    """Return the layer that a file is a part of, as a .dbf is of its .shp, if that lies beside it."""
    for suffix in _PARTS:
        for main in (path.with_suffix(f".{suffix}"), path.with_suffix(f".{suffix.upper()}")):
            if path.name.lower() in lower_part_names(main.name) and main.is_file():
                with main.open("rb") as file:  # a .tab may be only a table
                    return main if format_by_signature(file.read(SIGNATURE_BYTES)) else None
    return None


def parts_beside(path: Path) -> dict[str, Path]:
    """Return the other files of a layer, by their names. Most formats have none."""
    beside = sorted(path.parent.iterdir()) if path.suffix.lower()[1:] in _PARTS else []
    return {each.name: each for each in beside if each.name != path.name and _is_part(each.name, path.name)}


def part_names(path: Path) -> dict[str, str]:
    """Return the names that a layer's other files would have, for a place that cannot be listed."""
    endings = _PARTS.get(path.suffix.lower()[1:], ())
    names = [path.stem + (ending.upper() if path.suffix.isupper() else ending) for ending in endings]
    return {name: name for name in names if name != path.name}
