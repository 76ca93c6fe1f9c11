"""A release and a config of format version 1, which every later version must open. Never regenerate them."""

import json
import shutil

import pytest

from datumgrid import Transformer
from tests.support import ROOT, build_here, latest, run, serving

pytestmark = pytest.mark.slow

STORED = ROOT / "tests" / "format_1"
MANIFEST = json.loads((latest(STORED) / "manifest.json").read_text(encoding="utf-8"))


def assert_gives_the_stored_results(folder):
    given = MANIFEST["test_point"]["source"]
    for method, expected in MANIFEST["test_point"]["results"].items():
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
