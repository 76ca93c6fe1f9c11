"""Millions of points from CSV to CSV, beside PROJ's cct."""

import shutil

import numpy as np
import pyarrow as pa
import pyarrow.csv

from benchmarks.commands import DATUMGRID
from benchmarks.measure import measure_once
from datumgrid.io.points.extract.writer import fixed

POINTS, PART = 10_000_000, 1_000_000


def write_points(path, separator=",", middle=b"", count=POINTS, for_cct=False):
    """`middle` is put in halfway."""
    random = np.random.default_rng(0)
    options = pyarrow.csv.WriteOptions(include_header=False, delimiter=separator, quoting_style="none")
    with path.open("wb") as file:
        file.write(b"" if for_cct else separator.join(["name", "lat", "lon", "height"]).encode() + b"\n")
        for start in range(0, count, PART):
            lat, lon, height = random.uniform((5.1, 97.1, 0), (20.9, 105.9, 2000), (PART, 3)).T
            columns = [pa.array(start + np.arange(PART)), fixed(lat, 9), fixed(lon, 9), fixed(height, 3)]
            columns = [columns[2], columns[1], columns[3]] if for_cct else columns
            file.write(middle if start == count // 2 else b"")
            pyarrow.csv.write_csv(pa.table(columns, names=list("abcd")[: len(columns)]), file, options)


def ten_million_points(folder, release):
    if not shutil.which("cct"):
        return
    source, ours_path, theirs_path = (folder / name for name in ("points.txt", "ours.csv", "theirs.txt"))

    def ours(**form):
        write_points(source, **form)
        command = [*DATUMGRID, "transform", source, "--release", release, "-o", ours_path]
        return min((measure_once(command) for _ in range(2)), key=lambda run: run.seconds)

    small, plain = ours(count=PART), ours()
    write_points(source, " ", for_cct=True)
    steps = (release / "proj/pipeline.txt").read_text().split()
    peer = measure_once(["cct", "-d", "10", "-t", "0", "-o", theirs_path, *steps, source], cwd=release)
    work = f"`transform`, ten million points (one million: {small.peak_mb:.0f} MB)"
    yield work, "`cct`", plain, peer, 1 / 5, largest_gap(ours_path, theirs_path)
    for work, form in (
        ("a comment line", {"middle": b"# second day\n"}),
        ("a ragged row", {"middle": b"extra,13.5,100.5\n"}),
        ("spaces as separators", {"separator": " "}),
    ):
        yield f"the same with {work}", "the plain file", ours(**form), plain, 1.5, ""
    for path in (source, ours_path, theirs_path):
        path.unlink()


def published_grid(folder, release):
    """Five million points through a GeoTIFF that is read as anyone else's would be."""
    if not shutil.which("cct"):
        return
    source, ours_path, theirs_path = (folder / name for name in ("points.txt", "ours.csv", "theirs.txt"))
    grid = release / "geotiff" / "kriging_spherical.tif"
    write_points(source, count=POINTS // 2)
    command = [*DATUMGRID, "transform", source, "--model", grid, "-o", ours_path]
    ours = min((measure_once(command) for _ in range(2)), key=lambda run: run.seconds)
    write_points(source, " ", count=POINTS // 2, for_cct=True)
    peer = measure_once(["cct", "-d", "10", "-t", "0", "-o", theirs_path, "+proj=hgridshift", f"+grids={grid}", source])
    yield "`transform --model`, five million points", "`cct`", ours, peer, 1 / 2, largest_gap(ours_path, theirs_path)
    for path in (source, ours_path, theirs_path):
        path.unlink()


def largest_gap(ours_path, theirs_path):
    first = np.loadtxt(ours_path, delimiter=",", skiprows=1, max_rows=100_000, usecols=(2, 1))
    return f"{np.abs(first - np.loadtxt(theirs_path, max_rows=100_000, usecols=(0, 1))).max() * 111e6:.0e} mm"
