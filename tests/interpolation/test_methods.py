"""Each fast method against a plain, slow version of it, or against a library."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.optimize
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from pykrige.ok import OrdinaryKriging
from scipy.spatial.distance import cdist, pdist

from datumgrid.evaluate.kriging_check import pykrige_model
from datumgrid.geodesy.frames import Frame, on_sphere_m
from datumgrid.interpolation import METHODS
from datumgrid.interpolation.neighbours import search_grids
from datumgrid.interpolation.sites import Sites, Tuning
from datumgrid.interpolation.variogram import SHAPES, empirical_variogram, fit_variogram
from datumgrid.model.grid_spec import GridSpec
from datumgrid.model.nested_grids import NestedGrids
from datumgrid.project.config_file import bundled_config
from tests.support import planned

FRAME = Frame("GRS80", "EPSG:8999")
TENTH_MM_ARCSEC = 3.2e-6
SPEC = GridSpec(360_000, 36_000, 90, 121, 161)
GRIDS = NestedGrids.of(SPEC)
NESTED = NestedGrids.of(SPEC, [GridSpec(363_600, 39_600, 30, 31, 61), GridSpec(363_900, 39_900, 10, 7, 13)])


def sites_at(lat, lon, values, heights=None, lon_scale=1.0):
    bands = dict(zip(("dlat", "dlon"), np.array(values, float), strict=True)) | (
        {} if heights is None else {"dheight": heights}
    )
    return Sites(np.asarray(lat, float), np.asarray(lon, float), bands, FRAME, lon_scale)


def scattered(count=60, seed=0):
    random = np.random.default_rng(seed)
    lat, lon = random.uniform(10, 13, count), random.uniform(100, 104, count)
    values = 0.01 * np.array([np.sin(lat) * np.cos(lon), np.cos(2 * lat + lon)]) + random.normal(0, 3e-4, (2, count))
    return sites_at(lat, lon, values, 0.2 * np.sin(lon) + random.normal(0, 0.02, count), 0.9)


def without(sites, index):
    lat, lon, values, heights = (
        np.delete(each, index, -1)
        for each in (sites.lat_deg, sites.lon_deg, sites.horizontal.rows, sites.values["dheight"])
    )
    return sites_at(lat, lon, values, heights, sites.lon_scale)


def pair(bands):
    return np.array([bands["dlat"], bands["dlon"]])


def fit(method, sites):
    return METHODS[method].fit(sites if METHODS[method].grids_heights else sites.horizontal, Tuning())


def assert_grid_is_exact(model, grids):
    fast = model.on_grid(grids, None)
    for nodes in np.array_split(np.arange(grids.size), grids.size // 4000 + 1):
        for name, exact in model.predict(*grids.nodes(nodes)).items():
            allowed = TENTH_MM_ARCSEC if name in ("dlat", "dlon") else 1e-4
            np.testing.assert_allclose(fast[name].ravel()[nodes], exact, rtol=0, atol=allowed, err_msg=name)


@pytest.fixture(scope="module")
def thai_plan():
    return planned(bundled_config()).residuals


@pytest.mark.parametrize("method", [name for name in METHODS if name != "collocation_local"])
def test_the_grid_equals_the_exact_values(method):
    assert_grid_is_exact(fit(method, scattered()), NESTED)


@pytest.mark.slow  # the grids of a full build
@pytest.mark.parametrize("method", ["spline_regularized", "spline_tension", "collocation"])
def test_the_far_field_shortcut_at_every_thai_node(thai_plan, method):
    assert_grid_is_exact(fit(method, thai_plan.sites), thai_plan.grids)


def test_the_far_field_shortcut_with_sites_metres_apart():
    sites, random = scattered(), np.random.default_rng(5)
    values = np.hstack([sites.horizontal.rows, sites.horizontal.rows[:, :15] + random.normal(0, 0.01, (2, 15))])
    lat, lon = (np.append(axis, axis[:15] + random.normal(0, 1e-4, 15)) for axis in (sites.lat_deg, sites.lon_deg))
    assert_grid_is_exact(fit("spline_tension", sites_at(lat, lon, values)), GRIDS)


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.integers(4, 200), st.integers(2, 70), st.integers(2, 70))
def test_the_neighbour_search_equals_brute_force(seed, count, rows, columns):
    sites, spec = scattered(count, seed), GridSpec(360_000, 36_000, 200, rows, columns)
    found = search_grids(sites, NestedGrids.of(spec), 12)[0]
    ours = found.sets[found.block_sets[found.slots // found.offsets.shape[2]]]
    nearest = np.argsort(cdist(sites.plane(*spec.nodes()), sites.xy), axis=1)[:, :12]
    np.testing.assert_array_equal(ours, np.sort(nearest, axis=1))


def test_the_neighbour_search_among_ties():
    """On a lattice of sites, many nodes are equally far from several. Any choice among those is right."""
    row, column = (axis.ravel() for axis in np.mgrid[:9, :9])
    sites = sites_at(10.25 + 0.25 * row, 100.5 + 0.25 * column, np.zeros((2, 81)))
    found, distances = search_grids(sites, NestedGrids.of(SPEC), 12)[0], cdist(sites.plane(*SPEC.nodes()), sites.xy)
    ours = np.take_along_axis(distances, found.sets[found.block_sets[found.slots // found.offsets.shape[2]]], axis=1)
    np.testing.assert_allclose(np.sort(ours), np.sort(distances)[:, :12], rtol=0, atol=1e-12)


@pytest.mark.parametrize("power", [1, 2, 3])
def test_idw_by_its_definition(power):
    sites = scattered()
    distances = cdist(sites.plane(*SPEC.nodes()), sites.xy)
    weights = np.where(distances <= np.sort(distances, axis=1)[:, 11:12], distances**-power, 0)
    expected = sites.horizontal.rows @ weights.T / weights.sum(axis=1)
    np.testing.assert_allclose(
        pair(fit(f"idw_{power}", sites).on_grid(GRIDS, None)).reshape(2, -1), expected, atol=1e-11
    )


@pytest.mark.parametrize("model", SHAPES)
def test_kriging_equals_pykrige(model):
    sites, points = scattered(), scattered(50, seed=9)
    ours = fit(f"kriging_{model}", sites)
    for values, variogram, predicted in zip(
        sites.horizontal.rows, ours.variograms, pair(ours.predict(points.lat_deg, points.lon_deg)), strict=True
    ):
        kriging = OrdinaryKriging(*sites.xy.T, values, **pykrige_model(variogram))
        np.testing.assert_allclose(
            predicted, kriging.execute("points", *points.xy.T, backend="loop", n_closest_points=12)[0], atol=1e-9
        )


@pytest.mark.parametrize("model", SHAPES)
def test_the_variogram_fit_is_no_worse_than_a_scan_with_nnls(model):
    sites = scattered()
    distances, halves = pdist(sites.xy), pdist(sites.horizontal.rows[0][:, None]) ** 2 / 2
    _, bins, pairs = np.unique(distances // 0.05, return_inverse=True, return_counts=True)
    lags, gamma, root = np.bincount(bins, distances) / pairs, np.bincount(bins, halves) / pairs, np.sqrt(pairs)
    scan = [
        scipy.optimize.nnls(np.column_stack([root, root * SHAPES[model](lags / reach)]), root * gamma)[1]
        for reach in np.linspace(0.01, distances.max(), 500)
    ]
    ours = fit_variogram(empirical_variogram(sites.xy, sites.horizontal.rows, 0.05), 0, model)
    assert np.linalg.norm(root * (ours(lags) - gamma)) == pytest.approx(min(scan), rel=1e-4)


def test_natural_neighbour_equals_areas_cut_from_voronoi_cells():
    sites, random = scattered(), np.random.default_rng(4)
    frame = shapely.box(-1000, -1000, 1000, 1000)

    def cells(xy):
        return np.array(shapely.voronoi_polygons(shapely.MultiPoint(xy), extend_to=frame, ordered=True).geoms)

    lat, lon, before = random.uniform(10.6, 12.4, 25), random.uniform(100.6, 103.4, 25), cells(sites.xy)
    areas = np.array(
        [shapely.area(shapely.intersection(before, cells([*sites.xy, point])[-1])) for point in sites.plane(lat, lon)]
    )
    expected = sites.horizontal.rows @ areas.T / areas.sum(axis=1)
    np.testing.assert_allclose(pair(fit("natural_neighbor", sites).predict(lat, lon)), expected, atol=1e-10)


@pytest.mark.parametrize("shear", [0, 1])
@pytest.mark.parametrize("lon_scale", [1.0, 0.7313])
def test_natural_neighbour_reproduces_a_plane_on_a_lattice_of_sites(shear, lon_scale):
    """The nodes fall on sites, on edges, on shared circumcircles and on the hull."""

    def plane(lat, lon):
        return np.array([0.01 * lat - 0.02 * lon + 2, 0.03 * lon - 3])

    row, column = (axis.ravel() for axis in np.mgrid[:6, :6])
    lat, lon = 10.1 + 0.3 * row, 100.1 + 0.3 * (column + shear * row)
    grid = pair(fit("natural_neighbor", sites_at(lat, lon, plane(lat, lon), None, lon_scale)).on_grid(GRIDS, None))
    node_lat, node_lon = SPEC.nodes()
    inside = shapely.dwithin(
        shapely.MultiPoint(np.column_stack([lon, lat])).convex_hull, shapely.points(node_lon, node_lat), 1e-9
    )
    np.testing.assert_allclose(grid.reshape(2, -1), plane(node_lat, node_lon) * inside, rtol=0, atol=1e-12)


@pytest.mark.parametrize("method", [name for name in METHODS if "collocation" not in name])
def test_a_node_on_a_site_takes_its_value(method):
    sites = scattered()
    sites.lat_deg[0], sites.lon_deg[0] = 11.5, 102
    grid = pair(fit(method, sites).on_grid(GRIDS, None))
    np.testing.assert_allclose(grid[:, 60 * SPEC.columns + 80], sites.horizontal.rows[:, 0], rtol=0, atol=1e-7)


@pytest.mark.parametrize("method", METHODS)
def test_zero_residuals_give_a_zero_grid(method):
    sites = replace(scattered(), values=dict.fromkeys(("dlat", "dlon", "dheight"), np.zeros(60)))
    assert not any(values.any() for values in fit(method, sites).on_grid(GRIDS, None).values())


@pytest.mark.parametrize("method", [name for name in METHODS if "collocation" not in name])
def test_leave_one_out_equals_leaving_one_out(method):
    sites = scattered(25)
    whole = fit(method, sites)
    for index, ours in enumerate(pair(whole.leave_one_out()).T):
        rest = fit(method, without(sites, index))
        rest.variograms = getattr(whole, "variograms", None)
        expected = pair(rest.predict(sites.lat_deg[[index]], sites.lon_deg[[index]]))[:, 0]
        np.testing.assert_allclose(np.nan_to_num(ours), expected, rtol=0, atol=1e-8)


def test_collocation_by_the_textbook_formulas():
    sites = scattered(40)
    model = fit("collocation", sites)
    fitted, positions = model.describe()["covariances"]["height"], on_sphere_m(sites.lat_deg, sites.lon_deg) / 1000

    def covariance(first, second, signal_m, length_km, noise_m):
        scaled = cdist(first, second) / length_km
        return signal_m**2 * (1 + scaled) * np.exp(-scaled) + noise_m**2 * (scaled == 0)

    def restricted_cost(**settings):
        matrix, values = covariance(positions, positions, **settings), sites.values["dheight"]
        inverse = np.linalg.inv(matrix)
        centred = values - inverse.sum(axis=0) @ values / inverse.sum()
        return np.linalg.slogdet(matrix)[1] + np.log(inverse.sum()) + centred @ inverse @ centred

    for key in fitted:
        assert all(restricted_cost(**fitted | {key: fitted[key] * f}) > restricted_cost(**fitted) for f in (0.9, 1.1))

    inverse, values = np.linalg.inv(covariance(positions[1:], positions[1:], **fitted)), sites.values["dheight"][1:]
    cross, mean = covariance(positions[:1], positions[1:], **fitted)[0], inverse.sum(axis=0) @ values / inverse.sum()
    variance = (
        fitted["signal_m"] ** 2
        + fitted["noise_m"] ** 2
        - cross @ inverse @ cross
        + (1 - (inverse @ cross).sum()) ** 2 / inverse.sum()
    )
    left_out = model.leave_one_out()
    assert left_out["dheight"][0] == pytest.approx(mean + cross @ inverse @ (values - mean), abs=1e-9)
    assert left_out["sigma_height"][0] == pytest.approx(np.sqrt(variance), abs=1e-9)


def test_collocation_errors_are_honest_on_a_known_surface():
    sites, fresh = scattered(150), scattered(600, seed=7)
    predicted = fit("collocation", sites).predict(fresh.lat_deg, fresh.lon_deg)
    assert np.std((predicted["dheight"] - fresh.values["dheight"]) / predicted["sigma_height"]) == pytest.approx(
        1, abs=0.15
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("count", [1, 4])
def test_any_number_of_bands_each_gives_what_it_gives_alone(method, count):
    sites, points = scattered(), scattered(9, seed=1)
    bands = {f"band {number}": np.roll(sites.values["dheight"], number) for number in range(count)}
    together = METHODS[method].fit(replace(sites, values=bands), Tuning())
    alone = METHODS[method].fit(replace(sites, values={"own": bands[last := f"band {count - 1}"]}), Tuning())
    for own, wanted in (
        (together.predict(points.lat_deg, points.lon_deg), alone.predict(points.lat_deg, points.lon_deg)),
        (together.leave_one_out(), alone.leave_one_out()),
        (
            together.on_grid(NestedGrids.of(SPEC.part(slice(50, 60), slice(50, 60))), None),
            alone.on_grid(NestedGrids.of(SPEC.part(slice(50, 60), slice(50, 60))), None),
        ),
    ):
        np.testing.assert_allclose(own[last], wanted["own"], rtol=0, atol=1e-5)


@pytest.mark.parametrize("method", ["collocation", "collocation_local"])
def test_sites_with_large_sigmas_count_for_less(method):
    sites, random = scattered(200), np.random.default_rng(1)
    truth, sigmas = 0.2 * np.sin(sites.lon_deg), np.where(np.arange(200) % 2, 0.002, 0.1)
    noisy = replace(sites, values={"dheight": truth + random.normal(0, sigmas)})
    equal, weighted = (
        np.std(METHODS[method].fit(each, Tuning(outlier_strength=0)).leave_one_out()["dheight"] - truth)
        for each in (noisy, replace(noisy, sigmas={"dheight": sigmas}))
    )
    assert weighted < equal / 3
