"""MGRS references against the lettering's own rules, worked forwards."""

import pyproj
import pytest
from hypothesis import given
from hypothesis import strategies as st

from datumgrid.geodesy.frames import Frame
from datumgrid.io.points.files import parse_points
from datumgrid.io.points.georeference.placing import place
from datumgrid.io.points.options import ReadOptions
from tests.support import apart_m


def position(reference):
    at = place(parse_points("m", f"mgrs\n{reference}".encode(), ReadOptions()), Frame("", "EPSG:4326"), None, None)
    return at.lat_deg[0], at.lon_deg[0]


# As NGA's GEOTRANS gives them.
@pytest.mark.parametrize(
    ("reference", "lat", "lon"),
    [
        ("47PPR6217620582", 13.75, 100.5),
        ("18SUJ2347806483", 38.8895, -77.0353),
        ("56HLH3490052288", -33.8568, 151.2153),
        ("32VKN9723000510", 60.39, 5.32),
        ("33XWG1435782999", 78.22, 15.63),
        ("17MQV7827698893", -0.01, -78.5),
        ("58CEU3923257811", -77.85, 166.67),
    ],
)
def test_known_references(reference, lat, lon):
    assert apart_m(*position(reference), lat, lon) < 1.5


@given(st.floats(-79.99, 83.99), st.floats(-179.99, 179.99))
def test_any_position_comes_back(lat, lon):
    zone, band = int((lon + 180) // 6) + 1, "CDEFGHJKLMNPQRSTUVWXX"[int(lat // 8) + 10]
    easting, northing = map(int, pyproj.Proj(proj="utm", zone=zone, south=lat < 0, ellps="WGS84")(lon, lat))
    column = ("STUVWXYZ", "ABCDEFGH", "JKLMNPQR")[zone % 3][easting // 100_000 - 1]
    row = ("FGHJKLMNPQRSTUVABCDE", "ABCDEFGHJKLMNPQRSTUV")[zone % 2][northing // 100_000 % 20]
    assert apart_m(*position(f"{zone}{band}{column}{row}{easting % 100_000:05}{northing % 100_000:05}"), lat, lon) < 1.5
