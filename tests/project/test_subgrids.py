"""Sub-grids: their rules, their seams, their files in other programs, and how `init` plans them."""

import json
import re
import shutil
from itertools import combinations

import netCDF4
import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import xarray as xr
from geodepy import ntv2reader
from hypothesis import given, settings
from hypothesis import strategies as st

from datumgrid import Transformer
from datumgrid.errors import InputError
from datumgrid.geodesy.frames import Frame
from datumgrid.io.grids import cscs, geotiff
from datumgrid.model.grid_spec import GridSpec
from datumgrid.model.nested_grids import NestedGrids
from datumgrid.model.rectangles import cover
from datumgrid.project.config_file import load_config
from datumgrid.project.init import Side, write_config
from tests.project.test_any_country import SOURCE_CRS, Country, init
from tests.support import (
    add_subgrids,
    apart_m,
    build_here,
    call,
    edit,
    serving,
    small_thailand,
    table_of,
    through_proj,
)

BANGKOK = (100, 13, 101, 14, 10)


def random_nest(seed):
    """Siblings that touch at any spacings, and grids that share their parent's edge."""
    random, outer = np.random.default_rng(seed), GridSpec(644_400.0, 36_000.0, 720.0, 7, 9)  # across 180°

    def inside(parent, depth):
        down, across = (np.unique([0, *random.integers(0, count, 2), count - 1]) for count in parent.shape)
        for row, column in np.ndindex(len(down) - 1, len(across) - 1):
            if depth and random.random() < 0.2 + 0.15 * depth:
                part = parent.part(slice(down[row], down[row + 1] + 1), slice(across[column], across[column + 1] + 1))
                parts = int(random.choice([2, 3, 4, 6]))
                shape = (int((count - 1) * parts + 1) for count in part.shape)
                yield (child := GridSpec(part.west_arcsec, part.south_arcsec, part.spacing_arcsec / parts, *shape))
                yield from inside(child, depth - 1)

    collar = tuple(random.uniform(0, 300, 2) * random.integers(2))
    return NestedGrids(NestedGrids.of(outer, inside(outer, 3)).specs, collar)


def rough_band(grids):
    lat, lon = grids.nodes(slice(None))
    values = np.sin(400 * lat) * np.cos(370 * lon)
    grids.stitch(values)
    return values


def along_edges(grids, cells_outwards):
    return np.hstack([np.empty((2, 0)), *(at + cells_outwards * outwards for at, outwards in grids.edge_points())])


@settings(max_examples=30)
@given(st.integers(0, 10**6))
def test_no_nest_has_a_step_and_each_point_reads_its_finest_grid(seed):
    grids = random_nest(seed)
    values = rough_band(grids)
    inner, outer = (grids.locate(*along_edges(grids, way)).read(values) for way in (-1e-9, 1e-9))
    np.testing.assert_allclose(inner, outer, rtol=0, atol=1e-6)
    lat, lon = np.random.default_rng(seed).uniform((10, 179), (11.2, 180.6), (200, 2)).T
    expected = np.zeros(200)
    for spec, part in zip(grids.specs, grids.split(values), strict=True):
        expected = np.where(spec.contains(lat, lon), spec.locate(lat, lon).read(part.ravel()), expected)
    np.testing.assert_allclose(grids.locate(lat, lon - 360).read(values), expected, rtol=0, atol=1e-8)


@pytest.mark.parametrize("seed", range(4))
def test_proj_reads_every_grid_of_a_nest_also_on_and_just_beyond_its_edges(tmp_path, seed):
    grids = random_nest(seed)
    values = (0.01 * rough_band(grids)).astype(np.float32)
    tags = {"TYPE": "HORIZONTAL_OFFSET"}
    geotiff.write_bands(
        tmp_path / "a.tif", grids, Frame("A", "EPSG:8998"), geotiff.offset_bands([values] * 2), tags, ""
    )
    lat, lon = np.hstack([along_edges(grids, cells) for cells in (-0.6, 0, 3e-5, 0.4)])
    lat, lon = (each[grids.outer.contains(lat, lon)] for each in (lat, lon))
    shift_arcsec = (through_proj(tmp_path / "a.tif", lat, (lon + 180) % 360 - 180)[0] - lat) * 3600
    np.testing.assert_allclose(shift_arcsec, grids.locate(lat, lon).read(values), rtol=0, atol=1e-5)


def test_a_geotiff_of_over_nine_grids_is_read_back_in_order(tmp_path):
    grids = next(each for each in map(random_nest, range(99)) if len(each.specs) > 11)
    values = rough_band(grids).astype(np.float32)
    bands = geotiff.offset_bands([values] * 2)
    geotiff.write_bands(tmp_path / "a.tif", grids, Frame("A", "EPSG:8998"), bands, {"TYPE": "HORIZONTAL_OFFSET"}, "")
    np.testing.assert_array_equal(geotiff.read_bands(tmp_path / "a.tif")[0], values)


def test_siblings_that_touch_keep_their_detail_along_the_edge():
    grids = NestedGrids.of(GridSpec(0, 0, 60, 5, 5), [GridSpec(60, 60, 20, 7, 4), GridSpec(120, 60, 10, 13, 7)])
    lat, lon = grids.nodes(slice(None))
    exact, read = np.sin(400 * lat) * np.cos(370 * lon), grids.split(rough_band(grids))
    np.testing.assert_allclose(read[2][2:-2:2, 0], grids.split(exact)[1][1:-1, -1])


@pytest.mark.parametrize(
    ("subgrids", "fault", "nearest"),
    [
        ([(100.004, 13, 101, 14, 10)], "between the lines of the grid", (100, 13, 101, 14, 10)),
        ([(100, 13, 101, 14, 7)], "does not divide the 60″", (100, 13, 101, 14, 7.5)),
        ([(100, 13, 101, 14, 60)], "into finer cells", (100, 13, 101, 14, 30)),
        ([(105.5, 13, 106.2, 14, 10)], "sticks out of the grid", (105.5, 13, 106, 14, 10)),
        ([BANGKOK, (100.8, 13, 102, 14, 10)], "overlaps sub-grid", (100, 13, 100.8, 14, 10)),
        ([BANGKOK, (100.5, 13.5, 101.1, 13.8, 5)], "sticks out of sub-grid 1", (100.5, 13.5, 101, 13.8, 5)),
        (
            [BANGKOK, (100.5, 13.5, 100.6, 13.6, 4)],
            "does not divide the 10″ of sub-grid 1",
            (100.5, 13.5, 100.6, 13.6, 5),
        ),
        ([(10, 13, 11, 14, 10)], "lies outside the grid", None),
        ([BANGKOK, BANGKOK], "overlaps sub-grid 1", None),
    ],
)
def test_a_subgrid_that_breaks_a_rule_is_refused_with_the_nearest_that_would_do(tmp_path, subgrids, fault, nearest):
    config = small_thailand(tmp_path, spacing=60)
    plain = config.read_text()
    add_subgrids(config, *subgrids)
    with pytest.raises(InputError, match=fault) as refusal:
        load_config(config)
    line, number = map(int, re.search(r"line (\d+): sub-grid (\d+)", str(refusal.value)).groups())
    assert config.read_text().splitlines()[line - 1] == "[[grid.subgrids]]"
    assert tuple(map(float, re.findall(r"= ([\d.]*\d)", str(refusal.value)))) == (nearest or ())
    config.write_text(plain)
    add_subgrids(config, *subgrids[: number - 1], *subgrids[number:], *filter(None, [nearest]))
    assert len(load_config(config).settings.grid.grids.specs) == len(subgrids) + bool(nearest)


def test_subgrids_nest_in_any_order_and_a_misspelt_key_is_named(tmp_path):
    config = small_thailand(tmp_path, spacing=60)
    add_subgrids(config, (100.5, 13.5, 100.55, 13.55, 1), BANGKOK, (100.333333, 13.333333, 101, 14, 5))
    assert load_config(config).settings.grid.grids.parents == [None, 0, 1, 2]
    edit(config, "spacing_arcsec = 5", "spacing_arcsecs = 5")
    with pytest.raises(InputError, match="Did you mean 'spacing_arcsec'"):
        load_config(config)


@pytest.mark.slow
def test_thailand_with_a_subgrid_over_bangkok(tmp_path):
    config, out, method = small_thailand(tmp_path, spacing=60), tmp_path / "out", "kriging_spherical"
    before = build_here(config, out)
    add_subgrids(config, BANGKOK)
    after = build_here(config, out, report=True)
    assert (before.manifest["format_version"], after.manifest["format_version"]) == (1, 3)
    assert (
        after.manifest["changes"]["subgrids_added"] == 1 and after.manifest["changes"]["largest_grid_change_m"] > 1e-3
    )
    assert "SUB001" in (after.folder / "report.html").read_text()

    old, new = (Transformer.from_release(each.folder) for each in (before, after))
    lat, lon = np.random.default_rng(0).uniform((12.8, 99.8), (14.2, 101.2), (5000, 2)).T
    was, now, inside = (
        old.transform(lat, lon),
        new.transform(lat, lon),
        (abs(lat - 13.5) < 0.5) & (abs(lon - 100.5) < 0.5),
    )
    change_m = apart_m(was.latitude, was.longitude, now.latitude, now.longitude)
    assert change_m[~inside].max() < 1e-6 and change_m[inside].max() > 1e-3
    for file in (f"ntv2/{method}.gsb", f"geotiff/{method}.tif"):
        assert apart_m(now.latitude, now.longitude, *through_proj(after.folder / file, lat, lon)).max() < 5e-4
        published = Transformer.from_model(after.folder / file).transform(lat, lon)
        assert apart_m(now.latitude, now.longitude, published.latitude, published.longitude).max() < 5e-4
    back = new.transform(now.latitude, now.longitude, inverse=True)
    assert apart_m(lat, lon, back.latitude, back.longitude).max() < 1e-4
    along = np.linspace(100, 101, 997)
    below, above = (new.transform(np.full(997, 14 + step), along) for step in (-1e-10, 1e-10))
    assert apart_m(below.latitude, below.longitude, above.latitude, above.longitude).max() < 1e-4

    assert list(ntv2reader.read_ntv2_file(str(after.folder / f"ntv2/{method}.gsb")).subgrids) == ["GRID", "SUB001"]
    with rasterio.open(f"NTv2:1:{after.folder}/ntv2/{method}.gsb") as raster:
        assert raster.xy(0, 0) == pytest.approx((100, 14), abs=1e-9) and raster.shape == (361, 361)
    text = cscs.read(after.folder / f"cscs/{method}/SUB001.txt")
    with xr.open_dataset(after.folder / f"netcdf/{method}.nc", group="SUB001") as group:
        np.testing.assert_allclose(text.bands["dlat"], group["dlat"].values.ravel(), rtol=0, atol=5.1e-6)
        assert group["lat"][[0, -1]].values.tolist() == [13, 14]
    sheet = (after.folder / "leica_parameters.txt").read_text()
    assert re.search(r'cscs/<method>/SUB001.txt +10" +latitude 13 to 14, longitude 100 to 101', sheet)

    with serving(out) as url:
        call("pull", url, tmp_path / "some", "--method", method, "--format", "cscs")
    assert {path.parent.name for path in (tmp_path / "some").rglob("SUB001.txt")} == {method}


def shifted_country(folder):
    """A shift of hundreds of metres with heights, and three depths of grid, some touching."""
    config = init(folder, Country(-20, 179.9, distortion_m=2).points(70, seed=1))
    config.write_text(
        re.sub(
            r"(?s)\[grid].*?\ndistance",
            "[grid]\nwest_deg = 178.5\neast_deg = 181.5\nsouth_deg = -21.5\nnorth_deg = -18.5\nspacing_arcsec = "
            "90\ndistance",
            config.read_text(),
        )
    )
    edit(config, "[methods]", '[methods]\nuse = ["idw_2", "collocation_local"]')
    add_subgrids(
        config, (179.5, -20.5, 180.25, -19.5, 30), (-179.75, -20, -179.5, -19, 15), (180, -20.25, 180.25, -20, 10)
    )
    return config


@pytest.mark.slow
def test_proj_comes_back_across_the_edges_under_a_large_shift(tmp_path):
    release = build_here(shifted_country(tmp_path), tmp_path / "out")
    assert release.manifest["rejected"] == []
    grids = NestedGrids.from_description(json.loads((release.folder / "helmert.json").read_text()))
    lat, lon = np.hstack([along_edges(grids, cells) for cells in (-2.5, -1.2, -0.2, 0.2)])
    lon = (lon + 180) % 360 - 180
    ours = Transformer.from_release(release.folder, "idw_2").transform(lat, lon)
    operation = pyproj.Transformer.from_pipeline(f"+proj=hgridshift +grids={release.folder}/geotiff/idw_2.tif")
    back_lon, back_lat = operation.transform(ours.longitude, ours.latitude, direction="INVERSE")
    assert apart_m(lat, lon, back_lat, back_lon).max() < 5e-4


def _orphan(folder):
    path = folder / "ntv2" / "idw_2.gsb"
    path.write_bytes(path.read_bytes().replace(b"PARENT  GRID    ", b"PARENT  NONE    "))


def _spoil_a_subgrid(folder):
    with netCDF4.Dataset(folder / "netcdf" / "idw_2.nc", "a") as file:
        file["SUB001/dlat"][:] *= 1.5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("tamper", "objection"),
    [
        (_orphan, "PROJ with ntv2/idw_2.gsb"),
        (_spoil_a_subgrid, "PROJ with ntv2/idw_2.gsb"),
        (
            lambda folder: shutil.copy(
                *(folder / f"cscs/{each}/SUB001.txt" for each in ("kriging_spherical", "idw_2"))
            ),
            "SUB001.txt differs",
        ),
    ],
)
def test_a_wrong_subgrid_fails_the_build(tmp_path, tamper, objection):
    config = small_thailand(tmp_path)
    add_subgrids(config, (100, 13, 101, 14, 60))
    (found,) = build_here(config, tmp_path / "out", tamper).manifest["rejected"]
    assert objection in found


@pytest.mark.slow
def test_a_step_fails_the_build(tmp_path, monkeypatch):
    monkeypatch.setattr(NestedGrids, "stitch", lambda *_: None)
    config = small_thailand(tmp_path, ["kriging_spherical"])
    add_subgrids(config, (100, 13, 101, 14, 60))
    assert "at a sub-grid's edge" in build_here(config, tmp_path / "out").manifest["rejected"][0]


@settings(max_examples=30)
@given(st.integers(0, 10**6))
def test_rectangles_never_overlap_and_each_pays(seed):
    random = np.random.default_rng(seed)
    gains = random.normal(-0.6, 1, random.integers(1, 30, 2))
    found = cover(gains, 2.0)
    assert all(gains[each].sum() > 2 for each in found)
    assert not any(
        all(a.start < b.stop and b.start < a.stop for a, b in zip(*pair, strict=True))
        for pair in combinations(found, 2)
    )


def test_rectangles_find_islands():
    gains = np.full((40, 60), -1.0)
    gains[2:9, 3:8] = gains[30:38, 41:59] = gains[9:12, 20:30] = 2
    assert sum(gains[each].sum() for each in cover(gains, 5.0)) == gains.clip(0).sum()


@pytest.mark.slow
def test_init_refines_where_the_stations_are_and_heeds_no_check_point(tmp_path):
    towns = [Country(lat, lon, 0.4, heights=False, distortion_m=0.2) for lat, lon in ((60, 10), (62, 17), (66, 14))]
    for prefix, count, seed in (("", 250, 0), ("check_", 60, 10)):
        tables = zip(*(town.points(count, seed + number) for number, town in enumerate(towns)), strict=True)
        for side, parts in zip(("source", "target"), tables, strict=True):
            pd.concat(parts).to_csv(tmp_path / f"{prefix}{side}.csv", index=False)
    made, blind = (
        write_config(
            tmp_path / name,
            {
                side: Side(tmp_path / f"{side}.csv", crs, check and tmp_path / f"check_{side}.csv")
                for side, crs in (("source", SOURCE_CRS), ("target", "EPSG:9000"))
            },
        )
        for name, check in (("model", True), ("blind", None))
    )
    grids = load_config(made.path).settings.grid.grids
    assert grids == load_config(blind.path).settings.grid.grids and 3 < len(grids.specs) < 40
    said = "\n".join(made.choices)
    uniform, spacing = re.search(r"of the ([\d,]+) of one (\d+)″ grid", said).groups()
    assert grids.size < int(uniform.replace(",", "")) / 2 and "converter.html will fit" in said

    edit(made.path, "[methods]", '[methods]\nuse = ["collocation_local"]')
    nested = table_of(build_here(made.path, tmp_path / "nested").folder)["median_m"]["collocation_local"]
    made.path.write_text(re.sub(r"(?s)subgrids = \[.*?\n]\n", "", made.path.read_text()))
    edit(made.path, f"spacing_arcsec = {grids.outer.spacing_arcsec:g}", f"spacing_arcsec = {spacing}")
    assert nested < 1.02 * table_of(build_here(made.path, tmp_path / "one").folder)["median_m"]["collocation_local"]
