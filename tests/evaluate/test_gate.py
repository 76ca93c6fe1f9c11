"""The limits that a build has with no setting: on its change, and on the method that it recommends."""

from contextlib import chdir
from pathlib import Path

import numpy as np
import pandas as pd
import pyproj
import pytest

from datumgrid import Transformer
from datumgrid.findings import Policy
from datumgrid.project.job import earlier_outcome, gather_inputs
from tests.fitting.test_witnesses import SITE
from tests.fitting.test_witnesses import init as init_site
from tests.project.test_any_country import Country, init
from tests.support import apart_m, build_here, edit, found, latest, table_of

pytestmark = pytest.mark.slow

COUNTRY = Country(40, -100, distortion_m=0.03)


@pytest.fixture
def published(tmp_path):
    config = init(tmp_path, COUNTRY.points(60, seed=1))
    edit(config, "[methods]", '[methods]\nuse = ["collocation_local"]')
    return config, build_here(config, tmp_path / "out").folder


@pytest.mark.parametrize(("column", "change"), [("lat", 3e-5), ("lon", 1e-6), ("height", 0.5)])
def test_a_network_that_moves_is_rejected_once_and_passed_once(published, tmp_path, column, change):
    (config, first), out = published, tmp_path / "out"
    target = pd.read_csv(tmp_path / "target.csv")
    target.assign(**{column: target[column] + change}).to_csv(tmp_path / "target.csv", index=False)
    (objection,) = build_here(config, out).manifest["rejected"]
    assert "--accept change" in objection and latest(out) == first
    assert earlier_outcome(gather_inputs(config), out, None, force=False).state == "rejected"
    assert earlier_outcome(gather_inputs(config, Policy.of("change")), out, None, force=False) is None

    second = build_here(config, out, accept=["change"])
    assert latest(out) == second.folder and second.manifest["accepted"] == ["change"]
    assert earlier_outcome(gather_inputs(config), out, None, force=False).state == "unchanged"
    target.to_csv(tmp_path / "target.csv", index=False)
    assert build_here(config, out).manifest["rejected"]


def test_a_new_survey_with_more_stations_passes(published, tmp_path):
    random = np.random.default_rng(5)
    tables = [pd.concat(pair) for pair in zip(COUNTRY.points(60, seed=1), COUNTRY.points(20, seed=2), strict=True)]
    tables[1][["lat", "lon", "height"]] += random.normal(0, [4e-8, 4e-8, 0.01], (80, 3))
    for name, table in zip(("source", "target"), tables, strict=True):
        table.to_csv(tmp_path / f"{name}.csv", index=False)
    assert build_here(published[0], tmp_path / "out").manifest["rejected"] == []


def test_cross_validation_chooses_the_method_unless_one_is_pinned(tmp_path):
    source = pd.DataFrame(np.random.default_rng(0).uniform(-20_000, 20_000, (150, 2)), columns=["E", "N"])
    target = source.assign(E=source["E"] + 0.5 * np.sin(source["E"] / 6000) * np.cos(source["N"] / 9000))
    target += np.random.default_rng(1).normal(0, 0.003, (150, 2))
    config = init_site(tmp_path, [source, target], (SITE, SITE)).path
    edit(config, '["collocation_local"]', '["idw_2", "collocation_local"]')
    edit(config, 'preferred = "collocation_local"', 'preferred = "idw_2"')
    chosen = build_here(config, tmp_path / "auto")
    rmse_m = table_of(chosen.folder, "cross_validation.csv")["rmse_m"]
    assert chosen.manifest["recommended"] == "collocation_local" and rmse_m["idw_2"] > 2 * rmse_m["collocation_local"]
    lon, lat = pyproj.Proj(SITE)(9000, 0, inverse=True)
    ours = Transformer.from_release(chosen.folder, "collocation_local").transform(lat, lon)
    with chdir(chosen.folder):
        by_proj = pyproj.Transformer.from_pipeline(Path("proj/pipeline.txt").read_text()).transform(lon, lat, 0)
    assert apart_m(ours.latitude, ours.longitude, by_proj[1], by_proj[0]) < 1e-4

    edit(config, 'recommended = "auto"', 'recommended = "idw_2"')
    pinned = build_here(config, tmp_path / "pinned").manifest
    assert pinned["recommended"] == "idw_2" and "The config pins idw_2" in " ".join(found(pinned, "methods"))
