"""Making PROJ, pyproj and GDAL choose a route from its two EPSG codes alone."""

import shutil
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from datumgrid import progress
from datumgrid.cores import core_count
from datumgrid.errors import CheckError, InputError
from datumgrid.files import replacing
from datumgrid.findings import Finding
from datumgrid.geodesy import proj_database
from datumgrid.geodesy.area import Area
from datumgrid.geodesy.frames import Frame
from datumgrid.geodesy.helmert import in_degrees
from datumgrid.model.nested_grids import NestedGrids
from datumgrid.outputs import guarding
from datumgrid.transform.export import facts
from datumgrid.transform.export.fixed_route import FixedRoute
from datumgrid.transform.export.grid_files import write_total_shift
from datumgrid.transform.export.height_effect import HIGH_M, moved_in_3d
from datumgrid.transform.export.proj_database import Entry, write_database
from datumgrid.transform.export.proj_operation import HORIZONTAL_GRID, SWAP_AXES, VERTICAL_GRID, write_operation
from datumgrid.transform.export.proj_programs import Point, Program, find_databases, find_programs
from datumgrid.transform.export.reading_back import TOLERANCE_M, quoted, read_back_m

_TOTAL_GRID = "total.tif"
_GRIDS = _TOTAL_GRID, HORIZONTAL_GRID, VERTICAL_GRID
_FLAT, _WITH_HEIGHT, _GEOCENTRIC = "geographic 2D", "geographic 3D", "geocentric"
_INSTEAD = "Make a grid with `datumgrid export`, and name it."
_Codes = dict[str, int]  # of one frame, by the kind of CRS


@dataclass(frozen=True)
class Registered:
    """What was written, and who has read it."""

    grid_folder: Path
    codes: list[_Codes]  # the source's and the target's
    area: Area
    programs: list[str]
    findings: list[Finding]


@dataclass(frozen=True)
class _Trial:
    source_code: int
    target_code: int
    given: Point
    wanted: Point


def register(route: FixedRoute, destination: Path, overwrite: bool) -> Registered:
    """Write a database for PROJ_AUX_DB, with its grids in a folder beside it, once each PROJ here has passed it."""
    codes = _codes_of(route)
    grid_folder = destination.absolute().with_name(f"{destination.stem}_grids")
    _check_place(destination, grid_folder)
    grid_paths = [grid_folder / name for name in _GRIDS]
    with guarding(destination, overwrite, lambda _: grid_paths), TemporaryDirectory(prefix="datumgrid-") as name:
        scratch = Path(name)
        progress.step("Laying out the grids")
        grids = write_total_shift(route, scratch / _TOTAL_GRID, "geotiff")
        read_back_m(route, in_degrees(_flat_steps(scratch)), grids, has_heights=False)
        operation = write_operation(route, scratch)
        findings = route.findings_at(*grids.outer.nodes())
        route.pipeline.policy.enforce(findings)

        def write(path: Path, folder: Path) -> None:
            entries = _entries(route, codes, _flat_steps(folder), operation.steps(folder))
            title = route.title + ("" if route.gives_heights else ", heights unchanged")
            write_database(path, entries, title, grids.outer.bounds_deg, facts.accuracy_of_m(route), find_databases())

        write(scratch / "trial.db", scratch)
        programs = find_programs()
        progress.step(f"Trying it with {', '.join(program.name for program in programs)}")
        _try_all(programs, _trials(route, codes, grids), route, grids, scratch / "trial.db")
        grid_folder.mkdir(exist_ok=True)
        for path in grid_paths:
            if (scratch / path.name).exists():
                with replacing(path) as new:
                    shutil.copyfile(scratch / path.name, new)
        with replacing(destination) as new:
            write(new, grid_folder)
    return Registered(grid_folder, codes, grids.outer.bounds_deg, [program.name for program in programs], findings)


def _check_place(destination: Path, grid_folder: Path) -> None:
    if not destination.parent.is_dir() or destination.is_dir():
        raise InputError(f"{destination}: no file can be written there. Name a file in a folder that exists.")
    if ";" in str(grid_folder) or ":" in str(grid_folder).removeprefix(grid_folder.drive):
        raise InputError(f"{destination}: PROJ_AUX_DB takes : and ; for the end of a path. Choose another place.")
    quoted(grid_folder)


def _codes_of(route: FixedRoute) -> list[_Codes]:
    codes = [_codes_of_frame(frame) for frame in (route.source, route.target)]
    if codes[0][_FLAT] == codes[1][_FLAT]:
        raise InputError(
            f"Both ends are EPSG:{codes[0][_FLAT]}, and between equal codes PROJ runs no operation. {_INSTEAD}"
        )
    return codes


def _codes_of_frame(frame: Frame) -> _Codes:
    code = frame.geographic.to_epsg(min_confidence=100)
    if code is None:
        raise InputError(f"{frame.name} has no EPSG code by which PROJ could find it. {_INSTEAD}")
    rows = proj_database.query(
        "SELECT other.type, other.code FROM geodetic_crs own JOIN geodetic_crs other USING (datum_auth_name, "
        "datum_code, name, auth_name) WHERE auth_name = 'EPSG' AND own.code = ? AND NOT other.deprecated",
        code,
    )
    return {kind: int(other) for kind, other in rows} | {_FLAT: code}


def _flat_steps(folder: Path) -> list[str]:
    return [f"+proj=hgridshift +grids={quoted(folder / _TOTAL_GRID)}"]


def _entries(route: FixedRoute, codes: list[_Codes], flat_steps: list[str], whole_steps: list[str]) -> list[Entry]:
    """Return an entry for every pair of kinds, since PROJ passes over a row for the 2D codes when given a 3D one."""
    entries = []
    for source_kind, target_kind in product(*codes):
        steps = flat_steps if source_kind == target_kind == _FLAT else whole_steps
        leaving = [_inverted(step) for step in reversed(_into_radians(route.target, target_kind))]
        is_possible = route.gives_heights or _GEOCENTRIC not in (source_kind, target_kind)
        pair = codes[0][source_kind], codes[1][target_kind]
        entries.append(Entry(*pair, _into_radians(route.source, source_kind), steps if is_possible else None, leaving))
    return entries


def _into_radians(frame: Frame, kind: str) -> list[str]:
    if kind == _GEOCENTRIC:
        return [f"+inv +proj=cart {frame.proj_ellipsoid}"]
    return [SWAP_AXES, "+proj=unitconvert +xy_in=deg +xy_out=rad"]


def _inverted(step: str) -> str:
    return step.removeprefix("+inv ") if step.startswith("+inv ") else f"+inv {step}"


def _trials(route: FixedRoute, codes: list[_Codes], grids: NestedGrids) -> list[_Trial]:
    """Return a point's way there and back, for the 2D codes and for any 3D ones."""
    lat_deg, lon_deg = facts.inner_point(route, grids)
    place = np.array([lat_deg]), np.array([lon_deg])
    flat = route.move(*place)
    high = moved_in_3d(route, *place, HIGH_M)[:, 0].tolist()
    ends = {_FLAT: ((lon_deg, lat_deg, 0.0), (float(flat.lon_deg[0]), float(flat.lat_deg[0]), 0.0))}
    if _WITH_HEIGHT in codes[0] | codes[1]:
        ends[_WITH_HEIGHT] = (lon_deg, lat_deg, HIGH_M), (high[1], high[0], high[2])
    trials = []
    for kind, (start, end) in ends.items():
        source_code, target_code = (own.get(kind, own[_FLAT]) for own in codes)
        trials += [_Trial(source_code, target_code, start, end), _Trial(target_code, source_code, end, start)]
    return trials


def _try_all(
    programs: list[Program], trials: list[_Trial], route: FixedRoute, grids: NestedGrids, database: Path
) -> None:
    area = grids.outer.bounds_deg
    off_lat_deg = area.south_deg - 1 if area.south_deg > -88 else area.north_deg + 1
    off_grid = [(area.west_deg, off_lat_deg, 0.0)] if off_lat_deg < 90 else []
    with ThreadPoolExecutor(core_count()) as pool:
        faults = pool.map(partial(_fault, route, off_grid, database), *zip(*product(programs, trials), strict=True))
        if fault := next(filter(None, faults), None):
            raise CheckError(f"{fault}, so nothing was written. {_INSTEAD}")


def _fault(route: FixedRoute, off_grid: Sequence[Point], database: Path, program: Program, trial: _Trial) -> str:
    source, target = f"EPSG:{trial.source_code}", f"EPSG:{trial.target_code}"
    results = program.ask(source, target, [trial.given, *off_grid], database)
    opening = f"With this database, from {source} to {target}, {program.name}"
    if not results:
        return f"{opening} gives no result"
    wanted = np.array(trial.wanted)[:, None]
    found = np.array(results[0])[:, None]
    aside_m = route.target.offset_m(wanted[1], wanted[0], found[1], found[0])
    miss_m = max(float(np.hypot(*aside_m)[0]), abs(results[0][2] - trial.wanted[2]))
    if miss_m > TOLERANCE_M:
        return f"{opening} misses `transform` by {1000 * miss_m:,.1f} mm"
    return f"{opening} gives a result off the grid" if len(results) > 1 else ""
