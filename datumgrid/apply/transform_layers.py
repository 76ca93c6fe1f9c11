"""Transforming a file of layers: the output takes its place whole, or not at all."""

import re
import shutil
import tempfile
import zipfile
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path

from datumgrid.apply.layers import DRAWING, KINDS, SHAPEFILE, Kind
from datumgrid.apply.layers.mover import Mover
from datumgrid.apply.layers.shapefile import PARTS, parts_of
from datumgrid.errors import InputError, counted
from datumgrid.files import check_destination, explaining_locks, flush_to_disk
from datumgrid.points.decoding import to_utf8

_UTF8_NAME = 0x800  # a flag of a zip file's member
_OTHER_GEODATA = re.compile(r"(?i)\.(gpkg|dxf|dwg|kml|kmz|gpx|geojson|fgb|tab|mif|tiff?|zip)$")


def check_layer_destination(source: Path, kind: Kind, destination: Path | None) -> Path:
    others = [] if kind is DRAWING else [each for each in KINDS if each.driver and each is not kind]
    if destination is None:
        raise InputError(f"{source} is a {kind.name}. Name the moved one, as in -o moved{kind.suffixes[0]}.")
    check_destination(destination, source, [suffix for each in (kind, *others) for suffix in each.suffixes])
    if any(path.exists() and path.samefile(source) for path in _stale(destination)):
        raise InputError(f"{destination}: that would replace parts of the input. Give -o another name.")
    return destination


def transform_layers(source: Path, kind: Kind, destination: Path, mover: Mover) -> None:
    suffix = destination.suffix.lower()
    module = kind.module if suffix in kind.suffixes else "through_gdal"
    try:
        rewrite = import_module(f"datumgrid.apply.layers.{module}").rewrite
    except ModuleNotFoundError as error:
        raise InputError(f'{source}: this needs {error.name}. Install it with: pip install "datumgrid[gis]"') from None

    with tempfile.TemporaryDirectory(prefix=".datumgrid-", dir=destination.parent) as scratch:
        old, new = Path(scratch, "old"), Path(scratch, "new")
        new.mkdir()
        is_zipped = kind is SHAPEFILE and zipfile.is_zipfile(source)
        sources = list(_unpack(source, old, new if suffix == ".zip" else None, mover)) if is_zipped else [source]
        if len(sources) > 1 and suffix not in (".zip", ".gpkg"):
            raise mover.refusal(f"it holds {len(sources)} Shapefiles. Write a .zip or a .gpkg.")
        for path in sources:
            name = path.relative_to(old) if is_zipped else Path(f"{destination.stem}.shp")
            target = new / (name if suffix == ".zip" else destination.name)
            target.parent.mkdir(parents=True, exist_ok=True)
            rewrite(path, target, mover)
        _check_whole(mover)
        written = [Path(shutil.make_archive(str(new), "zip", new))] if suffix == ".zip" else list(new.iterdir())
        for path in written:
            flush_to_disk(path)
        with explaining_locks(destination):
            for stale in _stale(destination):
                stale.unlink(missing_ok=True)
            for path in sorted(written, key=lambda path: path.name == destination.name):
                path.replace(destination if suffix == ".zip" else destination.with_name(path.name))


def _check_whole(mover: Mover) -> None:
    if unmoved := ", ".join(f"{kind} ({count:,})" for kind, count in mover.unmoved.items()):
        if not mover.options.allow_unmoved:
            raise mover.refusal(
                f"these cannot be moved: {unmoved}. Nothing was written, as it would be half in each frame. "
                "Explode or remove them, or leave them where they are with --allow-unmoved."
            )
        mover.note(f"NOT MOVED, and so still in {mover.journey.start.frame.name}: {unmoved}.")
    if not mover.layers:
        raise mover.refusal("it holds no layer with geometries.")
    for layer in mover.layers:
        if count := layer.account.left_out:
            ids = ", ".join(map(str, layer.account.left_out_ids)) + " …" * (count > len(layer.account.left_out_ids))
            mover.note(f"Left out {counted(count, 'feature')} of {layer.name or mover.label}, outside the grid: {ids}.")


def _stale(destination: Path) -> list[Path]:
    """What belongs to the file being replaced, and would be taken for part of the new one."""
    if destination.suffix.lower() == ".shp":
        parts = parts_of(destination)  # the .shp first, so that a lock on it stops us before anything is lost
        return [parts[each] for each in PARTS if each in parts and parts[each].name.startswith(destination.stem)]
    return [destination.with_name(destination.name + suffix) for suffix in ("-wal", "-shm", "-journal")]


def _unpack(source: Path, old: Path, new: Path | None, mover: Mover) -> Iterator[Path]:
    """Yields each Shapefile. Members that belong to none go straight to `new`."""
    try:
        with zipfile.ZipFile(source) as archive:
            members = [each for each in archive.infolist() if not each.is_dir() and "__MACOSX" not in each.filename]
            names = _member_names(members, mover)
            shapefiles = [name for name in names if name.lower().endswith(".shp")]
            parts = {name[:-4].lower() + suffix for name in shapefiles for suffix in PARTS}
            if sum(each.file_size for each in members) > shutil.disk_usage(old.parent).free / 2:
                raise mover.refusal("there is too little room beside the output to unpack it.")
            for member, name in zip(members, names, strict=True):
                member.filename = name
                if name.lower() in parts:
                    archive.extract(member, old)
                elif new:
                    mover.unmoved.update([name] if _OTHER_GEODATA.search(name) else [])
                    archive.extract(member, new)
                else:
                    mover.note(f"{name} is no part of a Shapefile, and is not in the output.")
    except (zipfile.BadZipFile, RuntimeError, NotImplementedError, EOFError) as error:
        raise mover.refusal(f"the zip file cannot be unpacked ({error}). Unpack it yourself.") from None
    yield from sorted(path for path in old.rglob("*") if path.suffix.lower() == ".shp")


def _member_names(members: list[zipfile.ZipInfo], mover: Mover) -> list[str]:
    """Windows writes them in its own code page, which Python takes for cp437."""
    plain = [each for each in members if not each.flag_bits & _UTF8_NAME]
    raw = b"\n".join(each.filename.encode("cp437") for each in plain)
    decoded = to_utf8(f"{mover.label}, the names in it", raw, mover.options.encoding, []).decode().split("\n")
    names = dict(zip(plain, decoded, strict=False))
    return [names.get(each, each.filename).replace("\\", "/") for each in members]
