"""Reading an NTv2 file. It needs no GDAL, which the client may lack."""

import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import BinaryIO

import numpy as np

from datumgrid.geodesy.frames import Frame
from datumgrid.io.grids.published.model_file import ModelFile
from datumgrid.io.grids.published.rasters import STRIP_NODES, Band, Raster, Strip

_RECORD_BYTES, _HEADER_RECORDS = 16, 11
_BANDS = Band("latitude_offset", "arc-second"), Band("longitude_offset", "arc-second", {"positive_value": "west"})


@dataclass(frozen=True)
class Ntv2:
    """The file's grids. Its frames are no more than two labels and two ellipsoids."""

    labels: list[str]
    frames: tuple[Frame, Frame] | None  # None if it gives no ellipsoids
    rasters: list[Raster]


def read_ntv2(file: ModelFile) -> Ntv2:
    """Read the headers. Every grid's nodes must be there."""
    with file.path.open("rb") as stream:
        overview = _header(stream, file)
        order = "<" if overview[0][0] else ">"
        if (unit := _text(overview[3])) != "SECONDS":
            raise file.refusal(f"its GS_TYPE is {unit!r}, and PROJ reads only SECONDS.")
        (count,) = struct.unpack(f"{order}i4x", overview[2])
        rasters = [_next_grid(stream, order, file) for _ in range(count)]
    if not rasters:
        raise file.damage("it holds no grid")
    labels = [_text(each) for each in overview[5:7]]
    return Ntv2(labels, _frames(labels, struct.unpack(f"{order}4d", b"".join(overview[7:])), file), rasters)


def _header(stream: BinaryIO, file: ModelFile) -> list[bytes]:
    values = [stream.read(_RECORD_BYTES)[8:] for _ in range(_HEADER_RECORDS)]
    if len(values[-1]) < 8:
        raise file.damage("it is cut short")
    return values


def _text(value: bytes) -> str:
    return "".join(filter(str.isprintable, value.decode("latin-1"))).strip()


def _frames(labels: list[str], axes_m: Sequence[float], file: ModelFile) -> tuple[Frame, Frame] | None:
    ellipsoids = axes_m[:2], axes_m[2:]
    if not all(6.3e6 < minor_m <= major_m < 6.4e6 for major_m, minor_m in ellipsoids):
        return None
    if labels[0].casefold() == labels[1].casefold() or not all(labels):
        labels = [f"the {side} of {file.path.name}" for side in ("source", "target")]
    source, target = (
        Frame(label, f"+proj=longlat +a={major_m!r} +b={minor_m!r}")
        for label, (major_m, minor_m) in zip(labels, ellipsoids, strict=True)
    )
    return source, target


def _next_grid(stream: BinaryIO, order: str, file: ModelFile) -> Raster:
    """Its nodes run north and west from its south-east corner, and its longitudes count west."""
    header = b"".join(_header(stream, file)[4:])
    south, north, east, west, lat_step, lon_step, nodes = struct.unpack(f"{order}6di4x", header)
    cells = [(north - south) / lat_step, (west - east) / lon_step] if min(lat_step, lon_step) > 0 else [0, 0]
    if not (np.greater(cells, 0).all() and np.prod(np.rint(cells) + 1) == nodes):
        raise file.damage("a grid's edges do not fit its count of nodes")
    shape = round(cells[0]) + 1, round(cells[1]) + 1
    strips = partial(_strips, file.path, stream.tell(), shape, order)
    if stream.seek(nodes * _RECORD_BYTES, 1) > file.path.stat().st_size:
        raise file.damage("it is cut short")
    first_node_deg = np.array([-east, south]) / 3600
    step_deg = np.array([-lon_step, lat_step]) / 3600
    return Raster(None, {}, _BANDS, first_node_deg, step_deg, shape, strips)


def _strips(path: Path, start: int, shape: tuple[int, int], order: str, places: Sequence[int]) -> Iterator[Strip]:
    rows, columns = shape
    strip_rows = max(1, STRIP_NODES // columns)
    with path.open("rb") as stream:
        stream.seek(start)
        for top in range(0, rows, strip_rows):
            count = min(strip_rows, rows - top) * columns
            nodes = np.fromfile(stream, f"{order}f4", 4 * count).reshape(-1, columns, 4)
            yield Strip(top, np.moveaxis(nodes, 2, 0)[places].astype(np.float32))
