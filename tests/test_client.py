"""The light distribution. `.ci/run` installs it; these tests hold it to the main one."""

import tomllib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial import KDTree

from datumgrid.geodesy.frames import on_sphere_m
from tests.support import ROOT


def requirements(folder):
    project = tomllib.loads((folder / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    return {*project["dependencies"], *(each for extra in project["optional-dependencies"].values() for each in extra)}


def test_its_bounds_are_the_main_distributions():
    assert requirements(ROOT / "client") < requirements(ROOT)


@settings(max_examples=20)
@given(st.integers(0, 3000), st.integers(1, 3000), st.sampled_from([0, 1e-5, 1, 80]), st.sampled_from([0, 0.1, 10]))
def test_the_nearest_station_is_scipys(points, stations, spread_deg, apart_deg):
    random = np.random.default_rng(points)
    points_m = on_sphere_m(*random.uniform(-spread_deg, spread_deg, (2, points)) + apart_deg)
    stations_m = on_sphere_m(*random.uniform(-spread_deg, spread_deg, (2, stations)))
    assert nearest_m(points_m, stations_m) == pytest.approx(KDTree(stations_m).query(points_m)[0], abs=0.001)
