"""The build of the contiguous USA beside GMT's grids, and of Norway's geoid. Run it with `make bench-national`."""

import os
import sys
import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.commands import DATUMGRID
from benchmarks.measure import measure_once
from benchmarks.nested import million_points_nested
from datumgrid.project.config_file import load_config
from datumgrid.release.reading import open_release

UNIFORM_ARCSEC = 60  # GMT has no sub-grids, so it gets the spacing that `init` would give one grid

data = Path(os.environ.get("DATUMGRID_OUTSIDE_DATA") or sys.exit("Set DATUMGRID_OUTSIDE_DATA; see docs/data.md."))
with tempfile.TemporaryDirectory() as scratch:
    folder, names = Path(scratch), ("source", "target", "check_source", "check_target")
    files = [f"--{name.replace('_', '-')}={data / 'conus27' / name}.parquet" for name in names]
    measure_once([*DATUMGRID, "init", folder, *files, "--source-crs=EPSG:4267", "--target-crs=EPSG:4269"])
    environment = os.environ | {"PREFECT_HOME": str(folder / "prefect")}
    ours = measure_once([*DATUMGRID, "build", folder, "--out", folder / "out"], env=environment)

    west, south, east, north = load_config(folder).settings.grid.spec.bounds_deg
    area = f"-R{west}/{east}/{south}/{north} -I{UNIFORM_ARCSEC}s -bi3d"
    stations = pd.read_parquet(open_release(folder / "out").folder / "stations.parquet").query("not excluded")
    script = ""
    for layer in ("dlat_arcsec", "dlon_arcsec"):
        stations[["source_lon_deg", "source_lat_deg", layer]].to_numpy().tofile(folder / layer)
        script += f"gmt blockmedian {layer} {area} -bo3d | gmt surface {area} -T0.4 -G{layer}.nc & "
    peer = measure_once(["bash", "-c", f"{script} wait; test -s dlat_arcsec.nc -a -s dlon_arcsec.nc"], cwd=folder)
    nested, by_proj = million_points_nested(open_release(folder / "out").folder)

    norway, geoid_folder = data / "benchmarks" / "norway", folder / "geoid"
    marks = f"--benchmarks={norway / 'benchmarks.csv'}", f"--geoid={norway / 'egm2008.tif'}"
    geoid_init = measure_once([*DATUMGRID, "init", geoid_folder, *marks, "--crs=EPSG:4937"])
    geoid_build = measure_once([*DATUMGRID, "build", geoid_folder, "--out", geoid_folder / "out"], env=environment)
for name, run in (
    ("datumgrid build", ours),
    ("GMT, both components at once", peer),
    ("a million points", nested),
    *((f"the same in PROJ, with {file}", run) for file, run in by_proj.items()),
    ("Norway's geoid: init", geoid_init),
    ("Norway's geoid: build", geoid_build),
):
    print(f"| {name} | {run.seconds:.3g} s | {run.peak_mb:,.0f} MB |")
