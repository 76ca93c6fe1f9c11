"""All that a file shows must count: it is read right, or it is refused with advice that works."""

import gzip
import io
import re
import zipfile

import numpy as np
import pandas as pd
import pyproj
import pytest
import xlsxwriter

from datumgrid import InputError
from datumgrid.geodesy.projection import Projection
from datumgrid.io.points.files import parse_points
from datumgrid.io.points.georeference.assumptions import Assumed
from datumgrid.io.points.georeference.placing import place
from datumgrid.io.points.georeference.table_checks import check_claims
from datumgrid.io.points.options import ReadOptions
from tests.points.test_reader import FRAME, sinex_rows, workbook

UTM = "EPSG:32647"
LAT, LON = np.array([13 + 45 / 60 + 4.5 / 3600, 14 + 6 / 60 + 36 / 3600]), np.array([100.5125, 99.9875])
EAST, NORTH = pyproj.Proj(proj="utm", zone=47, ellps="GRS80")(LON, LAT)
XYZ = pyproj.Transformer.from_crs(7911, 5332).transform(LAT, LON, [12.5, 8.25])
VALUES = {
    "lat": LAT, "lon": LON, "e": EAST, "n": NORTH, "x": XYZ[0], "y": XYZ[1], "z": XYZ[2], "h": [12.5, 8.25],
    "ad": [13, 14], "am": ["45", "06"], "as": ["04.5", "36.0"], "od": [100, 99], "om": [30, 59], "os": [45, 15],
    "adm": ["45.075", "06.6"], "odm": [30.75, 59.25], "latgon": LAT / 0.9, "longon": LON / 0.9, "west": LON - 360,
    "eft": np.array(EAST) * 3937 / 1200, "nft": np.array(NORTH) * 3937 / 1200, "p": ["P1", "P2"],
    "apack": ["13.45045", "14.0636"], "opack": ["100.3045", "99.5915"],
}  # fmt: skip
DMS = "{p},{ad},{am},{as},{od},{om},{os}"


def table(header, row):
    return (header and header + "\n") + "".join(
        row.format(**{k: v[i] for k, v in VALUES.items()}) + "\n" for i in range(2)
    )


def placed(content, crs=None, **options):
    points = parse_points("f", content.encode() if isinstance(content, str) else content, ReadOptions(**options), crs)
    positions = place(points, FRAME, crs and Projection.named(crs), (97, 5, 106, 21))
    check_claims(points, positions, Assumed(FRAME, FRAME, ""))
    return points, positions


def assert_right(content, crs=None, signs=(1, 1), atol=1e-10, **options):
    points, positions = placed(content, crs, **options)
    lon = (positions.lon_deg + 180) % 360 - 180
    np.testing.assert_allclose([positions.lat_deg, lon], [LAT * signs[0], LON * signs[1]], rtol=0, atol=atol)
    return points, positions


@pytest.mark.parametrize(
    "header",
    [
        "Point,Lat Deg,Lat Min,Lat Sec,Lon Deg,Lon Min,Lon Sec",
        "id,LAT_D,LAT_M,LAT_S,LONG_D,LONG_M,LONG_S",
        "id,latd,latm,lats,lond,lonm,lons",
        "id,LatDeg,LatMin,LatSec,LongDeg,LongMin,LongSec",
        "id,LatitudeDegrees,LatitudeMinutes,LatitudeSeconds,LongitudeDegrees,LongitudeMinutes,LongitudeSeconds",
        "id,lat_dd,lat_mm,lat_ss,lon_dd,lon_mm,lon_ss",
        "id,Lat (°),Lat (′),Lat (″),Lon (°),Lon (′),Lon (″)",
        "id,Lat°,Lat',Lat'',Lon°,Lon',Lon''",
        "id,Lat [d],Lat [m],Lat [s],Lon [d],Lon [m],Lon [s]",
        "id,deg_lat,min_lat,sec_lat,deg_lon,min_lon,sec_lon",
        "id,N deg,N min,N sec,E deg,E min,E sec",
        "id,Latitude,Min,Sec,Longitude,Min,Sec",
        "id,Latitude,M,S,Longitude,M.1,S.1",
        "id,Latitude,,,Longitude,,",
        "id,Latitude (DMS),,,Longitude (DMS),,",
        "id,Latitude,Unnamed: 2,Unnamed: 3,Longitude,Unnamed: 5,Unnamed: 6",
        "id,Latitude,field_3,field_4,Longitude,field_6,field_7",
        "id,Latitude,Latitude,Latitude,Longitude,Longitude,Longitude",
        "id,Latitude,,,Longitude,,\n,D,M,S,D,M,S",
        "id,Latitude,,,Longitude\n,°,′,″,°,′,″",
        ",,Latitude,,,Longitude,\nPoint,deg,min,sec,deg,min,sec",
        "id,Lat,Lat,Lat,Lon,Lon,Lon\n,(deg),(min),(sec),(deg),(min),(sec)",
        "Punkt,Breite,,,Länge,,\n,Grad,Min,Sek,Grad,Min,Sek",
        "จุด,ละติจูด (องศา),ละติจูด (ลิปดา),ละติจูด (ฟิลิปดา),ลองจิจูด (องศา),ลองจิจูด (ลิปดา),ลองจิจูด (ฟิลิปดา)",
    ],
)
def test_an_angle_in_three_columns(header):
    text = table(header, DMS)
    rows = [
        [float(c) if re.fullmatch(r"[\d.]+", c) else c or None for c in line.split(",")] for line in text.splitlines()
    ]
    for content in (text, workbook(rows)):
        points, positions = assert_right(content)
        assert points.names.to_pylist() == ["P1", "P2"] and not points.others and not points.findings
        assert "from columns B to G (degrees, minutes, seconds)" in positions.reading


@pytest.mark.parametrize(
    ("header", "row", "signs"),
    [
        ("id,lat,lat_min,lon,lon_min", "{p},{ad},{adm},{od},{odm}", (1, 1)),
        ("id,lat,,lon,", "{p},{ad},{adm},-{od},{odm}", (1, -1)),
        ("id,lat_d,lon_d,lat_m,lon_m,lat_s,lon_s", "{p},{ad},{od},{am},{om},{as},{os}", (1, 1)),
        ("id,lat,,,,lon,,,", "{p},{ad},{am},{as},S,{od},{om},{os},W", (-1, -1)),
        ("id,lat,,,,lon,,,", "{p},S,{ad},{am},{as},E,{od},{om},{os}", (-1, 1)),
        ("id,Lat,,,,Lon,,,\n,N/S,D,M,S,E/W,D,M,S", "{p},S,{ad},{am},{as},W,{od},{om},{os}", (-1, -1)),
        ("id,lat,,,lon,,", "{p},{ad}°,{am}',{as}″ S,{od}°,{om}',{os}″ W", (-1, -1)),
        ("id,lat,,,lon,,", "{p},{ad}S,{am},{as},W{od},{om},{os}", (-1, -1)),
        ("id,lat,,,lon,,", "{p},-{ad},-{am},-{as},{od}.0,{om}.0,{os}", (-1, 1)),
        ("id;lat;;;lon;;", "{p};{ad};{am};{as};{od};{om};{os},0", (1, 1)),
        ("id  Lat Deg  Lat Min  Lat Sec  Lon Deg  Lon Min  Lon Sec", DMS.replace(",", " "), (1, 1)),
        ("id,lat,lon,h,a,b", "{p},{lat},{lon},{h},South,west", (-1, -1)),
        ("E/W,N/S,id,lat,lon", "W,N,{p},{lat},{lon}", (1, -1)),
        ("id,lat,lon,note,hemisphere", "{p},{lat},{lon},x,ใต้", (-1, 1)),
        ("id,lat,lon,quadrant", "{p},{lat},{lon},SW", (-1, -1)),
        ("id,lat,S,lon,W", "{p},-{lat},S,{lon},W", (-1, -1)),
        ("id,GPSLatitudeRef,GPSLatitude,GPSLongitudeRef,GPSLongitude", "{p},S,{lat},E,{lon}", (-1, 1)),
        ("id,lat,lon,lat_sign,lon_sign", "{p},{lat},{lon},-1,1", (-1, 1)),
        ("id,lat,lon,fixed,ns", "{p},-{lat},{lon},N,9", (-1, 1)),
        ("id,Lat (S),Long (°W)", "{p},{lat},{lon}", (-1, -1)),
        ("id,lat,lon", "{p},{lat} South,{lon} West", (-1, -1)),
        ("id,lat,,lon,", "{p},{ad}{adm},S,{od:03}{odm},E", (-1, 1)),
        ("id,lat,lon", "{p},{ad}{adm}N,{od}{odm}W", (1, -1)),
        ("id,lat,lon", "{p},{ad}{am}{as}N,{od:03}{om}{os}E", (1, 1)),
        ("id,lat (ddmm.mmmm),lon (dddmm.mmmm)", "{p},{ad}{adm},{od}{odm}", (1, 1)),
        ("id,lat [gon],lon (grads)", "{p},{latgon},{longon}", (1, 1)),
        ("id,lat,lon\n,gon,gon", "{p},{latgon},{longon}", (1, 1)),
        ("id,lat,lon", "{p},{lat},{west}", (1, 1)),
        ("id,Latitude (WGS 84; decimal degrees),Longitude (dd.dddd) (+E)", "{p},{lat},{lon}", (1, 1)),
        ("id,X (longitude),Y (latitude)", "{p},{lon},{lat}", (1, 1)),
        ("id,POINT_X,POINT_Y", "{p},{lon},{lat}", (1, 1)),
        ("WKT", "POINT ({lon} {lat})", (1, 1)),
        ("id;geom", "{p};Point Z({lon} {lat} 5)", (1, 1)),
        (
            "% a title\n%  GPST  latitude(deg) longitude(deg)  height(m) Q ns",
            "2026/01/05 12:00:00.000 {lat} {lon} {h} 1 9",
            (1, 1),
        ),
        ("Marker2  Lat(deg)  Long(deg)  Hgt(m)  Count  Remark", "{p} {lat} {lon} {h} 12", (1, 1)),
        ("id,E,N,zone,band", "{p},{e},{n},47,P", (1, 1)),
    ],
)
def test_other_layouts(header, row, signs):
    assert_right(table(header, row), signs=signs)


@pytest.mark.parametrize(
    ("header", "row", "columns"),
    [
        ("P,N,E,Z,D", "{p},{n},{e},{h},oak,0.4,tall", None),
        ("", "{p} {n} {e} {h} 2 inch pipe by the gate", "name,northing,easting,-,-"),
        ("Nr;Hochwert [m];Rechtswert [m]", "{p};{n};{e}", None),
        ("จุด,พิกัด N (เมตร),พิกัด E (ม.)", "{p},{n},{e}", None),
        ("id,Easting (US survey feet),Northing (ftUS)", "{p},{eft},{nft}", None),
        ("id,E_usft,N [ft (US)]", "{p},{eft},{nft}", None),
        ("id,Y (Northing),X (Easting UTM 47N)", "{p},{n},{e}", None),
        ("id,a (US ft),b (US ft)", "{p},{nft},{eft}", "northing=2,easting=C"),
        ("id,a (US ft),b (US ft)", "{p},{nft},{eft}", "name,northing,easting"),
        ("", "{p},{n},{e}", "name=A,northing=B,easting=C"),
        ("id,WKT", "{p},POINT({e} {n})", None),
    ],
)
def test_eastings_and_northings(header, row, columns):
    assert_right(table(header, row), UTM, columns=columns)


def test_a_description_keeps_all_its_words():
    text = f"P1,{NORTH[0]},{EAST[0]},5\nP2,{NORTH[1]},{EAST[1]},5,TREE,teak,0.4\n"
    for separator in ", ":
        points, _ = assert_right(text.replace(",", separator), UTM, columns="name,n,e,-,-")
        assert points.others[4][1].to_pylist() == ["", "TREE,teak,0.4".replace(",", separator)]


def test_an_angle_under_one_degree_keeps_its_sign():
    text = "lat,,,lon,,\n-0,30,0,0,-30,0\n"
    assert placed(text)[0].coordinates[:, 0].tolist() == [-0.5, -0.5]


def test_angles_in_parts_with_no_header():
    assert_right(table("", DMS.replace(",", " ")), columns="name,lat,lon")
    assert_right(table("", DMS), columns="name,lat,lat min,lat sec,lon,lon min,lon sec")


def test_gzip_and_parquet():
    text = table("Point,Lat D,Lat M,Lat S,Lon D,Lon M,Lon S", DMS)
    assert_right(gzip.compress(text.encode()))
    assert_right(pd.read_csv(io.StringIO(text)).to_parquet())
    with pytest.raises(InputError, match="gzip file is damaged"):
        placed(gzip.compress(text.encode())[:-9])


def test_gsi():
    def words(width, unit, scale):
        return "".join(
            f"{'*' * (width > 8)}11000{i}+{f'P{i + 1}':0>{width}} 81..0{unit}+{round(EAST[i] * scale):0{width}} "
            f"82..0{unit}+{round(NORTH[i] * scale):0{width}} 83..0{unit}-{1250:0{width}} 71....+{'PIN':0>{width}} \r\n"
            for i in range(2)
        )

    points, _ = assert_right(words(16, 8, 1e5) + "*410003+0000000000000013 \r\n", UTM)
    assert (
        points.names.to_pylist() == ["P1", "P2"] and points.height_m is None and "(line 3)" in points.findings[0].text
    )
    assert [(heading, column[0].as_py()) for heading, column in points.others.values()] == [
        ("elevation [m]", "-0.01250"),
        ("gsi_71", "PIN"),
    ]
    assert_right(words(16, 1, 1e3 / 0.3048), UTM, atol=1e-8)
    short = parse_points("f", b"110001+0000A110 81..00+00005387 82..06-00000992\n", ReadOptions())
    assert short.coordinates[:, 0].tolist() == [5.387, -0.0992]


@pytest.mark.parametrize(
    ("header", "row", "options", "message"),
    [
        ("id,lat,a,b,lon,c,d", DMS, {}, "may hold their minutes"),
        ("id,lat,lon,type,other", "{p},{lat},{lon},x,S", {}, "may hold the hemisphere"),
        ("id,lat,lon", "{p},{ad}{adm},{od}{odm}", {}, "DDMM.mmm"),
        ("id,lat (DD.MMSS),lon", "{p},{apack},{opack}", {}, "packed"),
        ("Angles as ddd.mmss\nid,lat,lon", "{p},{apack},{opack}", {}, "packed"),
        ("id,X,Y,Z,lat,lon", "{p},{x},{y},{z},{apack},{opack}", {}, "packed"),
        ("id,lat,lon,E,N", "{p},{apack},{opack},{e},{n}", {}, "packed"),
        ("id,lat,lon,X,Y", "{p},{apack},{opack},{n},{e}", {}, "packed"),
        ("id,lat,lon,E,N,zone", "{p},{apack},{opack},{e},{n},47", {}, "packed"),
        ("id,lat,lon,E,N,zone", "{p},{lat},{lon},{e},{n},48", {}, "km from 'E', 'N'"),
        ("id,lat,lon,wkt", "{p},{lat},{lon},POINT (100 10)", {}, "km from 'wkt'"),
        ("id,lat,lon,lat,lon", "{p},{lat},{lon},1,2", {}, "could be the latitude"),
        ("id,lat,lat,lon,lon", "{p},{lat},1,{lon},2", {}, "could be the latitude"),
        ("id,lat,lon,lat,lon", "{p},{lat},{lon},1,2", {"columns": "lat=lat,lon=lon"}, "fits columns B and D"),
        ("id,lat (raw),lon (raw)", "{p},{lat},{lon}", {}, "do not understand 'raw'"),
        ("id,lat,lon,NS", "{p},-{lat},{lon},N", {}, "at odds"),
        ("id,E (links),N (links)", "{p},{e},{n}", {"crs": UTM}, "do not understand 'links'"),
        ("id,E,N,zone", "{p},{e},{n},residential", {"crs": UTM}, "not a UTM zone"),
        ("id,X,Y", "{p},{e},{n}", {"crs": UTM}, "either way round"),
        ("id,X,Y,Z", "{p},{e},{n},{h}", {"crs": UTM}, "not a geocentric"),
        ("Units: US survey feet\nid,E,N", "{p},{eft},{nft}", {"crs": UTM}, "were read in another unit"),
        ("id,E (feet),N (feet)", "{p},{eft},{nft}", {"crs": UTM}, "international feet"),
    ],
)
def test_a_doubt_is_named_and_its_advice_works(header, row, options, message):
    text = table(header, row)
    try:
        said = " ".join(map(str, placed(text, **options)[0].findings))
    except InputError as error:
        said = str(error).splitlines()[0]
    assert message in said
    advice = [{"columns": each} for each in re.findall(r"--columns '(.*?)'", said)]
    outcomes = [
        placed(text, **options | each)[1] for each in advice + [{"packed_dms": True}] * ("--packed-dms" in said)
    ]
    assert any(np.allclose([np.abs(each.lat_deg), each.lon_deg], [LAT, LON], rtol=0, atol=1e-10) for each in outcomes)


@pytest.mark.parametrize(
    ("content", "columns", "message"),
    [
        ("id,lat,,,lon,,\nP1,13,61,0,100,0,0\nP2,13,1,0,100,0,0\n", None, "line 2.*60 or more"),
        ("id,lat,,,lon,,\nP1,13,1,,100,0,0\nP2,13,1,0,100,0,0\n", None, "line 2.*lacks one of its parts"),
        ("id,lat d,lat m,lon d,lon m\nP1,13,1,100,0\nP2,13.5,1,100,0\n", None, "line 3.*not an angle"),
        ("id,,Latitude,,,Longitude,\nP1,13,45,4,100,30,45\n", None, "may hold|minutes"),
        ("id,lat,NS,lon\nP1,13.5,S,100.5\nP2,13.5,,100.5\n", None, "line 3: latitude hemisphere is empty"),
        ("id,lat,lon,lon_dir\nP1,13.5,100.5,O\n", None, "'O' is not E or W"),
        ("P1,13,75,100,5\n", "name,lat,lon", "more numbers follow"),
        ("P1,13,45,4.5,100,30,45\n", "name,lat,lon", "more numbers follow"),
        ("P1,1,520,727.41,663,510.49\n", "name,n,e", "line 1.*too far along"),
        ("A 13.5 100.5\nBM 12 13.6 100.6\nC 13.7 100.7\n", "name,lat,lon", "line 2"),
        ("BM 1 13.5 100.5\nBM 2 13.6 100.6\n", "name,lat,lon", "line 1.*too far along"),
        (
            "A 1520727.4 663510.4 5.5 pin\nBM 2 1520728.4 663511.4 5.5\nC 1520729.4 663512.4 5.5 pin\n",
            "name,n,e,-,-",
            "line 2",
        ),
        ("id,lat,lon,h,note\nP1,13.5,100.5,12,5,fence\n", None, "line 2: 6 values"),
        ("id,lat,lon,h (ft)\nP1,13.5,100.5,12 m\n", None, "in metres, under a heading in ft"),
        ('id,WKT\nP1,"LINESTRING (1 2, 3 4)"\n', None, "line 2.*not a POINT"),
        (
            workbook([["P0", 13.5, 100.5], ["id", "lat", "lon"], ["P1", 13.5, 100.5]]),
            None,
            "row 1: a point stands above",
        ),
        (workbook([["id", "lat", "lon"], ["P1", 13.5, 100.5], ["=A2", "=B2", "=C2"]]), None, "row 3.*save it again"),
        (b"00NMSDR33 V04-04.02    \r\n08TP", None, "SDR33.*export"),
        (b"     3.04           OBSERVATION DATA    M                   RINEX VERSION / TYPE\n", None, "RINEX"),
        (b"$GPGGA,123519,4807.038,N", None, "NMEA log"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_right_is_refused(content, columns, message):
    with pytest.raises(InputError, match=message):
        placed(content, UTM if columns and ",n," in columns else None, columns=columns)


@pytest.mark.parametrize(
    ("member", "message"), [("doc.kml", "KMZ.*export"), ("META-INF/manifest.xml", "ODS.*Save it as")]
)
def test_an_archive_is_named(member, message):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        archive.writestr(member, "")
    with pytest.raises(InputError, match=message):
        placed(content.getvalue())


def test_a_formula_saved_as_zero_is_refused_and_a_worked_one_is_read():
    def book(value):
        with xlsxwriter.Workbook(content := io.BytesIO()) as file:
            sheet = file.add_worksheet()
            sheet.write_row(0, 0, ["lat", "lon", "h"])
            sheet.write_row(1, 0, [13.5, 100.5])
            sheet.write_formula(1, 2, "=5+2", None, value)
        return content.getvalue()

    assert placed(book(7))[0].height_m.tolist() == [7]
    with pytest.raises(InputError, match="C2 has no saved value"):
        placed(book(0))


@pytest.mark.parametrize(
    ("title", "headings", "crs"),
    [
        *(
            ("", each, None)
            for each in ("Height (AMSL)", "height (m ASL)", "Ht (m a.s.l.)", "H_m", "Hgt (yd)", "height_yd", "Höhe")
        ),
        ("", "HT,HI", None),
        ("", "HT,Elevation", None),
        ("", "height,vertical datum", None),
        ("# Heights are above mean sea level\n", "height", None),
        ("Geoid model: EGM96\n", "height", None),
        ("% (lat/lon/height=WGS84/geodetic,Q=1:fix)\n", "height(m)", None),
        ("", "height", "EPSG:32647+6360"),
    ],
)
def test_a_doubtful_height_passes_through_until_the_advice_is_taken(title, headings, crs):
    text = table(f"{title}id,E,N,{headings}", "{p},{e},{n},{h}" + ",NAVD88" * headings.count(","))
    points, _ = placed(text, crs or UTM)
    assert points.height_m is None and points.others[3][1].to_pylist() == ["12.5", "8.25"]
    advice = re.search(r"--columns '(.*?)'", points.findings[0].text)[1]
    assert placed(text, crs or UTM, columns=advice)[0].height_m[0] == pytest.approx(
        12.5 * (1200 / 3937 if crs else 1), abs=1e-9
    )


@pytest.mark.parametrize(
    ("title", "headings"),
    [
        ("", "h,H"),
        ("", "Height (ellipsoidal),Elevation"),
        ("Geoid model: EGM96\n", "Ellip. Height [m],Ortho. Height [m]"),
        ("% (lat/lon/height=WGS84/ellipsoidal)\n% elev mask : 15.0 deg\n", "height(m),Q"),
    ],
)
def test_a_plain_height_is_read_without_remark(title, headings):
    points, positions = placed(table(f"{title}id,lat,lon,{headings}", "{p},{lat},{lon},{h},1"))
    assert points.height_m.tolist() == [12.5, 8.25] and not points.findings
    assert (
        positions.reading
        == "Read 2 points: latitude and longitude from columns B and C (decimal degrees); ellipsoidal height from D (m)"
    )


@pytest.mark.parametrize(
    ("text", "word"),
    [
        (table("id,lat,lon,height,elevation", "{p},{lat},{lon},{h},1"), "'elevation' was not"),
        ("id,lat,lon\nA,13.5,100.5\nB,14,101\nid,lat,lon\nA,13.500001,100.5\nB,14.000001,101\n", "two tables"),
        (table("id,lat,lon", "#{p},{lat},{lon}") + "P3,13.5,100.5", "may hold a point"),
        ("lat,lon,n1\n13,100,30\n", "was not read as minutes"),
        (
            "lat,lon\n" + "".join(f"{8 + n}.{5 * n + 1:02},{98 + n % 5}.{59 - 3 * n}\n" for n in range(10)),
            "--packed-dms",
        ),
        ("lat,lon\n" + "".join(f"{8 + n}.{5 * n + 1:02}87,{98 + n % 5}.{59 - 3 * n}\n" for n in range(10)), "dd.mm"),
        (table("id,lat,lon,X,Y,Z", "{p},{lat:.3f},{lon:.3f},{x},{y},{z}"), "'lat', 'lon' are rounded"),
        (table("id,lat,lon,h,X,Y,Z", "{p},{lat},{lon},40,{x},{y},{z}"), "may not be ellipsoidal"),
        (table("id,lat,lon,shape", '{p},{lat},{lon},"POLYGON ((0 0, 0 1, 1 1, 0 0))"'), "keeps the old positions"),
    ],
    ids=lambda value: value[:30],
)
def test_what_draws_a_finding(text, word):
    assert word in " ".join(map(str, placed(text)[0].findings))


def test_two_monuments_under_one_site_code():
    rows = sinex_rows("BKK1", 1, 1132000) + sinex_rows("BKK1", 1, 1132001).replace("  A ", "  B ")
    points, _ = placed(f"%=SNX\n+SOLUTION/ESTIMATE\n{rows}{sinex_rows('BKK2', 1, 1132002)}-SOLUTION/ESTIMATE\n")
    assert points.names.to_pylist() == ["BKK1_A", "BKK1_B", "BKK2"] and not points.others
    assert points.coordinates[0].tolist() == [-1132000, -1132001, -1132002]


def test_a_heading_that_names_another_zone():
    (finding,) = placed(table("id,E (zone 48),N", "{p},{e},{n}"), crs=UTM)[0].findings
    assert finding.name == "zone" and "names zone 48" in finding.text


def test_what_the_user_has_settled_or_is_merely_repeated_draws_no_finding():
    assert placed(table("", DMS), columns="name,lat,-,-,lon,-,-")[0].findings == []
    assert "two-tables" not in [each.name for each in placed(table("id,lat,lon", "{p},{lat},{lon}") * 2)[0].findings]


@pytest.mark.parametrize("decimals", [2, 4, 7])
def test_decimal_degrees_are_not_taken_for_packed_angles(decimals):
    random = np.random.default_rng(decimals)
    surveys = [random.uniform([6, 98], [20, 105]) + random.normal(0, size, (12, 2)) for size in [0.001, 0.1, 1] * 20]
    grids = [[(lat + part, lon + part) for lat in range(6, 21) for lon in range(97, 106)] for part in (0.25, 0.5)]
    for points in surveys + grids:
        text = "lat,lon\n" + "".join(f"{lat:.{decimals}f},{lon:.{decimals}f}\n" for lat, lon in points)
        assert placed(text)[0].findings == []
