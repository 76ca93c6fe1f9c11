"""`init` and a build on made-up networks, whose true transformation PROJ computes."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyproj
import pytest
from scipy.interpolate import RegularGridInterpolator

from datumgrid import Transformer
from datumgrid.project.config_file import load_config
from datumgrid.project.init import Side, write_config
from tests.support import apart_m, build_here, edit, found, table_of, through_proj

pytestmark = pytest.mark.slow

HELMERT = (
    "+proj=pipeline +step +proj=cart +ellps=intl +step +proj=helmert +x=-384 +y=412 +z=-231 +rx=2.5 +ry=-4 +rz=7 +s=8"
    " +convention=coordinate_frame +step +inv +proj=cart +ellps=GRS80"
)
SOURCE_CRS = "+proj=longlat +ellps=intl"


@dataclass
class Country:
    lat: float
    lon: float
    size_deg: float = 2
    stations: int = 70
    heights: bool = True
    distortion_m: float = 0.3
    noise_m: float = 0.005

    def points(self, count, seed, share=0.5):
        random = np.random.default_rng(seed)
        north, east = random.uniform(-share, share, (2, count))
        lat, lon = self.lat + north * self.size_deg, self.lon + east * self.size_deg / np.cos(np.radians(self.lat))
        height = random.uniform(0, 2000, count) * self.heights
        to_lon, to_lat, to_height = pyproj.Transformer.from_pipeline(HELMERT).transform(lon, lat, height)
        warp_m = self.distortion_m * np.array([np.sin(4 * north + 2 * east), np.cos(5 * east)]) + random.normal(
            0, self.noise_m, (2, count)
        )
        to_lat, to_lon = to_lat + warp_m[0] / 111_000, to_lon + warp_m[1] / 111_000 / np.cos(np.radians(lat))
        names = [f"P{seed}-{n}" for n in range(count)]
        source = pd.DataFrame({"name": names, "lat": lat, "lon": (lon + 180) % 360 - 180, "height": height})
        target = pd.DataFrame({"name": names, "lat": to_lat, "lon": to_lon % 360, "height": to_height})
        return [table if self.heights else table.drop(columns="height") for table in (source, target)]


def init(folder, tables, source_crs=SOURCE_CRS):
    for name, table in zip(("source.csv", "target.csv"), tables, strict=True):
        table.to_csv(folder / name, index=False)
    return write_config(
        folder / "model",
        {"source": Side(folder / "source.csv", source_crs), "target": Side(folder / "target.csv", "EPSG:9000")},
    ).path


def assert_sound(release, country, allowed_m):
    assert release.manifest["rejected"] == []
    assert (release.manifest["recommended"] == "collocation_local") != bool(found(release.manifest, "better-method"))
    assert release.manifest["recommended"] == "collocation_local" or not country.noise_m
    source, target = country.points(200, seed=2, share=0.35)
    moved = Transformer.from_release(release.folder).transform(source["lat"], source["lon"], source.get("height"))
    inside = moved.status != "outside"
    assert inside.mean() > 0.9
    assert (
        np.sqrt(np.mean(apart_m(moved.latitude, moved.longitude, target["lat"], target["lon"])[inside] ** 2))
        < allowed_m
    )
    assert np.isnan(moved.height[inside]).all() != country.heights
    assert release.manifest["methods"]["collocation_local"]["largest_gaps"]["cscs_share_of_allowed"] < 1
    lat, lon = source["lat"][inside].to_numpy(), source["lon"][inside].to_numpy()
    for method in release.manifest["methods"]:
        ours = Transformer.from_release(release.folder, method).transform(lat, lon)
        for grid in (f"ntv2/{method}.gsb", f"geotiff/{method}.tif"):
            assert apart_m(ours.latitude, ours.longitude, *through_proj(release.folder / grid, lat, lon)).max() < 0.001


COUNTRIES = {
    "south-west, no heights": (Country(-33, -70, heights=False), 0.015),
    "across the equator and Greenwich": (Country(0, 0), 0.015),
    "across 180 degrees": (Country(-17, 180), 0.015),
    "high latitude": (Country(81, 20, size_deg=4), 0.015),
    "seven stations": (Country(48, 9, size_deg=0.5, stations=7, distortion_m=0.01), 0.03),
    "a building site": (Country(35, 139, size_deg=0.005, stations=12, distortion_m=0), 0.015),
    "a continent": (Country(-25, 135, size_deg=30, stations=40, distortion_m=2), 0.2),
    "exact data": (Country(52, -1, distortion_m=0, noise_m=0), 0.0001),
    "smooth and noiseless": (Country(52, -1, stations=300, distortion_m=3, noise_m=0), 0.02),
}


@pytest.mark.parametrize("name", COUNTRIES)
def test_init_then_build_with_no_edits(tmp_path, name):
    country, allowed_m = COUNTRIES[name]
    is_odd_to_draw = country.lon == 180 or country.stations < 20 or not country.distortion_m or not country.heights
    config = init(tmp_path, country.points(country.stations, seed=1))
    release = build_here(config, tmp_path / "out", report=is_odd_to_draw or abs(country.lat) > 80)
    assert_sound(release, country, allowed_m)
    assert release.manifest["excluded"] == [] and len(release.manifest["methods"]) >= 9
    assert set(table_of(release.folder)["basis"]) == {"cross_validation"}


def test_the_leica_sheet_reproduces_its_own_test_point(tmp_path):
    """Only the printed parameters and the CSCS text go in, read with PROJ and SciPy."""
    folder = build_here(init(tmp_path, Country(-33, -70).points(70, seed=1)), tmp_path / "out").folder
    sheet = (folder / "leica_parameters.txt").read_text()
    values = re.findall(r"^(?:Shift|Rotation|Scale).*: (-?[\d.]+)", sheet, re.M)
    terms = " ".join(
        f"+{k}={v}" for k, v in zip(("x", "y", "z", "rx", "ry", "rz", "s", "px", "py", "pz"), values, strict=True)
    )
    source, target = (f"+proj=cart +a={a} +rf={rf}" for a, rf in re.findall(r"a = (\S+) m, 1/f = (\S+)", sheet))
    helmert = f"+proj=molobadekas +convention=coordinate_frame {terms}"
    pipeline = f"+proj=pipeline +step {source} +step {helmert} +step +inv {target}"
    given, expected = (
        -np.abs(np.array(re.search(rf"^{label} +(.*)", sheet, re.M)[1].split(), float)).reshape(2, 3) @ [3600, 60, 1]
        for label in ("source", "idw_3")
    )
    moved = np.array(pyproj.Transformer.from_pipeline(pipeline).transform(*given[::-1] / 3600, 0))[1::-1] * 3600
    lines = (folder / "cscs/idw_3.txt").read_text().splitlines()
    (rows, columns), (west, south, step, _) = map(int, lines[2].split(";")[2:]), map(float, lines[3].split(";"))
    nodes = np.loadtxt(lines[5:], delimiter=";").reshape(rows, columns, 2)
    residual = RegularGridInterpolator((south + step * np.arange(rows), west + step * np.arange(columns)), nodes)(
        moved
    )[0]
    np.testing.assert_allclose(moved + residual, expected, rtol=0, atol=1.5e-5)


def test_repeated_and_nearly_repeated_positions(tmp_path):
    country, tables = Country(40, -100), []
    for side, table in enumerate(country.points(70, seed=1)):
        nudges = np.array([0, 0, 1e-7, 2e-5, 1e-4]) + side * 3e-8
        tables.append(pd.concat([table, table[:5].assign(name=[*"ABCDE"], lat=table["lat"][:5] + nudges)]))
    release = build_here(init(tmp_path, tables), tmp_path / "out")
    assert "share a position: P1-0 + A, P1-1 + B, P1-2 + C." in found(release.manifest, "stations")[0]
    assert_sound(release, country, 0.015)


def test_stations_in_a_map_projection(tmp_path):
    country = Country(-33, -70)
    source, target = country.points(70, seed=1)
    crs = "+proj=utm +zone=19 +south +ellps=intl"
    source["E"], source["N"] = pyproj.Proj(crs)(source.pop("lon"), source.pop("lat"))
    assert_sound(build_here(init(tmp_path, (source, target), crs), tmp_path / "out"), country, 0.015)


def test_a_blunder_among_seven_stations(tmp_path):
    country, allowed_m = COUNTRIES["seven stations"]
    source, target = country.points(7, seed=1)
    target.loc[3, "lat"] += 1 / 3600
    release = build_here(init(tmp_path, (source, target)), tmp_path / "out")
    assert release.manifest["excluded"] == ["P1-3"]
    assert_sound(release, country, allowed_m)


def test_global_methods_are_skipped_past_their_limit(tmp_path):
    config = init(tmp_path, Country(40, -100).points(70, seed=1))
    edit(config, "[methods]", "[methods]\nglobal_station_limit = 69")
    edit(config, 'recommended = "auto"', 'recommended = "collocation"')
    manifest = build_here(config, tmp_path / "out").manifest
    assert (
        len(manifest["methods"]) == 10 and manifest["recommended"] == "kriging_spherical" and not manifest["rejected"]
    )
    assert found(manifest)[0].startswith("Skipped spline_regularized, spline_tension, collocation: 70 stations")


@pytest.mark.parametrize("recommended", ["idw_2", "spline_tension"])
def test_an_unusable_grid_is_left_out_and_fails_the_build_if_recommended(tmp_path, recommended):
    """Pairs of noisy stations ten metres apart make a spline swing wildly between them."""
    tables = Country(40, -100, distortion_m=0, noise_m=0.05).points(40, seed=1)
    noise = np.random.default_rng(0).normal(0, 1e-6, 40)
    tables = [
        pd.concat([t, t.assign(name=t["name"] + "b", lat=t["lat"] + 1e-4 + side * noise)])
        for side, t in enumerate(tables)
    ]
    config = init(tmp_path, [table[:60] for table in tables])
    edit(config, 'recommended = "auto"', f'recommended = "{recommended}"')
    edit(config, "[methods]", '[methods]\nuse = ["idw_2", "spline_tension"]')
    release = build_here(config, tmp_path / "out", report=True)
    assert "over 2 times that of the Helmert step alone" in release.manifest["left_out"]["spline_tension"]
    assert not list(release.folder.glob("*/spline_tension.*"))
    assert bool(release.manifest["rejected"]) == (recommended == "spline_tension")


def test_noise_alone_and_a_coarse_grid_are_noted(tmp_path):
    config = init(tmp_path, Country(40, -100, distortion_m=0, noise_m=0.05).points(150, seed=1))
    edit(config, "[methods]", '[methods]\nuse = ["kriging_spherical", "collocation_local"]')
    said = " ".join(found(build_here(config, tmp_path / "noise").manifest))
    assert "all nugget for kriging_spherical" in said and "gains nothing" in said and "too coarse" not in said
    for name, table in zip(("source", "target"), Country(40, -100).points(150, seed=1), strict=True):
        table.to_csv(tmp_path / f"{name}.csv", index=False)
    config.write_text(
        re.sub(
            r"west_deg.*spacing_arcsec = \d+",
            "west_deg = -102\neast_deg = -98\nsouth_deg = 38\nnorth_deg = 42\nspacing_arcsec = 1800",
            config.read_text(),
            flags=re.S,
        )
    )
    said = " ".join(found(build_here(config, tmp_path / "coarse").manifest))
    assert "Try spacing_arcsec = 900" in said and "nugget" not in said and "gains nothing" not in said


def test_init_spends_a_large_network_on_few_methods(tmp_path):
    settings = load_config(init(tmp_path, Country(40, -100, size_deg=10).points(3500, seed=1))).settings
    assert settings.methods.use == ["idw_2", "collocation_local"]
    assert (settings.methods.recommended, settings.methods.preferred) == ("auto", "collocation_local")
