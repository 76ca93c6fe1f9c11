"""The operations of the EPSG dataset, and of the other registers that PROJ holds."""

import json
import re
import shlex
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache, partial
from itertools import combinations
from pathlib import Path

import numpy as np
import pyproj
from pyproj.crs import CoordinateOperation  # type: ignore[attr-defined]

from datumgrid.arrays import Bools, Floats
from datumgrid.errors import MOST_LISTED, InputError
from datumgrid.findings import Finding, Kind
from datumgrid.geodesy.area import WORLD, Area
from datumgrid.geodesy.crs import frame_name
from datumgrid.geodesy.datums import datum_code, datum_key
from datumgrid.geodesy.frames import Frame
from datumgrid.geodesy.proj_database import query
from datumgrid.io.grids.published.contents import MODELS
from datumgrid.io.grids.published.grid_file import read_grid
from datumgrid.io.grids.published.json_models import gaps_of_json
from datumgrid.io.grids.published.model_file import FileKind, ModelFile
from datumgrid.io.grids.published.nodes import Gaps
from datumgrid.io.grids.published.operation import End, ProjOperation, proj_operation
from datumgrid.model.components import Component, Status
from datumgrid.model.coverage import Limits
from datumgrid.model.model import Model
from datumgrid.model.time_functions import AtOwnEpoch, Constant

_REFERENCE_EPOCH = "1049"  # EPSG's code for the one epoch at which a time-specific operation holds
_ACCURACIES_APART = 10  # times the sum of two stated accuracies, which are often too hopeful
_HORIZONTAL = "GeographicCRS", "GeodeticCRS", "ProjectedCRS"
_BETWEEN_DATUMS = """
    SELECT 'EPSG:' || operation.code, operation.name, operation.accuracy, min(extent.name)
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


def load_operation(code: str, findings: list[Finding]) -> Model:
    """Load the operation with a code such as EPSG:1304, and find any reason that the register gives to doubt it."""
    model = operation_model(code)
    others = shlex.join(["--from", model.source.name, "--to", model.target.name])
    advice = f"To list the others, give {others} and no --model."
    if query(
        "SELECT 1 FROM coordinate_operation_view WHERE auth_name = ? AND code = ? AND deprecated", *code.split(":")
    ):
        text = f"{code} is deprecated: its register has withdrawn it, most often for a wrong value. {advice}"
        findings.append(Finding(Kind.OPERATION, text))
    if disagreement := _disagreement(code):
        findings.append(Finding(Kind.OPERATION, f"{code} is {disagreement}. {advice}"))
    assert model.shift and isinstance(model.shift.spatial, ProjOperation)
    gaps = [each for grid in _found(code).grids for each in _gaps_in(Path(grid.full_name), model)]
    shift = Component(replace(model.shift.spatial, gaps=gaps), model.shift.time)
    return replace(model, components=(shift,))


def _gaps_in(path: Path, model: Model) -> list[Gaps]:
    """Return the gaps in one of an operation's grids. One on another ellipsoid than the source's is read at the end."""
    file = ModelFile(path, str(path))
    if file.kind is FileKind.OTHER:  # NTv1 and NADCON's own forms, which only PROJ reads
        return []
    if file.kind is FileKind.JSON:
        return gaps_of_json(file)
    grid = read_grid(file, MODELS)
    return grid.gaps(is_in_target=grid.frame is not None and not grid.frame.shares_ellipsoid(model.source))


@lru_cache(maxsize=128)
def operation_model(code: str, with_heights: bool = False) -> Model:
    """Return an operation as a model. `with_heights` makes a horizontal Helmert shift move heights too."""
    found = _found(code)
    source, target = _frames(code, found)
    # The grid must be on this machine, or PROJ might fetch it.
    if missing := _missing_grids(found):
        raise InputError(
            f"{code} needs the grid {missing[0]}, which is not installed. Download it, and give it as "
            "--model or put it in PROJ's folder of user data."
        )
    if not (definition := found.to_proj4()):
        raise InputError(f"{code}: PROJ cannot apply {found.name}, whose method is {found.method_name}.")
    if with_heights := with_heights and not found.grids and "geogoffset" not in definition:
        definition = re.sub(r"\+step \+proj=(?:push|pop) \+v_3", "", definition)
    area = Area(*found.area_of_use.bounds) if found.area_of_use else WORLD
    operation = ProjOperation(
        proj_operation(code, definition),
        End.of(source, has_own_order=True),
        End.of(target, has_own_order=True),
        f"{found.name}, {_accuracy(found.accuracy)}",
        Limits(area, "beyond the area of use"),
        with_heights or all(len(frame.declared.axis_info) == 3 for frame in (source, target)),
        partial(_is_beyond, area),
    )
    if years := [float(each.value) for each in found.params if each.code == _REFERENCE_EPOCH]:
        source, target = (replace(frame, epoch_year=years[0]) for frame in (source, target))
    has_time = "+t_epoch" in definition or "+proj=defmodel" in definition
    time = AtOwnEpoch(is_source_static=False) if has_time else Constant()
    return Model(source, target, (Component(operation, time),))


def _missing_grids(operation: CoordinateOperation) -> list[str]:
    return [grid.short_name for grid in operation.grids if not Path(grid.full_name).is_file()]


def _found(code: str) -> CoordinateOperation:
    """Return an operation with PROJ's names for its grids, unless they are installed under the register's own."""
    authority, number = code.split(":")
    try:
        as_registered = CoordinateOperation.from_authority(authority, number)
        by_proj = CoordinateOperation.from_authority(authority, number, use_proj_alternative_grid_names=True)  # type: ignore[call-arg]
        return as_registered if _missing_grids(by_proj) and not _missing_grids(as_registered) else by_proj
    except pyproj.exceptions.CRSError:
        is_crs = query("SELECT 1 FROM crs_view WHERE auth_name = ? AND code = ?", *code.split(":"))
        raise InputError(
            f"{code} is {'a CRS' if is_crs else 'no file'}, and no operation that PROJ knows. "
            "Give --from and --to without --model, and the operations between those frames are listed."
        ) from None


def is_null(code: str) -> bool:
    """Return whether an operation moves nothing."""
    return _found(code).to_proj4() == "+proj=noop"


def _is_beyond(area: Area, lat_deg: Floats, lon_deg: Floats) -> Bools:
    return np.asarray(~area.contains(lat_deg, lon_deg))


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
    lines = []
    for code, name, accuracy_m, area in rows_between(first, second):
        lines.append(f"{code}: {name}, {_accuracy(accuracy_m)}, for {area}")
        with suppress(InputError):  # one that cannot be applied here is still worth knowing of
            if len(lines) <= MOST_LISTED and (words := _disagreement(code)):
                lines[-1] += f"; BUT {words}"
    return lines


@lru_cache(maxsize=32)
def rows_between(first: Frame, second: Frame) -> list[tuple[str, str, float | None, str]]:
    """Return the code, the name, the accuracy and the area of each operation between two frames, either way."""
    codes = datum_code(first.declared), datum_code(second.declared)
    return query(_BETWEEN_DATUMS, *codes) if len(set(codes) - {None}) == 2 else []


def _disagreement(code: str) -> str:
    """Return how far an operation is from the others between its frames, if it is alone and they agree.

    They are compared at the middle of its area. The register holds such faults: EPSG:1812 is one.
    """
    model = operation_model(code)
    area = model.main.limits.area
    middle = np.array([(area.south_deg + area.north_deg) / 2]), np.array([area.centre_lon_deg])
    results = {}  # by code: the metres north and east that it moves the point, and its accuracy
    for other, _, accuracy_m, _ in rows_between(model.source, model.target):
        with suppress(InputError):
            theirs = operation_model(other)
            if accuracy_m and theirs.shift and not any(theirs.shift.time.dated_ends):
                factor = 1 if datum_key(theirs.source.declared) == datum_key(model.source.declared) else -1
                if (moved := theirs.shift.spatial.displace(*middle, None, factor)).status[0] == Status.OK:
                    results[other] = model.target.offset_m(*middle, moved.lat_deg, moved.lon_deg), accuracy_m

    def gap_m(first: str, second: str) -> float:
        return float(np.linalg.norm(results[first][0] - results[second][0]))

    def agree(first: str, second: str) -> bool:
        return gap_m(first, second) <= _ACCURACIES_APART * (results[first][1] + results[second][1])

    others = [each for each in results if each != code]
    if code not in results or any(agree(code, each) for each in others):
        return ""
    if (pair := next((pair for pair in combinations(others, 2) if agree(*pair)), None)) is None:
        return ""
    return f"{min(gap_m(code, each) for each in pair):,.0f} m from {pair[0]} and {pair[1]}, which agree with each other"
