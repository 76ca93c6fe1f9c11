"""A point gets no coordinates across an earthquake that the model knows of and does not hold."""

import json

import numpy as np
import pytest

from datumgrid import RefusalError, Transformer
from tests.motion.made_up import QUAKE_YEAR, Ground, write_weeks
from tests.motion.support import built, motion_m, unlisted_release
from tests.support import build_here, call, edit, found

pytestmark = pytest.mark.slow

GROUND = Ground()
PLACES = GROUND.places(50, seed=5, half_deg=1.0)


def between(release, first, last, **options):
    return Transformer.from_frames(f"ITRF2014@{first}", f"ITRF2014@{last}", release).transform(*PLACES, **options)


@pytest.fixture
def too_new(common_folder):
    return unlisted_release(common_folder, weeks=184)


@pytest.mark.parametrize(("first", "last"), [(2012, 2015), (2015, 2012), (2013.45, 2013.52)])
def test_across_an_earthquake_that_too_few_rows_follow(too_new, first, last):
    with pytest.warns(UserWarning, match="the motion since 2013-06"):
        moved = between(too_new, first, last)
    assert set(moved.status) == {"earthquake"} and np.isnan([moved.latitude, moved.sigma_east_m]).all()
    with pytest.warns(UserWarning, match="the motion since"):
        assert set(between(too_new, first, last, accept="earthquake").status) == {"extrapolated"}


def test_on_one_side_of_it(too_new):
    assert set(between(too_new, 2011, 2013).status) == {"ok"}


def test_the_command_ends_with_status_1(too_new, tmp_path):
    (tmp_path / "in.csv").write_text("name,lat,lon,epoch\nbefore,10,100,2012.0\nafter,10,100,2014.0\n")
    ends = "--from=ITRF2014@column", "--to=ITRF2014@2013"
    _, before, after = call("transform", tmp_path / "in.csv", "--release", too_new, *ends, status=1).stdout.splitlines()
    assert after.startswith("after,,,earthquake,") and ",ok," in before


def test_a_release_has_the_lowest_format_that_will_do(too_new, release, common_folder, tmp_path):
    for version, folder in {4: release, 5: too_new, 6: unlisted_release(common_folder)}.items():
        assert f'"format_version": {version}' in (folder / "manifest.json").read_text()[:40]
    accepted = build_here(too_new / "inputs" / "datumgrid.toml", tmp_path, accept=["earthquake"])
    assert accepted.manifest["format_version"] == 4 and set(between(tmp_path, 2012, 2013.52).status) == {"ok"}


def test_a_found_earthquake_is_written_as_found(common_folder):
    release = unlisted_release(common_folder)
    [earthquake] = json.loads((release / "manifest.json").read_text())["found_earthquakes"]
    assert earthquake["span_years"][0] < QUAKE_YEAR < earthquake["span_years"][1] < QUAKE_YEAR + 0.02
    truth_m = GROUND.offset_m(*PLACES, 2015) - GROUND.offset_m(*PLACES, 2012)
    assert np.median(np.hypot(*motion_m(*PLACES, between(release, 2012, 2015)) - truth_m[:2])) < 0.01
    with pytest.warns(UserWarning, match="dated between 2013-06-26 and 2013-07-03"):
        assert set(between(release, 2012, 2013.49).status) == {"earthquake"}


def test_of_two_models_the_route_takes_the_one_with_the_earthquake(release, tmp_path):
    rows = [f"V{number},{lat},{lon},30,-10" for number, (lat, lon) in enumerate(zip(*GROUND.places(20), strict=True))]
    (tmp_path / "sites.csv").write_text("\n".join(["name,lat,lon,ve (mm/yr),vn (mm/yr)", *rows]))
    call("init", tmp_path, "--crs=EPSG:9000", "--velocities", tmp_path / "sites.csv")
    edit(tmp_path / "datumgrid.toml", "[time]", "[time]\nfirst_year = 2012\nlast_year = 2016")
    steady = build_here(tmp_path / "datumgrid.toml", tmp_path / "out").folder
    for years in ((2012, 2015), (2014, 2015)):
        assert between([steady, release], *years).longitude == pytest.approx(between(release, *years).longitude, 1e-12)


def test_across_a_listed_earthquake_that_no_row_follows(tmp_path):
    weeks = GROUND.weeks(10)
    series = write_weeks(weeks[weeks["year"] < QUAKE_YEAR - 0.02], tmp_path / "weekly.csv")
    release = built(tmp_path, "--series", series, "--events", GROUND.write_events(tmp_path / "events.csv"))
    assert "made up" in found(release.manifest, "earthquake")[0]
    with pytest.warns(UserWarning, match="made up"):
        assert set(between(release.folder, 2012, 2013.6).status) == {"earthquake"}
    moved = between(release.folder, 2011, 2013)
    assert np.abs(motion_m(*PLACES, moved) - 2 * GROUND.velocity_m(PLACES[0])[:2]).max() < 0.003


def test_two_models_never_count_one_earthquake_twice_or_miss_it(release, tmp_path):
    jumps = built(tmp_path, "--events", GROUND.write_jumps(tmp_path, 20)).folder
    with pytest.raises(RefusalError) as refused:
        between([release, jumps], 2012, 2015)
    assert [finding.name for finding in refused.value.findings] == ["two-models"]
    assert set(between([release, jumps], 2014, 2015).status) == {"ok"}
