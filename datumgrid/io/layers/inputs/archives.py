"""Zip files of layers, KMZ among them."""

import re
import shutil
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterable
from pathlib import Path, PurePosixPath

from datumgrid.io.layer_formats import FILE_GEODATABASE, LAYER_FORMATS, LayerFormat
from datumgrid.io.layers import limits
from datumgrid.io.layers.run import Run
from datumgrid.io.points.extract.decoding import decoded

_UTF8_NAME = 0x800  # a flag of a zip file's member
_GEODATA = re.compile(r"(?i)\.(shp|gpkg|dxf|dwg|kml|kmz|gpx|geojson|fgb|tab|mif|gml|gdbtable|tiff?|ecw|la[sz]|zip)$")
# Files with these suffixes are often something else, so they never make an archive a layer.
_AMBIGUOUS = ".json", ".csv", ".tsv", ".txt", ".parquet"


def datasets_among(names: Iterable[str], layer_format: LayerFormat) -> list[str]:
    """Return the members that are layers of this format. A File Geodatabase is a folder of members."""
    if layer_format is FILE_GEODATABASE:
        folders = (str(PurePosixPath(name).parent) for name in names if name.lower().endswith(".gdbtable"))
        return list(dict.fromkeys(folders))
    suffixes = tuple(each for each in layer_format.suffixes if each not in _AMBIGUOUS)
    return [name for name in names if name.lower().endswith(suffixes)]


def format_in_archive(path: Path) -> LayerFormat | None:
    """Return the format of the layers in a zip file, or None if it holds none, as a workbook does not."""
    with zipfile.ZipFile(path) as archive:
        names = [each.filename.replace("\\", "/") for each in _members(archive)]
    return next((each for each in LAYER_FORMATS if datasets_among(names, each)), None)


def is_geodata(name: str) -> bool:
    """Return whether a member's name says that it holds coordinates."""
    return bool(_GEODATA.search(name))


def unpack(source: Path, folder: Path, run: Run) -> list[str]:
    """Unpack the archive, and return its members' names in their order."""
    try:
        with zipfile.ZipFile(source) as archive:
            members = _members(archive)
            _check_limits(members, source.stat().st_size, shutil.disk_usage(run.scratch).free, run)
            names = _member_names(members, run)
            for member, name in zip(members, names, strict=True):
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                with archive.open(member) as packed, (folder / name).open("wb") as file:
                    shutil.copyfileobj(packed, file)
    except (zipfile.BadZipFile, zlib.error, RuntimeError, NotImplementedError, EOFError) as error:
        raise run.refusal(f"the zip file cannot be unpacked ({error}). Unpack it yourself.") from None
    return names


def pack(folder: Path, order: list[str], destination: Path) -> None:
    """Zip a folder's files. Those named in `order` come first, since a KMZ opens at its first KML file."""
    names = sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file())
    places = {name: place for place, name in enumerate(order)}
    with zipfile.ZipFile(destination, "w", zipfile.ZIP_DEFLATED) as archive:
        for name in sorted(names, key=lambda name: places.get(name, len(places))):
            archive.write(folder / name, name)


def _members(archive: zipfile.ZipFile) -> list[zipfile.ZipInfo]:
    return [each for each in archive.infolist() if each.filename[-1:] not in "/\\" and "__MACOSX" not in each.filename]


def _check_limits(members: list[zipfile.ZipInfo], packed_bytes: int, free_bytes: int, run: Run) -> None:
    """Refuse by the sizes that the archive declares. Python's zipfile never unpacks more than those."""
    size_bytes = sum(each.file_size for each in members)
    unpacked = f"it unpacks to {limits.size_text(size_bytes)}"
    advice = "If it is sound, unpack it yourself."
    if len(members) > limits.MAX_ARCHIVE_MEMBERS:
        raise run.refusal(f"it has {len(members):,} files, over the limit of {limits.MAX_ARCHIVE_MEMBERS:,}. {advice}")
    if size_bytes > limits.MAX_UNPACKED_BYTES:
        raise run.refusal(f"{unpacked}, over the limit of {limits.size_text(limits.MAX_UNPACKED_BYTES)}. {advice}")
    if size_bytes > max(limits.SMALL_ARCHIVE_BYTES, limits.MAX_PACKING_RATIO * packed_bytes):
        raise run.refusal(f"{unpacked}, over the limit of {limits.MAX_PACKING_RATIO} times its own size. {advice}")
    if size_bytes > free_bytes / 2:
        raise run.refusal(f"{unpacked}, and there is too little room beside the output for that.")


def _member_names(members: list[zipfile.ZipInfo], run: Run) -> list[str]:
    """Return the names as relative paths. Windows writes them in its own code page, which Python takes for cp437."""
    plain = [each for each in members if not each.flag_bits & _UTF8_NAME]
    raw = b"\n".join(each.filename.encode("cp437") for each in plain)
    lines = decoded(f"{run.label}, the names in it", raw, run.options.encoding).split("\n")
    spellings = dict(zip(plain, lines, strict=False))
    parts = (re.split(r"[/\\]", spellings.get(each, each.filename)) for each in members)
    names = ["/".join(part for part in each if part.strip(".") and not part.endswith(":")) or "_" for each in parts]
    if twice := [name for name, count in Counter(map(str.casefold, names)).items() if count > 1]:
        raise run.refusal(f"it holds two files named {twice[0]}, and one would replace the other. Rename one.")
    return names
