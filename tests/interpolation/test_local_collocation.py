"""Collocation in patches, on made-up networks whose truth is known."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from datumgrid.geodesy.frames import on_sphere_km
from datumgrid.interpolation.collocation import local as local_collocation
from datumgrid.interpolation.collocation.local import LocalCollocation
from datumgrid.interpolation.collocation.patch_process import fit_process
from datumgrid.interpolation.collocation.patches import cut_patches
from datumgrid.interpolation.sites import Tuning
from datumgrid.model.grid_spec import GridSpec
from datumgrid.model.nested_grids import NestedGrids
from tests.interpolation.test_methods import FRAME, SPEC, pair, scattered, sites_at


def smooth_west_rough_east(count, seed):
    random = np.random.default_rng(seed)
    lat, lon = random.uniform(10, 13, count), random.uniform(100, 104, count)
    noise = random.normal(0, 1, (2, count)) * np.where(lon < 102, 2e-4, 4e-3)
    return sites_at(lat, lon, 0.02 * np.array([np.sin(2 * lat) * np.cos(lon), np.cos(lat + lon)]) + noise)


def misses_in_sigmas(model, truth):
    got = model.predict(truth.lat_deg, truth.lon_deg)
    miss_m = np.hypot(*(pair(got) - truth.horizontal.rows) * FRAME.metres_per_arcsec(truth.lat_deg))
    return miss_m / got["sigma_north"], got["sigma_north"]


@pytest.fixture(scope="module")
def model():
    return LocalCollocation(smooth_west_rough_east(1600, seed=0), Tuning())


def test_the_error_bars_hold_in_the_smooth_part_and_in_the_rough(model):
    fresh = smooth_west_rough_east(4000, seed=1)
    misses, sigma_m = misses_in_sigmas(model, fresh)
    west, east = fresh.lon_deg < 101.3, fresh.lon_deg > 102.7
    assert [np.mean(misses[part] < 2.4477) for part in (west, east)] == pytest.approx([0.95, 0.95], abs=0.025)
    assert np.median(sigma_m[east]) > 10 * np.median(sigma_m[west])


def test_there_is_no_seam(model):
    """Across a seam, the largest step would stay as it is when the points are twice as close."""
    steps = [
        np.abs(np.diff(pair(model.predict(np.full(n, 11.3), np.linspace(99, 105, n))))).max() for n in (3000, 6000)
    ]
    assert steps[1] < 0.6 * steps[0]


def test_the_grid_holds_the_exact_values_and_nearly_the_exact_sigmas(model):
    nodes = np.arange(0, SPEC.size, 7)
    grid, exact = model.on_grid(NestedGrids.of(SPEC), None), model.predict(*SPEC.nodes(nodes))
    np.testing.assert_allclose(pair(grid).reshape(2, -1)[:, nodes], pair(exact), rtol=0, atol=3.2e-6)
    assert np.percentile(np.abs(grid["sigma_north"].ravel()[nodes] / exact["sigma_north"] - 1), 95) < 0.05


def test_any_number_of_cores_gives_the_same_bits(monkeypatch):
    monkeypatch.setattr(local_collocation, "_BATCH_PATCHES", 1)
    sites = smooth_west_rough_east(500, seed=2)
    one, many = (
        LocalCollocation(sites, each).on_grid(NestedGrids.of(SPEC), None) for each in (Tuning(spread=map), Tuning())
    )
    assert all(np.array_equal(one[name], many[name]) for name in one)


def test_a_patch_by_the_textbook_formulas():
    sites = scattered(40)
    km, values = on_sphere_km(sites.lat_deg, sites.lon_deg), sites.horizontal.rows * 30
    process = fit_process(km, values, np.ones(len(km)), 40, 3, 1)
    covariance = process.covariance.correlation(cdist(km, km))
    system = np.ones((40, 40))
    system[:39, :39], system[39, 39] = covariance[1:, 1:] + np.diag(process.noise[1:]), 0
    right = np.append(covariance[0, 1:], 1)
    weights = np.linalg.solve(system, right)
    variance = process.variance_m2 * (1 + process.covariance.noise_ratio - weights @ right)
    assert process.left_out_m[:, 0] == pytest.approx(values[:, 1:] @ weights[:39], abs=1e-8)
    assert process.left_out_sigma_m[0] == pytest.approx(variance**0.5, rel=1e-6)


def test_a_stray_counts_for_less_unless_the_setting_says_otherwise():
    sites, spoilt = scattered(150), scattered(150)
    for name in ("dlat", "dlon"):
        spoilt.values[name][:5] += 0.01
    at = sites.lat_deg[:5] + 0.01, sites.lon_deg[:5]
    truth = pair(LocalCollocation(sites, Tuning()).predict(*at))
    firm, naive = (
        np.abs(pair(LocalCollocation(spoilt, Tuning(outlier_strength=each)).predict(*at)) - truth).mean()
        for each in (1, 0)
    )
    assert firm < naive / 4


def test_an_islet_keeps_its_own_shift():
    sites = scattered(150)
    lat, lon = np.append(sites.lat_deg, [20, 20.1, 20.05]), np.append(sites.lon_deg, [102, 102.03, 102.1])
    values = np.hstack([sites.horizontal.rows, [[0.3, 0.3003, 0.2998]] * 2])
    got = LocalCollocation(sites_at(lat, lon, values), Tuning()).predict(np.array([20.05]), np.array([102.04]))
    assert pair(got)[:, 0] == pytest.approx([0.3, 0.3], abs=0.003)


def test_sites_metres_apart_do_not_throw_the_surface():
    sites = scattered(60)
    smooth = 0.01 * np.array([np.sin(sites.lat_deg), np.cos(sites.lon_deg)])
    lat, lon = (np.append(axis, axis[:30] + 2e-5) for axis in (sites.lat_deg, sites.lon_deg))
    values = np.hstack([smooth, smooth[:, :30] + np.eye(2, 30) * 0.002])
    grid = pair(
        LocalCollocation(sites_at(lat, lon, values), Tuning()).on_grid(
            NestedGrids.of(GridSpec(352_800, 28_800, 180, 141, 161)), None
        )
    )
    assert np.abs(grid).max() < 2.1 * np.abs(values).max()


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.integers(4, 900), st.integers(1, 5), st.sampled_from([0, 1, 3]))
def test_the_patches_own_each_site_once_and_weigh_everywhere(seed, count, clusters, decimals):
    random = np.random.default_rng(seed)
    centres = random.uniform((-60, 170), (60, 190), (clusters, 2))[random.integers(clusters, size=count)]
    lat, lon = np.unique((centres + random.normal(0, 2, (count, 2))).round(decimals), axis=0).T
    patches, anywhere = cut_patches(lat, lon), random.uniform((-80, 150), (80, 210), (500, 2)).T
    assert sorted(np.concatenate([patch.members[: patch.own] for patch in patches])) == list(range(len(lat)))
    assert all(len(set(patch.members)) == len(patch.members) <= 260 for patch in patches)
    assert sum(patch.ramp(0, anywhere[0]) * patch.ramp(1, anywhere[1]) for patch in patches).min() >= 0.06


def test_heights_where_there_are_any():
    sites = scattered(150)
    sites = replace(
        sites, values=sites.values | {"dheight": np.where(np.arange(150) % 3, sites.values["dheight"], np.nan)}
    )
    fresh = scattered(300, seed=3)
    got = LocalCollocation(sites, Tuning()).predict(fresh.lat_deg, fresh.lon_deg)
    assert np.mean(np.abs(got["dheight"] - fresh.values["dheight"]) < 1.96 * got["sigma_height"]) == pytest.approx(
        0.95, abs=0.05
    )
