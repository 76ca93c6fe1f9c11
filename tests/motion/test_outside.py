"""Real earthquakes and real series, from `init` and `build` with no edits. See docs/data.md.

The truth is worked out here from the files, with pandas and PROJ alone.
"""

from itertools import combinations

import numpy as np
import pandas as pd
import pyproj
import pytest

from datumgrid import Transformer
from tests.motion.support import built, motion_m
from tests.support import GEOD, OUTSIDE, found, outside_data

pytestmark = pytest.mark.slow

QUAKES = OUTSIDE / "quakes"
EVENTS = QUAKES / "sunda_events.csv"
LONG_RUNNING = "ARAU BABH BEHR BNKK GMUS GRIK JHJY KUAL KUKP LGKW MERU NTUS PEKN PHUK PUPK RTSD TGPG TLOH USMP UUMK"


@outside_data
@pytest.mark.parametrize(("name", "median_m", "rmse_m"), [("hector_mine", 0.0102, 0.166), ("tohoku", 0.0024, 0.023)])
def test_a_jump_at_every_fifth_site(tmp_path, name, median_m, rmse_m):
    sites, missed_m, sigmas = pd.read_csv(QUAKES / f"{name}.csv"), [], []
    for phase in range(5):
        (home := tmp_path / str(phase)).mkdir()
        held = sites[phase::5]
        sites.drop(held.index).to_csv(home / f"{name}.csv", index=False)
        (home / "events.csv").write_bytes((QUAKES / f"{name}_events.csv").read_bytes())
        release = built(home, "--events", home / "events.csv")
        assert not release.manifest["rejected"]
        place = held["latitude"].to_numpy(), held["longitude"].to_numpy()
        with pytest.warns(UserWarning, match="no steady motion is applied"):
            moved = Transformer.from_frames("ITRF2014@1999", "ITRF2014@2012", release.folder).transform(
                *place, accept="no-velocity"
            )
        errors_m = motion_m(*place, moved) - held[["de (m)", "dn (m)"]].to_numpy().T
        missed_m += list(np.hypot(*errors_m))
        sigmas += list(np.hypot(*errors_m / [moved.sigma_east_m, moved.sigma_north_m]))
    assert np.median(missed_m) <= median_m and np.sqrt(np.mean(np.square(missed_m))) <= rmse_m
    assert 0.88 <= np.mean(np.less(sigmas, 2.4477)) <= 0.99


@pytest.fixture(scope="module")
def weeks():
    return with_years(pd.concat(map(pd.read_csv, sorted(QUAKES.glob("*_weekly.csv.gz"))), ignore_index=True))


def with_years(rows):
    days = pd.to_datetime(rows["date"]).dt
    return rows.assign(year=days.year + (days.day_of_year - 1) / (365 + days.is_leap_year))


def series_errors_m(release, weeks, names, pairs, within_years=0.1):
    """A station's position in a year is the median of its rows near it."""
    to_degrees = pyproj.Transformer.from_crs("EPSG:7789", "EPSG:7912")
    for first, last in pairs:
        transformer = Transformer.from_frames(f"ITRF2014@{first}", f"ITRF2014@{last}", release.folder)
        own = weeks[weeks["name"].isin(names)]
        before, after = (
            own[(own["year"] - year).abs() < within_years].groupby("name")[[*"xyz"]].median() for year in (first, last)
        )
        before, after = (to_degrees.transform(*each.to_numpy().T) for each in before.align(after, "inner"))
        if len(before[0]):
            moved = transformer.transform(*before[:2])
            yield from GEOD.inv(moved.longitude, moved.latitude, after[1], after[0])[2]


def built_from(home, weeks, events=EVENTS):
    home.mkdir(exist_ok=True)
    weeks.drop(columns="year").to_csv(home / "weekly.csv", index=False)
    return built(home, "--series", home / "weekly.csv", "--events", events)


@outside_data
def test_every_fifth_long_running_station(tmp_path, weeks):
    years, errors_m = np.arange(2005.5, 2022), []
    for phase in range(5):
        held = LONG_RUNNING.split()[phase::5]
        release = built_from(tmp_path / str(phase), weeks[~weeks["name"].isin(held)])
        pairs = [(first, last) for first in years for last in years if first < last]
        errors_m += series_errors_m(release, weeks, held, pairs)
    assert np.median(errors_m) <= 0.0088


@outside_data
def test_eight_years_ahead(tmp_path, weeks):
    release = built_from(tmp_path, weeks[weeks["year"] < 2013.81])
    errors_m = list(series_errors_m(release, weeks, LONG_RUNNING.split(), [(2013.5, 2021.5)]))
    assert len(errors_m) >= 15 and np.median(errors_m) <= 0.0154


@outside_data
def test_an_earthquake_that_is_not_listed_is_found_and_no_other(tmp_path, weeks):
    events = pd.read_csv(EVENTS)
    events[events["name"] != "wharton"].to_csv(tmp_path / "events.csv", index=False)
    manifest = built_from(tmp_path, weeks, tmp_path / "events.csv").manifest
    [earthquake] = manifest["found_earthquakes"]
    assert earthquake["span_years"][0] < 2012.277 < earthquake["span_years"][1] < 2012.32 and not manifest["rejected"]
    assert any("KMIT#2 (390 m away" in each and "TGRH#2 (25 km away" in each for each in found(manifest))


@outside_data
@pytest.mark.parametrize("is_listed", [True, False])
def test_japans_own_stations_through_tohoku(tmp_path, is_listed):
    events = ["--events", QUAKES / "japan_events.csv"] * is_listed
    release = built(tmp_path, "--series", QUAKES / "japan_series.csv.gz", *events)
    assert not release.manifest["rejected"]
    rows = with_years(pd.read_csv(QUAKES / "japan_series.csv.gz"))
    spans = rows.groupby("name")["year"].agg(["min", "max"])
    names = spans.index[(spans["min"] < 2011) & (spans["max"] > 2011.5)]
    pairs = combinations([2008.5, 2009.5, 2010.5, 2011.3, 2011.5, 2012.5, 2013.5], 2)
    errors_m = list(series_errors_m(release, rows, names, pairs, 14 / 365))
    assert len(names) == 13 and np.median(errors_m) <= 0.004 and np.percentile(errors_m, 95) <= 0.015
