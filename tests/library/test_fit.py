"""Fitting from Python gives what `init` and `build` give."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr

import datumgrid
from datumgrid import InputError, RefusalError, Transformer
from tests.motion.made_up import Ground, positions, write_weeks
from tests.support import RAW, apart_m, build_here, call, edit

pytestmark = pytest.mark.slow

THAI_CRS = {"source_crs": "EPSG:8998", "target_crs": "EPSG:8999"}
GROUND = Ground()


def thai(purpose):
    return [pd.read_csv(RAW / f"{purpose}_{frame}.csv") for frame in ("itrf2005", "itrf2008")]


@pytest.fixture(scope="module")
def model():
    return datumgrid.fit(*thai("stations"), **THAI_CRS, method=["idw_2", "collocation_local"])


def assert_same_grid(ours, path):
    with xr.open_dataset(path) as written:
        xr.testing.assert_equal(ours, written)


def test_the_thai_fit_from_data_frames_needs_no_prefect_and_writes_no_file(tmp_path):
    script = f"""
import sys, pandas as pd, datumgrid
source, target, check_source, check_target = (
    pd.read_csv(f"{RAW}/{{purpose}}_{{frame}}.csv")
    for purpose in ("stations", "checkpoints") for frame in ("itrf2005", "itrf2008")
)
model = datumgrid.fit(source, target, source_crs="EPSG:8998", target_crs="EPSG:8999", method="collocation")
print(model.evaluate(check_source, check_target).set_index("case")["rmse_m"]["collocation"], "prefect" in sys.modules)
"""
    done = subprocess.run([sys.executable, "-W", "error", "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert done.stderr == ""
    rmse_m, has_prefect = done.stdout.split()
    assert float(rmse_m) < 0.012 and has_prefect == "False"
    assert not list(tmp_path.iterdir())


def test_it_is_the_model_of_init_and_build(model, tmp_path):
    files = [
        f"--{flag}{side}={RAW}/{purpose}_{frame}.csv"
        for flag, purpose in (("", "stations"), ("check-", "checkpoints"))
        for side, frame in (("source", "itrf2005"), ("target", "itrf2008"))
    ]
    call("init", tmp_path, *files, "--source-crs=EPSG:8998", "--target-crs=EPSG:8999")
    edit(tmp_path / "datumgrid.toml", "[methods]", '[methods]\nuse = ["idw_2", "collocation_local"]')
    release = build_here(tmp_path, tmp_path / "out")

    assert model.method == release.manifest["recommended"]
    for method in model.methods:
        assert_same_grid(model.to_xarray(method=method), release.folder / "netcdf" / f"{method}.nc")
    for ours, file in ((model.evaluate(*thai("checkpoints")), "validation"), (model.evaluate(), "cross_validation")):
        written = pd.read_csv(release.folder / f"{file}.csv")
        pd.testing.assert_frame_equal(ours, written, check_dtype=False, rtol=0, atol=1e-6)
    point = 13.75, 100.5, 12.3
    ours, theirs = model.transformer().transform(*point), Transformer.from_release(release).transform(*point)
    assert (ours.latitude, ours.longitude, ours.height) == (theirs.latitude, theirs.longitude, theirs.height)


def test_proj_applies_its_helmert_parameters_as_it_does(model):
    values = model.helmert["bursa_wolf"]
    names = {
        "x": "tx_m",
        "y": "ty_m",
        "z": "tz_m",
        "rx": "rx_arcsec",
        "ry": "ry_arcsec",
        "rz": "rz_arcsec",
        "s": "scale_ppm",
    }
    helmert = " ".join(f"+{key}={values[name]}" for key, name in names.items())
    cart = "+proj=cart +ellps=GRS80"
    pipeline = (
        f"+proj=pipeline +step {cart} +step +proj=helmert {helmert} +convention=coordinate_frame +step +inv {cart}"
    )
    lon, lat, _ = pyproj.Transformer.from_pipeline(pipeline).transform(100.5, 13.75, 0)
    moved = model.transformer("helmert").transform(13.75, 100.5, 0)
    assert apart_m(lat, lon, moved.latitude, moved.longitude) < 1e-5


def test_nothing_that_it_hands_out_changes_it(model):
    before = model.transformer().transform(13.75, 100.5)
    model.to_xarray()["dlat"].values[:] = 1
    stations = model.stations
    stations["lat_deg"] = 0.0
    assert model.transformer().transform(13.75, 100.5).latitude == before.latitude
    assert model.stations["lat_deg"].min() > 5


def test_tables_as_notebooks_hold_them(model):
    source, target = thai("stations")
    shuffled = target.sample(frac=1, random_state=0).set_index("name")
    halves = [source[:100], source[100:].convert_dtypes()]
    crs = {"source_crs": 8998, "target_crs": pyproj.CRS(8999)}
    again = datumgrid.fit(halves, shuffled, **crs, method="idw_2")
    xr.testing.assert_equal(again.to_xarray(), model.to_xarray(method="idw_2"))
    assert source.equals(thai("stations")[0])


def test_settings_are_those_of_a_config():
    grid = {"west_deg": 97, "east_deg": 106, "south_deg": 5, "north_deg": 21, "spacing_arcsec": 1800}
    subgrid = {"west_deg": 100, "east_deg": 101, "south_deg": 13, "north_deg": 14, "spacing_arcsec": 600}
    held = ["APKN", "ARNG"]
    settings = {
        "grid": grid | {"subgrids": [subgrid]},
        "screen": {"exclude": ["AKSN"]},
        "validation": {"hold_out": held},
    }
    dated = {"source_epoch": 2008.87, "target_epoch": "2013-10-23"}
    model = datumgrid.fit(*thai("stations"), **THAI_CRS, **dated, method="idw_2", settings=settings)
    assert model.stations.query("excluded")["name"].tolist() == ["AKSN"]
    assert model.evaluate()["points"].tolist() == [2, 2, 2]
    assert model.components == ["residual", "velocity"]
    assert model.to_xarray().attrs["subgrid_names"] == ["SUB001"]
    assert dict(model.to_xarray("velocity", grid="SUB001").sizes) == {"lat": 7, "lon": 7}
    assert model.plot("velocity").axes[0].get_title() == "velocity, idw_2"


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"method": "colocation"}, "Did you mean 'collocation'"),
        ({"settings": {"screen": {"exclud": []}}}, "Did you mean 'exclude'"),
        ({"settings": {"screen": {"exclude": ["AKSM"]}}}, "screen.exclude names no station"),
        ({"settings": {"gate": {"max_rmse_m": 1}}}, "no say in this fit"),
        ({"settings": {"source": {"checkpoints": "a.csv"}}}, "only for a config"),
        ({"source_crs": "EPSG:0"}, "not a CRS"),
        ({"source": np.zeros((9, 2))}, "`source` is a ndarray"),
        ({"source": "gone.csv"}, "no file matches 'gone.csv'"),
        ({"target": pd.DataFrame({"name": ["A"], "lat": ["x"], "lon": [1]})}, "target, row at position 0"),
        ({"target": pd.DataFrame({"name": [], "lat": [], "lon": []})}, "no points"),
    ],
)
def test_a_mistake_is_named(change, cause):
    source, target = thai("stations")
    with pytest.raises(InputError, match=cause):
        datumgrid.fit(**{"source": source, "target": target, **THAI_CRS, **change})


def test_what_a_build_refuses_is_refused():
    source, _ = thai("stations")
    with pytest.raises(RefusalError, match="Nothing moves"):
        datumgrid.fit(source, source, **THAI_CRS)
    model = datumgrid.fit(source, source, **THAI_CRS, method="idw_2", accept="no-shift")
    assert "no-shift" in [finding.name for finding in model.findings]


def test_check_points_must_suit_the_model(model):
    with pytest.raises(InputError, match="checked with `check_source` and `check_target`"):
        model.evaluate(thai("checkpoints")[0])
    far = pd.DataFrame({"name": ["A"], "lat": [50.0], "lon": [10.0]})
    with pytest.raises(InputError, match="no point lies in the grid"):
        model.evaluate(far, far.assign(lat=50.000001))


def test_a_deformation_model_is_that_of_init_and_build(tmp_path):
    weeks = GROUND.weeks(12)
    is_held = weeks["name"] == "S011"
    series = write_weeks(weeks[~is_held], tmp_path / "weekly.csv")
    events = GROUND.write_events(tmp_path / "events.csv")
    call("init", tmp_path, "--crs=EPSG:9000", "--series", series, "--events", events)
    release = build_here(tmp_path, tmp_path / "out")

    table = pd.read_csv(series, parse_dates=["date"])
    model = datumgrid.fit_motion(series=table, events=pd.read_csv(events), crs="EPSG:9000")
    assert model.components == ["velocity", "made up", "made up decay"]
    for component, file in zip(model.components, sorted((release.folder / "netcdf").iterdir()), strict=True):
        assert_same_grid(model.to_xarray(component), file)
    written = pd.read_csv(release.folder / "trials.csv")
    pd.testing.assert_frame_equal(model.evaluate(), written, check_dtype=False, rtol=0, atol=1e-6)
    assert model.evaluate(series=positions(weeks[is_held]))["stations"].tolist() == [1, 1]

    ours = model.transformer(from_epoch=2011, to_epoch="column").transform(10, 100, epoch=2016.5)
    theirs = Transformer.from_frames("ITRF2014@2011", "ITRF2014@2016.5", release).transform(10, 100)
    assert (ours.latitude, ours.longitude) == (theirs.latitude, theirs.longitude)
    with pytest.raises(InputError, match="`from_epoch` and `to_epoch`"):
        model.transformer()


def test_jumps_from_data_frames(tmp_path):
    events = pd.read_csv(GROUND.write_jumps(tmp_path, 60)).drop(columns="displacements")
    jumps = pd.read_csv(tmp_path / "jumps.csv")
    model = datumgrid.fit_motion(events=events, displacements={"made up": jumps[:50]}, crs="EPSG:9000")
    before_m, after_m = model.evaluate(displacements={"made up": jumps[50:]})["rmse_m"]
    assert after_m < 0.02 < 0.2 < before_m
    assert model.helmert.empty and model.plot().axes[0].get_title() == "made up, collocation_local"
    with pytest.raises(InputError, match="Did you mean 'made up'"):
        datumgrid.fit_motion(events=events, displacements={"madeup": jumps}, crs="EPSG:9000")
