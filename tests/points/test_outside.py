"""Real point files from other countries. See docs/data.md."""

import pytest

from datumgrid.geodesy.frames import Frame
from datumgrid.io.points.files import read_points
from datumgrid.io.points.georeference.placing import place
from datumgrid.io.points.options import ReadOptions
from tests.support import OUTSIDE, apart_m, outside_data


@outside_data
def test_real_sinex_and_bernese_files():
    sinex, bernese = (
        read_points(OUTSIDE / "formats" / name, ReadOptions()) for name in ("STR1AUSPOS.SNX", "TESTSTA.CRD")
    )
    assert len(sinex) == 15 and sinex.names[0].as_py() == "ALIC"
    assert sinex.coordinates[:, 0] == pytest.approx([-4052052.969, 4212835.951, -2545104.266], abs=0.001)
    assert bernese.names.to_pylist() == ["BLUF", "CORM", "ZIMM"]
    assert bernese.coordinates[:, 2] == pytest.approx([4331296.885, 567556.118, 4633134.096], abs=0.001)


@outside_data
def test_southern_utm_packed_angles_and_xyz_agree():
    def positions(columns):
        points = read_points(
            OUTSIDE / "formats" / "natadjust_rvs_example.dat", ReadOptions(columns=columns, packed_dms=True)
        )
        placed = place(points, Frame("GDA2020", "EPSG:7844"), None, (110, -45, 160, -9))
        return placed.lat_deg, placed.lon_deg

    xyz = positions("name,-,-,-,-,-,-,-,-,x,y,z")
    assert len(xyz[0]) == 109
    for columns in ("name,-,easting,northing,zone", "name,-,-,-,-,lat,lon"):
        assert apart_m(*positions(columns), *xyz).max() < 0.0004
