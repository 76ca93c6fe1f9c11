"""Routes through time, on a made-up country whose true motion is known, and in Thailand."""

import io
import json
import shutil

import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from datumgrid import InputError, Transformer
from datumgrid.io.points import limits
from tests.support import GEOD, OUTSIDE, RAW, ROOT, apart_m, build_here, call, edit, outside_data, table_of

pytestmark = pytest.mark.slow

GEOCENTRIC = {"ITRF2005": 4896, "ITRF2008": 5332, "ITRF2014": 7789, "ITRF2020": 9988}
LAT, LON, HEIGHT = np.array([[13.6, 14.0, 14.5], [100.4, 99.7, 100.1], [10.0, 900.0, 250.0]])
CART = pyproj.Transformer.from_pipeline("+proj=cart +ellps=GRS80")


def velocity_mm(lat, lon):
    return 25 + 3 * (lat - 14), -8 + 2 * (lon - 100)


def truth(frame, year, lat=LAT, lon=LON, height=HEIGHT):
    """Where marks are, from where they were in ITRF2014 at 2010."""
    east, north = (each * (year - 2010) / 1000 for each in velocity_mm(lat, lon))
    lon, lat, _ = GEOD.fwd(lon, lat, np.degrees(np.arctan2(east, north)), np.hypot(east, north))
    change = pyproj.Transformer.from_crs(7789, GEOCENTRIC[frame], allow_ballpark=False)
    xyz = change.transform(*CART.transform(lon, lat, height), np.full(len(lat), year))[:3]
    lon, lat, height = CART.transform(*xyz, direction="INVERSE")
    return lat, lon, height


def built(folder, *arguments, edits=()):
    call("init", folder, *arguments)
    for old, new in [("[methods]", '[methods]\nuse = ["collocation_local", "idw_2"]'), *edits]:
        edit(folder / "datumgrid.toml", old, new)
    release = build_here(folder / "datumgrid.toml", folder / "out", report=folder.name == "rates")
    assert release.manifest["rejected"] == []
    return release.folder


@pytest.fixture(scope="module")
def country(tmp_path_factory):
    """Releases: `early` adds a metre of height, `late` follows it, `rates` and `plate` are velocity models."""
    home, random = tmp_path_factory.mktemp("time"), np.random.default_rng(0)
    lat, lon, height = random.uniform([13, 99, 0], [15, 101, 900], (80, 3)).T
    for frame, year, lift in (("ITRF2005", 2008.5, -1), ("ITRF2008", 2013.5, 0), ("ITRF2014", 2021.5, 0)):
        table = pd.DataFrame(dict(zip(("lat", "lon", "h"), truth(frame, year, lat, lon, height), strict=True)))
        table.assign(h=table["h"] + lift).to_csv(home / f"{frame}.csv", index_label="name")
    east, north = velocity_mm(lat, lon)
    rates = pd.DataFrame({"lat": lat, "lon": lon, "ve (mm/yr)": east, "vn (mm/yr)": north, "vu (mm/yr)": -5.0})
    rates.to_csv(home / "rates.csv", index_label="name")

    def between(name, *sides):
        flags = [
            (f"--{side}={home / frame}.csv", f"--{side}-crs={crs}", f"--{side}-epoch={year}")
            for side, (frame, crs, year) in zip(("source", "target"), sides, strict=True)
        ]
        return built(home / name, *flags[0], *flags[1])

    old, middle, new = (
        ("ITRF2005", "EPSG:8998", 2008.5),
        ("ITRF2008", "EPSG:8999", "2013-07-02T12:00"),
        ("ITRF2014", "EPSG:9000", 2021.5),
    )
    dated = [("moves_heights = false", "moves_heights = true\nfirst_year = 2000\nlast_year = 2020-01-01")]
    return {
        "files": home,
        "early": between("early", old, middle),
        "late": between("late", middle, new),
        "rates": built(home / "rates", "--velocities", home / "rates.csv", "--crs", "EPSG:9000"),
        "plate": built(
            home / "plate", "--velocities", home / "rates.csv", "--crs", "EPSG:9069", "--accept=plate", edits=dated
        ),
    }


def route(country, start, goal, names=("early", "late"), **more):
    return Transformer.from_frames(start, goal, [country[name] for name in names], **more)


stops = st.tuples(st.sampled_from(list(GEOCENTRIC)), st.sampled_from([2008.5, 2013.5, 2021.5]) | st.floats(1995, 2035))


@settings(max_examples=60)
@given(stops, stops, st.sampled_from([("early", "late"), ("late",), ("rates",), ("rates", "early")]))
def test_any_route_follows_the_ground_and_comes_back(country, start, goal, names):
    transformer = route(country, "{}@{!r}".format(*start), "{}@{!r}".format(*goal), names)
    given_at, expected = truth(*start), truth(*goal)
    moved = transformer.transform(*given_at)
    assert apart_m(moved.latitude, moved.longitude, *expected[:2]).max() < 1e-3
    back = transformer.transform(moved.latitude, moved.longitude, moved.height, inverse=True)
    assert apart_m(back.latitude, back.longitude, *given_at[:2]).max() < 1e-4
    np.testing.assert_allclose(back.height, given_at[2], rtol=0, atol=1e-4)


def test_whole_releases_are_preferred_and_give_what_they_give_alone(country):
    first, second = (Transformer.from_release(country[name]) for name in ("early", "late"))
    half = first.transform(LAT, LON, HEIGHT)
    expected = second.transform(half.latitude, half.longitude, half.height)
    moved = route(country, "itrf2005@2008.5", "EPSG:9000@2021-07-02", ("rates", "late", "early")).transform(
        LAT, LON, HEIGHT
    )
    for name in ("latitude", "longitude", "height"):
        np.testing.assert_array_equal(getattr(moved, name), getattr(expected, name))
    np.testing.assert_allclose(moved.sigma_east_m, np.hypot(half.sigma_east_m, expected.sigma_east_m))
    steps = route(country, "ITRF2020@2026", "ITRF2005@2008.5").route()
    assert ["IERS" in steps[0], "velocities" in steps[1], *("backwards" in each for each in steps[2:])] == [True] * 4


def test_the_nearest_years_give_the_velocity_and_others_are_extrapolated(country):
    early, late = route(country, "ITRF2008@2009", "ITRF2008@2020").route()[::2][:2]
    assert "2009.0 to 2013.5" in early and "early" in early and "2013.5 to 2020.0" in late and "late" in late
    for year, status in ((2008.5, "ok"), (2021.5, "ok"), (2008.4, "extrapolated"), (2021.6, "extrapolated")):
        assert route(country, "ITRF2014@2015", f"ITRF2014@{year}").transform(14, 100).status == status
    for first, last, status in ((1995, 2025, "ok"), (1990, 2025, "extrapolated"), (1995, 2150, "extrapolated")):
        moved = route(country, f"ITRF2014@{first}", f"ITRF2014@{last}", ["rates"]).transform([14, 40], 100)
        assert moved.status.tolist() == [status, "outside"]
    assert route(country, "ETRF2014@2019", "ETRF2014@2021", ["plate"]).transform(14, 100).status == "extrapolated"


@pytest.mark.parametrize("order", [1, -1])
def test_each_point_takes_the_models_that_cover_it(country, tmp_path, order):
    releases = [country["late"], ROOT / "tests" / "format_2"][::order]
    ends, lat, lon = ("ITRF2014@2026", "ITRF2014@2020"), [13.75, 0.5, 40, 14.2], [100.5, 100.5, 10, 99.9]
    first, second = (Transformer.from_frames(*ends, release).transform(lat, lon) for release in releases)
    assert (np.isnan(first.latitude) != np.isnan(second.latitude)).tolist() == [True, True, False, True]
    with pytest.warns(UserWarning) as caught:
        both = Transformer.from_frames(*ends, releases).transform(lat, lon)
    assert [str(each.message)[:15] for each in caught if "outside" in str(each.message)] == ["1 point outside"]
    # The best route takes some years from each model, so each point lacks one of them.
    assert sorted(each.text for each in both.findings if "another route" in each.text) == [
        f"{count} moved by another route, since {release} has no grid there. Routes can disagree."
        for count, release in zip(("1 point", "2 points"), releases[::order], strict=True)
    ]
    for name in ("latitude", "longitude", "sigma_north_m"):
        np.testing.assert_array_equal(getattr(both, name), np.fmax(getattr(first, name), getattr(second, name)))

    pd.DataFrame({"lat": lat, "lon": lon}).to_csv(tmp_path / "in.csv", index=False)
    flags = [f"--release={release}" for release in releases]
    done = call("transform", tmp_path / "in.csv", *flags, "--from", ends[0], "--to", ends[1], status=1)
    assert pd.read_csv(io.StringIO(done.stdout))["status"].tolist() == both.status.tolist()
    assert all(f"the velocities of {release}" in done.stderr for release in releases)


def test_a_lone_release_is_described_without_a_name(country):
    (step,) = Transformer.from_release(country["late"]).route()
    assert "the release, with collocation_local" in step


def test_a_change_of_itrf_needs_no_release(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    moved = Transformer.from_frames("ITRF2014@2015", "ITRF2005@2015").transform(*truth("ITRF2014", 2015))
    assert apart_m(moved.latitude, moved.longitude, *truth("ITRF2005", 2015)[:2]).max() < 1e-6


@pytest.mark.parametrize(
    ("source", "target", "code"), [("IGb00", "IGS05", 9035), ("IGS05", "IGS08", 9036), ("IGS97", "IGS00", 9033)]
)
def test_the_igs_frames_change_by_their_own_parameters(source, target, code):
    operation = pyproj.Transformer.from_pipeline(f"EPSG:{code}")
    xyz = operation.transform(*CART.transform(LON, LAT, HEIGHT), np.full(3, 2006.0))[:3]
    lon, lat, height = CART.transform(*xyz, direction="INVERSE")
    transformer = Transformer.from_frames(f"{source}@2006", f"{target}@2006", [])
    there, back = transformer.transform(LAT, LON, HEIGHT), transformer.transform(lat, lon, height, inverse=True)
    assert apart_m(there.latitude, there.longitude, lat, lon).max() < 1e-6
    assert apart_m(back.latitude, back.longitude, LAT, LON).max() < 1e-6
    np.testing.assert_allclose(there.height, height, rtol=0, atol=1e-6)


@pytest.mark.parametrize("name", ["ITRF2097", "ITRF1914", "IGS1908"])
def test_a_realisation_in_the_wrong_century_is_refused(name):
    with pytest.raises(InputError, match=name):
        Transformer.from_frames(f"{name}@2010", "ITRF2020@2010", [])


def test_python_warns_as_the_command_does(country):
    with pytest.warns(UserWarning, match="1 point extrapolated in time"):
        route(country, "ITRF2014@2015", "ITRF2014@2030").transform(14, 100)


def test_errors_grow_with_the_years(country):
    one, ten = (
        route(country, "ITRF2014@2010", f"ITRF2014@{year}", ["rates"]).transform(LAT, LON) for year in (2011, 2000)
    )
    assert (one.sigma_north_m > 0).all()
    np.testing.assert_allclose(ten.sigma_north_m, 10 * one.sigma_north_m)
    whole = Transformer.from_release(country["late"]).transform(LAT, LON)
    twice = route(country, "ITRF2008@2013.5", "ITRF2014@2029.5", ["late"]).transform(LAT, LON)
    np.testing.assert_allclose(twice.sigma_north_m, 2 * whole.sigma_north_m, rtol=1e-3)


def test_heights_move_in_time_only_when_the_config_says_so(country):
    for start, goal, names, rise in [
        ("ITRF2008@2000", "ITRF2008@2020", ["early"], 0),
        ("ITRF2005@2008.5", "ITRF2005@2020", ["early"], 0),
        ("ITRF2005@2008.5", "ITRF2008@2020", ["early"], 1),
        ("ITRF2014@2000", "ITRF2014@2020", ["rates"], 0),
        ("ETRF2014@2000", "ETRF2014@2020", ["plate"], -0.1),
    ]:
        moved = route(country, start, goal, names).transform(LAT, LON, HEIGHT)
        np.testing.assert_allclose(moved.height, HEIGHT + rise, rtol=0, atol=0.01)


@pytest.mark.parametrize(("name", "frame"), [("early", "ITRF2008"), ("rates", "ITRF2014"), ("plate", "ETRF2014")])
@pytest.mark.parametrize("years", [-20, 20])
def test_proj_moves_points_alike_with_the_geotiff(country, name, frame, years):
    grid = country[name] / "velocity.tif"
    step = f"+proj=deformation +grids={grid} +dt={years} +ellps=GRS80"
    xyz = pyproj.Transformer.from_pipeline(step).transform(*CART.transform(LON, LAT, HEIGHT))
    moved = route(country, f"{frame}@2012", f"{frame}@{2012 + years}", [name]).transform(LAT, LON, HEIGHT)
    np.testing.assert_allclose(CART.transform(moved.longitude, moved.latitude, moved.height), xyz, rtol=0, atol=1e-5)
    with rasterio.open(grid) as raster, xr.open_dataset(grid.with_suffix(".nc")) as data:
        assert raster.tags()["TYPE"] == "VELOCITY" and raster.nodata is None and raster.crs.to_wkt().count(frame)
        assert raster.units == ("millimetres per year",) * 3
        assert [float(data[band].interp(lat=14, lon=100)) for band in raster.descriptions[:2]] == pytest.approx(
            [25, -8], abs=0.15
        )


def test_each_point_may_have_its_own_epoch(country, tmp_path):
    years = [2005.0, 2008.5, 2011.0, 2013.5, 2015.0, 2016.0, 2021.5, 2026.25]
    rows = [f"P{year},14,100,5,{year}" for year in years]
    (tmp_path / "p.csv").write_text("\n".join(["name,lat,lon,h,epoch", *rows]))
    releases = [f"--release={country[name]}" for name in ("early", "late")]
    done = call("transform", tmp_path / "p.csv", *releases, "--from", "ITRF2020@column", "--to", "ITRF2005@2008.5")
    table = pd.read_csv(io.StringIO(done.stdout))
    together = route(country, "ITRF2020@column", "ITRF2005@2008.5").transform([14] * 8, 100, 5, epoch=years)
    np.testing.assert_allclose(together.latitude, table["latitude"], rtol=0, atol=1e-10)
    for year, row in zip(years, table.itertuples(), strict=True):
        alone = route(country, f"ITRF2020@{year}", "ITRF2005@2008.5").transform(14, 100, 5)
        assert apart_m(row.latitude, row.longitude, alone.latitude, alone.longitude) < 2e-5
        # Alone, a date from 2013.5 on leads through the release that takes a metre off. In one file, none does.
        assert row.status == alone.status
        assert row.height == pytest.approx(alone.height, abs=1e-4) if year < 2013.5 else abs(row.height - 5) < 0.01
    assert (
        "Route:" in done.stderr
        and "1 point extrapolated in time" in done.stderr
        and table["input_epoch"].tolist() == years
    )
    done = call("transform", tmp_path / "p.csv", *releases, "--from=ITRF2020@2015", "--to=ITRF2005@2008.5", status=2)
    assert "it gives 7 points the epoch 2005.0 to 2026.25" in done.stderr


@pytest.mark.parametrize("own", ["ITRF2020@column", "ITRF2020@column:epoch"])
def test_a_result_finds_its_way_back_by_the_epochs_that_it_left(thai, tmp_path, own):
    (tmp_path / "p.csv").write_text("lat,lon,epoch\n13.75,100.5,2012.5\n")
    legal = "ITRF2005@2008.87"
    call("transform", tmp_path / "p.csv", "--release", thai, "--from", own, "--to", legal, "-o", tmp_path / "legal.csv")
    assert "epoch" not in pd.read_csv(tmp_path / "legal.csv")
    done = call("transform", tmp_path / "legal.csv", "--release", thai, "--from", legal, "--to", own)
    assert "13.7500000000,100.5000000000,ok" in done.stdout


@pytest.mark.parametrize("ends", [("ITRF2020@column", "ITRF2005@2008.5"), ("ITRF2005@2008.5", "ITRF2020@column")])
def test_a_height_never_jumps_between_dates_and_a_metre_is_named(country, tmp_path, monkeypatch, ends):
    monkeypatch.setattr(limits, "BLOCK_BYTES", 300)

    def heights(*years):
        (tmp_path / "p.csv").write_text("lat,lon,h,date\n" + "".join(f"14,100,5,{year}\n" for year in years))
        done = call("transform", tmp_path / "p.csv", "--release", country["early"], "--from", ends[0], "--to", ends[1])
        return pd.read_csv(io.StringIO(done.stdout))["height"], done.stderr

    for years in (["2013-07-06"] * 60 + ["2013-06-28"], ["2013-06-28"] * 60 + ["2013-07-02"]):
        height, said = heights(*years)
        assert np.abs(height - 5).max() < 0.01 and np.ptp(height) < 2e-4 and "heights change" not in said
    height, said = heights("2013-07-06", "2020-01-01")
    assert np.abs(height - 5).min() > 0.99 and f"heights change by about {height[0] - 5:+.2f} m" in said
    assert "height-offset" in [each.name for each in route(country, *ends).transform(14, 100, 5, epoch=2020).findings]
    assert not route(country, "ITRF2008@2013.5", "ITRF2014@2021.5").transform(14, 100, 5).findings


@pytest.mark.parametrize(
    ("name", "itrf"), [("WGS 84 (G2139)", "ITRF2014"), ("wgs84-g1762", "ITRF2008"), ("EPSG:10606", "ITRF2020")]
)
def test_a_named_wgs_84_is_its_itrf(country, name, itrf):
    named, plain = (route(country, f"{each}@2016", "ITRF2005@2008.5") for each in (name, itrf))
    ours, theirs = named.transform(LAT, LON), plain.transform(LAT, LON)
    assert apart_m(ours.latitude, ours.longitude, theirs.latitude, theirs.longitude).max() < 1e-4
    assert f"aligned with {itrf}" in named.route()[0] and named.route()[1:] == plain.route()
    assert f"aligned with {itrf}" in route(country, "ITRF2005@2008.5", f"{name}@2016").route()[-1]


@pytest.mark.parametrize(
    ("start", "goal", "names", "message"),
    [
        ("ITRF2014@2010", "ITRF2014@2020", ["plate"], "takes velocities in an ITRF.*has velocities in ETRF2014"),
        ("ETRF2014@2010", "ETRF2014@2020", ["rates"], "takes velocities in ETRF2014"),
        ("EPSG:4267@2010", "ITRF2014@2020", ["late"], "No release joins ITRF2014@2020.0 to NAD27"),
        ("EPSG:4326@2010", "ITRF2014@2020", ["late"], "WGS 84 is not one frame"),
        ("ITRF2008", "ITRF2014@2020", ["late"], "needs an epoch.*ITRF2008@2013.5"),
        ("ITRF2015@2020", "ITRF2014@2020", ["late"], "not the name of a frame.*Did you mean"),
        ("EPSG:32647@2020", "ITRF2014@2020", ["late"], "is a map projection"),
        ("ITRF2014@05/06/2012", "ITRF2014@2020", ["late"], "could be day-first or month-first"),
    ],
)
def test_no_route_says_what_is_missing(country, start, goal, names, message):
    with pytest.raises(InputError, match=message):
        route(country, start, goal, names)


def test_a_velocity_model_needs_epochs_and_speaks_in_mm_a_year(country):
    with pytest.raises(InputError, match="velocity model, so it needs two epochs"):
        Transformer.from_release(country["rates"])
    for name, version in {"early": 1, "late": 1, "rates": 2, "plate": 2}.items():
        assert json.loads((country[name] / "manifest.json").read_text())["format_version"] == version
    page = (country["rates"] / "report.html").read_text(encoding="utf-8")
    assert "(mm/yr)" in page and "(mm)" not in page and 'id="velocities"' in page


def test_two_releases_need_both_ends_of_their_route(country, tmp_path):
    (tmp_path / "in.csv").write_text("lat,lon\n14,100\n")
    for options in (["--release", country["early"], "--release", country["late"]], ["--from=ITRF2005@2008.87"]):
        assert "both ends" in call("transform", tmp_path / "in.csv", *options, status=2).stderr


def test_a_release_with_no_epochs_is_a_bridge(country, tmp_path):
    old = pd.read_csv(country["files"] / "ITRF2008.csv")
    old.assign(lat=old["lat"] + 0.001).to_csv(tmp_path / "old.csv", index=False)
    files = f"--source={tmp_path / 'old.csv'}", f"--target={country['files'] / 'ITRF2008.csv'}"
    bridge = built(
        tmp_path,
        *files,
        "--source-crs=EPSG:4240",
        "--target-crs=EPSG:8999",
        "--target-epoch=2013.5",
        "--accept=wrong-crs",
    )
    lat, lon, height = truth("ITRF2008", 2013.5)
    moved = Transformer.from_frames("Indian 1975", "ITRF2020@2026", [bridge, country["rates"]]).transform(
        lat + 0.001, lon, height
    )
    assert apart_m(moved.latitude, moved.longitude, *truth("ITRF2020", 2026)[:2]).max() < 0.01
    assert not (bridge / "velocity.tif").exists()


def test_remote_sites_do_not_coarsen_the_grid(country, tmp_path):
    near = (country["files"] / "rates.csv").read_text()
    (tmp_path / "v.csv").write_text(f"{near}A,60,-120,-15,-10,0\nB,-35,149,18,55,0\nC,50,10,18,15,0\n")
    assert (
        "less 3 far from the rest"
        in call("init", tmp_path, f"--velocities={tmp_path / 'v.csv'}", "--crs=EPSG:9000").stdout
    )


@outside_data
@pytest.mark.parametrize(("name", "figure", "most_mm"), [("aegean", "rmse_m", 3.1), ("europe", "median_m", 0.38)])
def test_real_velocities_at_every_fifth_site(tmp_path, name, figure, most_mm):
    lines = (OUTSIDE / "velocities" / f"{name}.vel").read_text().splitlines()
    (tmp_path / "check.vel").write_text("\n".join(lines[::5]))
    (tmp_path / "sites.vel").write_text("\n".join(line for row, line in enumerate(lines) if row % 5))
    call(
        "init",
        tmp_path,
        f"--velocities={tmp_path}/sites.vel",
        f"--check-velocities={tmp_path}/check.vel",
        "--crs=EPSG:9000",
    )
    table = table_of(build_here(tmp_path / "datumgrid.toml", tmp_path / "out").folder).loc["collocation_local"]
    assert table["points"] == len(lines[::5]) and table[figure] * 1000 <= most_mm


@outside_data
def test_thailand_from_2008_to_2021(thai, tmp_path):
    shutil.copytree(RAW, tmp_path / "data" / "raw")
    shutil.copytree(OUTSIDE / "thailand_2021", tmp_path / "data" / "downloads")
    config = shutil.copytree(ROOT / "config", tmp_path / "config") / "thailand_2021.toml"
    edit(config, "[methods]", '[methods]\nuse = ["collocation"]')
    later = build_here(config, tmp_path / "out").folder
    assert table_of(later)["rmse_m"]["collocation"] <= 0.014

    def transform(source, name, *flags):
        call("transform", source, "-o", tmp_path / name, *flags)
        return pd.read_csv(tmp_path / name)[["latitude", "longitude"]].to_numpy().T

    points, both = RAW / "checkpoints_itrf2005.csv", ["--release", thai, "--release", later]
    transform(points, "half.csv", "--release", thai)
    expected = transform(tmp_path / "half.csv", "two.csv", "--release", later)
    there = transform(points, "one.csv", *both, "--from", "ITRF2005@2008.87", "--to", "ITRF2014@2021.93")
    back = transform(tmp_path / "one.csv", "back.csv", *both, "--to", "ITRF2005@2008.87", "--from", "ITRF2014@2021.93")
    assert (
        "label for ITRF2005@2008.87"
        in call("transform", points, *both, "--from=ITRF2005@2008.11", "--to=ITRF2014@2020", status=2).stderr
    )
    given_at = transform(points, "same.csv", *both, "--from", "ITRF2005@2008.87", "--to", "ITRF2005@2008.87")
    assert apart_m(*there, *expected).max() < 1e-4 and apart_m(*back, *given_at).max() < 1e-4
