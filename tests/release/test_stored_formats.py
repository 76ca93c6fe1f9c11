"""A release and a config of each format version, which every later version must open. Never regenerate them."""

import json
import shutil

import pytest

from datumgrid import Transformer
from tests.support import ROOT, apart_m, build_here, call, latest, run, serving

pytestmark = pytest.mark.slow

STORED = ROOT / "tests" / "format_1"
MANIFEST = json.loads((latest(STORED) / "manifest.json").read_text(encoding="utf-8"))


def assert_gives_the_stored_results(folder, manifest=MANIFEST):
    given = manifest["test_point"]["source"]
    for method, expected in manifest["test_point"]["results"].items():
        moved = Transformer.from_release(folder, method).transform(given["lat_deg"], given["lon_deg"])
        assert {"lat_deg": moved.latitude, "lon_deg": moved.longitude} == pytest.approx(expected, abs=1e-9)


def test_the_release_verifies_pulls_and_transforms(tmp_path):
    assert MANIFEST["format_version"] == 1
    run("verify", STORED)
    with serving(STORED) as url:
        run("pull", url, tmp_path)
    assert_gives_the_stored_results(tmp_path)


def test_the_config_builds_on_top_of_the_release(tmp_path):
    out = shutil.copytree(STORED, tmp_path / "out")
    release = build_here(latest(STORED) / "inputs" / "datumgrid.toml", out)
    assert release.manifest["changes"]["previous"] == MANIFEST["id"] and not release.manifest["rejected"]
    assert_gives_the_stored_results(out)


def test_a_velocity_model_of_format_2(tmp_path):
    stored = ROOT / "tests" / "format_2"
    run("verify", stored)
    rebuilt = build_here(latest(stored) / "inputs" / "datumgrid.toml", tmp_path).folder
    for folder in (stored, rebuilt):
        moved = Transformer.from_frames("ITRF2014@2010", "ITRF2014@2020", folder).transform(0.5, 100.5)
        # Its sites all move 30 mm east and 10 mm south a year.
        assert apart_m(moved.latitude, moved.longitude, 0.5 - 0.1 / 110_575, 100.5 + 0.3 / 111_315) < 1e-4


def test_subgrids_of_format_3(tmp_path):
    stored = ROOT / "tests" / "format_3"
    call("verify", stored)
    manifest = json.loads((latest(stored) / "manifest.json").read_text(encoding="utf-8"))
    assert "The point needs cscs/<method>/SUB002.txt" in (latest(stored) / "leica_parameters.txt").read_text()
    for folder in (stored, build_here(latest(stored) / "inputs" / "datumgrid.toml", tmp_path).folder):
        assert_gives_the_stored_results(folder, manifest)


def test_a_deformation_model_of_format_4(tmp_path):
    stored = ROOT / "tests" / "format_4"
    call("verify", stored)
    rebuilt = build_here(latest(stored) / "inputs" / "datumgrid.toml", tmp_path).folder
    # The stored grids are applied as they were. A new build also bends them to its stations.
    for folder, within_m in ((stored, 1e-4), (rebuilt, 1e-3)):
        moved = Transformer.from_frames("ITRF2014@2012", "ITRF2014@2016", folder).transform(10.3, 99.4, 0)
        # What cct 9.1.1 gives with the stored proj/deformation_model.json.
        assert apart_m(moved.latitude, moved.longitude, 10.2999989821, 99.3999975910) < within_m
        assert moved.height == pytest.approx(-0.0695, abs=within_m)


def test_an_earthquake_that_format_5_marks(tmp_path):
    stored = ROOT / "tests" / "format_5"
    call("verify", stored)
    transformer = Transformer.from_frames("ITRF2014@column", "ITRF2014@2013", stored)
    with pytest.warns(UserWarning, match="which the model does not hold"):
        moved = transformer.transform([10, 10], 100, epoch=[2011, 2015])
    assert moved.status.tolist() == ["ok", "earthquake"]
    # What cct 9.1.1 gives with the stored proj/deformation_model.json.
    assert apart_m(moved.latitude[0], moved.longitude[0], 9.9999998061, 100.0000003904) < 1e-4
    rebuilt = build_here(latest(stored) / "inputs" / "datumgrid.toml", tmp_path)
    assert len(rebuilt.manifest["found_earthquakes"]) == 1 and not rebuilt.manifest["rejected"]


def test_a_found_earthquake_of_format_6(tmp_path):
    stored = ROOT / "tests" / "format_6"
    call("verify", stored)
    transformer = Transformer.from_frames("ITRF2014@column", "ITRF2014@2021.5", stored)
    with pytest.warns(UserWarning, match="dated between 2020-07-01 and 2020-07-08"):
        moved = transformer.transform([12.6, 12.6], 100.1, epoch=[2019.5, 2020.513])
    assert moved.status.tolist() == ["ok", "earthquake"]
    # What cct 9.1.1 gives with the stored proj/deformation_model.json.
    assert apart_m(moved.latitude[0], moved.longitude[0], 12.5999992721, 100.0999989227) < 1e-4
    assert not build_here(latest(stored) / "inputs" / "datumgrid.toml", tmp_path).manifest["rejected"]
