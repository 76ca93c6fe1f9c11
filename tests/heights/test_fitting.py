"""Fitting a geoid: against a made-up truth, real benchmarks, and the mistakes that people make."""

import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pyproj
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import datumgrid
from datumgrid import InputError, RefusalError
from datumgrid.fitting.geoid.witnesses import mistake_by_the_world
from datumgrid.fitting.geoid.world import rough_undulations_m
from tests.heights.support import CRS, ENDS, build, marks, true_m, write_base
from tests.motion.support import built
from tests.support import OUTSIDE, build_here, call, ending_here, found, outside_data, table_of

pytestmark = pytest.mark.slow

EGM96 = Path("/usr/share/proj/egm96_15.gtx")
PLACES = np.random.default_rng(9).uniform([13.2, 100.2], [14.8, 101.8], (2000, 2)).T


def undulations_m(model, *place):
    return -model.transformer().transform(*(place or PLACES), 0).orthometric_height


@pytest.fixture(scope="module")
def base(tmp_path_factory):
    return write_base(tmp_path_factory.mktemp("base") / "base.tif")


def through_transform(release, table, folder, crs):
    table[["latitude", "longitude"]].assign(height=0).to_csv(folder / "rover.csv", index=False)
    done = call("transform", folder / "rover.csv", "--from", crs, "--to", crs, "--out-geoid", release)
    return pd.read_csv(io.StringIO(done.stdout))


@outside_data
@pytest.mark.parametrize(
    ("country", "crs", "phases", "rmse_m", "median_m"),
    [("norway", "EPSG:4937", 1, 0.027, 0.014), ("auvergne", "EPSG:4965", 5, 0.033, 0.023)],
)
def test_real_benchmarks_that_were_held_out(tmp_path, country, crs, phases, rmse_m, median_m):
    folder = OUTSIDE / "benchmarks" / country
    table = pd.read_csv(folder / "benchmarks.csv")
    true = table.get("undulation (m)", table.get("ellipsoidal_height", 0) - table.get("levelled_height", 0))
    errors_m, sigmas_m = [], []
    for phase in range(phases):
        (home := tmp_path / str(phase)).mkdir()
        held = table[phase::5]
        table.drop(held.index).to_csv(home / "marks.csv", index=False)
        release = built(home, "--benchmarks", home / "marks.csv", "--geoid", folder / "egm2008.tif", crs=crs)
        moved = through_transform(release.folder, held, home, crs)
        errors_m += list(np.abs(moved["orthometric_height"].to_numpy() + true[held.index].to_numpy()))
        sigmas_m += list(moved["sigma_orthometric_height_m"])
    rms_m, inside = np.sqrt(np.mean(np.square(errors_m))), np.mean(errors_m <= 1.96 * np.array(sigmas_m))
    print(f"{country}: RMSE {rms_m:.4f}, median {np.median(errors_m):.4f}, {inside:.1%} within 1.96")
    assert rms_m <= rmse_m and np.median(errors_m) <= median_m and 0.88 <= inside <= 0.99


def test_the_release_names_its_blunder_and_measures_each_stage(release):
    manifest = json.loads((release / "manifest.json").read_text())
    assert manifest["excluded"] == ["BM007"] and "BM007 (-0.39" in found(manifest, "blunder")[0]
    rmse_m = table_of(release)["rmse_m"]
    assert rmse_m["collocation_local"] < 0.02 < rmse_m["plane"] < rmse_m["official.tif"] < 0.1 < 0.8 < rmse_m["base"]
    blocks_m, each_m = (table_of(release, name)["rmse_m"] for name in ("blocks.csv", "cross_validation.csv"))
    assert blocks_m["collocation_local"] > each_m["collocation_local"]
    report = (release / "report.html").read_text(encoding="utf-8")
    assert all(text in report for text in ("The base alone", "BM007", "official.tif", "km left out"))


@pytest.mark.parametrize("name", ["geoid.tif", "geoid.gtx"])
def test_proj_gives_our_heights(release, name):
    lat, lon = PLACES
    ours = datumgrid.Transformer.from_frames(CRS, CRS, []).transform(lat, lon, 100, out_geoid=release)
    operation = pyproj.Transformer.from_pipeline(f"+proj=vgridshift +grids={release / name}")
    assert operation.transform(lon, lat, np.full(len(lat), 100.0))[2] == pytest.approx(
        ours.orthometric_height, abs=1e-4
    )
    assert np.sqrt(np.mean((100 - ours.orthometric_height - true_m(lat, lon)) ** 2)) < 0.015


def test_a_release_builds_again_from_its_inputs(release, tmp_path):
    again = build_here(release / "inputs" / "datumgrid.toml", tmp_path / "out")
    assert table_of(again.folder)["rmse_m"]["collocation_local"] == pytest.approx(
        table_of(release)["rmse_m"]["collocation_local"], abs=2e-5
    )


def test_the_gate_stops_a_new_list_that_lifts_every_height(base, tmp_path):
    table = marks()
    build(tmp_path, table, "--geoid", base)
    for rise_m, state in ((0.002, "published"), (0.3, "rejected")):
        table.assign(levelled_height=table["levelled_height"] + rise_m).to_csv(tmp_path / "marks.csv", index=False)
        ending = ending_here(tmp_path / "model" / "datumgrid.toml", tmp_path / "out", report=True)
        assert ending.state == state and len(ending.release.manifest["changes"]["stations_moved"]) == len(table)


@pytest.mark.parametrize(
    "change",
    [
        lambda table: table.rename(columns={"ellipsoidal_height": "h", "levelled_height": "H"}),
        lambda table: table.rename(columns={"ellipsoidal_height": "Ell. Ht (m)", "levelled_height": "Elevation"}),
        lambda table: table.rename(columns={"ellipsoidal_height": "ความสูงเหนือทรงรี", "levelled_height": "ค่าระดับ (ม.)"}),
        lambda table: table.assign(geoid_height=-29.0, vertical_datum="Ko Lak 1915 orthometric"),
        lambda table: table.assign(**{"MSL (ft)": table.pop("levelled_height") / 0.3048}),
        lambda table: table.assign(N=table.pop("ellipsoidal_height") - table.pop("levelled_height")),
        lambda table: table.assign(
            **{"zeta (mm)": 1000 * (table.pop("ellipsoidal_height") - table["levelled_height"])}
        ),
        lambda table: table.rename(columns={"lat": "DEC_LAT", "lon": "DEC_LON", "levelled_height": "ORTHO_HT"}),
        lambda table: pd.concat([table, table[:3]]),
    ],
)
def test_tables_as_people_head_them_give_one_geoid(base, change):
    plain, changed = (datumgrid.fit_geoid(table, crs=CRS, geoid=base) for table in (marks(40), change(marks(40))))
    assert undulations_m(changed) == pytest.approx(undulations_m(plain), abs=1e-4)


def exchanged(table):
    return table.rename(columns={"ellipsoidal_height": "levelled_height", "levelled_height": "ellipsoidal_height"})


def in_feet(*columns):
    return lambda table: table.assign(**{column: table[column] / 0.3048 for column in columns})


def on_a_road(table):
    along = np.linspace(0, 1, len(table))
    lat, lon = 13.2 + 1.5 * along + 0.04 * np.sin(9 * along), 100.3 + 1.2 * along
    return table.assign(lat=lat, lon=lon, ellipsoidal_height=table["levelled_height"] + true_m(lat, lon))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (exchanged, "heights are exchanged"),
        (in_feet("ellipsoidal_height", "levelled_height"), "the heights look to be in feet"),
        (in_feet("levelled_height"), "the levelled heights look to be in feet"),
        (in_feet("ellipsoidal_height"), "the ellipsoidal heights look to be in feet"),
        (on_a_road, "along one line"),
        (lambda table: table[:4], "too few marks"),
        (lambda table: table.assign(lon=table["lon"] + 10), "covers only 0 of the 150"),
        (lambda table: table.assign(levelled_height=table["ellipsoidal_height"]), "the same at every mark"),
        (lambda table: table.drop(columns="levelled_height"), "needs an ellipsoidal and a levelled height"),
        (lambda table: table.assign(elevation=5.0), "several columns could hold the levelled height"),
    ],
)
def test_bad_marks_are_refused_with_the_cause(base, change, cause):
    with pytest.raises(InputError, match=cause):
        datumgrid.fit_geoid(change(marks()), crs=CRS, geoid=base)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (np.negative, "wrong sign"),
        (lambda values: values / 0.3048, "the base geoid looks to be in feet"),
        (lambda values: values + 40, "another area"),
        (lambda values: values + 4 * np.sin(np.arange(91) / 3), "another area"),
    ],
)
def test_a_bad_base_is_refused_with_the_cause(tmp_path, change, cause):
    with pytest.raises(RefusalError, match=cause):
        datumgrid.fit_geoid(marks(), crs=CRS, geoid=write_base(tmp_path / "base.tif", change))


def in_bangkok(undulation_m):
    table = marks(20)
    return table.assign(ellipsoidal_height=table["levelled_height"] + undulation_m + 0.1 * (table["lat"] - 14))


@pytest.mark.parametrize(
    ("change", "cause"),
    [(exchanged, "look exchanged"), (in_feet("ellipsoidal_height", "levelled_height"), "look to be in feet")],
)
def test_with_no_base_the_earths_geoid_shows_a_mistake(change, cause):
    with pytest.raises(RefusalError, match=f"{cause}.*the Earth's geoid there is near -3"):
        datumgrid.fit_geoid(change(in_bangkok(-31)), crs=CRS)


@pytest.mark.parametrize(("undulation_m", "crs"), [(-31, CRS), (-130, CRS), (4, CRS), (31, "EPSG:4240")])
def test_a_sites_own_zero_or_a_classical_datum_is_no_mistake(undulation_m, crs):
    model = datumgrid.fit_geoid(in_bangkok(undulation_m), crs=crs)
    assert undulations_m(model, 14, 101) == pytest.approx(undulation_m, abs=0.001)
    assert model.stations["undulation_m"].median() == pytest.approx(undulation_m, abs=0.1)


@pytest.mark.skipif(not EGM96.exists(), reason="PROJ's data is not installed")
def test_the_rough_geoid_against_projs_egm96():
    random = np.random.default_rng(0)
    lat, lon = np.degrees(np.arcsin(random.uniform(-1, 1, 20_000))), random.uniform(-180, 180, 20_000)
    true = pyproj.Transformer.from_pipeline(f"+proj=vgridshift +grids={EGM96} +multiplier=1")
    true_m, rough_m = true.transform(lon, lat, 0 * lat)[2], rough_undulations_m(lat, lon)
    assert np.percentile(np.abs(rough_m - true_m), 99) < 5
    sites = list(zip(true_m[:, None], rough_m[:, None], strict=True))
    assert not any(mistake_by_the_world(own_m, world_m) for own_m, world_m in sites)
    caught = [bool(mistake_by_the_world(-own_m, world_m)) for own_m, world_m in sites if abs(own_m[0]) > 10]
    assert np.mean(caught) > 0.98


def test_columns_can_be_named(base, tmp_path):
    marks(30).set_axis(["name", "lat", "lon", "a", "b"], axis=1).to_csv(tmp_path / "marks.csv", index=False)
    flags = "--benchmarks", tmp_path / "marks.csv", "--crs", CRS, "--geoid", base
    told = call("init", tmp_path / "model", *flags, "--columns", "height=4,levelled height=5").stderr
    assert "ellipsoidal height from D" in told and "levelled height from E" in told
    assert "is for a geoid" in call("init", tmp_path / "other", *flags, "--series=a.csv", status=2).stderr


def test_where_the_base_has_a_gap_so_has_the_geoid(tmp_path):
    base = write_base(tmp_path / "base.tif", lambda values: np.where(np.arange(91) > 66, -32768, values))
    release = build(tmp_path, marks(), "--geoid", base, report=True)
    assert "does not cover" in found(release.manifest, "left-out")[0]
    (tmp_path / "rover.csv").write_text("lat,lon,height\n14,101,10\n14,101.9,10\n")
    for geoid in (release.folder, release.folder / "geoid.tif", release.folder / "geoid.gtx"):
        moved = pd.read_csv(
            io.StringIO(call("transform", tmp_path / "rover.csv", *ENDS, "--out-geoid", geoid, status=1).stdout)
        )
        assert list(moved["status"]) == ["ok", "outside"]


@settings(max_examples=12)
@given(
    st.integers(0, 10**6),
    st.sampled_from([6, 9, 15, 40]),
    st.sampled_from([(13.7, 100.5), (-17.0, 180.0), (52.0, 0.0)]),
)
def test_a_building_site_needs_no_base(seed, count, centre):
    random = np.random.default_rng(seed)
    corners = [[-1, -1], [-1, 1], [1, -1], [1, 1]]
    north, east = 0.01 * np.vstack([corners, random.uniform(-1, 1, (count - 4, 2))]).T
    lon = (centre[1] + east + 180) % 360 - 180
    table = pd.DataFrame({"lat": centre[0] + north, "lon": lon, "undulation": 40 + 3 * north - 5 * east})
    table["undulation"] += random.normal(0, 0.003, count)
    table.loc[count - 1, "undulation"] += 0.5 * (count > 6)
    model = datumgrid.fit_geoid(table, crs=CRS)
    assert list(model.stations["excluded"]) == [False] * (count - 1) + [count > 6]
    assert undulations_m(model, centre[0] + 0.002, centre[1] - 0.004) == pytest.approx(40.026, abs=0.015)


def test_the_standard_errors_of_small_networks_hold(base):
    inside = []
    for seed in range(25):
        table = marks(30, seed)
        held = table[10:]
        model = datumgrid.fit_geoid(table[:10], crs=CRS, geoid=base, accept="benchmarks")
        moved = model.transformer().transform(held["lat"], held["lon"], held["ellipsoidal_height"])
        is_within = np.abs(moved.orthometric_height - held["levelled_height"]) < 1.96 * moved.sigma_orthometric_height_m
        inside += list(is_within[moved.status == "ok"])
    assert 0.88 <= np.mean(inside) <= 0.99


def test_a_notebook_evaluates_and_plots(base):
    table = marks()
    model = datumgrid.fit_geoid(table[:120], crs=CRS, geoid=base)
    checked = model.evaluate(benchmarks=table[120:]).set_index("case")
    assert checked["points"]["plane"] == 30 and checked["rmse_m"]["collocation_local"] < 0.02
    assert "sigma_undulation" in model.to_xarray() and model.plot().axes[0].get_title() == "geoid, collocation_local"
    back = model.transformer().transform(14, 101, 20, inverse=True)
    assert back.height == pytest.approx(20 + undulations_m(model, 14, 101))
