"""The whole build of the contiguous USA, beside GMT gridding its two components. Run it with `make bench-national`."""

import os
import sys
import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.commands import DATUMGRID
from benchmarks.measure import measure_once
from datumgrid.building.config_file import load_config
from datumgrid.release.reading import open_release

data = Path(os.environ.get("DATUMGRID_OUTSIDE_DATA") or sys.exit("Set DATUMGRID_OUTSIDE_DATA; see docs/data.md."))
with tempfile.TemporaryDirectory() as scratch:
    folder, names = Path(scratch), ("source", "target", "check_source", "check_target")
    files = [f"--{name.replace('_', '-')}={data / 'conus27' / name}.parquet" for name in names]
    measure_once([*DATUMGRID, "init", folder, *files, "--source-crs=EPSG:4267", "--target-crs=EPSG:4269"])
    environment = os.environ | {"PREFECT_HOME": str(folder / "prefect")}
    ours = measure_once([*DATUMGRID, "build", folder, "--out", folder / "out"], env=environment)

    spec = load_config(folder).settings.grid.spec
    west, south, east, north = spec.bounds_deg
    area = f"-R{west}/{east}/{south}/{north} -I{spec.spacing_arcsec:g}s -bi3d"
    stations = pd.read_parquet(open_release(folder / "out").folder / "stations.parquet").query("not excluded")
    script = ""
    for layer in ("dlat_arcsec", "dlon_arcsec"):
        stations[["source_lon_deg", "source_lat_deg", layer]].to_numpy().tofile(folder / layer)
        script += f"gmt blockmedian {layer} {area} -bo3d | gmt surface {area} -T0.4 -G{layer}.nc & "
    peer = measure_once(["bash", "-c", f"{script} wait; test -s dlat_arcsec.nc -a -s dlon_arcsec.nc"], cwd=folder)
for name, run in (("datumgrid build", ours), ("GMT, both components at once", peer)):
    print(f"| {name} | {run.seconds:.0f} s | {run.peak_mb:,.0f} MB |")
