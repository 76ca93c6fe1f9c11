"""A build says what it damped, which pairs it doubts, and where its network has steps."""

import numpy as np
import pandas as pd
import pyproj
import pytest

from datumgrid.interpolation.collocation import local
from datumgrid.io.grids import netcdf
from tests.fitting.test_witnesses import SITE, init
from tests.support import OUTSIDE, build_here, edit, found, outside_data

pytestmark = pytest.mark.slow


def network(count, shift_m):
    random = np.random.default_rng(0)
    source = pd.DataFrame(random.uniform(-20_000, 20_000, (count, 2)), columns=["E", "N"])
    target = source + random.normal(0, 0.003, (count, 2))
    return [source, target.assign(E=target["E"] + shift_m(source["E"], source["N"]))]


def build(folder, tables, methods='"collocation_local"', crs=(SITE, SITE)):
    config = init(folder, tables, crs).path
    edit(config, '["collocation_local"]', f"[{methods}]")
    release = build_here(config, folder / "out", report=True)
    report = (release.folder / "report.html").read_text(encoding="utf-8")
    return release, pd.read_parquet(release.folder / "distrusted.parquet"), report


def test_a_smooth_network_has_no_step_and_no_pair(tmp_path):
    tables = network(400, lambda east, north: 0.5 * np.sin(east / 6000) * np.cos(north / 9000))
    release, table, _ = build(tmp_path, tables, '"idw_2", "collocation", "collocation_local"')
    assert set(table["kind"]) <= {"damped"} and not any("clearly" in each for each in found(release.manifest))


def test_a_damped_station_and_a_pair_are_named(tmp_path):
    source, target = network(200, lambda east, north: 0)
    source.loc[1], target.loc[1] = source.loc[0] + 30, target.loc[0] + 30
    target.loc[[0, 1, 7], "N"] += [2, 2, 0.04]
    release, table, report = build(tmp_path, [source, target])
    assert "M0 (1.996 m off all its neighbours but M1)" in " ".join(found(release.manifest))
    assert release.manifest["excluded"] == ["M0", "M1"]
    damped = table[table["kind"] == "damped"].set_index("name")
    assert damped["size_m"]["M7"] == pytest.approx(0.04, abs=0.01) and damped["weight"]["M7"] < 0.2
    assert ">M7<" in report and ">M0 and M1<" in report


def test_a_step_is_mapped_where_it_is(tmp_path):
    release, table, report = build(tmp_path, network(1000, lambda east, north: 1.5 * (east > 0.3 * north)))
    steps = table[table["kind"] == "step"]
    east, north = pyproj.Proj(SITE)(steps["lon_deg"].to_numpy(), steps["lat_deg"].to_numpy())
    assert len(steps) > 20 and np.abs(east - 0.3 * north).max() < 2000 and np.abs(steps["size_m"] - 1.5).max() < 0.2
    assert "Steps in the network" in report and "The network has steps" in " ".join(found(release.manifest))


def test_a_gap_in_the_cscs_model_is_mapped_and_not_hidden_in_the_standard_errors(tmp_path, monkeypatch):
    made, on_grid = [], local.LocalCollocation.on_grid
    monkeypatch.setattr(
        local.LocalCollocation,
        "on_grid",
        lambda *given: made.append(on_grid(*given)) or {k: v.copy() for k, v in made[-1].items()},
    )
    source, target = network(1000, lambda east, north: 5 * np.sin(east / 4000) + 4e-3 * east)
    release, _, report = build(tmp_path, [source, target.assign(N=target["N"] + 4e-3 * source["N"])])
    written = netcdf.read(release.folder / "netcdf" / "collocation_local.nc")
    assert np.array_equal(written.bands["sigma_north"], made[0]["sigma_north"].astype("float32"))
    assert release.manifest["methods"]["collocation_local"]["largest_gaps"]["cscs_share_of_allowed"] > 1
    assert "The report maps the" in " ".join(found(release.manifest)) and "Where Leica" in report


@pytest.mark.parametrize(
    "band, factor, reason",
    [("dlat", 1.01, "0.1 mm"), ("sigma_east", 0.6, "sigma_east"), ("sigma_north", 1.5, "sigma_north")],
)
def test_a_local_grid_that_is_not_its_method_is_refused(tmp_path, monkeypatch, band, factor, reason):
    on_grid = local.LocalCollocation.on_grid

    def spoilt(*given):
        bands = on_grid(*given)
        return bands | {band: bands[band] * factor}

    monkeypatch.setattr(local.LocalCollocation, "on_grid", spoilt)
    tables = network(100, lambda east, north: 0)
    tables[1]["N"] += 0.5 * np.sin(tables[0]["E"] / 6000)
    (objection,) = build_here(init(tmp_path, tables, (SITE, SITE)).path, tmp_path / "out").manifest["rejected"]
    assert reason in objection


@outside_data
def test_damping_erases_the_hector_mine_earthquake_so_another_method_is_recommended(tmp_path):
    sites = pd.read_csv(OUTSIDE / "quakes" / "hector_mine.csv")
    source = sites[["latitude", "longitude"]]
    target = source + sites[["dn (m)", "de (m)"]].to_numpy() / [110_940, 91_700]
    release, table, _ = build(tmp_path, [source, target], '"collocation", "collocation_local"', ["EPSG:9000"] * 2)
    assert "collocation is clearly better than collocation_local" in found(release.manifest, "better-method")[0]
    assert release.manifest["recommended"] == "collocation"
    assert table["size_m"].max() > 2
