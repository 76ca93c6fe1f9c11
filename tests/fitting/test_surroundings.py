"""The screen judges a station by its own surroundings."""

import numpy as np

from datumgrid.fitting.screening import find_blunders
from datumgrid.fitting.settings import ScreenSettings


def blunders(change, rough_share=0.0):
    random = np.random.default_rng(0)
    lat, lon = random.uniform(10, 12, 600), np.sort(random.uniform(100, 104, 600))
    residuals_m = random.normal(0, 1, (2, 600)) * np.where(np.arange(600) < 600 * rough_share, 2.0, 0.01)
    change(lat, lon, residuals_m)
    return np.flatnonzero(find_blunders(lat, lon, residuals_m, ScreenSettings())[1]).tolist()


def test_a_rough_region_keeps_its_stations_and_still_shows_a_blunder():
    def change(lat, lon, residuals_m):
        residuals_m[0, [20, 500]] += 300, 1

    assert blunders(change, rough_share=0.2) == [20, 500]


def test_a_blunder_in_a_smooth_region_shows_though_most_of_the_network_is_rough():
    def change(lat, lon, residuals_m):
        residuals_m[0, 560] += 5

    assert blunders(change, rough_share=0.7) == [560]


def test_stations_that_agree_are_kept_and_two_that_do_not_are_blunders():
    def islet(second_m):
        def change(lat, lon, residuals_m):
            lat[:2], lon[:2], residuals_m[0, :2] = (13, 13.01), 102, (30, second_m)

        return change

    assert blunders(islet(30.05)) == [] and blunders(islet(-30)) == [0, 1]
