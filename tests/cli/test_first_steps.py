"""What a newcomer is told: the help, and the messages after the usual first slips."""

import re
import struct

import pandas as pd
import pytest

from datumgrid.cli import datumgrid
from tests.support import call


def test_the_help_lists_every_command_once():
    assert sorted(re.findall(r"(?m)^  ([a-z]+)  +[A-Z]", call("--help").stdout)) == sorted(datumgrid.commands)


@pytest.mark.parametrize("command", datumgrid.commands)
def test_a_commands_help_is_in_words(command):
    assert not re.search(r"x[<>]|INTEGER|Likewise", call(command, "--help").stdout)


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        ("init model", "--source and --target .* --series, .* --benchmarks"),
        ("init model --crs EPSG:9000", "--source and --target .* --series, .* --benchmarks"),
        ("build .", "has no datumgrid.toml. `datumgrid init` writes one"),
        ("transform points.csv --out-geoid geoid.tif", "To convert their heights alone"),
        ("transform deeds.dbf", "one part of the layer deeds.shp"),
        ("transform deeds.prj -o moved.gpkg", "one part of the layer deeds.shp"),
    ],
)
def test_a_slip_is_told_the_next_step(tmp_path, monkeypatch, arguments, advice):
    monkeypatch.chdir(tmp_path)
    for name in ("points.csv", "deeds.dbf", "deeds.prj"):
        (tmp_path / name).write_text("lat,lon,height\n13.75,100.5,0\n")
    (tmp_path / "deeds.shp").write_bytes(struct.pack(">i24x", 9994) + struct.pack("<i68x", 1000))
    assert re.search(advice, call(*arguments.split(), status=2).stderr)


def test_a_table_is_no_part_of_another_that_has_its_name(tmp_path):
    for name in ("points.dat", "points.tab"):
        (tmp_path / name).write_text("lat\tlon\n13.75\t100.5\n")
    assert ",ok," in call("transform", tmp_path / "points.dat", "--from=ITRF2014@2020", "--to=ITRF2008@2020").stdout


@pytest.mark.slow
def test_a_summary_holds_no_path_of_the_machine(tmp_path, thai):
    (tmp_path / "in").mkdir()
    (tmp_path / "in" / "bare.csv").write_text("E,N\n667234.896,1536970.599\n")
    (tmp_path / "in" / "bad.csv").write_text("lat,lon\n13.75,east\n")
    told = call("transform", tmp_path / "in", "-o", tmp_path / "out", "--release", thai, status=1).stderr
    assert "Failed: bare.csv: eastings and northings need" in told
    assert not pd.read_csv(tmp_path / "out" / "summary.csv")["message"].str.contains(str(tmp_path)).any()
