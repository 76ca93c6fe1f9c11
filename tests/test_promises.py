"""What worked with each released version still does: its manual, its flags, and releases that its own code builds."""

import io
import json
import re
import shutil
import subprocess
import sys
import tarfile

import numpy as np
import pytest

from datumgrid.cli import datumgrid
from tests.support import ROOT, blocks, build_here, call, latest, serving

pytestmark = pytest.mark.slow

RELEASED = {"1.0.0": "9a06285", "1.2.0": "444b1ef", "1.4.0": "190e35d"}
THAILAND = [6, 98, 0], [20, 105, 2000]  # the least and the largest latitude, longitude and height
# Runs in the old tree, whose package comes first on the path there.
BUILD = """
import json, pathlib, sys
import datumgrid.cli, tests.support as support
assert pathlib.Path(datumgrid.__file__).is_relative_to(pathlib.Path.cwd())
config = support.small_thailand(pathlib.Path("project"), ["kriging_spherical", "collocation"])
whole = {"report": True} if datumgrid.__version__ == "1.4.0" else {}
support.build_here(config, "out", **whole)
for number, name in {2: "velocities", 3: "subgrids", 4: "deformation"}.items():
    for config in pathlib.Path("tests").glob(f"format_{number}/releases/*/inputs/datumgrid.toml"):
        support.build_here(config, name, **whole)
flags = {name: [flag for each in command.params for flag in each.opts if flag[0] == "-"]
         for name, command in datumgrid.cli.datumgrid.commands.items()}
pathlib.Path("flags.json").write_text(json.dumps(flags))
"""


@pytest.fixture(scope="module", params=RELEASED)
def old(request, tmp_path_factory):
    """That version's tree, in a folder named after it."""
    commit, folder = RELEASED[request.param], tmp_path_factory.mktemp(request.param, numbered=False)
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True)
    if archive.returncode:
        pytest.skip(f"this copy has no commit {commit}")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as tree:
        tree.extractall(folder, filter="data")
    for name in ("flows", "tasks"):  # as they are installed, or this clone's would be found in their place
        if (folder / name).is_dir():
            shutil.copytree(folder / name, folder / "datumgrid" / name)
    subprocess.run([sys.executable, "-c", BUILD], cwd=folder, check=True)
    return folder


def test_every_command_and_flag_is_still_there(old):
    commands = json.loads((old / "flags.json").read_text())
    assert len(commands) == {"1.0.0": 7, "1.2.0": 10, "1.4.0": 11}[old.name]
    for name, flags in commands.items():
        assert set(flags) <= {flag for each in datumgrid.commands[name].params for flag in each.opts}


@pytest.mark.parametrize(
    ("page", "language", "expected"),
    [
        ("README.md", "sh", "P1,13.7499996053,100.5000012794,13.2120,ok"),  # a new build grids heights
        ("README.md", "python", " ok"),
        ("docs/surveyors.md", "sh", "Area before: 507.9951"),
        ("docs/python.md", "python", "667235.03"),
    ],
)
def test_its_manual_still_runs(old, follow, page, language, expected):
    assert blocks(old / page, language) and expected in follow(old / page, language)


@pytest.mark.parametrize("old", ["1.2.0", "1.4.0"], indirect=True)
def test_the_pages_that_came_with_routes_and_layers(old, follow):
    assert "status,sigma_north_m,sigma_east_m,date" in follow(old / "docs/time.md", "sh")
    if shutil.which("ogr2ogr"):
        assert len(re.findall(r"parcels +1 +5 +0\.14\d\d m", follow(old / "docs/layers.md", "sh"))) == 2


@pytest.mark.parametrize("old", ["1.4.0"], indirect=True)
def test_the_pages_that_came_with_published_models_and_earthquakes(old, follow):
    assert "kriging_spherical,0.000" in follow(old / "docs/published-models.md", "sh")
    assert "P1,13.7499996053,100.5000012794,ok" in follow(old / "docs/claims.md", "sh")
    follow(old / "docs/earthquakes.md", "python")
    assert ",ok," in follow(old / "docs/earthquakes.md", "sh").splitlines()[-1]


def assert_same_results(old, out, tmp_path, corners, *runs):
    with serving(old / out) as url:
        call("pull", url, tmp_path / out)
    assert "match their checksums" in call("verify", tmp_path / out).stdout
    scattered = np.random.default_rng(0).uniform(*corners, (3000, 3))
    np.savetxt(points := tmp_path / "points.csv", scattered, "%.9f", ",", header="lat,lon,h", comments="")
    for options in runs:
        command = [sys.executable, "-m", "datumgrid", "transform", points, "--release", out, *options]
        theirs = subprocess.run(command, cwd=old, capture_output=True, text=True, check=True).stdout
        ours = call("transform", points, "--release", tmp_path / out, *options).stdout
        assert [line.rpartition(",")[0] for line in ours.splitlines()] == theirs.splitlines()  # but for the frame


def test_its_release_pulls_verifies_and_gives_the_same_coordinates(old, tmp_path):
    backwards = ["--inverse", "--method", "collocation", "--out-projection", "EPSG:32647"]
    assert_same_results(old, "out", tmp_path, THAILAND, [], backwards)


@pytest.mark.parametrize("old", ["1.2.0", "1.4.0"], indirect=True)
def test_its_velocities_give_the_same_coordinates(old, tmp_path):
    assert_same_results(old, "out", tmp_path, THAILAND, ["--from=ITRF2020@2012.16", "--to=ITRF2005@2008.87"])
    sites = [0.1, 100.1, 0], [0.9, 100.9, 2000]
    assert_same_results(old, "velocities", tmp_path, sites, ["--from=ITRF2014@2010", "--to=ITRF2014@2024.5"])


def corners_of(release):
    grid = json.loads((release / "manifest.json").read_text(encoding="utf-8"))["settings"]["grid"]
    return [grid["south_deg"] + 0.01, grid["west_deg"] + 0.01, 0], [
        grid["north_deg"] - 0.01,
        grid["east_deg"] - 0.01,
        99,
    ]


@pytest.mark.parametrize("old", ["1.4.0"], indirect=True)
def test_its_subgrids_and_deformation_give_the_same_coordinates(old, tmp_path):
    assert_same_results(old, "subgrids", tmp_path, corners_of(latest(old / "subgrids")), [], ["--inverse"])
    across = ["--from=ITRF2014@2012", "--to=ITRF2014@2016"]
    assert_same_results(old, "deformation", tmp_path, corners_of(latest(old / "deformation")), across)


@pytest.mark.parametrize("old", ["1.4.0"], indirect=True)
@pytest.mark.parametrize(("out", "version"), [("out", 1), ("velocities", 2), ("subgrids", 3), ("deformation", 4)])
def test_its_stored_config_builds_on_top_of_its_release(old, tmp_path, out, version):
    folder = shutil.copytree(old / out, tmp_path / out)
    stored = latest(folder)
    assert json.loads((stored / "manifest.json").read_text(encoding="utf-8"))["format_version"] == version
    assert (stored / "converter.html").exists() and "<img" in (stored / "report.html").read_text(encoding="utf-8")
    (config,) = (stored / "inputs").glob("*.toml")
    manifest = build_here(config, folder).manifest
    assert not manifest["rejected"] and manifest["format_version"] == version
    if "series_check" in manifest:  # its grids now bend to its stations, which they used to smooth
        assert manifest["series_check"]["missed"] == 0
        # A month has one row, with about 1.5 mm of noise each way. A perfect model would leave this much.
        assert manifest["series_check"]["p95_m"] < 2.45 * np.sqrt(2) * 0.0015
    else:
        assert manifest["changes"]["largest_station_change_m"] < 1e-6
