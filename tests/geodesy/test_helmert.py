import numpy as np
import pyproj
import pytest
from hypothesis import given
from hypothesis import strategies as st

from datumgrid.geodesy.coverage import Coverage
from datumgrid.geodesy.epochs import Timing
from datumgrid.geodesy.frames import Frame
from datumgrid.geodesy.helmert import Helmert, HelmertStep
from datumgrid.geodesy.lattice import Lattice
from datumgrid.geodesy.residual_grid import ResidualGrid
from datumgrid.geodesy.transformation import Transformation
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


@given(parameters, st.booleans())
def test_forward_then_inverse_closes_on_a_steep_grid(values, with_heights):
    random, extent = np.random.default_rng(3), Lattice(360_000, 46_800, 60, 9, 9)
    lattice = extent.padded(3, 3)
    layers = {name: random.uniform(-0.5, 0.5, lattice.shape) for name in ("dlat", "dlon", "dheight")}
    coverage = Coverage(extent, np.array([13.05]), np.array([100.05]), 1e5)
    transformation = Transformation(
        HelmertStep(BESSEL, WGS84, Helmert(values)), True, coverage, ResidualGrid("steep", lattice, layers), Timing()
    )
    lat, lon = (np.append(random.uniform(0, 8 / 60, 20), [0, 8 / 60]) + origin for origin in (13, 100))
    height = random.uniform(0, 3000, 22) if with_heights else None
    there = transformation.apply(lat, lon, height)
    back = transformation.apply(there.lat_deg, there.lon_deg, there.height_m, inverse=True)
    assert apart_m(lat, lon, back.lat_deg, back.lon_deg).max() < 1e-4
    np.testing.assert_allclose(back.height_m, height if with_heights else np.nan, rtol=0, atol=1e-4)
