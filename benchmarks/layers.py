"""Moving parcels, beside ogr2ogr with our grid."""

import shutil

import numpy as np
import pyarrow as pa
import pyogrio
import shapely

from benchmarks.commands import DATUMGRID
from benchmarks.measure import measure_command, measure_once

UTM = "+proj=utm +zone=47 +ellps=GRS80"


def write_parcels(path, count):
    """Plots that share their corners, as a cadastre's do. Each has six."""
    marks = np.stack(np.mgrid[: (count + 999) // 1000 + 1, :2001], axis=-1) * np.array([30, 15])
    marks = marks + np.random.default_rng(0).uniform(0, 3, marks.shape)
    east, north = np.divmod(np.arange(count)[:, None], 1000)
    corners = marks[east + np.array([0, 0, 0, 1, 1, 1]), 2 * north + np.array([0, 1, 2, 2, 1, 0])]
    table = {
        "deed": np.arange(count),
        "owner": [f"เจ้าของ {number}" for number in range(count)],
        "geom": shapely.to_wkb(shapely.polygons(corners + np.array([650_000, 1_500_000]))),
    }
    pyogrio.write_arrow(pa.table(table), path, geometry_name="geom", geometry_type="Polygon", crs="EPSG:32647")


def grid_pipeline(release):
    grid = release / "geotiff" / "kriging_spherical.tif"
    return f"+proj=pipeline +step +inv {UTM} +step +proj=hgridshift +grids={grid} +step {UTM}"


def largest_gap(*paths):
    first, second = (
        np.sort(shapely.get_coordinates(shapely.from_wkb(pyogrio.raw.read(path)[2])), axis=0) for path in paths
    )
    return f"{np.abs(first - second).max() * 1000:.0e} mm"


def parcels(folder, release):
    if not shutil.which("ogr2ogr"):
        return
    pipeline = grid_pipeline(release)
    for suffix in ("gpkg", "shp"):
        peaks = []
        for count in (1_000_000, 200_000):
            source, out, theirs = (folder / f"{name}{count}.{suffix}" for name in ("parcels", "ours", "theirs"))
            write_parcels(source, count)
            command = [*DATUMGRID, "transform", source, "--release", release, "-o", out]
            peaks.append(measure_command(command, 3) if count < 1e6 else measure_once(command))
        unchecked = measure_command([*command, "--no-check"], 3)
        peer = measure_command(["ogr2ogr", "-overwrite", "-t_srs", "EPSG:32647", "-ct", pipeline, theirs, source], 3)
        work = f"200,000 parcels in a .{suffix}, checked (a million: {peaks[0].peak_mb:.0f} MB)"
        yield work, "`ogr2ogr`", peaks[1], peer, 1.5, largest_gap(out, theirs)
        yield "the same with `--no-check`", "`ogr2ogr`", unchecked, peer, 0.5, ""


def archive(folder, release):
    """A land office's files, beside a shell loop. Every run starts with an empty folder for the results."""
    if not shutil.which("ogr2ogr"):
        return
    for suffix in ("gpkg", "shp"):
        source, few, ours, theirs = (folder / f"{name}_{suffix}" for name in ("archive", "few", "moved", "looped"))
        for place, files in ((source, 300), (few, 30)):
            place.mkdir()
            for number in range(files):
                write_parcels(place / f"sheet{number}.{suffix}", 500)
        loop = 'for file in "$1"/*.$3; do ogr2ogr -t_srs EPSG:32647 -ct "$4" "$2/${file##*/}" "$file"; done'
        theirs.mkdir()
        peer = measure_once(["bash", "-ec", loop, "loop", source, theirs, suffix, grid_pipeline(release)])
        runs = []
        for place in (few, source, source):
            shutil.rmtree(ours, ignore_errors=True)
            runs.append(measure_once([*DATUMGRID, "transform", place, "--release", release, "-o", ours], 0.2))
        work = f"300 .{suffix} files of 500 parcels, checked (30 files: {runs[0].peak_mb:.0f} MB)"
        gap = largest_gap(*(place / f"sheet7.{suffix}" for place in (ours, theirs)))
        yield work, "a loop of `ogr2ogr`", min(runs[1:], key=lambda run: run.seconds), peer, 1 / 3, gap
