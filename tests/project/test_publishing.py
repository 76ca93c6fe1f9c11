"""New coordinates, the gate, repeatability, and builds that collide or die."""

import json
import shutil
import signal
import subprocess
import sys

import psutil
import pytest

from datumgrid import DatumgridError, Transformer
from datumgrid.project.finding_files import StillCopyingError
from datumgrid.project.job import gather_inputs
from datumgrid.release.reading import open_release
from tests.support import (
    AKSN_MOVED_3_CM,
    ROOT,
    build_here,
    drop_in,
    edit,
    found,
    latest,
    run,
    small_thailand,
    start,
    wait_for,
)

pytestmark = pytest.mark.slow

NO_SERVER = {"PREFECT_API_URL": "http://127.0.0.1:1/api"}


@pytest.fixture
def project(tmp_path):
    """A config, its output folder, and the first release in it."""
    config = small_thailand(tmp_path)
    return config, tmp_path / "out", build_here(config, tmp_path / "out").folder


def test_unchanged_inputs_need_no_prefect(project):
    config, out, first = project
    edit(config, "[run]", "# Neither a comment nor the schedule changes a result.\n[run]\nsettle_seconds = 5")
    assert "Up to date" in run("build", config, "--out", out, env=NO_SERVER).stdout
    assert "does not answer" in run("build", config, "--out", out, "--force", env=NO_SERVER, status=1).stderr
    assert list((out / "releases").iterdir()) == [first]


def test_a_dropped_file_replaces_and_adds_and_the_manifest_says_so(project):
    config, out, first = project
    drop_in(config, f"{AKSN_MOVED_3_CM}\nใหม่,13.9999996,101.0000013,10.9")
    drop_in(config, "ใหม่,14,101,10", "stations_itrf2005-new.csv")
    drop_in(config, "half a row", "stations_itrf2005_2028.csv.part")
    edit(config.parent.parent / "data/raw/stations_itrf2005.csv", "\nARNG,", "\n# ARNG,")
    release = build_here(config, out)
    changes = release.manifest["changes"]
    assert "stations_itrf2008_2027.csv replaces the earlier coordinates of AKSN." in found(release.manifest)
    assert (changes["previous"], changes["stations_added"], changes["stations_removed"]) == (
        first.name,
        ["ใหม่"],
        ["ARNG"],
    )
    assert changes["stations_moved"] == [{"name": "AKSN", "source_m": 0, "target_m": pytest.approx(0.031, abs=0.001)}]
    assert 0.005 < changes["largest_grid_change_m"] < 0.1 and changes["bursa_wolf"]["tx_m"]["change"] != 0
    assert latest(out) == release.folder != first


@pytest.mark.parametrize(
    ("old", "new"), [("max_rmse_m = 0.020", "max_rmse_m = 0.005"), ("max_change_m = 0.10", "max_change_m = 0.002")]
)
def test_the_gate(project, old, new):
    config, out, first = project
    drop_in(config, AKSN_MOVED_3_CM)
    edit(config, old, new)
    for environment in ({}, NO_SERVER):  # the second time, the verdict is known without building
        assert f"gate.{old.split()[0]}" in run("build", config, "--out", out, status=1, env=environment).stderr
    (rejected,) = (out / "rejected").iterdir()
    assert latest(out) == first and list((out / "releases").iterdir()) == [first]
    assert "Rejected. This build was not published." in (rejected / "report.html").read_text()
    with pytest.raises(DatumgridError, match="rejected build"):
        Transformer.from_release(rejected)


def test_a_file_still_being_copied_waits(tmp_path):
    config = small_thailand(tmp_path)
    with pytest.raises(StillCopyingError):
        gather_inputs(config, unattended=True)
    with (tmp_path / "data/raw/stations_itrf2008_new.csv").open("w") as stalled:
        stalled.write("name,lat,lon\nAKSN,16.79,104.0")
        stalled.flush()
        with pytest.raises(StillCopyingError, match="stations_itrf2008_new"):
            gather_inputs(config)
    assert len(gather_inputs(config).files["target", "stations"]) == 2


def test_a_release_rebuilds_from_its_own_inputs_to_the_same_bytes(tmp_path):
    config = small_thailand(
        tmp_path / "project", ["kriging_spherical", "natural_neighbor", "spline_tension", "collocation"]
    )
    drop_in(config, AKSN_MOVED_3_CM)
    edit(config, "../data/raw/checkpoints_itrf2005*", str(tmp_path / "project/data/raw/checkpoints_itrf2005.csv"))
    run("build", config, "--out", tmp_path / 'a, "b"', env={"SOURCE_DATE_EPOCH": "1800000000"})
    first = latest(tmp_path / 'a, "b"')
    shutil.rmtree(tmp_path / "project")
    run("build", first / "inputs/thailand.toml", "--out", tmp_path / "ผล 2", env={"SOURCE_DATE_EPOCH": "1800000000"})
    ours, again = (open_release(each).files for each in (first, tmp_path / "ผล 2"))
    assert ours.keys() == again.keys()
    # The pages name the release, and its name comes from the checksums of the files that were read.
    assert {name for name in ours if ours[name] != again[name]} == {"report.html", "converter.html"}
    assert str(tmp_path) not in (first / "inputs/thailand.toml").read_text()


def test_two_builds_at_once_make_one_release(tmp_path):
    config, out = small_thailand(tmp_path), tmp_path / "out"
    builds = [start("build", config, "--out", out) for _ in range(2)]
    outputs = [build.communicate(timeout=300)[0] for build in builds]
    assert [build.returncode for build in builds] == [0, 0], outputs
    assert sum("Up to date" in output for output in outputs) == 1
    assert list((out / "releases").iterdir()) == [latest(out)]
    run("verify", out)


def is_gone(process):
    return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE


def test_killed_builds_leave_the_latest_release_whole(project):
    config, out, first = project
    drop_in(config, AKSN_MOVED_3_CM)
    for stage in ("Wrote ", "Writing the report"):
        with start("build", config, "--out", out) as build:
            assert any(stage in line for line in build.stdout)
            build.send_signal(signal.SIGSTOP)
            children = psutil.Process(build.pid).children(recursive=True)
            build.kill()
        assert children and latest(out) == first and len(list(out.glob(".staging-*"))) == 1
        wait_for(lambda children=children: all(map(is_gone, children)), "the server to die with its parent", 30)
        run("verify", out)

    # The last moment: the new release has its name, and latest.json is about to be replaced.
    script = (
        "import os, sys, pathlib, tests.support\n"
        "replace = pathlib.Path.replace\n"
        "pathlib.Path.replace = lambda a, b: os.kill(os.getpid(), 9) if b.name == 'latest.json' else replace(a, b)\n"
        "tests.support.build_here(*sys.argv[1:])"
    )
    assert subprocess.run([sys.executable, "-c", script, config, out], cwd=ROOT).returncode == -9
    assert latest(out) == first and len(list((out / "releases").iterdir())) == 2

    run("build", config, "--out", out)
    assert latest(out) != first and {path.name for path in out.iterdir()} <= {
        ".lock",
        "latest.json",
        "index.html",
        "releases",
    }
    for release in (out / "releases").iterdir():
        run("verify", release)


@pytest.mark.parametrize("largest_bytes", [100, 36_000, 80_000, 400_000])
def test_a_write_that_fails_leaves_the_latest_release_whole(project, largest_bytes):
    """A limit on file size stands in for a full disk, and stops the build at a different file each time."""
    config, out, first = project
    script = (
        "import resource, sys, tests.support\n"
        f"resource.setrlimit(resource.RLIMIT_FSIZE, ({largest_bytes}, {largest_bytes}))\n"
        "try: tests.support.build_here(*sys.argv[1:], report=True)\n"
        "except OSError: sys.exit(7)"
    )
    command = [sys.executable, "-B", "-c", script, config, out]  # the limit would cut cached bytecode short too
    assert subprocess.run(command, cwd=ROOT, capture_output=True).returncode == 7
    assert latest(out) == first and not list(out.glob(".staging-*"))
    run("verify", out)


def test_a_damaged_grid_is_found_and_refused(project):
    _, out, first = project
    with (first / "netcdf/kriging_spherical.nc").open("r+b") as file:
        file.seek(20_000)
        file.write(b"flip")
    (first / "ntv2/idw_2.gsb").unlink()
    error = run("verify", out, status=1).stderr
    assert "kriging_spherical.nc fails its checksum" in error and "idw_2.gsb is missing" in error
    refused = run("transform", "-", "--release", out, stdin="lat,lon\n13,100", status=1)
    assert "fails its checksum" in refused.stderr and not refused.stdout


def test_a_newer_release_format_asks_for_an_upgrade(project):
    _, out, first = project
    (first / "manifest.json").write_text(json.dumps({"format_version": 99}))
    assert "Upgrade datumgrid" in run("verify", out, status=2).stderr
    assert "Upgrade datumgrid" in run("transform", "-", "--release", out, stdin="", status=2).stderr
