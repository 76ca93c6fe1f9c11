import numpy as np
import pyproj
import pytest
from hypothesis import given
from hypothesis import strategies as st

from datumgrid.geodesy.frames import Frame
from datumgrid.geodesy.helmert import Helmert, HelmertStep, in_degrees
from datumgrid.model.coverage import Coverage
from datumgrid.model.grid_spec import GridSpec
from datumgrid.model.helmert_grid import HelmertGrid
from datumgrid.model.nested_grids import NestedGrids
from datumgrid.model.residual_grid import ResidualGrid
from tests.support import apart_m

WGS84, BESSEL = Frame("WGS 84", "EPSG:4326"), Frame("Bessel", "+proj=longlat +ellps=bessel")
parameters = st.tuples(*[st.floats(-700, 700)] * 3, *[st.floats(-30, 30)] * 4)


def test_the_sign_of_a_rotation_about_z():
    point, helmert = np.array([[-1132000.0, 6092000, 1504000]]), Helmert((0, 0, 0, 0, 0, 1, 0))
    assert (helmert.apply(point) - point)[0] == pytest.approx([29.535, 5.488, 0], abs=0.0005)
    lat, lon, height = WGS84.from_xyz(point)
    lon, lat, height = pyproj.Transformer.from_pipeline(HelmertStep(WGS84, WGS84, helmert).proj_pipeline()).transform(
        lon[0], lat[0], height[0]
    )
    assert (WGS84.to_xyz(*np.array([[lat], [lon], [height]])) - point)[0] == pytest.approx(
        [29.535, 5.488, 0], abs=0.0005
    )


def anywhere():
    corners = [(lat, lon, height) for lat in (-90, 0, 90) for lon in (-180, 0, 180, 359) for height in (-500, 9000)]
    return np.vstack([corners, np.random.default_rng(0).uniform([-90, -180, -500], [90, 180, 9000], (500, 3))]).T


@pytest.mark.parametrize("frame", [WGS84, BESSEL, Frame("Sphere", "+proj=longlat +R=6371000")])
def test_geocentric_coordinates_are_those_of_proj(frame):
    (lat, lon, height), cart = anywhere(), pyproj.Transformer.from_pipeline(f"+proj=cart {frame.proj_ellipsoid}")
    xyz = np.column_stack(cart.transform(lon, lat, height))
    np.testing.assert_allclose(frame.to_xyz(lat, lon, height), xyz, rtol=0, atol=1e-8)
    back = frame.from_xyz(xyz)
    assert apart_m(lat, lon, *back[:2]).max() < 1e-6
    np.testing.assert_allclose(back[2], height, rtol=0, atol=1e-8)


@pytest.mark.filterwarnings("error")
def test_the_centre_of_the_earth_is_far_below_ground_and_no_position_stays_none():
    lat, _, height = WGS84.from_xyz(np.array([[0.0, 0, 0], [1000, 2000, 30], [np.nan, 0, 0]]))
    assert (np.abs(lat[:2]) <= 90).all() and (height[:2] < -6e6).all() and np.isnan([lat[2], height[2]]).all()


@given(parameters, st.sampled_from(["forward", "inverse"]))
def test_the_step_is_that_of_proj_and_gives_a_point_the_same_bits_in_any_company(values, way):
    step, (lat, lon, height) = HelmertStep(BESSEL, WGS84, Helmert(values, (-1e6, 6e6, 1.5e6))), anywhere()
    ours = np.array(getattr(step, way)(lat, lon, height))
    theirs = pyproj.Transformer.from_pipeline(in_degrees(step.exact_steps)).transform(lon, lat, height, direction=way)
    assert apart_m(*ours[:2], theirs[1], theirs[0]).max() < 1e-7
    np.testing.assert_allclose(ours[2], theirs[2], rtol=0, atol=1e-5)
    for rows in (slice(37, 38), slice(3, None, 7), slice(None, None, -1)):
        np.testing.assert_array_equal(getattr(step, way)(lat[rows], lon[rows], height[rows]), ours[:, rows])


@given(parameters, st.booleans())
def test_forward_then_inverse_closes_on_a_steep_grid(values, with_heights):
    random, extent = np.random.default_rng(3), GridSpec(360_000, 46_800, 60, 9, 9)
    spec = extent.padded(3, 3)
    bands = {name: random.uniform(-0.5, 0.5, spec.size) for name in ("dlat", "dlon", "dheight")}
    coverage = Coverage(NestedGrids.of(extent), np.array([13.05]), np.array([100.05]), 1e5)
    transformation = HelmertGrid(
        HelmertStep(BESSEL, WGS84, Helmert(values)), True, coverage, ResidualGrid("steep", NestedGrids.of(spec), bands)
    )
    lat, lon = (np.append(random.uniform(0, 8 / 60, 20), [0, 8 / 60]) + origin for origin in (13, 100))
    height = random.uniform(0, 3000, 22) if with_heights else None
    there = transformation.apply(lat, lon, height)
    back = transformation.apply(there.lat_deg, there.lon_deg, there.height_m, inverse=True)
    assert apart_m(lat, lon, back.lat_deg, back.lon_deg).max() < 1e-4
    np.testing.assert_allclose(back.height_m, height if with_heights else np.nan, rtol=0, atol=1e-4)
