"""`-o` replaces only what is empty, or our own untouched result."""

import pyogrio
import pytest

from tests.support import call
from tests.vector.support import PARCELS, write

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
    (tmp_path / ".out.csv.receipt").write_text("[1]")
    assert "--overwrite" in transform("out.csv", status=2)
