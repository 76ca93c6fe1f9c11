"""`register`: with nothing but two EPSG codes, PROJ's programs must give our coordinates, or none."""

import os
import shutil
import subprocess
import sys

import numpy as np
import pyproj
import pytest

from datumgrid import Transformer
from datumgrid.transform.export import proj_database
from tests.layers.support import UTM
from tests.support import apart_m, call

pytestmark = pytest.mark.slow

WITH_PYPROJ = (
    "import sys, pyproj; print(*pyproj.Transformer.from_crs(*sys.argv[1:]).transform(*map(float, input().split())))"
)
PROGRAMS = "cs2cs", "pyproj", "gdaltransform"
PLACE = 13.75, 100.5, 2500.0


@pytest.fixture(scope="module")
def database(coarse, tmp_path_factory):
    path = tmp_path_factory.mktemp("registered") / "ฐาน ข้อมูล.db"
    assert "PROJ_AUX_DB" in call("register", "--release", coarse, "-o", path).stdout
    return path


def ask(program, database, source, target, point):
    """Returns the result with the axes in EPSG's order, or None."""
    if program != "pyproj" and not shutil.which(program):
        pytest.skip(f"{program} is not on PATH")
    codes = f"EPSG:{source}", f"EPSG:{target}"
    command = {
        "cs2cs": ["cs2cs", "-d", "10", *codes],
        "pyproj": [sys.executable, "-c", WITH_PYPROJ, *codes],
        "gdaltransform": ["gdaltransform", "-s_srs", codes[0], "-t_srs", codes[1]],
    }[program]
    given, taken = (
        [1, 0, 2] if program == "gdaltransform" and pyproj.CRS(code).is_geographic else [0, 1, 2] for code in codes
    )
    text = " ".join(map(str, np.array(point)[given].tolist())) + "\n"
    done = subprocess.run(
        command, input=text, env=os.environ | {"PROJ_AUX_DB": str(database)}, capture_output=True, text=True
    )
    try:
        result = np.array(done.stdout.split(), float)[taken]
    except (ValueError, IndexError):
        return None
    return result if np.isfinite(result).all() else None


@pytest.mark.parametrize("program", PROGRAMS)
@pytest.mark.parametrize(("source", "target"), [(8998, 8999), (7910, 7911), (8998, 7911)])
def test_the_codes_alone_give_our_coordinates(coarse, database, program, source, target):
    is_flat = target == 8999
    ours = Transformer.from_release(coarse).transform(*PLACE[: 2 if is_flat else 3])
    moved = ours.latitude, ours.longitude, PLACE[2] if is_flat else ours.height
    for start, end, codes in ((PLACE, moved, (source, target)), (moved, PLACE, (target, source))):
        theirs = ask(program, database, *codes, start)
        assert apart_m(*theirs[:2], *end[:2]) < 1e-4 and abs(theirs[2] - end[2]) < 1e-4
    assert ask(program, database, source, target, (40, 100, 0)) is None


@pytest.mark.parametrize("program", PROGRAMS)
def test_geocentric_codes_too(coarse, database, program):
    to_xyz = pyproj.Transformer.from_crs(7910, 4896).transform
    ours = Transformer.from_release(coarse).transform(*PLACE)
    theirs = ask(program, database, 4896, 5332, to_xyz(*PLACE))
    assert theirs == pytest.approx(to_xyz(ours.latitude, ours.longitude, ours.height), abs=2e-4)
    assert ask(program, database, 4896, 5332, to_xyz(40, 100, 0)) is None


def test_without_its_grids_there_is_no_result_and_other_codes_still_work(coarse, tmp_path):
    call("register", "--release", coarse, "-o", tmp_path / "aux.db")
    shutil.rmtree(tmp_path / "aux_grids")
    for program in PROGRAMS:
        assert ask(program, tmp_path / "aux.db", 8998, 8999, PLACE) is None
        assert ask(program, tmp_path / "aux.db", 7911, 7910, PLACE) is None
        assert ask(program, tmp_path / "aux.db", 4326, 32647, PLACE)[:2] == pytest.approx(UTM(100.5, 13.75), abs=1e-3)


def test_it_wins_over_epsgs_own_operations_and_serves_projections(tmp_path):
    call("register", "--model=EPSG:1304", "--area=100,13,101,14", "-o", tmp_path / "aux.db")
    easting, northing = pyproj.Transformer.from_crs(4240, 24047).transform(13.75, 100.5)
    ours = Transformer.from_model("EPSG:1304").transform(13.75, 100.5)
    wanted = pyproj.Transformer.from_crs(4326, 32647).transform(ours.latitude, ours.longitude)
    for program in PROGRAMS:
        assert ask(program, tmp_path / "aux.db", 24047, 32647, (easting, northing, 0))[:2] == pytest.approx(
            wanted, abs=1e-3
        )
        assert ask(program, tmp_path / "aux.db", 24047, 32647, (easting, northing + 300_000, 0)) is None
        assert ask(program, tmp_path / "aux.db", 4240, 4326, (17, 100.5, 0)) is None


def test_a_database_that_a_proj_ignores_is_not_handed_over(coarse, tmp_path, monkeypatch):
    monkeypatch.setattr(proj_database, "_AUTHORITY", "OURS")
    assert "so nothing was written" in call("register", "--release", coarse, "-o", tmp_path / "aux.db", status=1).stderr
    assert not list(tmp_path.iterdir())


def test_what_proj_could_not_find_is_refused(coarse, tmp_path):
    ends = "--from=ITRF2008@2010", "--to=ITRF2008@2013"
    assert "equal codes" in call("register", "--release", coarse, *ends, "-o", tmp_path / "a.db", status=2).stderr
    for name in ("a,b.db", "a;b.db"):
        assert "another place" in call("register", "--release", coarse, "-o", tmp_path / name, status=2).stderr
