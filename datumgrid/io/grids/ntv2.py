"""The total shift as NTv2. Its longitudes count positive west, and its first node is the south-east corner."""

import re
import struct
from pathlib import Path

import numpy as np

from datumgrid.geodesy.frames import Frame
from datumgrid.io.grids.product import Labels, Product
from datumgrid.model.total_shift import TotalShift

_UNKNOWN_ACCURACY = -1.0
_Records = dict[str, int | float | str]


def write(path: Path, product: Product) -> None:
    """Write the total shift as an NTv2 file."""
    write_shift(path, product.total, product.step.source, product.labels)


def write_shift(path: Path, total: TotalShift, source: Frame, labels: Labels) -> None:
    """Write any shift from the source frame to that of the labels."""
    grids, target = total.grids, labels.frame
    date = f"{labels.created:%d%m%Y}"
    source_name, target_name = _system_names(source, target)
    header: _Records = {
        "NUM_OREC": 11,
        "NUM_SREC": 11,
        "NUM_FILE": len(grids.specs),
        "GS_TYPE": "SECONDS",
        "VERSION": "NTv2.0",
        "SYSTEM_F": source_name,
        "SYSTEM_T": target_name,
        "MAJOR_F": float(source.axes_m[0]),
        "MINOR_F": float(source.axes_m[1]),
        "MAJOR_T": float(target.axes_m[0]),
        "MINOR_T": float(target.axes_m[1]),
    }
    accuracies = (
        grids.split(total.accuracy_m) if total.accuracy_m is not None else [_UNKNOWN_ACCURACY] * len(grids.specs)
    )
    with path.open("wb") as file:
        file.writelines(map(_record, header, header.values()))
        for index, (spec, shift_arcsec) in enumerate(zip(grids.specs, grids.split(total.shift_arcsec), strict=True)):
            parent = grids.parents[index]
            header = {
                "SUB_NAME": grids.names[index],
                "PARENT": "NONE" if parent is None else grids.names[parent],
                "CREATED": date,
                "UPDATED": date,
                "S_LAT": float(spec.south_arcsec),
                "N_LAT": float(spec.north_arcsec),
                "E_LONG": float(-spec.east_arcsec),
                "W_LONG": float(-spec.west_arcsec),
                "LAT_INC": float(spec.spacing_arcsec),
                "LONG_INC": float(spec.spacing_arcsec),
                "GS_COUNT": spec.size,
            }
            nodes = np.empty((*spec.shape, 4), "<f4")
            fields = nodes[:, ::-1].transpose(2, 0, 1)
            fields[0] = shift_arcsec[0]
            fields[1] = -shift_arcsec[1]
            fields[2:] = accuracies[index]
            file.writelines(map(_record, header, header.values()))
            file.write(nodes.data)
        file.write(_record("END", 0))


def _record(key: str, value: int | float | str) -> bytes:
    if isinstance(value, str):
        return f"{key:<8}{value:<8}".encode("ascii")
    return f"{key:<8}".encode("ascii") + struct.pack("<i4x" if isinstance(value, int) else "<d", value)


def _system_names(source: Frame, target: Frame) -> tuple[str, str]:
    """Return what the header calls the two ends. Those of one frame are told apart by their epochs, as in E2021_93."""
    names = _short_name(source.name, "SOURCE"), _short_name(target.name, "TARGET")
    if names[0] == names[1] and source.epoch_year and target.epoch_year:
        return f"E{source.epoch_year:.2f}".replace(".", "_"), f"E{target.epoch_year:.2f}".replace(".", "_")
    return names


def _short_name(name: str, fallback: str) -> str:
    return re.sub(r"[^A-Za-z0-9_-]", "", name)[:8] or fallback
