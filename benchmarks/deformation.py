"""Builds from station series. Run it with `make bench-deformation`."""

import os
import tempfile
from pathlib import Path

from benchmarks.commands import DATUMGRID
from benchmarks.measure import measure_once
from tests.motion.made_up import Ground, write_weeks

WEEKS_IN_20_YEARS = 1044


def build(scratch, name, *options):
    folder, environment = scratch / name, os.environ | {"PREFECT_HOME": str(scratch / "prefect")}
    if options:
        measure_once([*DATUMGRID, "init", folder, "--crs=EPSG:9000", *options])
    return measure_once([*DATUMGRID, "build", *[folder] * bool(options), "--out", folder / "out"], env=environment)


def runs(scratch):
    build(scratch, "warm")
    if data := os.environ.get("DATUMGRID_OUTSIDE_DATA"):
        quakes = Path(data, "quakes")
        files = f"--series={quakes}/*_weekly.csv.gz", f"--events={quakes}/sunda_events.csv"
        yield "Thailand's and Malaysia's weeks", build(scratch, "sunda", *files)
    events = Ground().write_events(scratch / "events.csv")
    for stations in (250, 500, 1000):
        weeks = write_weeks(Ground().weeks(stations, "2004-01-07", WEEKS_IN_20_YEARS), scratch / f"{stations}.csv")
        run = build(scratch, str(stations), f"--series={weeks}", f"--events={events}")
        yield f"{stations:,} made-up stations, {stations * WEEKS_IN_20_YEARS:,} rows", run


with tempfile.TemporaryDirectory() as home:
    for work, measured in runs(Path(home)):
        print(f"| {work} | {measured.seconds:.3g} s | {measured.peak_mb:,.0f} MB |", flush=True)
