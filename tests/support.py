"""Paths, made-up networks and ways to run a build, for all the tests."""

import io
import json
import os
import re
import subprocess
import sys
import time
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from threading import Thread
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pandas as pd
import pyproj
import pytest

from datumgrid.cli import main
from datumgrid.cores import on_all_cores
from datumgrid.errors import DatumgridError
from datumgrid.evaluate.choosing import recommend
from datumgrid.findings import Policy
from datumgrid.fitting.plan import fit_components
from datumgrid.project import publishing, steps
from datumgrid.project.alerts.sending import load_or_tell
from datumgrid.project.finishing import finish
from datumgrid.project.inputs import feeds_of, fetch_feeds
from datumgrid.project.job import gather_inputs, open_job, outcome_without_building, signing_key
from datumgrid.project.runs import Run

ROOT = Path(__file__).parent.parent
RAW = ROOT / "data" / "raw"
PUBLISHED = ROOT / "tests" / "published"
OUTSIDE = Path(os.environ.get("DATUMGRID_OUTSIDE_DATA", ROOT.parent / "shared" / "outside"))
COMMAND = [sys.executable, "-m", "datumgrid"]
GEOD = pyproj.Geod(ellps="GRS80")


def outside_data(test):
    absent = pytest.mark.skipif(not OUTSIDE.is_dir(), reason="other countries' data is not at DATUMGRID_OUTSIDE_DATA")
    return pytest.mark.outside(absent(test))


def _environment(changes):
    """An empty value takes the variable away."""
    return {name: value for name, value in {**os.environ, **(changes or {})}.items() if value}


def run(*arguments, status=0, cwd=None, env=None, stdin=None):
    done = subprocess.run(
        [*COMMAND, *map(str, arguments)],
        cwd=cwd,
        env=_environment(env),
        input=stdin,
        capture_output=True,
        encoding="utf-8",
        timeout=400,
    )
    assert "Traceback" not in done.stderr, done.stderr
    assert done.returncode == status, done.stdout + done.stderr
    return done


def call(*arguments, status=0):
    """Like `run`, in this process: for the commands that need no Prefect."""
    out, err = (io.TextIOWrapper(io.BytesIO(), encoding="utf-8", write_through=True) for _ in range(2))
    argv = mock.patch("sys.argv", ["datumgrid", *map(str, arguments)])
    with argv, redirect_stdout(out), redirect_stderr(err), pytest.raises(SystemExit) as ended:
        main()
    done = SimpleNamespace(stdout=out.buffer.getvalue().decode(), stderr=err.buffer.getvalue().decode())
    assert ended.value.code == status, done.stdout + done.stderr
    return done


def start(*arguments, env=None):
    return subprocess.Popen(
        [*COMMAND, *map(str, arguments)],
        env=_environment(env),
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
    )


def wait_for(condition, what, seconds=180):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.1)
    return value


def build_here(*arguments, **options):
    return ending_here(*arguments, **options).release


def run_here(config, out, sign=None, force=False, report=False):
    """Likewise for a whole run, from fetching to the alerts."""
    done = Run(load_or_tell(Path(config), out), out, Policy())
    try:
        fetch_feeds(done.config.settings, feeds_of(done.config.settings))
        done.ending = outcome_without_building(gather_inputs(Path(config)), out, sign, force)
        done.ending = done.ending or ending_here(config, out, key=signing_key(sign, out), report=report)
    except DatumgridError as error:
        done.error = error
    return finish(done)


def ending_here(config, out, tamper=None, key=None, report=False, accept=()):
    """Calls the library's steps in the flow's order, and so without the wait for Prefect's server.

    `tamper` sees the files before validation. Drawing the report takes most of a small build's time, so it is left
    blank unless it is asked for.
    """
    inputs = gather_inputs(Path(config), Policy.of(accept))
    data = steps.read(inputs)
    plan = steps.observe(inputs, data, on_all_cores)
    grids = fit_components(plan, on_all_cores)
    fit = recommend(plan, grids)
    with open_job(inputs, Path(out), key) as job:
        exported = {method: steps.export_grids(job, plan, grids[method]) for method in grids}
        staged = steps.export_model(job, fit)
        if tamper:
            tamper(staged.folder)
        evaluation = steps.validate(staged, fit, data, exported, on_all_cores)
        manifest = publishing.describe(job, data, fit, evaluation)
        if report:
            pages = publishing.draw_pages(job, manifest, fit, evaluation)
        else:
            pages = publishing.draw_converter(job, manifest, evaluation) | {"report.html": "<p>blank"}
        return publishing.publish(job, manifest, pages)


def planned(config):
    """What a build of a config would fit."""
    inputs = gather_inputs(config)
    return steps.observe(inputs, steps.read(inputs), on_all_cores)


def two_sides(source, target):
    return {"source": source, "target": target}


def latest(out):
    return out / json.loads((out / "latest.json").read_text())["release"]


def found(manifest, name=None):
    """The texts of a build's findings: all, or those of one name."""
    return [each["text"] for each in manifest["findings"] if name in (None, each["name"])]


def model_files(release):
    """The checksums of the values that a release was made from, and of its model."""
    return {name: checksum for name, checksum in release.files.items() if name.startswith(("inputs/", "helmert"))}


def record_of(release):
    """What a Thai release records in its outputs."""
    return f"ITRF2008@2013.81 [datumgrid: release {release.name}]"


def table_of(folder, name="validation.csv"):
    return pd.read_csv(folder / name, index_col="case")


def read_raw(name):
    return pd.read_csv(RAW / name, dtype=str, keep_default_na=False)


def degrees(column):
    return column.str.split(expand=True).astype(float).to_numpy() @ [1, 1 / 60, 1 / 3600]


def apart_m(lat, lon, other_lat, other_lon):
    return np.asarray(GEOD.inv(lon, lat, other_lon, other_lat)[2])


def through_proj(grid, lat, lon):
    lon, lat = pyproj.Transformer.from_pipeline(f'+proj=hgridshift +grids="{grid}"').transform(lon, lat)
    return lat, lon


def small_thailand(folder, methods=("idw_2", "kriging_spherical"), spacing=600):
    """A copy of the Thai project with a coarse grid and few methods. Returns its config."""
    (folder / "data" / "raw").mkdir(parents=True)
    for path in RAW.glob("*.csv"):
        (folder / "data" / "raw" / path.name).write_bytes(path.read_bytes())
    (folder / "config").mkdir()
    config = folder / "config" / "thailand.toml"
    config.write_bytes((ROOT / "config" / "thailand.toml").read_bytes())
    edit(config, "spacing_arcsec = 60", f"spacing_arcsec = {spacing}")
    edit(config, "[methods]", f"[methods]\nuse = {json.dumps(list(methods))}")
    return config


def edit(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new, 1), encoding="utf-8")


def add_subgrids(config, *subgrids):
    """Each is its west, south, east and north edge, and its spacing."""
    keys = "west_deg", "south_deg", "east_deg", "north_deg", "spacing_arcsec"
    with config.open("a", encoding="utf-8") as file:
        for values in subgrids:
            file.write("\n[[grid.subgrids]]\n" + "".join(map("{} = {}\n".format, keys, values)))


def drop_in(config, row, name="stations_itrf2008_2027.csv"):
    (config.parent.parent / "data" / "raw" / name).write_text(
        f"name,latitude,longitude,height\n{row}\n", encoding="utf-8"
    )


AKSN_MOVED_3_CM = "AKSN,16 47 52.19915,104 02 41.07139,173.313"


@contextmanager
def serving(folder, handler=SimpleHTTPRequestHandler, tls=None):
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(handler, directory=str(folder))) as server:
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        Thread(target=server.serve_forever, kwargs={"poll_interval": 0.02}, daemon=True).start()
        try:
            yield f"http{'s' * bool(tls)}://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


def scrolls_sideways(page):
    return page.evaluate("document.documentElement.scrollWidth > innerWidth")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(encoding="utf-8"), re.S | re.M)
