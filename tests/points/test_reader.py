"""Point files as people save them."""

import datetime
import io
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from datumgrid import InputError
from datumgrid.files import MAX_FILE_BYTES
from datumgrid.geodesy.frames import Frame
from datumgrid.geodesy.projection import Projection
from datumgrid.io.points import limits
from datumgrid.io.points.files import parse_points, read_points
from datumgrid.io.points.georeference.placing import place
from datumgrid.io.points.options import ReadOptions
from datumgrid.io.points.parse.angles import format_dms, parse_angle

CLEAN = "name,lat,lon,height\nP1,13.75,100.5,12.25\nP2,-0.5,-70.25,1234.5\n"
FRAME = Frame("GRS80", "EPSG:8999")


def read(content, **options):
    return parse_points("f.csv", content.encode() if isinstance(content, str) else content, ReadOptions(**options))


def workbook(*sheets, formats=()):
    book = openpyxl.Workbook()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
        for cell, number_format in formats:
            sheet[cell].number_format = number_format
    book.save(content := io.BytesIO())
    return content.getvalue()


ROWS = [["name", "lat", "lon", "height"], ["P1", 13.75, 100.5, 12.25], ["P2", -0.5, -70.25, 1234.5]]
SAME_AS_CLEAN = {
    **{encoding: CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    **{f"separator {sep!r}": CLEAN.replace(",", sep) for sep in (";", "\t", " ", "    ", "|", ", ", " ; ")},
    **{f"line end {end!r}": CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", ",\n", "\n\n", "\n,,,\n")},
    "no last line end": CLEAN.strip(),
    "titles": "Survey of 2026, lat lon and more\nsep=,\n\n" + CLEAN,
    "comments": "# lat, lon in degrees\n" + CLEAN.replace("P2", "# it's 5\" deep\n// note\nP2"),
    "commented header": "# Survey\n# " + CLEAN,
    "joined files": CLEAN.replace("P2", "\ufeffname,lat,lon,height\nP2"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": 'name,lat,lon,height\nP1,"13,75","100,5","12,25"\nP2,"-0,5","-70,25","1.234,5"\n',
    "thousands": CLEAN.replace("1234.5", '"1,234.5"'),
    "direction marks": CLEAN.replace("13.75", "\u200e13.75\u200f")
    .replace("P1", "\u202aP1")
    .replace("lat", "\u200blat"),
    "leica": "Point Id\tWGS84 Longitude [°]\tWGS84 Latitude [°]\tOrtho. Height [m]\tEllip. Height [m]\n"
    "P1\t100° 30' 00.0\" E\t13° 45' 00.0\" N\t40\t12.25\nP2\t70° 15' 00.0\" W\t0° 30' 00.0\" S\t7\t1234.5\n",
    "thai": CLEAN.replace("name,lat,lon,height", "หมุด,ละติจูด,ลองจิจูด,ความสูง").encode("cp874"),
    "western": CLEAN.replace("13.75", "13°45’00”").encode("cp1252"),
    "spaces everywhere": "Point Id  Lat [°]  Lon [°]  Ellip. Height [m]\n"
    "P1 13 45 00.0 N 100 30 00.0 E 12.25\nP2 -0 30 00 -70 15 00 1234.5\n",
    "kilometres": "name,lat,lon,height [km]\nP1,13.75,100.5,0.01225\nP2,-0.5,-70.25,1.2345\n",
    "row of units": "name,lat,lon,height\n-,-,(°),cm\nP1,13.75,100.5,1225\nP2,-0.5,-70.25,123450\n",
    "row of no units": CLEAN.replace("P1", ",-,-,\nP1"),
    "workbook": workbook([["Notes"]], [["Survey"], [], *ROWS]),
    "parquet": pd.DataFrame(ROWS[1:], columns=ROWS[0]).to_parquet(),
}


@pytest.mark.parametrize("form", SAME_AS_CLEAN)
def test_an_ordinary_file_reads_like_a_clean_one(form):
    points = read(SAME_AS_CLEAN[form])
    assert points.names.to_pylist() == ["P1", "P2"]
    np.testing.assert_allclose(
        [*points.coordinates, points.height_m], [[13.75, -0.5], [100.5, -70.25], [12.25, 1234.5]], rtol=1e-14
    )


@pytest.mark.parametrize(
    ("text", "value"),
    [
        *((text, 13 + 53 / 60 + 52.22382 / 3600) for text in (
            "13 53 52.22382", "13° 53' 52.22382\" N", "13°53′52.22382″N", "13:53:52.22382", "N13 53 52.22382",
            "13º53’52,22382”",
            "13 53.870397", "13°53.870397'N", "๑๓ ๕๓ ๕๒.๒๒๓๘๒", "13d53m52.22382s",
            "13-53-52.22382", "13°53'52.22382''", "+13.89783995",
        )),
        *((text, -0.5) for text in ("-0 30 00", "0 30 00 S", "S0 30", "−0.5", "0.5°s", "0d30m0sS", "-5e-1")),
    ],
)  # fmt: skip
def test_angles(text, value):
    assert parse_angle(text, "latitude") == pytest.approx(value, abs=1e-12)
    assert read(f"lat\tlon\n{text}\t100").coordinates[0, 0] == pytest.approx(value, abs=1e-12)


def test_angles_are_written_with_their_sign_and_never_60_seconds():
    assert [format_dms(value) for value in (-0.5, 13.99999999999, -1e-13)] == [
        "-0 30 00.00000",
        "14 00 00.00000",
        "0 00 00.00000",
    ]


def test_packed_angles_only_on_request():
    assert read("lat,lon\n20.2,100.3000", packed_dms=True).coordinates[:, 0] == pytest.approx(
        [20 + 1 / 3, 100.5], abs=1e-13
    )
    assert read("lat,lon\n20.2,100.3000").coordinates[:, 0].tolist() == [20.2, 100.3]
    many = "lat,lon\n" + "".join(f"13.{n:02d}2731,100.{n:02d}4117\n" for n in range(10, 20))
    assert "--packed-dms" in read(many).findings[0].text


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("name,lat,lon\nP1,-13 45 00 N,100", "line 2: latitude '-13 45 00 N' has both a sign"),
        ("name,lat,lon\n\n# note\nP1,13 61 00,100", "line 4: latitude '13 61 00' has 60"),
        ("name,lat,lon\nP1,13 45 00 E,100", "line 2.*marked E"),
        ("name,lat,lon\nP1,13.5 45,100", "line 2.*not an angle"),
        ('name,lat,lon\nP1,13°30",100', "line 2.*not an angle"),
        ("name,lat,lon\nP1,100.5,13.75", "line 2.*look swapped"),
        ("name,lat,lon\nP1,13,400", "line 2: longitude"),
        ("name,lat,lon\nP1,nan,inf", "latitude 'nan'.*\n.*longitude 'inf'"),
        ("name,lat,lon\nP1,,100", "line 2: latitude is empty"),
        ("name,lat,lon\nP1,13,75,100,5", "line 2: 5 values stand under 3 headings"),
        ("name,lat,lon,h\nP1,13,100,5\nP2,13,10", "line 3: the file ends in the middle"),
        ('lat,lon,note\n13,100,"a\n14,101,b\n', "line 2: a quote opens"),
        ("P0,13,100\nname,lat,lon\nP1,13,100", "line 1: a point stands above the header"),
        ("P1,13.75,100.5\n", "found no header.*--columns"),
        ("name,X,Y\nP1,667234,1536970", "either way round"),
        ("name,X,Y,Z\nP1,667234,1536970,12", "not a geocentric position"),
        ("name,lat,lon,latitude\nP1,13,100,14", "both .* could be the latitude"),
        ("name,lat,lon (W)\nP1,13,-100", "negative under the heading"),
        ("name,lat [mil],lon [mil]\nP1,13,100", "do not understand 'mil'"),
        ("name,lat (DD.MMSS),lon\nP1,13.3,100", "--packed-dms"),
        ("name,lat,NS,lon\nP1,-13,N,100", "hemisphere"),
        ('name,E,N\nP1,"667,234","536,970"', "could be 667234 or 667.234.*--decimal"),
        ("name;lat;lon;h\nP1;13,5;100,5;1.234", "could be 1.234 or 1234"),
        ("name,lat,lon,h\nP1,13,100,1e9", "not a height"),
        ("name,E,N\nP1,1,2\nP2,1,2\nTotal,2,4", "line 4: a row headed 'Total'"),
        ("name code lat lon h\nP1 48.1 9.2 55.0\n", "line 2: 4 values .* which is missing"),
        ("name,lat,lon\nP1,-,-\nP2,13,100", "line 2: latitude '-'"),
        ("", "empty"),
        ("name,lat,lon\n", "holds no points"),
        (b"PK\x03\x04 cut short", "not a readable workbook"),
        (b"\xd0\xcf\x11\xe0", "old .xls"),
        (workbook(ROWS, ROWS), "several sheets.*--sheet"),
        (workbook([ROWS[0], ["P1", datetime.time(13, 45), 100]]), "row 2: Excel has made lat a date or time"),
    ],
    ids=lambda value: value if isinstance(value, str) else "bytes",
)
def test_a_wrong_or_doubtful_file_is_refused(content, message):
    with pytest.raises(InputError, match=message) as caught:
        read(content)
    assert str(caught.value).startswith("f.csv")


@pytest.mark.parametrize(
    "text", ["1 536 970,428", "1\u00a0536\u00a0970.428", "1.536.970,428", "1'536'970.428", "1536970.428 m"]
)
def test_grouped_digits(text):
    assert read(f"E;N\n1;{text}").coordinates[1, 0] == 1536970.428


@pytest.mark.parametrize(("name", "encoding"), [("镣巢搬甫", "gbk"), ("Привет", "cp1251"), ("Győr", "cp1250")])
def test_another_code_page_changes_no_number_and_the_guess_is_named(name, encoding):
    points = read(f"name,lat,lon\n{name},13,100".encode(encoding))
    assert points.coordinates[:, 0].tolist() == [13, 100]
    assert re.fullmatch(r"read as cp(874|1252)\. .*--encoding\.", points.findings[0].text)


def test_a_named_encoding_that_does_not_fit_is_refused():
    mixed = "name,lat,lon\nJosé,13,100\n".encode() + "René,13,100".encode("cp1252")
    with pytest.raises(InputError, match=r"line 3.*--encoding"):
        read(mixed, encoding="utf-8")


def test_options_settle_doubts():
    assert read('name,E,N\nP1,"667,234","536,970"', decimal="point").coordinates[:, 0].tolist() == [667234, 536970]
    assert read("name,lat,lon\nПривет,13,100".encode("cp1251"), encoding="cp1251").names.to_pylist() == ["Привет"]
    assert read("Title\nP1,100.5,13.75,x\n", columns="name,lon,lat").coordinates[:, 0].tolist() == [13.75, 100.5]
    assert read("name,X,Y\nP1,2,1", columns="easting=Y,northing=X").coordinates[:, 0].tolist() == [1, 2]
    assert len(read(workbook(ROWS, ROWS[:2]), sheet="Sheet2")) == 1


def test_bad_rows_come_together_by_their_cause():
    with pytest.raises(InputError) as caught:
        read("name,lat,lon\n" + "P,x,100\n" * 25 + "P,13,\n")
    lines = str(caught.value).splitlines()
    assert (
        len(lines) == 2 and "line 2:" in lines[0] and "in 25 rows: also line 3," in lines[0] and "line 27" in lines[1]
    )


def test_names_stay_text():
    names = ["0012", "1E5", "NA", "8ข-4805", "หมุดหลักเขต", "#12", "=1+1"]
    text = "name,lat,lon\n" + "".join(f" {name} ,13,100\n" for name in names)
    assert read(text).names.to_pylist() == read(text.encode("cp874")).names.to_pylist() == names
    assert read(workbook([ROWS[0], [12, 13, 100]], formats=[("A2", "0000")])).names.to_pylist() == ["0012"]


@pytest.mark.parametrize("heading", ["Ortho. Height [m]", "elevation", "H", "height (MSL)", "Z"])
def test_an_orthometric_height_is_passed_through(heading):
    points = read(f"name,lat,lon,{heading}\nP1,13,100,5")
    assert points.height_m is None and points.others[3][0] == heading and heading in points.findings[0].text
    assert read(f"name,lat,lon,{heading}\nP1,13,100,5", columns=f"height={heading}").height_m.tolist() == [5]


def test_markers_of_no_height():
    assert np.isnan(read("lat,lon,h\n13,100,-99999\n13,100,N/A\n13,100,\n13,100,-99999.000\n").height_m).all()


@pytest.mark.parametrize(
    ("zone", "northing", "span", "sign"),
    [
        ("47", 1.5e6, (5, 21), 1),
        ("47P", 1.5e6, None, 1),
        ("47", 7e6, (-40, -10), -1),
        ("47S", 4e6, (30, 45), 1),
        ("47S", 7e6, (-40, -10), -1),
        ("47 south", 7e6, None, -1),
    ],
)
def test_the_hemisphere_of_a_zone(zone, northing, span, sign):
    positions = place(read(f"E,N,zone\n500000,{northing},{zone}"), FRAME, None, span and (-180, span[0], 180, span[1]))
    assert np.sign(positions.lat_deg[0]) == sign and positions.lon_deg[0] == pytest.approx(99, abs=1e-9)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("E,N\n5e5,1e6", "--projection"),
        ("E,N,zone\n5e5,1e6,61", "not a UTM zone"),
        ("E,N,zone\n5e5,4e6,47S", "hemisphere open"),
    ],
)
def test_eastings_that_cannot_be_placed(content, message):
    with pytest.raises(InputError, match=message):
        place(read(content), FRAME, None, None)


def test_a_heading_in_metres_under_a_projection_in_feet():
    wyoming_feet = Projection.named("EPSG:3736")
    metres, feet = (
        place(read(text), FRAME, wyoming_feet, None) for text in ("E [m],N [m]\n240000,120000", "E,N\n787400,393700")
    )
    assert (metres.lat_deg, metres.lon_deg) == (
        pytest.approx(feet.lat_deg, abs=1e-11),
        pytest.approx(feet.lon_deg, abs=1e-11),
    )


def sinex_rows(site, solution, x):
    values = {
        "STAX": f"-.{x}00000000E+07",
        "STAY": "0.609200000000000E+07",
        "STAZ": "0.150400000000000E+07",
        "VELX": "-.300000000000000E-01",
    }
    return "".join(
        f"     1 {kind}   {site}  A {solution:4} 25:333:43200 m    2 {value} .100000E-02\n"
        for kind, value in values.items()
    )


def test_sinex_takes_the_last_estimate_and_never_the_apriori():
    estimates = sinex_rows("BKK1", 1, 1132000) + sinex_rows("BKK1", 2, 1132001)
    text = f"%=SNX 2.02\n+SOLUTION/APRIORI\n{sinex_rows('BKK1', 9, 1139999)}-SOLUTION/APRIORI\n"
    text += f"+SOLUTION/ESTIMATE\n*INDEX\n{estimates}"
    points = read(text + "-SOLUTION/ESTIMATE\n%ENDSNX\n")
    assert points.coordinates.T.tolist() == [[-1132001, 6092000, 1504000]]
    assert "of several solutions for BKK1" in points.findings[0].text
    with pytest.raises(InputError, match="never ends"):
        read(text)


def test_bernese_skips_what_was_not_estimated():
    head = "Title\n-----\nLOCAL GEODETIC DATUM: IGS14\n\n"
    head += "NUM  STATION NAME           X (M)          Y (M)          Z (M)     FLAG\n\n"
    xyz = f"{-1132000:15.5f}{6092000:15.5f}{1504000:15.5f}"
    points = read(f"{head}  1  {'BKK1 21904M001':16}{xyz}    A\n  2  {'BKK2':16}{xyz}\n")
    assert points.names.to_pylist() == ["BKK1"] and "skipped BKK2" in points.findings[0].text
    assert points.coordinates.T.tolist() == [[-1132000, 6092000, 1504000]]
    with pytest.raises(InputError, match=r"line 7.*not in their columns"):
        read(f"{head} 1 {'BKK1':16}{xyz}    A\n")


def test_limits(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="over the limit of 2 GiB"):
        read_points(tmp_path / "huge.csv", ReadOptions())
    with pytest.raises(InputError, match="line 4: the line is longer"):
        read(CLEAN + "x" * (limits.MAX_LINE_BYTES + 1))
    with pytest.raises(InputError, match="rows is over the limit"):
        read(CLEAN + "\n" * limits.MAX_ROWS)
    content = io.BytesIO(workbook(ROWS))
    with zipfile.ZipFile(content, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", b" " * 50_000_000)
    with pytest.raises(InputError, match="unpacks to"):
        read(content.getvalue())
