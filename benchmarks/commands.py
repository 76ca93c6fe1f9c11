"""Whole commands beside the least that a peer could do."""

import json
import os
import re
import sys

from benchmarks.measure import measure_command

DATUMGRID = [sys.executable, "-m", "datumgrid"]


def whole_build(folder):
    quiet = {"PREFECT_HOME": str(folder / "prefect"), "DO_NOT_TRACK": "1", "PREFECT_SERVER_ANALYTICS_ENABLED": "false"}
    environment = {key: value for key, value in os.environ.items() if not key.startswith("PREFECT_")} | quiet
    options = {"cwd": folder, "env": environment | {"PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS": "120"}}
    (folder / "empty.py").write_text("from prefect import flow\n\n@flow\ndef empty(): pass\n\nempty()\n")
    peer = measure_command([sys.executable, "empty.py"], 3, 0.05, **options)
    ours = measure_command([*DATUMGRID, "build", "--force"], 3, 0.05, **options)
    tail = ours.seconds - float(re.search(r"([\d.]+) s] Writing the report", ours.result.stderr)[1])
    yield (
        f"warm `build --force` ({tail:.1f} s of it from the report onwards)",
        "empty Prefect flow",
        ours,
        peer,
        2.2,
        "",
    )


def start_up(folder):
    (folder / "ten.csv").write_text("name,lat,lon\n" + "".join(f"P{n},{8 + n},100.5\n" for n in range(10)))
    peer = measure_command([sys.executable, "-c", "import pandas, pyproj"], 9)
    for work, arguments, goal in (
        ("`transform`, ten points", ["transform", "ten.csv"], None),
        ("`--help`", ["--help"], 0.5),
    ):
        yield (
            work,
            "importing pandas and pyproj",
            measure_command([*DATUMGRID, *arguments], 9, cwd=folder),
            peer,
            goal,
            "",
        )


def ten_times_the_size(folder):
    thai, tenfold = (
        measure_command([sys.executable, "-m", "benchmarks.scaling", size, str(folder)], 1, 0.02)
        for size in ("thai", "tenfold")
    )
    for run in (thai, tenfold):
        run.seconds = json.loads(run.result.stdout)["seconds"]
    fits = json.loads(tenfold.result.stdout)["global_fits"]
    yield (
        f"2,290 stations, 5.2 million nodes (and {fits:.0f} s of global fits)",
        "our Thai gridding and export",
        tenfold,
        thai,
        15,
        "",
    )
