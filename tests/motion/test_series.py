"""Trajectories: what they recover from a made-up network."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from datumgrid.fitting.motion.trajectories import fit_trajectories
from datumgrid.fitting.motion.trajectory import fit_trajectory
from datumgrid.model.series import Series
from datumgrid.model.time_functions import Decay, Earthquake, Step, Velocity
from tests.motion.made_up import DECAY_YEARS, QUAKE_YEAR, Ground

GROUND = Ground()
QUAKE = Earthquake("made up", QUAKE_YEAR, GROUND.lat, GROUND.lon - 3, 8.2)
TIMES = [Velocity(), Step(QUAKE), Decay(QUAKE, "logarithmic", DECAY_YEARS)]


def series_of(weeks):
    return [
        Series(
            name,
            *rows[["lat", "lon"]].iloc[0],
            rows["year"].to_numpy(),
            rows[["east", "north", "up"]].to_numpy().T,
            np.ones(len(rows)),
            np.zeros(len(rows), np.int8),
        )
        for name, rows in weeks.groupby("name")
    ]


def without_the_earthquake(weeks):
    lat, lon, years = weeks[["lat", "lon", "year"]].to_numpy().T
    steady_m = GROUND.velocity_m(lat) * (years - 2010)
    weeks[["east", "north", "up"]] += (steady_m - GROUND.offset_m(lat, lon, years)).T
    return weeks


@settings(max_examples=25)
@given(
    st.integers(20, 170) | st.integers(250, 390),
    st.floats(0.015, 2),
    st.floats(0, 6.28),
    st.sets(st.integers(0, 415), max_size=8),
)
def test_a_changed_antenna_and_bad_weeks_bias_no_term(row, size_m, turn, bad_rows):
    weeks = GROUND.weeks(1)
    weeks.loc[row:, ["east", "north"]] += size_m * np.array([np.cos(turn), np.sin(turn)])
    bad_rows = [each for each in bad_rows if abs(each - row) > 3 and abs(each - 182) > 3]
    weeks.loc[bad_rows, "north"] += 0.3 * (-1) ** np.arange(len(bad_rows))
    [series] = series_of(weeks)
    fit = fit_trajectory(series, TIMES)
    assert [each.after_year for each in fit.steps] == [series.years[row]] and fit.is_outlier[bad_rows].all()
    lat, lon = GROUND.places(1)
    truth_m = np.hstack([GROUND.velocity_m(lat), GROUND.jump_m(lat, lon), 0.2 * GROUND.jump_m(lat, lon)])
    assert (np.abs(fit.terms_m - truth_m) < 3 * fit.sigmas_m).all() and fit.sigmas_m[:2].max() < 0.003


def test_the_decay_is_found_where_there_is_one_and_not_elsewhere():
    weeks = GROUND.weeks(8)
    decay = fit_trajectories(series_of(weeks), [QUAKE], map).times[-1]
    assert decay.shape == "logarithmic" and decay.constant_years == pytest.approx(DECAY_YEARS, rel=0.3)
    assert fit_trajectories(series_of(without_the_earthquake(weeks)), [QUAKE], map).times == TIMES[:2]


def test_a_station_informs_only_what_its_years_tell_apart():
    weeks = GROUND.weeks(8)
    late = (weeks["name"] == "S000") & (weeks["year"] < 2014)
    early = (weeks["name"] == "S001") & (weeks["year"] > 2013.4)
    brief = (weeks["name"] == "S002") & (weeks["year"] > 2010.07)
    found = fit_trajectories(series_of(weeks[~(late | early | brief)]), [QUAKE], map)
    informs = found.informs(0)
    assert not informs[0, 1] and informs[1].tolist() == [True, False, False] and informs[2:].all()
    assert "S002" not in [fit.series.name for fit in found.fits]
