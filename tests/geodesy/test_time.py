"""Epochs, and changes of ITRF against the operations that EPSG lists directly."""

from datetime import datetime

import numpy as np
import pyproj
import pytest
from hypothesis import given
from hypothesis import strategies as st

from datumgrid.geodesy.dates import parse_epoch
from datumgrid.geodesy.itrf import CODES, change_frame, realisation, realisation_named, wgs_84_code

XYZ = np.array([[-1482252.3667, 5925273.07451, 1831476.07556], [4027893.675, 307045.9069, 4919475.1721]])


@pytest.mark.parametrize(
    ("text", "year"),
    [
        *[("2021.93", 2021.93), ("2021,93", 2021.93), (" 2020 ", 2020), ("2020-07-02", 2020.5), ("2020/07/02", 2020.5)],
        *[("20200702", 2020.5), ("2021-07-02 12:00:00", 2021.5), ("2021-07-02T19:00:00+07:00", 2021.5)],
    ],
)
def test_epochs(text, year):
    assert parse_epoch(text) == pytest.approx(year, abs=1e-9)


@given(st.datetimes(datetime(1900, 1, 1), datetime(2099, 12, 31)))
def test_a_date_lies_in_its_year(moment):
    days = moment.timetuple().tm_yday - 0.5
    assert parse_epoch(moment.isoformat()) == pytest.approx(moment.year + days / 365.25, abs=0.004)


def test_every_code_is_its_frame():
    for name, code in CODES.items():
        assert realisation(pyproj.CRS(code)) == name == pyproj.CRS(code).name and pyproj.CRS(code).is_geocentric
    assert [realisation(pyproj.CRS(code)) for code in (9380, 9000, 4326, 9069, 6318)] == ["ITRF2014"] * 2 + [""] * 3
    assert [realisation_named(name) for name in ("itrf 2008", "IGb08", "ITRF05", "ITRF2011")] == [
        *["ITRF2008"] * 2,
        "ITRF2005",
        "",
    ]


@pytest.mark.parametrize("year", [1995.0, 2026.5])
@pytest.mark.parametrize(
    ("source", "target"),
    [("ITRF2005", "ITRF2008"), ("ITRF2014", "ITRF2008"), ("ITRF2020", "ITRF2000"), ("ITRF93", "ITRF2014")],
)
def test_a_change_of_frame_is_the_published_one(source, target, year):
    direct = pyproj.Transformer.from_crs(CODES[source], CODES[target], allow_ballpark=False)
    expected = np.column_stack(direct.transform(*XYZ.T, [year] * 2)[:3])
    assert np.abs(expected - XYZ).max() > 1e-3
    np.testing.assert_allclose(change_frame(XYZ, source, target, year), expected, rtol=0, atol=2e-5)


def test_each_wgs_84_is_the_itrf_that_epsg_holds_it_equal_to():
    for week in (730, 873, 1150, 1674, 1762, 2139, 2296):
        crs = pyproj.CRS(wgs_84_code(f"WGS84 G{week}"))
        assert crs.name == f"WGS 84 (G{week})"
        group = pyproj.transformer.TransformerGroup(pyproj.CRS(f"EPSG:{crs.to_epsg()}"), CODES[realisation(crs)])
        assert any(f"WGS 84 (G{week}) to {realisation(crs)} (1)" in each.description for each in group.transformers)
    assert realisation_named("WGS 84") == realisation_named("WGS 84 (G1234)") == ""
