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
    marks = np.stack(np.mgrid[: count // 1000 + 1, :2001], axis=-1) * np.array([30, 15])
    marks = marks + np.random.default_rng(0).uniform(0, 3, marks.shape)
    east, north = np.divmod(np.arange(count)[:, None], 1000)
    corners = marks[east + np.array([0, 0, 0, 1, 1, 1]), 2 * north + np.array([0, 1, 2, 2, 1, 0])]
    table = {
        "deed": np.arange(count),
        "owner": [f"เจ้าของ {number}" for number in range(count)],
        "geom": shapely.to_wkb(shapely.polygons(corners + np.array([650_000, 1_500_000]))),
    }
    pyogrio.write_arrow(pa.table(table), path, geometry_name="geom", geometry_type="Polygon", crs="EPSG:32647")


def parcels(folder, release):
    if not shutil.which("ogr2ogr"):
        return
    grid = release / "geotiff" / "kriging_spherical.tif"
    pipeline = f"+proj=pipeline +step +inv {UTM} +step +proj=hgridshift +grids={grid} +step {UTM}"
    for suffix in ("gpkg", "shp"):
        peaks = []
        for count in (1_000_000, 200_000):
            source, out, theirs = (folder / f"{name}{count}.{suffix}" for name in ("parcels", "ours", "theirs"))
            write_parcels(source, count)
            command = [*DATUMGRID, "transform", source, "--release", release, "-o", out]
            peaks.append(measure_command(command, 3) if count < 1e6 else measure_once(command))
        unchecked = measure_command([*command, "--no-check"], 3)
        peer = measure_command(["ogr2ogr", "-overwrite", "-t_srs", "EPSG:32647", "-ct", pipeline, theirs, source], 3)
        first, second = (
            np.sort(shapely.get_coordinates(shapely.from_wkb(pyogrio.raw.read(each)[2])), axis=0)
            for each in (out, theirs)
        )
        work = f"200,000 parcels in a .{suffix}, checked (a million: {peaks[0].peak_mb:.0f} MB)"
        yield work, "`ogr2ogr`", peaks[1], peer, 1.5, f"{np.abs(first - second).max() * 1000:.0e} mm"
        yield "the same with `--no-check`", "`ogr2ogr`", unchecked, peer, 0.5, ""
