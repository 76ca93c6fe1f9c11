"""A deformation model between two epochs: against the made-up truth, and against PROJ."""

import html
import json
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import jsonschema
import numpy as np
import pandas as pd
import pyproj
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from datumgrid import RefusalError, Transformer
from tests.motion.made_up import QUAKE_YEAR, Ground
from tests.motion.support import built, motion_m
from tests.support import COMMAND, apart_m, call

pytestmark = pytest.mark.slow

GROUND = Ground()
PLACES = GROUND.places(200, seed=5, half_deg=1.3)


def between(release, first, last, *place, **options):
    return Transformer.from_frames(f"ITRF2014@{first}", f"ITRF2014@{last}", release).transform(*place, **options)


def transform(release, tmp_path, first, last, *options, date=None, status=0):
    (tmp_path / "points.csv").write_text(f"name,lat,lon,height,date\nP1,10.25,99.5,50,{date or first}\n")
    ends = "--from", f"ITRF2014@{first}", "--to", f"ITRF2014@{last}"
    return call("transform", tmp_path / "points.csv", "--release", release, *ends, *options, status=status)


@pytest.mark.parametrize(("first", "last"), [(2010.5, 2013.4), (2013.4, 2013.6), (2013.6, 2017.9), (2017.5, 2011)])
def test_it_moves_points_as_the_ground_moved(release, first, last):
    moved, truth_m = (
        between(release, first, last, *PLACES, 0),
        np.subtract(*(GROUND.offset_m(*PLACES, each) for each in (last, first))),
    )
    assert np.median(np.hypot(*motion_m(*PLACES, moved) - truth_m[:2])) < 0.002 and set(moved.status) == {"ok"}
    assert np.median(np.abs(moved.height - truth_m[2])) < 0.003


@settings(max_examples=10)
@given(*[st.floats(2010.1, 2013.4) | st.floats(2013.6, 2017.9)] * 3)
def test_the_way_between_two_epochs_does_not_matter(release, first, middle, last):
    halfway = between(release, first, middle, *PLACES)
    there, direct = (
        between(release, middle, last, halfway.latitude, halfway.longitude),
        between(release, first, last, *PLACES),
    )
    # Epochs within two days count as one.
    assert apart_m(there.latitude, there.longitude, direct.latitude, direct.longitude).max() < 0.002


def test_standard_errors_add_in_squares(release):
    before, jump, both = (
        between(release, *years, *PLACES).sigma_east_m
        for years in ((2011, 2013.4), (2013.4, QUAKE_YEAR + 0.004), (2011, QUAKE_YEAR + 0.004))
    )
    assert both == pytest.approx(np.hypot(before, jump), rel=0.06) and (before > 0).all() and (jump > 0).all()


def test_the_route_names_an_earthquake_only_where_it_crosses_one(release, tmp_path):
    assert "across the earthquake made up (2013-07-02)" in transform(release, tmp_path, 2011, 2015).stderr
    assert "earthquake" not in transform(release, tmp_path, 2014, 2015).stderr
    assert "extrapolated in time" in transform(release, tmp_path, 2014, 2030).stderr


def test_a_point_dated_on_the_day_gets_no_coordinates(release, tmp_path):
    done = transform(release, tmp_path, "column", 2015, date="2013-07-02", status=1)
    assert "dated on the day of the earthquake" in done.stderr and "P1,,,,earthquake," in done.stdout
    accepted = transform(release, tmp_path, "column", 2015, "--accept", "earthquake", date="2013-07-02")
    assert ",extrapolated," in accepted.stdout
    for date in ("2013-07-01", "2013-07-03"):
        transform(release, tmp_path, "column", 2015, "--strict", date=date)


def test_each_point_has_its_own_epoch(release):
    years = np.linspace(2010.2, 2017.8, 200)
    moved = between(release, "column", 2015, *PLACES, epoch=years)
    truth_m = GROUND.offset_m(*PLACES, 2015) - GROUND.offset_m(*PLACES, years)
    assert np.median(np.hypot(*motion_m(*PLACES, moved) - truth_m[:2])) < 0.002


def test_a_layer(release, tmp_path):
    point = {"type": "Feature", "properties": {}, "geometry": {"type": "Point", "coordinates": [99.5, 10.25]}}
    crs = {"type": "name", "properties": {"name": "EPSG:9000"}}
    (tmp_path / "a.geojson").write_text(json.dumps({"type": "FeatureCollection", "crs": crs, "features": [point]}))
    ends = "--from", "ITRF2014@2011", "--to", "ITRF2014@2015"
    call("transform", tmp_path / "a.geojson", "--release", release, *ends, "-o", tmp_path / "b.geojson")
    lon, lat = json.loads((tmp_path / "b.geojson").read_text())["features"][0]["geometry"]["coordinates"]
    moved = between(release, 2011, 2015, 10.25, 99.5)
    assert apart_m(lat, lon, moved.latitude, moved.longitude) < 1e-4


def test_it_needs_two_epochs(release, tmp_path):
    (tmp_path / "points.csv").write_text("name,lat,lon\nP1,10.25,99.5\n")
    assert "--from" in call("transform", tmp_path / "points.csv", "--release", release, status=2).stderr


def test_the_json_is_valid_by_projs_schema(release):
    schema = json.loads(Path(pyproj.datadir.get_data_dir(), "deformation_model.schema.json").read_bytes())
    jsonschema.validate(json.loads((release / "proj" / "deformation_model.json").read_bytes()), schema)


@pytest.mark.skipif(not shutil.which("cct"), reason="cct is not on PATH")
def test_the_reports_two_commands_agree(release):
    commands = re.findall(r"<pre>(.*?)</pre>", (release / "report.html").read_text(encoding="utf-8"))[-2:]
    script = html.unescape("\n".join(commands)).replace("| datumgrid", f"| {shlex.join(COMMAND)}")
    _, ours, theirs = subprocess.check_output(["bash", "-ec", script], cwd=release, text=True).splitlines()
    (lat, lon, height), (other_lon, other_lat, other_height) = (
        map(float, ours.split(",")[1:4]),
        map(float, theirs.split()[:3]),
    )
    assert apart_m(lat, lon, other_lat, other_lon) < 1e-4 and height == pytest.approx(other_height, abs=1e-4)


@pytest.mark.parametrize(("first", "last"), [(2011, 2017), (2017, 2011)])
def test_a_point_at_the_edge_is_outside_wherever_proj_has_no_result(release, tmp_path, first, last):
    folder, path = release / "proj", tmp_path / "model.json"
    text = (folder / "deformation_model.json").read_text(encoding="utf-8")
    # PROJ would look for the grids on its own path.
    path.write_text(text.replace('"filename": "', f'"filename": "{folder.as_posix()}/'), encoding="utf-8")
    west, south, east, north = json.loads(path.read_bytes())["extent"]["parameters"]["bbox"]
    inward_deg = np.linspace(0.01, 3, 100) / 111_000
    middle_lat, middle_lon = np.full(100, (south + north) / 2), np.full(100, (west + east) / 2)
    lat = np.concatenate([middle_lat, middle_lat, south + inward_deg, north - inward_deg])
    lon = np.concatenate([west + inward_deg, east - inward_deg, middle_lon, middle_lon])
    proj = pyproj.Transformer.from_pipeline(f'+proj=defmodel +model="{path}" +ellps=GRS80')
    *at_reference, _ = proj.transform(lon, lat, np.zeros(400), np.full(400, first), direction="INVERSE")
    proj_lon, proj_lat, *_ = proj.transform(*at_reference, np.full(400, last))
    moved = between(release, first, last, lat, lon)
    has_result = np.isfinite(proj_lat)
    assert has_result.any() and not has_result.all()
    assert np.array_equal(moved.status != "outside", has_result)
    assert apart_m(moved.latitude, moved.longitude, proj_lat, proj_lon)[has_result].max() < 1e-4


def test_jumps_alone_across_180_degrees_and_then_with_velocities(tmp_path):
    ground = Ground(-17, 180)
    events, places = ground.write_jumps(tmp_path), ground.places(100, seed=5, half_deg=1.5)
    jumps = built(tmp_path, "--events", events)
    with pytest.raises(RefusalError, match="no steady motion is applied"):
        between(jumps.folder, 2011, 2015, *places)
    with pytest.warns(UserWarning, match="no steady motion is applied"):
        assert between(jumps.folder, 2013.2, 2013.8, -17, 180).status == "extrapolated"
    moved = between(jumps.folder, 2013.49, 2013.51, *places)
    assert not jumps.manifest["rejected"]
    assert np.median(np.hypot(*motion_m(*places, moved) - ground.jump_m(*places)[:2])) < 0.002

    lat, lon = ground.places(20, seed=3)
    east, north, _ = 1000 * ground.velocity_m(lat)
    sites = pd.DataFrame({"lat": lat, "lon": lon, "ve (mm/yr)": east, "vn (mm/yr)": north})
    sites.to_csv(tmp_path / "sites.csv", index_label="name")
    both = built(tmp_path / "both", "--events", events, "--velocities", tmp_path / "sites.csv")
    truth_m = ground.jump_m(*places) + 4 * ground.velocity_m(places[0])
    assert np.nanmedian(np.hypot(*motion_m(*places, between(both.folder, 2011, 2015, *places)) - truth_m[:2])) < 0.002
