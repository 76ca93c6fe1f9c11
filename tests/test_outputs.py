"""`-o` replaces only what is empty, or our own untouched result."""

import os
import subprocess

import numpy as np
import pandas as pd
import pyogrio
import pytest

from datumgrid.files import own_data_folder
from tests.layers.support import PARCELS, write
from tests.support import COMMAND, call, small_thailand, start, wait_for

pytestmark = pytest.mark.slow


@pytest.fixture
def transform(coarse, tmp_path):
    (tmp_path / "points.csv").write_text("name,lat,lon\nA,13.75,100.5\n")
    write(tmp_path / "parcels.gpkg", PARCELS[:1], kind="Polygon", deed=["4471"])

    def run(name, *options, status=0):
        source = "points.csv" if name.endswith((".csv", ".xlsx")) else "parcels.gpkg"
        before = {path: path.read_bytes() for path in tmp_path.iterdir()}
        done = call("transform", tmp_path / source, "--release", coarse, "-o", tmp_path / name, *options, status=status)
        assert status != 2 or {path: path.read_bytes() for path in tmp_path.iterdir()} == before
        return done.stderr

    return run


@pytest.mark.parametrize("suffix", [".csv", ".xlsx", ".gpkg", ".shp", ".geojson", ".fgb", ".parquet", ".kml", ".zip"])
def test_our_own_result_is_replaced_until_someone_changes_it(transform, tmp_path, suffix):
    output = tmp_path / f"out{suffix}"
    output.touch()
    transform(output.name)
    transform(output.name)
    output.write_bytes(output.read_bytes() + b"a day's work")
    assert "has been changed since" in transform(output.name, status=2)
    transform(output.name, "--overwrite")
    assert b"a day's work" not in output.read_bytes()


def test_a_geopackages_other_layers_are_safe(transform, tmp_path):
    write(tmp_path / "office.gpkg", PARCELS, layer="roads")
    assert "--overwrite" in transform("office.gpkg", status=2)
    transform("ours.gpkg")
    write(tmp_path / "ours.gpkg", PARCELS, layer="roads")
    assert len(pyogrio.list_layers(tmp_path / "ours.gpkg")) == 2
    assert "has been changed since" in transform("ours.gpkg", status=2)


@pytest.mark.parametrize("name", ["deeds.dbf", "deeds.DBF", "deeds.prj", "deeds.shp.status.csv"])
def test_a_file_beside_the_one_named_is_safe(transform, tmp_path, name):
    (tmp_path / name).write_text("someone's own")
    assert name in transform("deeds.shp", status=2)


def test_a_damaged_receipt_vouches_for_nothing(transform, tmp_path):
    transform("out.csv")
    for receipt in (own_data_folder() / "receipts").iterdir():
        receipt.write_text("[1]")
    assert "--overwrite" in transform("out.csv", status=2)


@pytest.mark.skipif(os.name == "nt", reason="Windows ends a process without a signal")
def test_a_run_that_is_ended_leaves_no_part_file(tmp_path):
    source, folder = tmp_path / "points.parquet", tmp_path / "out"
    pd.DataFrame({"lat": np.linspace(12, 14, 5_000_000), "lon": 100.5}).to_parquet(source)
    folder.mkdir()
    process = start("transform", source, "--from", "ITRF2014@2020", "--to", "ITRF2020@2020", "-o", folder / "a.csv")
    wait_for(lambda: any(folder.iterdir()), "the output to begin")
    process.terminate()
    process.communicate()
    assert [path.name for path in folder.iterdir()] in ([], ["a.csv"])


@pytest.mark.skipif(os.name == "nt", reason="Windows has no limit on a file's size")
def test_a_full_disk_is_named_and_no_server_is_blamed(tmp_path):
    import resource

    done = subprocess.run(
        [*COMMAND, "build", small_thailand(tmp_path), "--out", tmp_path / "out"],
        env=os.environ | {"PREFECT_HOME": str(tmp_path / "home")},
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (150_000, 150_000)),
        capture_output=True,
        text=True,
    )
    assert done.returncode == 1 and "Free some disk space" in done.stderr and "server" not in done.stderr
