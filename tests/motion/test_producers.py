"""Series and catalogues as their producers lay them out. The values are made up."""

import numpy as np
import pandas as pd
import pyproj
import pytest

from tests.motion.made_up import GEOD, QUAKE_YEAR, positions, write_weeks
from tests.motion.test_reading import WEEKS, observed, refusal

TO_XYZ = pyproj.Transformer.from_crs("EPSG:7912", "EPSG:7789")
WGS_84 = pyproj.Geod(ellps="WGS84")
HALF_A_DAY_YEARS = 0.5 / 365


def with_xyz(rows):
    table = positions(rows)
    x, y, z = TO_XYZ.transform(table["latitude"], table["longitude"], table["height"])
    return table.assign(x=x, y=y, z=z, date=pd.to_datetime(table["date"])).itertuples()


def pbo_pos(name, rows, frame="IGS14"):
    lines = [
        f"PBO Station Position Time Series. Reference Frame : {frame}",
        "Format Version: 1.1.0",
        f"4-character ID: {name}",
        "Station name  : Hill 12",
        "Start Field Description",
        "X             X coordinate, Specified Reference Frame, meters",
        "End Field Description",
        "*YYYYMMDD HHMMSS JJJJJ.JJJJ X Y Z Sx Sy Sz Rxy Rxz Ryz NLat Elong Height dN dE dU Sn Se Su Rne Rnu Reu Soln",
    ]
    errors = "0.00200 0.00200 0.00400 0.1 0.1 0.1"
    for row in with_xyz(rows):
        place = f"{row.latitude:.10f} {row.longitude:.10f} {row.height:.5f}"
        xyz = f"{row.x:.5f} {row.y:.5f} {row.z:.5f}"
        lines.append(f" {row.date:%Y%m%d} 120000 55202.5000 {xyz} {errors} {place} 0 0 0 {errors} final")
    return "\n".join(lines).encode()


def pbo_pos_of_2007(name, rows):
    lines = pbo_pos(name, rows).split(b"\n")
    return b"\n".join([b"PBO Station Position Time Series", *lines[1:4], b"NEU Reference position : 1 2 3", *lines[8:]])


def earthscope_csv(name, rows):
    lines = [
        "PBO Station Position Time Series.",
        "Format Version, 1.2.0",
        "Reference Frame, igs14",
        f"4-character ID, {name}",
        "Offset from source file, 120.00 mm North, -30.00 mm East, 5.00 mm Vertical",
        f"Reference position, {rows['lat'].iloc[0]:.10f} North Latitude, {rows['lon'].iloc[0]:.10f} East Longitude, "
        "100.00000 meters elevation",
        "Date, North (mm), East (mm), Vertical (mm), North Std. Deviation (mm), East Std. Deviation (mm), "
        "Vertical Std. Deviation (mm), Quality,",
    ]
    for date, *offsets_m in rows[["date", "north", "east", "up"]].to_numpy():
        north, east, up = 1000 * np.array(offsets_m) + [120, -30, 5]
        lines.append(f"{date},{north:.2f}, {east:.2f}, {up:.2f}, 1.5, 1.5, 5.0, final,")
    return "\r\n".join(lines).encode()


def geonet_f5(name, rows):
    lines = ["+SITE/INF", f" ID           {name}", " J_NAME       つくば", "-SITE/INF", "+SOLVER/INF"]
    lines += [" COORDINATE   ITRF2014", " ELLIPSOID    GRS80", "-SOLVER/INF", "+DATA", "*yyyy mm dd HH:MM:SS X (m)"]
    for row in with_xyz(rows):
        values = row.x, row.y, row.z, row.latitude, row.longitude, row.height
        lines.append(f" {row.date:%Y %m %d} 12:00:00 " + " ".join(f"{value:17.10E}" for value in values))
    return "\n".join([*lines, "*----+--+", "-DATA"]).encode("shift_jis")


def tenv3_fixed_to_a_plate(name, rows, has_last_columns=True):
    """The eastings and northings nearly stand still, and only the last columns move."""
    lat, lon = rows[["lat", "lon"]].iloc[0]
    meridian = round(lon, 1)
    east_m = np.radians(lon - meridian) * WGS_84.a * np.cos(np.radians(lat))
    east_m /= np.sqrt(1 - WGS_84.es * np.sin(np.radians(lat)) ** 2)
    north_m = GEOD.inv(0, 0, 0, lat)[2]
    lines = []
    for row in with_xyz(rows):
        east_m += 0.0001
        when = f"{row.date:%y%b%d} 2010.0000 {(row.date - pd.Timestamp('1858-11-17')).days} 1565 3".upper()
        last = f" {row.latitude:.10f} {row.longitude:.10f} {row.height:.5f}" * has_last_columns
        lines.append(
            f"{name} {when} {meridian} 0 {east_m:.6f} 0 {north_m:.6f} 100 0.0 0.0 0.001 0.001 0.004 0 0 0{last}"
        )
    return "\n".join(lines).encode()


def written(folder, form, suffix=".pos", **options):
    for name, rows in WEEKS.groupby("name"):
        (folder / f"{name}{suffix}").write_bytes(form(name, rows, **options))
    return folder / "S*"


@pytest.mark.parametrize("form", [pbo_pos, pbo_pos_of_2007, earthscope_csv, geonet_f5, tenv3_fixed_to_a_plate])
def test_a_file_for_each_station(tmp_path, form):
    series = observed(tmp_path, "--series", written(tmp_path, form)).series
    for station, (name, truth) in zip(series, WEEKS.groupby("name"), strict=True):
        assert station.name == name and station.years == pytest.approx(truth["year"] + HALF_A_DAY_YEARS, abs=1e-6)
        changes_m = np.diff(truth[["east", "north", "up"]].to_numpy().T)
        assert np.diff(station.local_m) == pytest.approx(changes_m, abs=2e-4)
        middle = positions(truth).iloc[4]
        assert GEOD.inv(station.lon_deg, station.lat_deg, middle["longitude"], middle["latitude"])[2] < 2e-4


def test_a_title_that_fixes_a_series_to_a_plate_is_refused(tmp_path):
    assert "plate" in refusal(tmp_path, "--series", written(tmp_path, pbo_pos, frame="NAM14"))


def test_a_files_name_that_does_so_is_refused(tmp_path):
    files = written(tmp_path, tenv3_fixed_to_a_plate, ".NA.tenv3", has_last_columns=False)
    assert "plate" in refusal(tmp_path, "--series", files)


CATALOGUES = {
    "usgs": "time,latitude,longitude,depth,mag,magType,id\n"
    "2013-07-03T01:02:03.000Z,10.2,98.3,10,2.7,ml,small\n"
    "2013-07-04T01:02:03.000Z,10.2,98.3,10,,,none\n"
    "2013-07-02T06:00:00.000Z,10.0,97.0,20,8.2,mww,main\n",
    "isc": "<pre>\nDATA_TYPE EVENT_CATALOGUE\n"
    "  EVENTID,TYPE,AUTHOR   ,DATE      ,TIME       ,LAT     ,LON      ,DEPTH,DEPFIX,AUTHOR   ,TYPE  ,MAG \n"
    "     main,  ke,ISC      ,2013-07-02,06:00:00.00, 10.0000,  97.0000, 20.0,      ,ISC ,mb , 6.6,GCMT ,MW , 8.2\n"
    "    small,  ke,ISC      ,2013-07-03,06:00:00.00, 10.0000,  97.0000, 20.0,TRUE  ,ISC ,mb , 3.6\n"
    "\nSTOP\n</pre>\n",
    "geonet": "publicid,eventtype,origintime,modificationtime,longitude, latitude, magnitude, depth,magnitudetype\n"
    "main,earthquake,2013-07-02T06:00:00.000Z,2019-01-01T00:00:00.000Z,97.0,10.0,8.2,20,Mw\n",
    "fdsn": "#EventID|Time|Latitude|Longitude|Depth/km|Author|Catalog|Contributor|ContributorID|MagType|Magnitude\n"
    "main|2013-07-02T06:00:00|10.0|97.0|20.0|us|us|us|x1|mww|8.2\n",
}


@pytest.mark.parametrize("name", CATALOGUES)
def test_a_catalogue(tmp_path, name):
    (tmp_path / "events.csv").write_text(CATALOGUES[name])
    series = write_weeks(WEEKS, tmp_path / "weekly.csv")
    [earthquake] = observed(tmp_path, "--series", series, "--events", tmp_path / "events.csv").earthquakes
    assert (earthquake.name, earthquake.lat_deg, earthquake.lon_deg) == ("main", 10, 97)
    assert (earthquake.magnitude, earthquake.depth_km) == (8.2, 20)
    assert earthquake.year == pytest.approx(QUAKE_YEAR + HALF_A_DAY_YEARS / 2, abs=1e-6)


@pytest.mark.parametrize("name", ["usgs", "geonet", "fdsn"])
def test_a_search_that_found_nothing(tmp_path, name):
    (tmp_path / "events.csv").write_text(CATALOGUES[name].splitlines()[0] + "\n")
    series = write_weeks(WEEKS, tmp_path / "weekly.csv")
    assert observed(tmp_path, "--series", series, "--events", tmp_path / "events.csv").earthquakes == []


@pytest.mark.parametrize(
    ("flag", "text", "kind"),
    [
        ("--series", "# sampling period 1.0\n55202.0 1.25\n55203.0 1.31\n", "Hector's .mom"),
        ("--series", "2010.01505818" + " 0.001" * 9 + " 316051200.00 2010  1  6 12  0  0\n", "JPL's GipsyX"),
        ("--series", "\n GLOBK Ver 5.34, Global solution\n\n Solution commenced with: 2010/ 1/ 6\n", "GLOBK's (.org)"),
        (
            "--events",
            "PDEW 2013/07/02 06:00:00.0  10.00   97.00  20.0 6.6 7.8 MADE-UP SEA\n"
            "C201307020600A   B:100  200  50 S:100  200  50 M:100  200 150 CMT: 1 TRIHD: 18.0\n"
            "CENTROID:     20.0 0.1  10.15 0.01   97.25 0.01  22.0  0.2 FREE S-20140101000000\n",
            "NDK format",
        ),
    ],
)
def test_what_is_not_read_is_named(tmp_path, flag, text, kind):
    (tmp_path / "file.txt").write_text(text)
    message = refusal(tmp_path, flag, tmp_path / "file.txt")
    assert kind in message and "give " in message.lower()


def quoted(data):
    return b"\r".join(b'"' + line.replace(b",", b'","') + b'"' for line in data.splitlines())


def test_files_that_a_spreadsheet_saved_again(tmp_path):
    def with_other_dates(name, rows):
        return quoted(earthscope_csv(name, rows.assign(date=pd.to_datetime(rows["date"]).dt.strftime("%d.%m.%Y"))))

    (tmp_path / "events.csv").write_bytes(quoted(CATALOGUES["isc"].encode()))
    found = observed(tmp_path, "--series", written(tmp_path, with_other_dates), "--events", tmp_path / "events.csv")
    assert found.series[0].years == pytest.approx(WEEKS["year"][:8] + HALF_A_DAY_YEARS, abs=1e-6)
    assert [(earthquake.name, earthquake.magnitude) for earthquake in found.earthquakes] == [("main", 8.2)]
