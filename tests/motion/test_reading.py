"""Series, lists of earthquakes and tables of displacements, as a build reads or refuses them."""

import numpy as np
import pandas as pd
import pyproj
import pytest

from datumgrid.io.points.files import read_points
from datumgrid.io.points.options import ReadOptions
from datumgrid.project import steps
from datumgrid.project.config_file import load_config
from datumgrid.project.inputs import read_inputs
from tests.motion.made_up import QUAKE_YEAR, Ground, positions, write_weeks
from tests.support import apart_m, call, edit

GROUND = Ground()
WEEKS = GROUND.weeks(5, count=8)


def observed(home, *options):
    call("init", home / "model", "--crs", "EPSG:9000", *options)
    return steps.read(read_inputs(load_config(home / "model"))).fitted


def refusal(home, *options):
    return call("init", home / "model", "--crs", "EPSG:9000", *options, status=2).stderr


def sinex(date, week):
    epoch = pd.Timestamp(date).strftime("%y:%j:00000")
    rows = [
        f" {3 * number + at + 1:5} STA{axis}   {name:4}  A    1 {epoch} m    2 {xyz[at]:21.14E} {0.001:11.5E}"
        for number, (name, *xyz) in enumerate(week[["name", *"XYZ"]].to_numpy())
        for at, axis in enumerate("XYZ")
    ]
    return "\n".join(["%=SNX 2.02", "+SOLUTION/ESTIMATE", *rows, "-SOLUTION/ESTIMATE", "%ENDSNX"])


def bernese(date, week):
    head = f"Weekly\n-----\nLOCAL GEODETIC DATUM: IGS14             EPOCH: {date} 00:00:00\n\n"
    head += "NUM  STATION NAME           X (M)          Y (M)          Z (M)     FLAG\n\n"
    rows = enumerate(week[["name", *"XYZ"]].to_numpy(), 1)
    return head + "".join(f"{at:3}  {name:16}{x:15.5f}{y:15.5f}{z:15.5f}    A\n" for at, (name, x, y, z) in rows)


@pytest.mark.parametrize("form", [sinex, bernese, lambda _, week: week[["name", "date", *"XYZ"]].to_csv(index=False)])
def test_a_file_for_each_week(tmp_path, form):
    table = positions(WEEKS)
    to_xyz = pyproj.Transformer.from_crs("EPSG:7912", "EPSG:7789")
    table["X"], table["Y"], table["Z"] = to_xyz.transform(table["latitude"], table["longitude"], table["height"])
    for date, week in table.groupby("date"):
        (tmp_path / f"week_{date}.txt").write_text(form(date, week))
    series = observed(tmp_path, "--series", tmp_path / "week_*").series
    for each, (name, truth) in zip(series, WEEKS.groupby("name"), strict=True):
        assert each.name == name and each.years == pytest.approx(truth["year"], abs=1e-6)
        assert np.diff(each.local_m) == pytest.approx(np.diff(truth[["east", "north", "up"]].to_numpy().T), abs=3e-5)


def test_a_tenv3_row_gives_the_position_that_it_states(tmp_path):
    # The example in the Nevada Geodetic Laboratory's description of the format.
    row = "COVE 10JUL28 2010.5708 55405 1594 3 -112.8 -3815 -0.638876 4276712 0.811250 1687 0.349158 0.1800 0.000902"
    row += " 0.000992 0.004512 0.091352 -0.536983 0.041338 38.6235432767 -112.8438158344 1687.34916\n"
    (tmp_path / "COVE.tenv3").write_text(row)
    lat, lon, *_ = read_points(tmp_path / "COVE.tenv3", ReadOptions()).coordinates
    assert apart_m(lat, lon, [38.6235432767], [-112.8438158344]) < 0.001


def test_what_real_series_have(tmp_path):
    weeks = WEEKS.copy()
    weeks.loc[(weeks["name"] == "S001") & (weeks["year"] > 2010.07), "north"] += 391
    write_weeks(weeks, tmp_path / "a.csv")
    write_weeks(weeks[:2].assign(name="s000", east=5.0), tmp_path / "b.csv")
    found = observed(tmp_path, "--series", tmp_path / "*.csv")
    assert [(each.name, len(each.years)) for each in found.series[:3]] == [("S000", 8), ("S001", 3), ("S001#2", 5)]
    assert found.series[0].local_m[0, 0] == pytest.approx(5, abs=0.02)
    assert "S001#2 (391 m away, from 2010-01-27)" in found.findings[0].text and "S000 (2)" in found.findings[1].text


def test_a_series_needs_dates(tmp_path):
    positions(WEEKS).drop(columns="date").to_csv(tmp_path / "a.csv", index=False)
    assert "its station's name and its date" in refusal(tmp_path, "--series", tmp_path / "a.csv")


def test_a_list_from_the_usgs_catalogue(tmp_path):
    (tmp_path / "query.csv").write_text(
        "time,latitude,longitude,depth,mag,magType,nst,net,id,updated,place,type\n"
        "2013-07-02T07:37:02.610Z,4.645,96.665,13,6.1,mww,,us,usb000i4re,2022-04-08T21:28:02.040Z,"
        '"Aceh, Sumatra",earthquake\n'
    )
    series = write_weeks(WEEKS, tmp_path / "weekly.csv")
    [earthquake] = observed(tmp_path, "--series", series, "--events", tmp_path / "query.csv").earthquakes
    assert (earthquake.name, earthquake.magnitude) == ("usb000i4re", 6.1)
    assert earthquake.year == pytest.approx(QUAKE_YEAR + (7 + 37 / 60) / 24 / 365, abs=1e-6)


def test_displacements_come_in_their_unit_from_beside_the_list(tmp_path):
    found = observed(tmp_path, "--events", GROUND.write_jumps(tmp_path, 10))
    [table] = (jumps.table for jumps in found.jumps.values())
    assert (
        pytest.approx(GROUND.jump_m(*GROUND.places(10)), abs=0.004) == table[["east_m", "north_m", "up_m"]].to_numpy().T
    )
    assert found.findings == []


@pytest.mark.parametrize(
    ("file", "old", "new", "cause"),
    [
        ("jumps.csv", "de (mm)", "de", "has no unit"),
        ("jumps.csv", "de (mm)", "de (m)", "which none does in an earthquake"),
        ("jumps.csv", "dn (mm)", "other", "no east and north displacements"),
        ("events.csv", "jumps.csv", "gone.csv", "there is no file 'gone.csv'"),
        ("events.csv", "jumps.csv", "", "Nothing shows the jump of made up (2013-07-02)"),
        ("events.csv", "8.2", "82", "the magnitude is over 10"),
        ("events.csv", "date", "when", "no dates"),
        ("events.csv", "2013-07-02", "02/07/2013", "--dates"),
        ("events.csv", "jumps.csv\n", "jumps.csv\nMade Up,2014-01-01,9.5,97.5,7,jumps.csv\n", "two earthquakes"),
    ],
)
def test_bad_earthquakes_are_refused_by_their_cause(tmp_path, file, old, new, cause):
    events = GROUND.write_jumps(tmp_path, 10)
    edit(tmp_path / file, old, new)
    assert cause in refusal(tmp_path, "--events", events)
