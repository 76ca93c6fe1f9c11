"""`export` and `to_pyproj`: whatever the route, PROJ must give what `transform` gives."""

import re

import numpy as np
import pyproj
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import RegularGridInterpolator

from datumgrid import InputError, Transformer
from datumgrid.transform.export import flattening
from tests import model_files
from tests.motion.made_up import QUAKE_YEAR, Ground
from tests.motion.support import built, deformation_release, unlisted_release
from tests.support import OUTSIDE, ROOT, apart_m, call, outside_data, through_proj

pytestmark = pytest.mark.slow

ACROSS = "ITRF2020@2017.5", "ITRF2014@2011"


@pytest.fixture(scope="module")
def moving(common_folder, isolated):
    return deformation_release(common_folder)


def places(west, south, east, north, count=20_000, seed=3):
    return np.random.default_rng(seed).uniform([south, west], [north, east], (count, 2)).T


def route_flags(release, start, goal):
    return "--release", release, "--from", start, "--to", goal


def worst_both_ways_m(grid, transformer, lat, lon):
    moved = transformer.transform(lat, lon)
    operation = pyproj.Transformer.from_pipeline(f'+proj=hgridshift +grids="{grid}"')
    back_lon, back_lat = operation.transform(moved.longitude, moved.latitude, direction="INVERSE")
    there_m = apart_m(*through_proj(grid, lat, lon), moved.latitude, moved.longitude)
    return max(there_m.max(), apart_m(back_lat, back_lon, lat, lon).max())


@pytest.mark.parametrize("name", ["a grid.gsb", "ตาราง.tif"])
def test_a_route_across_an_earthquake(moving, tmp_path, name):
    call("export", *route_flags(moving, *ACROSS), "-o", tmp_path / name)
    transformer = Transformer.from_frames(*ACROSS, moving)
    assert worst_both_ways_m(tmp_path / name, transformer, *Ground().places(20_000, seed=1, half_deg=1.3)) < 0.001

    sheet = (tmp_path / f"{name}.txt").read_text(encoding="utf-8")
    for fact in ("ITRF2020 (EPSG:9990), epoch 2017.5", "epoch 2011.0", "across the earthquake", "RMSE", moving.name):
        assert fact in sheet
    assert str(moving.parent) not in sheet
    start, end = (np.array(re.search(rf"\n +{word} +(\S+) +(\S+)", sheet).groups(), float) for word in ("from", "to"))
    assert apart_m(*through_proj(tmp_path / name, *start), *end) < 0.001 < apart_m(*start, *end)


@outside_data
def test_across_tohoku(tmp_path):
    quakes = OUTSIDE / "quakes"
    release = built(tmp_path, "--series", quakes / "japan_series.csv.gz", "--events", quakes / "japan_events.csv")
    ends = "ITRF2014@2010.5", "ITRF2014@2013"
    transformer = Transformer.from_frames(*ends, release.folder)
    lat, lon = places(136, 34, 145, 44.5, 200_000)
    for name in ("tohoku.gsb", "tohoku.tif"):
        call("export", *route_flags(release.folder, *ends), "-o", tmp_path / name)
        assert worst_both_ways_m(tmp_path / name, transformer, lat, lon) < 0.001
    assert apart_m(*through_proj(tmp_path / name, lat, lon), lat, lon).max() > 1


@pytest.mark.parametrize("inverse", [False, True])
@pytest.mark.parametrize("sample", ["format_1", "format_3"])
def test_stored_releases_with_large_shifts_and_sub_grids(tmp_path, sample, inverse):
    call("export", "--release", ROOT / "tests" / sample, *["--inverse"] * inverse, "-o", tmp_path / "a.gsb")
    edges = re.search(
        r"Extent: +latitude (.+)° to (.+)°, longitude (.+)° to (.+)°", (tmp_path / "a.gsb.txt").read_text()
    )
    south, north, west, east = map(float, edges.groups())
    lat, lon = places(west + 0.01, south + 0.01, east - 0.01, north - 0.01)
    moved = Transformer.from_release(ROOT / "tests" / sample).transform(lat, lon, inverse=inverse)
    assert apart_m(*through_proj(tmp_path / "a.gsb", lat, lon), moved.latitude, moved.longitude).max() < 0.001


def test_through_a_published_grid_and_a_release(coarse, tmp_path):
    model = f"{model_files.shift_grid(tmp_path / 'old.tif')}=EPSG:4240,ITRF2005@2008.87"
    ends = "EPSG:4240", "ITRF2014@2013.81"
    call("export", *route_flags(coarse, *ends), "--model", model, "-o", tmp_path / "chain.tif")
    west, south = model_files.WEST, model_files.SOUTH
    lat, lon = places(west + 0.02, south + 0.02, model_files.LON.max() - 0.02, model_files.LAT.max() - 0.02)
    transformer = Transformer.from_frames(*ends, coarse, models=model)
    assert worst_both_ways_m(tmp_path / "chain.tif", transformer, lat, lon) < 0.001


def by_the_controller(folder, lat, lon, height):
    """Applies the sheet's parameters with PROJ, and then the model as its header describes it."""
    sheet = (folder / "parameters.txt").read_text(encoding="utf-8")
    source, target = (f"+a={a} +rf={rf}" for a, rf in re.findall(r"ellipsoid: a = (\S+) m, 1/f = (\S+)", sheet))
    x, y, z, scale = re.findall(r"(?:Shift d.|Scale): (\S+)", sheet)
    assert set(re.findall(r"Rotation (?:about|origin) \w+: ([-\d.]+)", sheet)) <= {"0.000000", "0.0000"}
    steps = f"+proj=cart {source} +step +proj=helmert +x={x} +y={y} +z={z} +s={scale} +step +inv +proj=cart {target}"
    lon, lat, _ = pyproj.Transformer.from_pipeline(f"+proj=pipeline +step {steps}").transform(lon, lat, height)
    lines = (folder / "cscs.txt").read_text().splitlines()
    rows, columns = map(int, lines[2].split(";")[2:])
    west, south, spacing, _ = map(float, lines[3].split(";"))
    axes = (south + spacing * np.arange(rows)) / 3600, (west + spacing * np.arange(columns)) / 3600
    nodes = np.loadtxt(lines[5:], delimiter=";").reshape(rows, columns, 2)
    return (np.stack([lat, lon], axis=1) + RegularGridInterpolator(axes, nodes)((lat, lon)) / 3600).T


@pytest.mark.parametrize("height", [0, 2500])
def test_a_cscs_model_with_its_parameters(moving, tmp_path, height):
    call("export", *route_flags(moving, *ACROSS), "--format=cscs", "--area=99,10,100,10.6", "-o", tmp_path / "rover")
    lat, lon = places(99, 10, 100, 10.6)
    moved = Transformer.from_frames(*ACROSS, moving).transform(lat, lon, height)
    theirs = by_the_controller(tmp_path / "rover", lat, lon, np.full(len(lat), height))
    assert apart_m(*theirs, moved.latitude, moved.longitude).max() < 0.001


def test_a_cscs_model_covers_the_area_after_a_large_shift(tmp_path):
    call("export", "--model=EPSG:1304", "--format=cscs", "--area=100,13,100.2,13.2", "-o", tmp_path / "rover")
    lat, lon = places(100, 13, 100.2, 13.2)
    moved = Transformer.from_model("EPSG:1304").transform(lat, lon)
    assert (
        apart_m(*by_the_controller(tmp_path / "rover", lat, lon, 0 * lat), moved.latitude, moved.longitude).max() < 1e-3
    )


def test_a_change_of_frame_across_the_date_line(tmp_path):
    ends = "ITRF97@2000", "ITRF2020@2000"
    flags = "--from", ends[0], "--to", ends[1], "-o", tmp_path / "a.gsb"
    assert "--area" in call("export", *flags, status=2).stderr
    call("export", *flags, "--area=175,-48,-175,-40")
    lat, lon = places(175.1, -47.9, 184.9, -40.1)
    assert (
        worst_both_ways_m(tmp_path / "a.gsb", Transformer.from_frames(*ends, []), lat, (lon + 180) % 360 - 180) < 1e-4
    )


def test_an_area_with_a_gap_is_named_and_nothing_is_written(common_folder, coarse, tmp_path):
    unheld = unlisted_release(common_folder, 184)
    flags = *route_flags(unheld, "ITRF2014@2012", f"ITRF2014@{QUAKE_YEAR + 0.02:.2f}"), "-o", tmp_path / "a.gsb"
    assert re.search(
        r"no coordinates within latitude .* does not hold.*--area", call("export", *flags, status=2).stderr
    )
    beyond = call("export", "--release", coarse, "--area=104,20,107,22", "-o", tmp_path / "a.gsb", status=2)
    assert "outside the grid" in beyond.stderr and not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["-o", "a.csv"], "ends in .gsb"),
        (["-o", "a.gsb", "--format=geotiff"], "ends in .gsb"),
        (["-o", "a.gsb", "--format=cscs"], "a folder"),
        (["-o", "a.gsb", "--area=13,100,14,101"], "in this order"),
        (["-o", "a.gsb", "--area=100,13"], "four numbers"),
        (["-o", "a.gsb", "--from=ITRF2008@column", "--to=ITRF2005@2008.87"], "one pair of epochs"),
        (["-o", "a.gsb", "--strict"], "extrapolated"),
        (["-o", "mine.gsb"], "would be lost"),
    ],
)
def test_refusals(coarse, tmp_path, monkeypatch, flags, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.gsb.txt").write_text("my notes")
    assert cause in call("export", "--release", coarse, *flags, status=2).stderr
    assert [path.name for path in tmp_path.iterdir()] == ["mine.gsb.txt"]


def test_a_grid_that_is_too_coarse_is_not_handed_over(tmp_path, monkeypatch):
    monkeypatch.setattr(flattening, "_ALLOWED_M", 1.0)
    nested = ROOT / "tests" / "format_3"
    assert "misses" in call("export", "--release", nested, "-o", tmp_path / "a.gsb", status=1).stderr
    assert not list(tmp_path.iterdir())


def test_an_exported_file_is_applied_as_a_model(moving, tmp_path):
    ends = "ITRF2014@2011", "ITRF2014@2017.5"
    call("export", *route_flags(moving, *ends), "-o", tmp_path / "a.gsb")
    assert b"E2011_00" in (tmp_path / "a.gsb").read_bytes()[:176]
    place = Ground().places(500, seed=2, half_deg=1.3)
    ours = Transformer.from_frames(*ends, moving).transform(*place)
    again = Transformer.from_model(f"{tmp_path / 'a.gsb'}={ends[0]},{ends[1]}").transform(*place)
    assert apart_m(ours.latitude, ours.longitude, again.latitude, again.longitude).max() < 0.001


@settings(max_examples=5)
@given(*[st.floats(2010.1, 2013.4), st.floats(2013.6, 2017.9), st.floats(-100, 4000), st.booleans()])
def test_pyproj_gives_any_route_with_its_heights(moving, before, after, height, is_backwards):
    ends = [f"ITRF2008@{before:.3f}", f"ITRF2014@{after:.3f}"][:: -1 if is_backwards else 1]
    transformer = Transformer.from_frames(*ends, moving)
    lat, lon = Ground().places(3000, seed=4, half_deg=1.3)
    ours = transformer.transform(lat, lon, height)
    theirs = transformer.to_pyproj().transform(lat, lon, np.full(len(lat), height))
    assert apart_m(*theirs[:2], ours.latitude, ours.longitude).max() < 0.001
    assert np.abs(theirs[2] - ours.height).max() < 0.001


def test_pyproj_takes_either_order_and_gives_nothing_off_the_grid(coarse):
    transformer = Transformer.from_release(coarse)
    ours = transformer.transform(13.75, 100.5, 20)
    operation = transformer.to_pyproj(always_xy=True, area=(100, 13, 101, 14))
    lon, lat, height = operation.transform(100.5, 13.75, 20)
    assert apart_m(lat, lon, ours.latitude, ours.longitude) < 0.001 and height == pytest.approx(ours.height, abs=0.001)
    assert np.isinf(operation.transform(103, 15)).all()
    with pytest.raises(InputError, match="one pair of epochs"):
        Transformer.from_frames("ITRF2008@column", "ITRF2005@2008.87", coarse).to_pyproj()


def test_the_bound_crs_states_its_accuracy(thai):
    remark = pyproj.CRS((thai / "proj" / "source_crs.wkt").read_text(encoding="utf-8")).coordinate_operation.remarks
    assert remark == "Accuracy: 0.0119 m, the horizontal RMSE at 100 check points"
