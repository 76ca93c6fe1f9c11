"""A point gets no coordinates across an earthquake that the model knows of and does not hold."""

import numpy as np
import pytest

from datumgrid import RefusalError, Transformer
from tests.motion.made_up import QUAKE_YEAR, Ground, write_weeks
from tests.motion.support import built, motion_m, unlisted_release
from tests.support import build_here, call, found

pytestmark = pytest.mark.slow

GROUND = Ground()
PLACES = GROUND.places(50, seed=5, half_deg=1.0)


def between(release, first, last, **options):
    return Transformer.from_frames(f"ITRF2014@{first}", f"ITRF2014@{last}", release).transform(*PLACES, **options)


@pytest.fixture
def unlisted(common_folder):
    return unlisted_release(common_folder)


@pytest.mark.parametrize(("first", "last"), [(2012, 2015), (2015, 2012), (2013.45, 2013.55)])
def test_across_an_earthquake_that_the_build_found(unlisted, first, last):
    with pytest.warns(UserWarning, match="likely earthquake of about 2013-0"):
        moved = between(unlisted, first, last)
    assert set(moved.status) == {"earthquake"} and np.isnan([moved.latitude, moved.sigma_east_m]).all()
    with pytest.warns(UserWarning, match="likely earthquake"):
        assert set(between(unlisted, first, last, accept="earthquake").status) == {"extrapolated"}


def test_on_one_side_of_it(unlisted):
    assert set(between(unlisted, 2011, 2013).status) == {"ok"}


def test_the_command_ends_with_status_1(unlisted, tmp_path):
    (tmp_path / "in.csv").write_text("name,lat,lon,epoch\nbefore,10,100,2012.0\nafter,10,100,2014.0\n")
    ends = "--from=ITRF2014@column", "--to=ITRF2014@2015"
    _, before, after = call(
        "transform", tmp_path / "in.csv", "--release", unlisted, *ends, status=1
    ).stdout.splitlines()
    assert before.startswith("before,,,earthquake,") and ",ok," in after


def test_only_a_release_that_marks_one_has_format_5(unlisted, release, tmp_path):
    assert '"format_version": 5' in (unlisted / "manifest.json").read_text()[:40]
    assert '"format_version": 4' in (release / "manifest.json").read_text()[:40]
    accepted = build_here(unlisted / "inputs" / "datumgrid.toml", tmp_path, accept=["earthquake"])
    assert accepted.manifest["format_version"] == 4 and set(between(tmp_path, 2012, 2015).status) == {"ok"}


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
