"""The operations of the EPSG dataset, and of the other registers that PROJ holds."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyproj
from pyproj.crs import CoordinateOperation  # type: ignore[attr-defined]

from datumgrid.arrays import Bools, Floats
from datumgrid.errors import InputError
from datumgrid.geodesy.area import WORLD, Area
from datumgrid.geodesy.crs import frame_name
from datumgrid.geodesy.frames import Frame
from datumgrid.geodesy.proj_database import query
from datumgrid.model.components import Component, Model
from datumgrid.model.coverage import Limits
from datumgrid.model.time_functions import AtOwnEpoch, Constant
from datumgrid.published.operation import End, ProjOperation, proj_operation

_REFERENCE_EPOCH = "1049"  # EPSG's code for the one epoch at which a time-specific operation holds
_HORIZONTAL = "GeographicCRS", "GeodeticCRS", "ProjectedCRS"
_BETWEEN_DATUMS = """
    SELECT operation.code, operation.name, operation.accuracy, min(extent.name)
    FROM coordinate_operation_view AS operation
    JOIN geodetic_crs AS source ON (source.auth_name, source.code) = (source_crs_auth_name, source_crs_code)
    JOIN geodetic_crs AS target ON (target.auth_name, target.code) = (target_crs_auth_name, target_crs_code)
    JOIN usage ON (object_table_name, object_auth_name, object_code) = (table_name, 'EPSG', operation.code)
    JOIN extent ON (extent.auth_name, extent.code) = (extent_auth_name, extent_code)
    WHERE operation.auth_name = 'EPSG' AND NOT operation.deprecated
        AND (source.datum_code, target.datum_code) IN (VALUES (?1, ?2), (?2, ?1))
    GROUP BY operation.code
    ORDER BY operation.accuracy IS NULL, operation.accuracy, operation.code
"""


def load_operation(code: str, notes: list[str]) -> Model:
    """Load the operation with a code such as EPSG:1812."""
    authority, number = code.split(":")
    try:
        found = CoordinateOperation.from_authority(authority, number)
    except pyproj.exceptions.CRSError:
        is_crs = query("SELECT 1 FROM crs_view WHERE auth_name = ? AND code = ?", authority, number)
        raise InputError(
            f"{code} is {'a CRS, and ' if is_crs else 'no file, and '}no operation that PROJ knows. "
            "Give --from and --to without --model, and the operations between those frames are listed."
        ) from None
    source, target = _frames(code, found)
    # The grid must be on this machine, or PROJ might fetch it.
    if missing := [grid.short_name for grid in found.grids if not Path(grid.full_name).is_file()]:
        raise InputError(
            f"{code} needs the grid {missing[0]}, which is not installed. Download it, and give it as --model."
        )
    if not (definition := found.to_proj4()):
        raise InputError(f"{code}: PROJ cannot apply {found.name}, whose method is {found.method_name}.")
    if query(
        "SELECT 1 FROM coordinate_operation_view WHERE auth_name = ? AND code = ? AND deprecated", authority, number
    ):
        notes.append(f"{code} is deprecated: its register has withdrawn it, most often for a wrong value.")
    area = Area(*found.area_of_use.bounds) if found.area_of_use else WORLD

    def is_beyond(lat_deg: Floats, lon_deg: Floats) -> Bools:
        return np.asarray(~area.contains(lat_deg, lon_deg))

    operation = ProjOperation(
        proj_operation(code, definition),
        End.of(source, has_own_order=True),
        End.of(target, has_own_order=True),
        f"{found.name}, {_accuracy(found.accuracy)}",
        Limits(area, "beyond the area of use"),
        all(len(frame.declared.axis_info) == 3 for frame in (source, target)),
        is_beyond,
    )
    if years := [float(each.value) for each in found.params if each.code == _REFERENCE_EPOCH]:
        source, target = (replace(frame, epoch_year=years[0]) for frame in (source, target))
    has_time = "+t_epoch" in definition or "+proj=defmodel" in definition
    time = AtOwnEpoch(is_source_static=False) if has_time else Constant()
    return Model(source, target, (Component(operation, time),))


def _frames(code: str, operation: CoordinateOperation) -> tuple[Frame, Frame]:
    content = operation.to_json_dict()
    if operation.type_name == "Conversion":
        raise InputError(f"{code} is a conversion, {operation.name}, which changes no datum. See --projection.")
    ends = [content.get(f"{side}_crs", {}) for side in ("source", "target")]
    if not all(each.get("type") in _HORIZONTAL for each in ends):
        raise InputError(
            f"{code}, {operation.name}, is no shift between two horizontal frames. "
            "For heights above sea level, give the geoid's file as --geoid or --out-geoid."
        )
    texts = ("{authority}:{code}".format(**each["id"]) if "id" in each else json.dumps(each) for each in ends)
    source, target = (Frame(frame_name(text), text) for text in texts)
    return source, target


def _accuracy(accuracy_m: float | None) -> str:
    return "no stated accuracy" if accuracy_m is None or accuracy_m < 0 else f"stated accuracy {accuracy_m:g} m"


def operations_between(first: Frame, second: Frame) -> list[str]:
    """Return a line for each of EPSG's operations between two frames, either way, the most accurate first."""
    codes = [
        datum.to_json_dict().get("id", {}).get("code") for each in (first, second) if (datum := each.declared.datum)
    ]
    rows = query(_BETWEEN_DATUMS, *codes) if len(set(codes) - {None}) == 2 else []
    return [f"EPSG:{code}: {name}, {_accuracy(accuracy_m)}, for {area}" for code, name, accuracy_m, area in rows]
