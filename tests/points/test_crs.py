"""The whole CRS counts: its axes, unit, meridian and zone. pyproj is the judge."""

import io
import random
import sqlite3
from pathlib import Path

import numpy as np
import pyproj
import pytest

from datumgrid import InputError
from datumgrid.geodesy.crs import parse_crs
from datumgrid.geodesy.datum_names import Fit, Mention
from datumgrid.geodesy.frames import Frame
from datumgrid.geodesy.projection import Projection
from datumgrid.io.points.extract.writer import OutputColumn, write_stream
from datumgrid.io.points.files import parse_points
from datumgrid.io.points.georeference.placing import place
from datumgrid.io.points.options import ReadOptions
from tests.support import apart_m


def placed(text, crs):
    points = parse_points("f", text.encode(), ReadOptions(), crs)
    return place(points, Frame("", crs), Projection.named(crs), None)


def sample_of_proj():
    """Two CRSs of each projection method, each coordinate system (axes and unit) and each meridian."""
    query = """
        select p.auth_name || ':' || p.code, c.method_code, p.coordinate_system_code, d.prime_meridian_code
        from projected_crs p
        join conversion_table c on (c.auth_name, c.code) = (p.conversion_auth_name, p.conversion_code)
        join geodetic_crs g on (g.auth_name, g.code) = (p.geodetic_crs_auth_name, p.geodetic_crs_code)
        join geodetic_datum d on (d.auth_name, d.code) = (g.datum_auth_name, g.datum_code)
        where p.auth_name in ('EPSG', 'ESRI', 'IGNF') and not p.deprecated order by 1"""
    database = sqlite3.connect(f"file:{Path(pyproj.datadir.get_data_dir(), 'proj.db')}?mode=ro", uri=True)
    groups, seeded = {}, random.Random(0)
    for code, *traits in database.execute(query):
        for trait in enumerate(traits):
            groups.setdefault(trait, []).append(code)
    return sorted({code for codes in groups.values() for code in seeded.sample(codes, min(2, len(codes)))})


def test_a_point_read_and_written_back_agrees_with_pyproj_or_is_refused():
    seeded, refused, codes = random.Random(1), [], sample_of_proj()
    for code in codes:
        crs = pyproj.CRS(code).to_2d()
        west, south, east, north = pyproj.CRS(code).area_of_use.bounds
        lat = south + seeded.uniform(0.4, 0.6) * (north - south)
        lon = west + seeded.uniform(0.4, 0.6) * ((east - west) % 360 or 360)
        base, meridian = crs.geodetic_crs, crs.prime_meridian
        unit_rad, start_rad = (
            base.axis_info[0].unit_conversion_factor,
            meridian.longitude * meridian.unit_conversion_factor,
        )
        angles = {"north": np.radians(lat) / unit_rad, "east": (np.radians(lon) - start_rad) / unit_rad}
        try:
            theirs = pyproj.Transformer.from_crs(base, crs).transform(
                *(angles[a.direction] for a in base.axis_info[:2])
            )
        except pyproj.exceptions.ProjError:
            theirs = 1000.0, 1000.0
        # The axes' names are an account of them apart from their directions, which the product goes by.
        by_name = {
            "east" if a.name[:4] in ("East", "West") else "north": v for a, v in zip(crs.axis_info, theirs, strict=True)
        }
        try:
            positions = placed("E,N\n{east!r},{north!r}".format(**by_name), code)
        except InputError:
            refused.append(code)
            continue
        assert apart_m(lat, lon, positions.lat_deg[0], positions.lon_deg[0]) < 1e-4, code
        ours = positions.projection.project(Frame("", code), positions.lat_deg, positions.lon_deg)
        columns = [OutputColumn(*each, 6) for each in zip(positions.projection.headings, ours, strict=True)]
        write_stream(text := io.BytesIO(), [columns])
        back = parse_points("f", text.getvalue(), ReadOptions(), code).coordinates[:, 0]
        assert np.hypot(*(back - [by_name["east"], by_name["north"]])) * positions.projection.unit_m < 1e-4, code
    assert len(codes) > 120 and len(refused) < 0.1 * len(codes), refused


@pytest.mark.parametrize(
    ("code", "text", "lat", "lon"),
    [
        ("EPSG:5513", "E,N\n703105.690,1058219.601", 50, 15),
        ("EPSG:5513", "southing,westing\n1058219.601,703105.690", 50, 15),
        ("EPSG:27572", "E,N\n611964.314,2422402.963", 48.8, 2.5),
    ],
)
def test_published_positions(code, text, lat, lon):
    positions = placed(text, code)
    assert apart_m(lat, lon, positions.lat_deg[0], positions.lon_deg[0]) < 0.001


@pytest.mark.parametrize(
    ("code", "sister", "zones", "lat", "lon"),
    [
        ("EPSG:7855", "EPSG:7856", (55, 56), -33, 151),
        ("EPSG:4647", "EPSG:5650", (32, 33), 52, 13),
        ("EPSG:32167", "EPSG:4438", (17, 18), 40, -77),
        ("+proj=utm +zone=47 +ellps=GRS80 +units=ft", "+proj=utm +zone=48 +ellps=GRS80 +units=ft", (47, 48), 15, 103),
    ],
)
def test_each_row_in_its_own_zone(code, sister, zones, lat, lon):
    lons = [lon - 4, lon]
    rows = [pyproj.Proj(crs)(each, lat) for crs, each in zip((code, sister), lons, strict=True)]
    positions = placed(
        "E,N,zone\n" + "".join(f"{e},{n},{zone}\n" for (e, n), zone in zip(rows, zones, strict=True)), code
    )
    np.testing.assert_allclose([positions.lat_deg, positions.lon_deg], [[lat] * 2, lons], rtol=0, atol=1e-9)
    np.testing.assert_allclose(
        positions.projection.project(Frame("", code), positions.lat_deg, positions.lon_deg).T, rows, rtol=0, atol=1e-4
    )


@pytest.mark.parametrize(
    ("code", "text", "message"),
    [
        ("EPSG:4647", "E,N\n33400000,5800000", "does not start with its zone"),
        ("EPSG:4647", "E,N,zone\n400000,5800000,32", "does not start with its zone"),
        ("EPSG:31467", "E,N,zone\n3500000,5400000,3\n4500000,5400000,4", "each zone its own file"),
        ("EPSG:32647", "westing,southing\n500000,1500000", "counts west"),
        ("ESRI:37225", "lat,lon\n36.5,10.5", "could be those or degrees"),
    ],
)
def test_what_does_not_fit_the_crs_is_refused(code, text, message):
    with pytest.raises(InputError, match=message):
        points = parse_points("f", text.encode(), ReadOptions(), code)
        place(points, Frame("", code), Projection(parse_crs(code)), (5, 30, 12, 38))


def test_only_a_foreign_datum_is_named():
    def named(code, own):
        datum = Mention.of_crs(code)
        return "" if datum.is_plain_wgs_84 or datum.fit(Frame("it", own)) > Fit.NONE else datum.name

    assert named("EPSG:24047", "EPSG:8998") == "Indian 1975"
    assert "Everest" in named("+proj=utm +zone=47 +ellps=evrst30", "EPSG:8998")
    assert named("EPSG:26913", "EPSG:8998") == "NAD83"
    for code in ("EPSG:32647", "EPSG:3857", "+proj=utm +zone=47 +ellps=GRS80", "EPSG:27572"):
        assert named(code, "EPSG:4275") == ""
    assert named("EPSG:26713", "EPSG:4267") == ""
