"""Tables as other programs write them, and as accidents leave them."""

import io

import numpy as np
import pandas as pd
import pyproj
import pytest

from datumgrid import InputError
from datumgrid.io.points.files import parse_points
from datumgrid.io.points.georeference.epochs import read_epochs
from datumgrid.io.points.options import ReadOptions
from tests.layers.support import vertices_in, write
from tests.support import call

NOON = 2012 + 324.5 / 366  # of 20 November
MIDNIGHT = 2012 + 324 / 366


def read(text):
    return parse_points("f.csv", text.encode() if isinstance(text, str) else text, ReadOptions())


def year_of(headings, cells):
    return read_epochs(read(f"name,lat,lon,{headings}\nA,13.751234,100.501234,{cells}\n"))[0]


@pytest.mark.parametrize(
    ("headings", "cells", "year"),
    [
        ("year,month,day", "2012,11,20", MIDNIGHT),
        ("Day,Month,Year", "20,Nov,2012", MIDNIGHT),
        ("year,month,day", "2012.0,11.0,20.0", MIDNIGHT),
        ("YYYY,MM,DD,hh,mm,ss", "2012,11,20,12,0,0.25", NOON),
        ("yr,mo,dy,time", "12,11,20,12:00", NOON),
        ("obs_year,obs_month,obs_day,built_year", "2012,11,20,1999", MIDNIGHT),
        ("year,doy", "2012,325", MIDNIGHT),
        ("year,day of year,hour", "2012,325,12", NOON),
        ("year,day", "2012,325", MIDNIGHT),
        ("year,month,date", "2012,11,20", MIDNIGHT),
        ("วันที่,เดือน,ปี", "20,พ.ย.,2555", MIDNIGHT),
        ("Jahr,Monat,Tag", "2012,11,20", MIDNIGHT),
        ("year,time", "2012,2012-11-20T12:00:00Z", NOON),
        ("year,timestamp", "2012,2012-11-20T12:00:00Z", NOON),
        ("year,mjd", "2012,56251.5", NOON),
        ("year,month", "2012,11", 2012 + 319 / 366),
        ("year,month,day", "2012.5,11,20", 2012.5),
        ("epoch,year,month,day", "2010,2012,11,20", 2010),
        ("year,mm", "2012,7", 2012),
    ],
)
def test_a_date_in_parts_is_read_whole(headings, cells, year):
    assert year_of(headings, cells) == pytest.approx(year, abs=1e-6)


@pytest.mark.parametrize(
    ("headings", "cells"), [("year,month,day", "2012,,"), ("year,maand,day", "2012,11,20"), ("year,week", "2012,47")]
)
def test_a_date_that_lacks_a_part_is_not_1_january(headings, cells):
    with pytest.raises(InputError, match="lacks a part"):
        year_of(headings, cells)


def test_a_layers_date_in_parts(tmp_path):
    def moved(name, **fields):
        source, out = write(tmp_path / name, ["POINT (100.5 13.75)"], "EPSG:4326", **fields), tmp_path / f"new_{name}"
        call("transform", source, "-o", out, "--from", "ITRF93@column", "--to", "ITRF2020@column")
        return vertices_in(out)

    in_parts = moved("a.gpkg", year=[2012], month=[11], day=[20])
    assert (in_parts == moved("b.gpkg", date=["2012-11-20"])).all() and (in_parts != moved("c.gpkg", year=[2012])).all()


def sinex(starts, epochs):
    lines = ["%=SNX 2.02", "+SOLUTION/EPOCHS"]
    lines += [f" K001  A {n:4} P {start}:00000 00:000:00000" for n, start in enumerate(starts, 1)]
    lines += ["-SOLUTION/EPOCHS", "+SOLUTION/ESTIMATE"]
    for n, epoch in enumerate(epochs, 1):
        for axis, value in zip("XYZ", (-1132000 + n, 6092000, 1504000), strict=True):
            lines.append(f" {len(lines):5} STA{axis}   K001  A {n:4} {epoch}:00000 m    2 {value:21.14E} 1.00000E-03")
    return read("\n".join([*lines, "-SOLUTION/ESTIMATE", "%ENDSNX\n"]))


@pytest.mark.parametrize(
    ("starts", "epochs", "number"),
    [
        (["05:001", "09:100", "11:070"], ["10:001"] * 3, 2),
        (["12:001", "14:001"], ["10:001"] * 2, 1),
        (["05:001", "11:070"], ["08:001", "15:001"], 2),
        (["11:070", "05:001"], ["15:001"] * 2, 1),
    ],
)
def test_sinex_gives_the_solution_that_holds_at_its_epoch(starts, epochs, number):
    assert sinex(starts, epochs).coordinates[0] == [-1132000 + number]


def test_sinex_that_does_not_say_which_solution_holds():
    assert "epoch" in [finding.name for finding in sinex([], ["10:001"] * 2).findings]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("ending", ["100.1" + "\0" * 4000, "100.1\0\0", "100.112345\n" + "\0" * 100])
def test_a_file_that_is_padded_with_zeros(encoding, ending):
    with pytest.raises(InputError, match="cut short"):
        read(f"name,lat,lon\nA,13.212345,100.112345\nB,13.212345,{ending}".encode(encoding))


@pytest.mark.parametrize("row", [0, 5])
def test_globk_names_a_negative_sigma(row):
    lines = [
        f"100.{n} 13.{n} 28.1 -9.2 0.1 0.1 {-0.5 if n == row else 0.5} 0.4 0.01 1.0 0.1 1.5 S{n}_GPS" for n in range(8)
    ]
    with pytest.raises(InputError, match=f"line {row + 1}: its east sigma is negative"):
        read("\n".join(lines) + "\n")


@pytest.mark.parametrize("is_from_qgis", [True, False])
def test_a_georeferencers_table_is_paired_by_row(tmp_path, is_from_qgis):
    old = np.random.default_rng(0).uniform(0, 3000, (2, 10)) + np.array([[662_000], [1_520_000]])
    lon, lat = pyproj.Proj("EPSG:24047")(*old, inverse=True)
    lat, lon = pyproj.Transformer.from_pipeline("EPSG:1304").transform(lat, lon)
    new = np.array(pyproj.Proj("EPSG:32647")(lon, lat))
    table = pd.DataFrame({"mapX": new[0], "mapY": new[1], "sourceX": old[0], "sourceY": old[1]}).round(4)
    if is_from_qgis:
        table = table.assign(enable=[0, 0, *[1] * 8], mapX=table["mapX"] + [9, 9, *[0] * 8])
        text = f"#CRS: {pyproj.CRS(32647).to_wkt()}\n{table.to_csv(index=False)}"
    else:
        text = table[2:].to_csv(sep="\t", index=False, header=False)
    (path := tmp_path / "sheet.points").write_text(text)
    source = "--source", path, "--source-crs", "EPSG:24047", "--source-columns", "easting=3,northing=4"
    target = "--target", path, "--target-crs", "EPSG:32647", "--target-columns", "easting=1,northing=2"
    row = pd.read_csv(io.StringIO(call("check", *source, *target, "--model", "EPSG:1304").stdout)).iloc[-1]
    assert row["points"] == 8 and row["rmse_m"] < 0.001


def test_check_fails_on_a_point_without_a_partner(tmp_path):
    for name, second in (("a.csv", "B"), ("b.csv", "C")):
        (tmp_path / name).write_text(
            f"name,lat,lon\nA,13.212345,100.112345{len(second)}\n{second},13.312345,100.112345\n"
        )
    files = "--source", tmp_path / "a.csv", "--target", tmp_path / "b.csv"
    ends = "--from", "ITRF2014@2020", "--to", "ITRF2020@2020"
    assert "only in b.csv: C" in call("check", *files, *ends, "--accept", "no-shift", status=1).stderr
