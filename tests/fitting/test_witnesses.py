"""Faults that all stations share, each beside the correct network, which must draw no alarm."""

import json

import numpy as np
import pandas as pd
import pyproj
import pytest
from hypothesis import given
from hypothesis import strategies as st

from datumgrid import InputError, RefusalError, Transformer
from datumgrid.findings import Policy
from datumgrid.fitting.witnesses.geometry import ExactFit
from datumgrid.fitting.witnesses.plates import witness_velocities
from datumgrid.geodesy.frames import Frame
from datumgrid.geodesy.local_axes import local_axes, to_local
from datumgrid.project.init import Side, write_config
from tests.support import OUTSIDE, build_here, call, edit, found, outside_data, two_sides

pytestmark = pytest.mark.slow

SITE = "+proj=tmerc +lat_0=14 +lon_0=100 +ellps=GRS80"


def init(folder, tables, crs, accept=(), strict=False):
    folder.mkdir(exist_ok=True)
    for name, table in zip(("source.csv", "target.csv"), tables, strict=True):
        table.assign(name=[f"M{number}" for number in range(len(table))]).to_csv(folder / name, index=False)
    sides = (Side(folder / name, each, None) for name, each in zip(("source.csv", "target.csv"), crs, strict=True))
    made = write_config(folder / "model", two_sides(*sides), policy=Policy.of(accept, strict))
    edit(made.path, "[methods]", '[methods]\nuse = ["collocation_local"]')
    return made


def refusal(folder, tables, crs):
    """The one finding for which `init` writes nothing."""
    with pytest.raises(RefusalError) as refused:
        init(folder, tables, crs)
    assert not (folder / "model" / "datumgrid.toml").exists()
    (finding,) = refused.value.findings
    return finding


def by_epsg(code, centre, year=2020.0):
    """Thirty marks that an operation moves in three dimensions, with a centimetre of noise."""
    random, operation = np.random.default_rng(0), pyproj.crs.CoordinateOperation.from_epsg(code)
    lat, lon, height = (np.array([*centre, 500]) + random.uniform(-1, 1, (30, 3)) * [0.3, 0.3, 400]).T
    ends = [pyproj.CRS(operation.to_json_dict()[f"{side}_crs"]).ellipsoid for side in ("source", "target")]
    there, back = (f"+proj=cart +a={each.semi_major_metre} +rf={each.inverse_flattening}" for each in ends)
    helmert = next(step for step in operation.to_proj4().split("+step") if "helmert" in step)
    pipeline = pyproj.Transformer.from_pipeline(f"+proj=pipeline +step {there} +step {helmert} +step +inv {back}")
    moved = np.array(pipeline.transform(lon, lat, height, np.full(30, year))[:3])
    moved += random.normal(0, 0.01, (3, 30)) / [[1e5], [1e5], [1]]
    return [
        pd.DataFrame(dict(zip(("lon", "lat", "height"), each, strict=True))) for each in ((lon, lat, height), moved)
    ]


NETWORKS = {
    "directly": (1776, (51, 10), ("EPSG:4314", "EPSG:4258")),
    "through WGS 84": (1304, (15, 101), ("EPSG:4240", "EPSG:9000")),
    "a realisation of an ensemble": (1776, (51, 10), ("EPSG:4314", "EPSG:9067")),
    "under two metres": (8048, (-30, 140), ("EPSG:4283", "EPSG:7844")),
    "with time, and no epoch": (8970, (40, -100), ("EPSG:9000", "EPSG:6318")),
}


@pytest.mark.parametrize("name", NETWORKS)
def test_files_in_each_others_place(tmp_path, name):
    code, centre, crs = NETWORKS[name]
    tables = by_epsg(code, centre)
    assert init(tmp_path / "right", tables, crs, strict=True).findings == []
    assert refusal(tmp_path / "wrong", tables[::-1], crs).name == "swapped-files"


def test_exchanged_files_that_are_each_in_a_projection(tmp_path):
    crs, tables = ("EPSG:3912", "EPSG:3794"), []
    for table, each in zip(by_epsg(3916, (46, 14.8)), crs, strict=True):
        tables.append(pd.DataFrame(dict(zip("EN", pyproj.Proj(each)(table["lon"], table["lat"]), strict=True))))
    assert init(tmp_path / "right", tables, crs).findings == []
    assert refusal(tmp_path / "wrong", tables[::-1], crs).name == "swapped-files"


@pytest.mark.parametrize(
    ("gate", "is_rejected"),
    [("", True), ("heed_witnesses = true", True), ("heed_witnesses = false", False), ('accept = ["rmse"]', True)],
)
def test_a_contradicted_build_is_rejected_unless_its_config_says_otherwise(tmp_path, gate, is_rejected):
    code, centre, crs = NETWORKS["directly"]
    config = init(tmp_path, by_epsg(code, centre)[::-1], crs, accept="swapped-files").path
    edit(config, 'accept = ["swapped-files"]', gate)
    release = build_here(config, tmp_path / "out", report=True)
    assert "<td>contradicts</td>" in (release.folder / "report.html").read_text(encoding="utf-8")
    assert found(release.manifest, "swapped-files")[0].startswith("FILES SWAPPED?")
    assert (tmp_path / "out" / "latest.json").exists() != is_rejected
    if is_rejected:
        assert "--accept swapped-files" in release.manifest["rejected"][0]
    else:
        assert release.manifest["accepted"] == ["swapped-files"]


def test_a_wrong_crs_is_refused_and_two_itrfs_are_not(tmp_path):
    tables = [each.drop(columns="height") for each in by_epsg(1304, (15, 101))]
    assert init(tmp_path / "a", tables, ("EPSG:8999", "EPSG:9000")).findings == []
    still, crs = [tables[0], tables[0] + 1e-6], ("EPSG:4240", "EPSG:4326")
    assert refusal(tmp_path / "b", still, crs).name == "wrong-crs"
    made = init(tmp_path / "b", still, crs, accept="wrong-crs")
    assert not build_here(made.path, tmp_path / "out").manifest["rejected"]
    points = tmp_path / "points.csv"
    points.write_text("lat,lon\n15,101\n")
    assert "accepted wrong-crs" in call("transform", points, "--release", tmp_path / "out").stderr


@pytest.mark.parametrize("name", ["through WGS 84", "under two metres"])
def test_heights_above_sea_level_are_left_out(tmp_path, name):
    code, centre, crs = NETWORKS[name]
    source, target = by_epsg(code, centre)
    made = init(tmp_path, [source.assign(height=source["height"] + 28), target], crs)
    assert "sea-level-heights" in [finding.name for finding in made.findings]
    moved = Transformer.from_release(build_here(made.path, tmp_path / "out").folder).transform(*centre, 500)
    assert np.isnan(moved.height) and np.isfinite(moved.latitude)


def test_the_geoids_hills_show_where_an_old_ellipsoid_lies_along_it(tmp_path):
    code, centre, crs = NETWORKS["directly"]
    source, target = by_epsg(code, centre)
    geoid_m = 0.5 * np.sin(12 * source["lat"]) * np.cos(9 * source["lon"])
    finding = init(tmp_path, [source.assign(height=source["height"] - geoid_m), target], crs).findings[0]
    assert finding.name == "sea-level-heights" and "DHDN is a horizontal datum" in finding.text


# Velocities east and north in mm a year, in the ITRF, near those that stations there publish.
PLACES = {
    "Paris": (48.8, 2.3, 18, 16),
    "Bangkok": (13.7, 100.5, 27, -9),
    "Nairobi": (-1.2, 37.5, 26, 18),
    "Perth": (-31, 116, 39, 58),
}


def verdicts(place, change=lambda lat, lon, local: local, crs="EPSG:9000", is_geocentric=False):
    lat, lon, east, north = place
    lat, lon = lat + np.linspace(-1, 1, 9), lon + np.sin(np.arange(9))
    local = change(lat, lon, np.tile([[east], [north], [0.5]], 9) / 1000)
    return [(each.verdict, each.text) for each in witness_velocities(Frame("it", crs), lat, lon, local, is_geocentric)]


@pytest.mark.parametrize("name", PLACES)
def test_velocities_are_held_to_their_plate(name):
    place = PLACES[name]
    assert verdicts(place)[0][0] == "agrees"
    faults = {
        "fixed to it": lambda lat, lon, local: local - np.array([[place[2] - 1], [place[3] + 1], [0]]) / 1000,
        "if X, Y and Z are east": lambda lat, lon, local: to_local(lat, lon, local.T),
        "are X, Y and Z": lambda lat, lon, local: (local_axes(lat, lon) * local[..., None]).sum(axis=0).T,
    }
    for reason, fault in faults.items():
        ((verdict, text),) = verdicts(place, fault, is_geocentric=reason.startswith("if X"))
        assert verdict == "contradicts" and reason in text


def test_no_plate_speaks_for_a_boundary_zone_or_a_frame_of_its_own():
    aegean = 37, 25, 7, -12
    assert verdicts(aegean) == verdicts((48.8, 2.3, 0.3, -0.2), crs="EPSG:9069") == []
    assert verdicts(aegean, lambda lat, lon, local: local - [[0], [0], [0.014]]) == []
    assert "Name the ITRF" in verdicts(PLACES["Paris"], crs="EPSG:9069")[0][1]
    as_xyz = verdicts((37, 25, -20, -25), lambda lat, lon, local: to_local(lat, lon, local.T), is_geocentric=True)
    assert as_xyz[0][0] == "doubts" and "sink" in as_xyz[0][1]


def site(turn_deg, mirror=1):
    east, north, height = np.random.default_rng(0).uniform(0, (600, 400, 60), (12, 3)).T
    turned = (east + 1j * north) * np.exp(1j * np.radians(turn_deg))
    return [
        pd.DataFrame({"E": e, "N": n, "height": height})
        for e, n in ((east, north), (turned.real * mirror, turned.imag))
    ]


def test_a_turn_is_never_taken_for_a_scale(tmp_path):
    assert init(tmp_path / "small", site(0.1), (SITE, SITE)).findings == []
    finding = refusal(tmp_path / "five", site(5), (SITE, SITE))
    assert finding.name == "rotation" and "turned 5.00°" in finding.text
    for turn_deg in (30, 90, 180):
        with pytest.raises(InputError, match=f"turned {turn_deg}"):
            init(tmp_path / "large", site(turn_deg), (SITE, SITE))
    with pytest.raises(InputError, match="mirror image"):
        init(tmp_path / "mirror", [each.drop(columns="height") for each in site(0, -1)], (SITE, SITE))


@given(st.floats(0, 179), st.floats(0.5, 2))
def test_the_exact_fit_finds_any_turn_and_scale(turn_deg, scale):
    points = np.random.default_rng(0).normal(0, 100, (8, 3))
    cos, sin = np.cos(np.radians(turn_deg)), np.sin(np.radians(turn_deg))
    moved = scale * points @ np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]])
    exact = ExactFit.of(points + np.array([0, 0, 6.4e6]), moved)
    assert (exact.turn_deg, exact.scale, exact.is_mirrored) == (
        pytest.approx(turn_deg, abs=1e-6),
        pytest.approx(scale),
        False,
    )


def road(seed):
    """Nine marks within 5 m of an 8 km line, with 15 mm of noise and no true shift."""
    random = np.random.default_rng(seed)
    source = pd.DataFrame({"E": np.arange(9) * 1000.0, "N": random.uniform(-5, 5, 9), "height": 10.0})
    return [source, source + random.normal(0, 0.015, (9, 3))]


def test_beside_a_corridor_the_standard_errors_hold_and_points_are_extrapolated(tmp_path):
    misses = []
    for seed in range(8):
        made = init(tmp_path / str(seed), road(seed), (SITE, SITE))
        release = build_here(made.path, tmp_path / str(seed) / "out")
        lon, lat = pyproj.Proj(SITE)([4500, 4500], [0, 500], inverse=True)
        with pytest.warns(UserWarning, match="where the Helmert fit is weak"):
            moved = Transformer.from_release(release.folder).transform(lat, lon, 10)
        assert made.findings[0].text.startswith("NARROW NETWORK") and moved.status.tolist() == ["ok", "extrapolated"]
        assert moved.sigma_height_m[0] < 0.06 and moved.sigma_height_m[1] > 0.3
        misses.append((moved.height[1] - 10) / moved.sigma_height_m[1])
    assert 0.4 < np.sqrt(np.mean(np.square(misses))) < 2
    back = Transformer.from_release(release.folder, "helmert").transform(
        moved.latitude, moved.longitude, moved.height, inverse=True
    )
    assert back.status.tolist() == ["ok", "extrapolated"]


def test_a_tiny_network_on_a_mountain_states_no_millimetres_without_a_height(tmp_path):
    random = np.random.default_rng(0)
    source = pd.DataFrame(random.uniform((0, 0, 1500), (20, 20, 1501), (6, 3)), columns=["E", "N", "height"])
    made = init(tmp_path, [source, source + random.normal(0, 0.005, (6, 3))], (SITE, SITE))
    lon, lat = pyproj.Proj(SITE)(10, 10, inverse=True)
    moved = Transformer.from_release(build_here(made.path, tmp_path / "out").folder).transform(lat, lon, [1500, np.nan])
    assert made.findings[0].text.startswith("SMALL NETWORK") and moved.status.tolist() == ["ok", "extrapolated"]
    assert moved.sigma_north_m[0] < 0.02 and moved.sigma_north_m[1] > 0.2


def test_a_wide_network_adds_nothing_to_its_standard_errors(coarse):
    assert json.loads((coarse / "helmert.json").read_text())["own_error"] is None


def test_the_thai_lists_draw_one_doubt_and_it_is_of_their_heights(coarse):
    witnesses = json.loads((coarse / "manifest.json").read_text())["witnesses"]
    (doubt,) = (each["text"] for each in witnesses if each["verdict"] != "agrees")
    assert "+0.92 m" in doubt


@outside_data
@pytest.mark.parametrize(
    "name, crs, order, start",
    [
        ("czechia", ("EPSG:5513", "EPSG:4258"), 1, "SEA-LEVEL HEIGHTS?"),
        ("norway", ("EPSG:4273", "EPSG:4258"), -1, "FILES SWAPPED?"),
        ("norway", ("EPSG:4273", "EPSG:4258"), 1, ""),
        ("us_cors", ("EPSG:6319", "EPSG:9013"), -1, "FILES SWAPPED?"),
        ("us_cors", ("EPSG:6319", "EPSG:9013"), 1, ""),
        ("aleutians", ("EPSG:4267", "EPSG:4269"), 1, ""),
        ("guam", ("EPSG:4675", "EPSG:4152"), 1, ""),
    ],
)
def test_real_networks(tmp_path, name, crs, order, start):
    files = [next((OUTSIDE / name).glob(f"{side}.*")) for side in ("source", "target")][::order]
    sides = (Side(file, each, None) for file, each in zip(files, crs, strict=True))
    findings = write_config(tmp_path, two_sides(*sides), policy=Policy.of("swapped-files")).findings
    alarms = [each.text for each in findings if each.text[:4].isupper()]
    assert [each[: len(start)] for each in alarms] == [start] * bool(start)
