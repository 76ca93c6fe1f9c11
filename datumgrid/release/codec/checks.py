"""Reading the exported files back as their users will, and holding them to our own result."""

import json
import re
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import pairwise
from pathlib import Path

import numpy as np
import pyproj

from datumgrid.arrays import Floats
from datumgrid.errors import CheckError
from datumgrid.files import write_json
from datumgrid.geodesy.epochs import DAY_YEARS
from datumgrid.geodesy.frames import run_proj, wrap_longitude
from datumgrid.geodesy.helmert import HelmertStep
from datumgrid.io.grids import cscs, defmodel, geoid, geotiff, grid_file, proj, velocity
from datumgrid.model.components import Moved
from datumgrid.model.deformation import Deformation
from datumgrid.model.geoid_grid import GeoidGrid
from datumgrid.model.grid_spec import divides
from datumgrid.model.helmert_grid import HelmertGrid
from datumgrid.model.model import Model
from datumgrid.model.nested_grids import NestedGrids
from datumgrid.model.residual_grid import HORIZONTAL, ResidualGrid
from datumgrid.model.total_shift import interpolation_error_arcsec
from datumgrid.model.velocity_grid import VelocityGrid
from datumgrid.release.layout import PROJ_PIPELINE, VELOCITY_GEOTIFF, VELOCITY_NETCDF

PROJ_TOLERANCE_M = 5e-4
_CSCS_SIGMA_SHARE = 0.1
_CSCS_LEAST_M = 0.001  # a smaller gap is lost in the grid's own error
_SYNTAX = '[,"]'
_PIPELINE_TOLERANCE_M = 1e-5
_WHOLE_TOLERANCE_M = 1e-3
_STEP_TOLERANCE_M = 1e-4
_EDGE_DEG = 1e-3
_SUBGRID_SAMPLES = 6
_CELLS_FROM_EDGE = (-1.5, -0.3, -0.01, 0, 0.01, 0.3)


@dataclass(frozen=True)
class Probes:
    """The source positions at which the files of a Helmert step and its residuals are checked."""

    step: HelmertStep
    grids: NestedGrids
    lat_deg: Floats
    lon_deg: Floats

    @cached_property
    def interpolation_error_arcsec(self) -> Floats:
        """The error of reading the Helmert shift between nodes."""
        return interpolation_error_arcsec(self.step, self.grids, self.lat_deg, self.lon_deg)


@dataclass
class FileCheck:
    """How far one method's files are from our result, as far as the check came, and the fault that stopped it."""

    gaps: dict[str, float] = field(default_factory=dict)
    cscs_gaps: Floats = field(default_factory=lambda: np.empty((3, 0)))  # as `check_grid_files` gives them
    fault: str = ""


def check_files(folder: Path, model: Model, more_places: tuple[Floats, Floats], is_recommended: bool) -> FileCheck:
    """Read back every file of a model's method: all over the grids, at the stations and at some more places."""
    check = FileCheck()
    try:
        if ours := model.helmert_grid:
            stations = ours.coverage.station_lat_deg, ours.coverage.station_lon_deg
            probes = probes_of(ours.step, ours.coverage.grids, more_places, stations)
            if ours.grid is None:
                check_pipeline(folder, ours, probes)
            else:
                check.gaps, check.cscs_gaps = check_grid_files(folder, ours, probes)
            if is_recommended and model.velocity_grid:
                check.gaps["velocity_m"] = check_velocity_files(folder, model.velocity_grid, probes)
            if is_recommended and model.shift:
                check.gaps |= check_proj_files(folder, ours, probes)
        if model.deformation:
            check.gaps["defmodel_m"] = check_deformation_model(folder, model.deformation)
        if model.geoid:
            check.gaps |= check_geoid_files(folder, model.geoid, more_places)
    except CheckError as error:
        check.fault = str(error)
    return check


def check_pipeline(folder: Path, ours: HelmertGrid, at: Probes) -> None:
    """Check the written Helmert pipeline in PROJ against our own result."""
    lat_deg = at.lat_deg
    lon_deg = at.lon_deg
    height_m = np.full(len(lat_deg), 500.0)
    lon_out, lat_out, height_out = run_proj(
        pyproj.Transformer.from_pipeline((folder / PROJ_PIPELINE).read_text()), lon_deg, lat_deg, height_m
    )
    expected_m = ours.step.helmert.apply(ours.step.source.to_xyz(lat_deg, lon_deg, height_m))
    gap_m = float(np.abs(ours.step.target.to_xyz(lat_out, lon_out, height_out) - expected_m).max())
    _require(gap_m, _PIPELINE_TOLERANCE_M, f"PROJ with {PROJ_PIPELINE}")


def check_grid_files(folder: Path, ours: HelmertGrid, at: Probes) -> tuple[dict[str, float], Floats]:
    """Return the largest horizontal gap from our result, at these source positions, for each format.

    It also returns where the CSCS model's gap is noticeable, as rows of latitude, longitude and metres.
    """
    lat_deg = at.lat_deg
    lon_deg = at.lon_deg
    grid = ours.grid
    step = ours.step
    assert grid is not None
    expected = ours.apply(lat_deg, lon_deg)
    is_nested = ours.coverage.grids.is_nested
    gaps = {"edge_step_m": _largest_step_m(ours)} if is_nested else {}
    for name in ("ntv2", "geotiff"):
        file = grid_file(name, grid.method)
        theirs = _through_proj(folder, file, "+proj=hgridshift +grids={}".format, lon_deg, lat_deg)
        gaps[f"{name}_m"] = _total_gap_m(ours, at, expected, file, theirs)

    if is_nested:
        gaps["backwards_m"] = _backwards_gap_m(folder, ours)

    moved = step.forward(lat_deg, lon_deg, np.zeros(len(lat_deg)))[:2]
    by_cscs = _read_cscs(folder, grid).add_to(*moved)
    apart_m = np.hypot(*step.target.offset_m(expected.lat_deg, expected.lon_deg, *by_cscs))
    gaps["cscs_m"] = float(apart_m.max())
    shares = apart_m / np.maximum(_CSCS_SIGMA_SHARE * expected.sigmas_m.get("sigma_north", 0.0), _CSCS_LEAST_M)
    gaps["cscs_share_of_allowed"] = float(shares.max())
    gaps["cscs_places_over"] = int((shares > 1).sum())
    return gaps, np.stack([lat_deg, lon_deg, apart_m])[:, shares > 1]


def probes_of(step: HelmertStep, grids: NestedGrids, *places: tuple[Floats, Floats]) -> Probes:
    """Return where files are checked: at these places, in cells of every grid, and on both sides of every edge."""
    samples = [grids.outer.sample_cells(), *(spec.sample_cells(_SUBGRID_SAMPLES) for spec in grids.specs[1:])]
    lat_deg, lon_deg = _inside(grids, np.hstack([*samples, _beside_edges(grids), *places]))
    order = np.argsort(grids.grid_at(lat_deg, lon_deg), kind="stable")  # PROJ is slow to change grids
    return Probes(step, grids, lat_deg[order], wrap_longitude(lon_deg[order]))


def _inside(grids: NestedGrids, points_deg: Floats) -> Floats:
    return points_deg[:, grids.outer.contains(*points_deg)]


def _beside_edges(grids: NestedGrids) -> Floats:
    points = (on_edge + cells * outwards for on_edge, outwards in grids.edge_points() for cells in _CELLS_FROM_EDGE)
    return np.hstack([np.empty((2, 0)), *points])


def _largest_step_m(ours: HelmertGrid) -> float:
    """Measure and judge the step in our own result across the sub-grids' edges."""
    shifts_m = []
    edges = list(ours.coverage.grids.edge_points())
    for way in (-1, 1):
        lat_deg, lon_deg = np.hstack([on_edge + way * 1e-8 * outwards for on_edge, outwards in edges])
        shifts_m.append(ours.step.target.offset_m(lat_deg, lon_deg, *ours.forward(lat_deg, lon_deg, 0 * lat_deg)[:2]))
    step_m = float(np.hypot(*shifts_m[1] - shifts_m[0]).max())
    if not step_m <= _STEP_TOLERANCE_M:
        raise CheckError(
            f"{ours.method} has a step of {step_m * 1000:,.2f} mm at a sub-grid's edge; 0.10 mm is allowed."
        )
    return step_m


def _backwards_gap_m(folder: Path, ours: HelmertGrid) -> float:
    """Return how far PROJ misses points beside the sub-grids' edges, when it takes them there and back."""
    grids = ours.coverage.grids
    lat_deg, lon_deg = _inside(grids, _beside_edges(grids))
    with _proj_on(folder, file := grid_file("ntv2", ours.method)) as place:
        operation = pyproj.Transformer.from_pipeline(f"+proj=hgridshift +grids={place(file)}")
        lon_out, lat_out = run_proj(operation, *run_proj(operation, wrap_longitude(lon_deg), lat_deg), inverse=True)
    # A point that leaves the outer grid cannot come back, with or without sub-grids.
    return float(np.fmax.reduce(np.hypot(*ours.step.source.offset_m(lat_deg, lon_deg, lat_out, lon_out)), initial=0))


def _total_gap_m(ours: HelmertGrid, at: Probes, expected: Moved, file: str, theirs: list[Floats]) -> float:
    """Measure and judge a file of the total shift, from the longitudes and latitudes that PROJ got with it."""
    # We compute the Helmert step exactly, where a total grid runs straight from node to node. That known difference
    # is reported with the gap, but is no fault of a file.
    judged_m, gap_m = (
        float(np.hypot(*ours.step.target.offset_m(expected.lat_deg, expected.lon_deg, *angles_deg)).max())
        for angles_deg in (np.array(theirs[::-1]) - at.interpolation_error_arcsec / 3600, theirs[::-1])
    )
    _require(judged_m, PROJ_TOLERANCE_M, f"PROJ with {file}")
    return gap_m


def _read_cscs(folder: Path, grid: ResidualGrid) -> ResidualGrid:
    """Read the CSCS text, and check that it equals the NetCDF grid at every node but for its rounding."""
    texts = []
    grids = grid.grids
    for path, spec, *bands in zip(
        cscs.paths_of(folder / grid_file("cscs", grid.method), grids),
        grids.specs,
        *(grids.split(grid.bands[name]) for name in HORIZONTAL),
        strict=True,
    ):
        file = path.relative_to(folder).as_posix()
        try:
            text = cscs.read(path)
        except (ValueError, FileNotFoundError) as error:
            raise CheckError(f"{file} cannot be read back: {error}") from None
        written = text.grids.outer
        if written.shape != spec.shape or not np.allclose(written.bounds_deg, spec.bounds_deg, 0, 1e-9):
            raise CheckError(f"{file} does not lie where the NetCDF grid does.")
        gaps = (np.abs(read - band.ravel()).max() for read, band in zip(text.bands.values(), bands, strict=True))
        if not (gap_arcsec := np.max(list(gaps))) <= 0.501 * 10**-cscs.DECIMALS:
            raise CheckError(f"{file} differs from the NetCDF grid by {gap_arcsec:.6f} arc-seconds.")
        texts.append(text.bands)
    return replace(grid, bands={name: np.concatenate([of_grid[name] for of_grid in texts]) for name in HORIZONTAL})


def check_proj_files(folder: Path, ours: HelmertGrid, at: Probes) -> dict[str, float]:
    """Return the largest gaps from our result: of the pipeline, at sea level and on mountains, and of the bound CRS."""
    lat_deg = at.lat_deg
    lon_deg = at.lon_deg
    step = ours.step
    height_m = np.resize([0.0, 3000.0], len(lat_deg))
    expected = ours.apply(lat_deg, lon_deg, height_m)
    text = (folder / proj.PIPELINE).read_text()
    with _proj_on(folder, proj.PIPELINE) as place:
        operation = pyproj.Transformer.from_pipeline(
            re.sub(r"(?<=grids=)\./(\S+)", lambda found: place(found[1]), text)
        )
        lon_out, lat_out, height_out = run_proj(operation, lon_deg, lat_deg, height_m)
    wanted_m = step.target.to_xyz(
        expected.lat_deg, expected.lon_deg, expected.height_m if ours.moves_heights else height_m
    )
    pipeline_m = float(np.linalg.norm(step.target.to_xyz(lat_out, lon_out, height_out) - wanted_m, axis=1).max())
    _require(pipeline_m, _WHOLE_TOLERANCE_M, f"PROJ with {proj.PIPELINE}")

    with _proj_on(folder, proj.BOUND_CRS) as place:
        bound = re.sub(
            r'"\./(geotiff/[^"]+)"', lambda found: place(found[1]), (folder / proj.BOUND_CRS).read_text("utf-8")
        )
        operation = pyproj.Transformer.from_crs(bound, step.target.geographic, always_xy=True)
        theirs = run_proj(operation, lon_deg, lat_deg)
    bound_m = _total_gap_m(ours, at, ours.apply(lat_deg, lon_deg), proj.BOUND_CRS, theirs)
    return {"pipeline_m": pipeline_m, "bound_crs_m": bound_m}


def check_velocity_files(folder: Path, velocities: VelocityGrid, at: Probes) -> float:
    """Return the largest gap between PROJ's `deformation` and our own motion, twenty years forwards and back."""
    lat_deg = at.lat_deg
    lon_deg = at.lon_deg
    height_m = np.full(len(lat_deg), 500.0)
    frame = velocities.frame
    gaps_m = []
    for years in (-20.0, 20.0):
        pipeline = partial(velocity.proj_pipeline, frame, years=years)
        lon_out, lat_out, height_out = _through_proj(folder, VELOCITY_GEOTIFF, pipeline, lon_deg, lat_deg, height_m)
        ours_m = frame.to_xyz(*velocities.move(lat_deg, lon_deg, height_m, years))
        gaps_m.append(np.linalg.norm(frame.to_xyz(lat_out, lon_out, height_out) - ours_m, axis=1).max())
    _require(float(np.max(gaps_m)), PROJ_TOLERANCE_M, f"PROJ with {VELOCITY_GEOTIFF}")
    if not np.array_equal(
        velocity.read_netcdf(folder / VELOCITY_NETCDF), geotiff.read_bands(folder / VELOCITY_GEOTIFF)
    ):
        raise CheckError(f"{VELOCITY_NETCDF} and {VELOCITY_GEOTIFF} hold different velocities.")
    return float(np.max(gaps_m))


def check_deformation_model(folder: Path, ours: Deformation) -> float:
    """Return the largest gap between PROJ's `defmodel` and our motion, at epochs on both sides of each earthquake."""
    coverage = ours.coverage
    frame = ours.frame
    places = [coverage.extent.sample_cells(), (coverage.station_lat_deg, coverage.station_lon_deg)]
    for grids in (component.spatial.grids for component in ours.components):
        places += [*(spec.sample_cells(3) for spec in grids.specs[1:]), _beside_edges(grids)[:, ::7]]  # type: ignore[list-item]
    lat_deg, lon_deg = np.hstack(places)
    # At the reference epoch, a point on the very edge lay outside, where PROJ gives nothing.
    is_inside = np.all(
        [coverage.extent.contains(lat_deg + way, lon_deg + way) for way in (-_EDGE_DEG, _EDGE_DEG)], axis=0
    )
    lat_deg = lat_deg[is_inside]
    lon_deg = wrap_longitude(lon_deg[is_inside])
    years = [
        ours.reference_year - 3.3,
        *(earthquake.year + days * DAY_YEARS for earthquake in ours.earthquakes for days in (-1, 1, 47)),
        ours.reference_year + 40.7,
    ]
    height_m = np.full(len(lat_deg), 500.0)
    gaps_m = []
    with _proj_on(folder, defmodel.MODEL) as place, tempfile.TemporaryDirectory() as scratch:
        content = json.loads((folder / defmodel.MODEL).read_bytes())
        for spatial in (
            component["spatial_model"] for component in content["components"]
        ):  # PROJ would look on its own path
            spatial["filename"] = place(f"proj/{spatial['filename']}").strip('"')
        write_json(path := Path(scratch, "model.json"), content)
        operation = pyproj.Transformer.from_pipeline(f'+proj=defmodel +model="{path}" {frame.proj_ellipsoid}')
        for first, last in pairwise([*years, years[0]]):
            *at_reference, _ = run_proj(
                operation, lon_deg, lat_deg, height_m, np.full(len(lat_deg), first), inverse=True
            )
            lon_out, lat_out, height_out, _ = run_proj(operation, *at_reference, np.full(len(lat_deg), last))
            moved = ours.between(lat_deg, lon_deg, height_m, first, last)
            theirs_m = frame.to_xyz(lat_out, lon_out, height_out)
            gaps_m.append(
                np.linalg.norm(theirs_m - frame.to_xyz(moved.lat_deg, moved.lon_deg, moved.height_m), axis=1).max(
                    initial=0
                )
            )
    _require(float(np.max(gaps_m)), _WHOLE_TOLERANCE_M, f"PROJ with {defmodel.MODEL}")
    return float(np.max(gaps_m))


def check_geoid_files(folder: Path, ours: GeoidGrid, more_places: tuple[Floats, Floats]) -> dict[str, float]:
    """Return the largest gaps between our undulations and PROJ's, with the GeoTIFF and with the GTX file."""
    coverage = ours.coverage
    grids = coverage.grids
    samples = [spec.sample_cells() for spec in grids.specs]
    marks = coverage.station_lat_deg, coverage.station_lon_deg
    lat_deg, lon_deg = _inside(grids, np.hstack([*samples, _beside_edges(grids), marks, more_places]))
    expected_m = ours.undulations(lat_deg, lon_deg).values_m
    is_known = ~np.isnan(expected_m)
    columns = wrap_longitude(lon_deg[is_known]), lat_deg[is_known], np.zeros(is_known.sum())
    gaps = {}
    for name, file in (("geotiff", geoid.GEOTIFF), ("gtx", geoid.GTX)):
        theirs_m = _through_proj(folder, file, "+proj=vgridshift +grids={} +multiplier=1".format, *columns)[2]
        gaps[f"{name}_m"] = float(np.abs(theirs_m - expected_m[is_known]).max())
    _require(gaps["geotiff_m"], PROJ_TOLERANCE_M, f"PROJ with {geoid.GEOTIFF}")
    # A GTX file that could not be as fine as every sub-grid has its gap reported.
    gtx_spacing_arcsec = geoid.gtx_spec(grids).spacing_arcsec
    is_whole = all(divides(gtx_spacing_arcsec, spec.spacing_arcsec) for spec in grids.specs)
    _require(gaps["gtx_m"], PROJ_TOLERANCE_M if is_whole else np.inf, f"PROJ with {geoid.GTX}")
    return gaps


def _through_proj(folder: Path, file: str, pipeline: Callable[[str], str], *columns: Floats) -> list[Floats]:
    """Run points through PROJ with one of the folder's grids. `pipeline` makes PROJ's text from the grid's path."""
    with _proj_on(folder, file) as place:
        return run_proj(pyproj.Transformer.from_pipeline(pipeline(place(file))), *columns)


@contextmanager
def _proj_on(folder: Path, file: str) -> Iterator[Callable[[str], str]]:
    """Yield a function that returns the path of one of the folder's grids, quoted for PROJ."""
    with tempfile.TemporaryDirectory() as scratch:

        def place(name: str) -> str:
            path = (folder / name).resolve()
            # PROJ takes a comma or a quote in a path for syntax.
            return f'"{shutil.copy(path, scratch) if re.search(_SYNTAX, str(path)) else path}"'

        try:
            yield place
        except pyproj.exceptions.ProjError:
            raise CheckError(f"PROJ cannot open {file}.") from None


def _require(gap_m: float, allowed_m: float, reader: str) -> None:
    if not gap_m <= allowed_m:
        found = "gives no result for some points" if np.isnan(gap_m) else f"is {gap_m * 1000:,.2f} mm from our result"
        raise CheckError(f"{reader} {found}; {allowed_m * 1000:.2f} mm is allowed.")
