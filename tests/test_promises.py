"""What worked with 1.0.0 still does: its manual, its flags, and a release that its own code builds."""

import io
import json
import subprocess
import sys
import tarfile

import numpy as np
import pytest

from datumgrid.cli import datumgrid
from tests.support import RAW, ROOT, blocks, call, serving

pytestmark = pytest.mark.slow

RELEASED = "9a06285"
# Runs in the old tree, whose package comes first on the path there.
BUILD = """
import json, pathlib, sys
import datumgrid.cli, tests.support as support
assert pathlib.Path(datumgrid.__file__).is_relative_to(pathlib.Path.cwd())
config = support.small_thailand(pathlib.Path("project"), ["kriging_spherical", "collocation"])
support.build_here(config, "out")
flags = {name: [flag for each in command.params for flag in each.opts if flag[0] == "-"]
         for name, command in datumgrid.cli.datumgrid.commands.items()}
pathlib.Path("flags.json").write_text(json.dumps(flags))
"""


@pytest.fixture(scope="module")
def old(tmp_path_factory):
    archive, folder = (
        subprocess.run(["git", "archive", RELEASED], cwd=ROOT, capture_output=True),
        tmp_path_factory.mktemp("old"),
    )
    if archive.returncode:
        pytest.skip(f"this copy has no commit {RELEASED}")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as tree:
        tree.extractall(folder, filter="data")
    subprocess.run([sys.executable, "-c", BUILD], cwd=folder, check=True)
    return folder


def test_every_command_and_flag_is_still_there(old):
    commands = json.loads((old / "flags.json").read_text())
    assert len(commands) == 7
    for name, flags in commands.items():
        assert set(flags) <= {flag for each in datumgrid.commands[name].params for flag in each.opts}


@pytest.mark.parametrize(
    ("page", "language", "expected"),
    [
        ("README.md", "sh", "P1,13.7499996053,100.5000012794,13.2184,ok"),
        ("README.md", "python", " ok"),
        ("docs/surveyors.md", "sh", "Area before: 507.9951"),
        ("docs/python.md", "python", "667235.03"),
    ],
)
def test_its_manual_still_runs(old, follow, page, language, expected):
    assert blocks(old / page, language) and expected in follow(old / page, language)


@pytest.mark.parametrize("options", [[], ["--inverse", "--method", "collocation", "--out-projection", "EPSG:32647"]])
def test_its_release_pulls_verifies_and_gives_the_same_coordinates(old, tmp_path, options):
    with serving(old / "out") as url:
        call("pull", url, tmp_path / "mine")
    assert "match their checksums" in call("verify", tmp_path / "mine").stdout
    scattered = np.random.default_rng(0).uniform([6, 98, 0], [20, 105, 2000], (3000, 3))
    np.savetxt(tmp_path / "points.csv", scattered, "%.9f", ",", header="lat,lon,h", comments="")
    for points in (RAW / "checkpoints_itrf2005.csv", tmp_path / "points.csv")[bool(options) :]:
        command = [sys.executable, "-m", "datumgrid", "transform", points, "--release", "out", *options]
        theirs = subprocess.run(command, cwd=old, capture_output=True, text=True, check=True).stdout
        assert call("transform", points, "--release", tmp_path / "mine", *options).stdout == theirs
