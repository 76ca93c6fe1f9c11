"""Earthquakes that the list lacks or misdates, and steps that are no earthquake."""

import numpy as np
import pandas as pd
import pytest

from tests.motion.networks import Network, Quake, texts

pytestmark = pytest.mark.slow

MAIN = Quake("2020-07-04", fast=0.1)


def statuses(network, model, *epochs):
    return set(network.judged(model, *epochs)["status"])


def test_an_unlisted_earthquake_is_modelled_between_its_two_rows():
    network = Network([MAIN])
    model = network.fit()
    [text] = texts(model, "earthquake")
    assert text.startswith("FOUND AN EARTHQUAKE") and "Between 2020-07-01 and 2020-07-08, 25 stations" in text
    assert network.worst_m(model) < 0.012 and network.worst_m(model, "2020-06-28", places=network.places) < 0.006
    assert statuses(network, model, "2020-07-06") == {"earthquake"}


def test_listing_it_later_changes_next_to_nothing():
    network = Network([MAIN])
    moved = [
        model.transformer(from_epoch=2019, to_epoch=2022).transform(*network.between_stations)
        for model in (network.fit(), network.fit(MAIN.listed()))
    ]
    assert np.abs(moved[0].latitude - moved[1].latitude).max() * 111_000 < 0.003
    assert np.abs(moved[0].longitude - moved[1].longitude).max() * 111_000 < 0.003


@pytest.mark.parametrize("date", ["2020-08-04", "2020-04-07", "2021-07-04"])
def test_a_wrong_date_is_put_right(date):
    network = Network([MAIN])
    model = network.fit(MAIN.listed(date=date))
    assert f"main ({date}) shows no jump on its date" in texts(model, "earthquake")[0]
    assert model.components[1] == "main" and network.worst_m(model, "2020-07-25", places=network.places) < 0.008


@pytest.mark.parametrize("weeks_after", [1, 2, 3])
def test_until_enough_rows_follow_it_no_point_crosses(weeks_after):
    network = Network([MAIN], last=pd.Timestamp("2020-07-01") + pd.Timedelta(weeks=weeks_after))
    model = network.fit()
    assert texts(model, "earthquake")[0].startswith("THE NEWEST WEEKS LEAVE THE MODEL")
    assert statuses(network, model, 2019.0, "2020-07-08") == {"earthquake"}
    assert network.worst_m(model, 2019.0, 2020.4) < 0.003


@pytest.mark.parametrize("weeks_after", [5, 12])
def test_then_it_is_held(weeks_after):
    last = pd.Timestamp("2020-07-01") + pd.Timedelta(weeks=weeks_after)
    network = Network([MAIN], last=last)
    assert network.worst_m(network.fit(), 2019.0, f"{last:%F}", network.places) < 0.01


@pytest.mark.parametrize("stations", [[3], [6, 7, 8], [0, 8, 16, 24]])
def test_antennas_changed_in_one_month_are_no_earthquake(stations):
    network = Network()
    for number, station in enumerate(stations):
        network.shift(network.during(f"2020-05-{3 + 8 * number:02}", stations=[station]), 0.03, 0.02 * (-1) ** number)
    network.shift(network.during("2022-12-28", stations=[4]), east=0.2)
    model = network.fit()
    assert model.components == ["velocity"] and not texts(model, "earthquake") and network.worst_m(model) < 0.003


def test_a_slow_slip_is_held_or_gives_no_coordinates():
    network = Network([Quake("2020-03-01", size_m=0.2, days=150)])
    model = network.fit()
    for epochs in ((2019.0, 2020.35), (2020.35, 2022.0), (2019.0, 2022.0)):
        assert not (network.judged(model, *epochs)["error_m"] > 0.015).any()
    assert statuses(network, model, 2018.2, 2019.5) == {"ok"}


def reprocessed():
    network = Network(side=4)
    network.shift(network.during("2020-07-04"), east=0.03)
    return network


def test_a_step_of_all_stations_that_the_agency_lists_is_no_earthquake():
    network = reprocessed()
    assert len(network.fit().components) == 2
    model = network.fit(changes=pd.DataFrame({"name": ["*"], "date": ["2020-07-04"]}))
    assert model.components == ["velocity"] and network.worst_m(model) < 0.003


def test_a_builder_who_accepts_it_leaves_it_out():
    network = reprocessed()
    model = network.fit(accept="earthquake")
    assert model.components == ["velocity"] and network.worst_m(model) < 0.003
    assert texts(model, "earthquake")[0].startswith("LIKELY EARTHQUAKE")
