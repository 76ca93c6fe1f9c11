"""Faults of real series, one at a time: the model must still follow the ground."""

import numpy as np
import pandas as pd
import pyproj
import pytest

from datumgrid import InputError
from tests.motion.made_up import years_of
from tests.motion.networks import Bowl, Network, Quake, texts

pytestmark = pytest.mark.slow

MAIN = Quake()


def test_a_rebuilt_monument_leaves_the_jump_alone():
    network = Network([MAIN])
    network.shift(network.during("2020-07-02", stations=[12]), north=2)
    model = network.fit(MAIN.listed())
    assert network.worst_m(model) < 0.008 and network.worst_m(model, places=network.places) < 0.008
    assert "Left out of 'main', as far from what all the neighbours show: S12" in texts(model, "blunder")[0]


def test_a_bad_row_in_the_only_week_after_an_earthquake():
    quake = Quake("2022-12-12")
    network = Network([quake], last="2022-12-21")
    network.shift(network.during("2022-12-20", stations=[12]), north=5)
    assert network.worst_m(network.fit(quake.listed()), 2022.0, "2022-12-21") < 0.012


def test_two_decays_are_not_cut_into_steps():
    quake = Quake(size_m=4, fast=0.08, slow=0.3, constant_years=0.02)
    network = Network([quake], last="2025-12-31")
    model = network.fit(quake.listed())
    assert model.components == ["velocity", "main", "main decay", "main slow decay"]
    assert model.check_series()["steps"].sum() == 0
    for last in (2020.6, 2021.0, 2025.5):
        assert network.worst_m(model, 2019.0, last, network.places) < 0.008


def test_a_decay_that_few_stations_show():
    quake = Quake(place=(13.4, 100.9), size_m=0.4, fading_km=25, fast=0.3)
    network = Network([quake], side=7, gap_deg=0.7)
    assert network.worst_m(network.fit(quake.listed()), 2019.0, 2022.9, network.places) < 0.01


def test_each_of_five_earthquakes_gets_its_own_decay_beside_larger_ones_far_off():
    constants_years = [0.02, 0.3, 0.05, 0.6, 0.1]
    quakes = [
        Quake(f"{2006 + 3 * number}-07-01", (12.2 + 0.4 * number, 98.7), 1.0, fast=0.15, constant_years=years)
        for number, years in enumerate(constants_years)
    ]
    far = [(f"far {year}", f"{year}-03-01", -35, -72, 8.9) for year in (2007, 2010, 2013, 2016)]
    network = Network(quakes, side=4, first="2004-01-07")
    model = network.fit(*(quake.listed(f"q{number}") for number, quake in enumerate(quakes)), *far)
    assert {f"q{number} decay" for number in range(5)} <= set(model.components)
    assert not [name for name in model.components if "far" in name]
    for first in range(2005, 2021, 3):
        assert network.worst_m(model, first, first + 1.7, network.places) < 0.01


def test_two_earthquakes_in_one_gap_are_held_as_their_sum():
    second = Quake("2020-07-29", (12.5, 99.0), 0.2, 60)
    network = Network([MAIN, second])
    network.drop(network.during("2020-07-01", "2020-07-29"))
    model = network.fit(MAIN.listed(), second.listed("after"))
    assert network.worst_m(model) < 0.012
    assert set(network.judged(model, "2020-07-15")["status"]) == {"earthquake"}
    assert "cannot tell after (2020-07-29) from main" in " ".join(texts(model, "accuracy"))


def test_a_local_earthquake_does_not_take_a_far_ones_date():
    far = Quake(place=(3, 94), size_m=3, fading_km=150)
    local = Quake("2020-06-14", (12.7, 100.2), 0.4, 30)
    network = Network([far, local], side=6, gap_deg=0.3)
    model = network.fit(far.listed("far"), local.listed("local"))
    points = network.judged(model, "2020-06-25", places=network.places)
    assert not (points["error_m"] > 0.012).any() and network.worst_m(model, places=network.places) < 0.008


def test_an_aftershocks_own_table_is_not_counted_twice():
    aftershock = Quake("2020-07-04", (12.5, 99.0), 0.3, 80)
    network = Network([MAIN, aftershock])
    lat, lon = network.places
    east_m, north_m, _ = aftershock(lat, lon, np.full(len(lat), 2021.0))
    names = network.rows["name"].unique()
    table = pd.DataFrame({"name": names, "lat": lat, "lon": lon, "de (m)": east_m, "dn (m)": north_m})
    model = network.fit(MAIN.listed(), aftershock.listed("after"), displacements={"after": table})
    assert network.worst_m(model, places=network.places) < 0.008


def test_a_bowl_of_subsidence_is_kept():
    network = Network([Bowl()], side=7, gap_deg=0.25)
    model = network.fit()
    assert network.judged(model, 2018.2, 2022.8, network.places)["height_error_m"].max() < 0.012


def test_one_week_without_heights_leaves_the_others():
    network = Network([MAIN])
    table = network.table
    newest = table["date"] == table["date"].max()
    model = network.fit(MAIN.listed(), table=[table[~newest], table[newest].drop(columns="height")])
    assert network.judged(model)["height_error_m"].max() < 0.01


def test_a_listed_subgrid_leaves_the_planned_ones():
    quake = Quake(place=(12.5, 100.1), size_m=1.0, fading_km=30)
    network = Network([quake], side=8, gap_deg=0.25)
    corner = {"west_deg": 101, "east_deg": 101.4, "south_deg": 13.5, "north_deg": 13.9, "spacing_arcsec": 36}
    grid = {"west_deg": 99, "east_deg": 102, "south_deg": 11.4, "north_deg": 14.4, "spacing_arcsec": 360}
    with_corner = network.fit(quake.listed(), settings={"grid": grid | {"subgrids": [corner]}})
    plain = network.fit(quake.listed(), settings={"grid": grid})
    assert network.worst_m(with_corner) < network.worst_m(plain) + 0.002


def test_each_row_is_converted_from_the_itrf_that_it_names():
    network = Network(side=3, first="2013-01-02", last="2024-12-25", noise_m=0.001)
    table = network.table
    table["frame"] = np.select(
        [table["date"] < "2017-01-29", table["date"] < "2022-11-27"], ["IGS08", "IGS14"], "IGS20"
    )
    place = ["latitude", "longitude", "height"]
    for name, code in (("IGS08", 7911), ("IGS20", 9989)):
        rows = table[table["frame"] == name]
        given = *rows[place].to_numpy().T, years_of(pd.DatetimeIndex(rows["date"]))
        table.loc[rows.index, place] = np.column_stack(pyproj.Transformer.from_crs(7912, code).transform(*given)[:3])
    model = network.fit(table=table)
    assert network.worst_m(model, 2013.5, 2024.5) < 0.0005
    assert "from ITRF2008" in texts(model, "route")[0] and "from ITRF2020" in texts(model, "route")[0]


def test_a_fixed_place_with_the_motion_in_de_and_dn():
    network = Network([MAIN], side=4)
    table = network.rows.rename(columns={"east": "de (m)", "north": "dn (m)", "up": "du (m)"})
    assert network.worst_m(network.fit(MAIN.listed(), table=table), places=network.places) < 0.005


def test_a_fixed_place_with_no_motion_is_refused():
    network = Network(side=3)
    with pytest.raises(InputError, match="same position on every row"):
        network.fit(table=network.rows.drop(columns=["east", "north", "up"]))


def test_a_misdated_week_does_not_stretch_the_years():
    network = Network(side=3)
    table = network.table
    table.loc[table["date"] == "2020-01-01", "date"] = pd.Timestamp("2002-01-01")
    model = network.fit(table=table)
    assert "Dropped the solution dated 2002-01-01 as misdated" in texts(model, "blunder")[0]
    assert set(network.judged(model, 2005.0)["status"]) == {"extrapolated"} and network.worst_m(model) < 0.002


def test_a_week_that_lacks_most_stations_is_named():
    network = Network()
    assert not texts(network.fit(), "thin-solution")
    network.drop(network.during("2022-12-28", stations=range(20)))
    assert "2022-12-28 (5 of 25)" in texts(network.fit(), "thin-solution")[0]


def test_an_old_one_draws_no_warning():
    network = Network()
    network.drop(network.during("2020-01-01", "2020-01-01", range(20)))
    model = network.fit()
    assert not texts(model, "thin-solution") and "2020-01-01 (5 of 25)" in " ".join(texts(model, "stations"))
