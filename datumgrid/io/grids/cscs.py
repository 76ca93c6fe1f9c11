"""The residual grid as a Leica CSCS model, in its Generic ASCII form."""

from collections.abc import Sequence
from functools import cache
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from datumgrid.arrays import Floats, Ints
from datumgrid.errors import CheckError
from datumgrid.io.grids.product import Product
from datumgrid.model.grid_spec import GridSpec
from datumgrid.model.nested_grids import NestedGrids
from datumgrid.model.residual_grid import HORIZONTAL, ResidualGrid

DECIMALS = 5
# Applied after a transformation; bilinear; nodes in local geodetic coordinates.
_MODEL_TYPE = "3;0;1"
# Starts at the south-west corner; runs west to east.
_NODE_ORDER = "1;2"
_CHUNK_NODES = 65_536
_ENDINGS = ";", "\r\n"


def paths_of(path: Path, grids: NestedGrids) -> list[Path]:
    """Return the file of each grid. CSCS has no nesting, so the sub-grids lie in a folder beside the outer grid."""
    return [path, *(path.with_suffix("") / f"{name}{path.suffix}" for name in grids.names[1:])]


def write(path: Path, product: Product) -> None:
    """Write the residual grid as Leica CSCS text, in a file for each grid."""
    grid = product.residual
    grids = product.residual.grids
    method = grid.method.upper().replace("_", "-")
    names = [method, *(f"{method}-{name}" for name in grids.names[1:])]
    bands = (grids.split(grid.bands[name]) for name in HORIZONTAL)
    for file, name, spec, *values in zip(paths_of(path, grids), names, grids.specs, *bands, strict=True):
        file.parent.mkdir(exist_ok=True)
        write_one(file, name, spec, values)


def write_one(path: Path, name: str, spec: GridSpec, bands: Sequence[Floats]) -> None:
    """Write one grid of arc-seconds north and east."""
    steps = [np.rint(values.ravel().astype(float) * 10**DECIMALS).astype(np.int64) for values in bands]
    largest_arcsec = max(int(np.abs(values).max()) for values in steps) / 10**DECIMALS
    geometry = spec.west_arcsec, spec.south_arcsec, spec.spacing_arcsec, spec.spacing_arcsec
    header = [
        name,
        _MODEL_TYPE,
        f"{_NODE_ORDER};{spec.rows};{spec.columns}",
        ";".join(f"{value:.12g}" for value in geometry),
        "1" if largest_arcsec < 0.5 else str(9999 + int(largest_arcsec)),  # marks an invalid node
    ]
    with path.open("wb") as file:
        file.write("".join(f"{line}\r\n" for line in header).encode("ascii"))
        for start in range(0, spec.size, _CHUNK_NODES):
            lines = np.hstack(
                [_texts(values[start : start + _CHUNK_NODES], end) for values, end in zip(steps, _ENDINGS, strict=True)]
            )
            file.write(lines.tobytes().translate(None, b"\0"))


def read(path: Path) -> ResidualGrid:
    """Read one grid from CSCS text, as another program would."""
    with path.open("rb") as file:
        name, model_type, order, geometry, invalid = (file.readline().decode().removesuffix("\r\n") for _ in range(5))
        nodes = pyarrow.csv.read_csv(
            pa.BufferReader(file.read()),
            pyarrow.csv.ReadOptions(column_names=HORIZONTAL, use_threads=False),
            pyarrow.csv.ParseOptions(delimiter=";"),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(HORIZONTAL, pa.float64())),
        )
    start, rows, columns = order.rsplit(";", 2)
    west, south, north_spacing, east_spacing = map(float, geometry.split(";"))
    spec = GridSpec(west, south, north_spacing, int(rows), int(columns))
    if (model_type, start, north_spacing, len(nodes)) != (_MODEL_TYPE, _NODE_ORDER, east_spacing, spec.size):
        raise CheckError(f"cscs/{path.name}: the header does not describe its {len(nodes):,} nodes.")
    bands = {key: nodes[key].to_numpy() for key in HORIZONTAL}
    if any((values == float(invalid)).any() for values in bands.values()):
        raise CheckError(f"cscs/{path.name}: a node has the value that marks it invalid.")
    return ResidualGrid(name, NestedGrids.of(spec), bands)


def _texts(steps: Ints, ending: str) -> Ints:
    """Return each value's text as a row of bytes, padded with NULs."""
    whole, decimals = np.divmod(np.abs(steps), 10**DECIMALS)
    starts = _as_rows([f"{sign}{each}." for each in range(whole.max() + 1) for sign in ("", "-")])
    return np.hstack([starts.take(2 * whole + (steps < 0), axis=0), _decimals(ending).take(decimals, axis=0)])


@cache
def _decimals(ending: str) -> Ints:
    digits = np.arange(10**DECIMALS)[:, None] // 10 ** np.arange(DECIMALS)[::-1] % 10 + ord("0")
    return np.hstack([digits.astype(np.uint8), _as_rows([ending]).repeat(len(digits), axis=0)])


def _as_rows(texts: list[str]) -> Ints:
    return np.array(texts, dtype="S").view(np.uint8).reshape(len(texts), -1)
