"""An agency's table of equipment changes and of spans to leave out."""

import pandas as pd
import pytest

from tests.motion.networks import Network, texts
from tests.motion.support import built
from tests.support import build_here, call, model_files

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def network():
    """S01 has a step too small to find, and S02 drifts off for half a year."""
    network = Network(side=3)
    network.shift(network.during("2020-07-04", stations=[1]), east=0.004)
    for month in range(3, 9):
        network.shift(network.during(f"2021-{month:02}-01", "2021-08-31", [2]), north=0.004)
    return network


@pytest.mark.parametrize(
    "text",
    [
        "name,date,until\nS01,2020-07-04,\nS02,2021-03-01,2021-08-31\n",
        "Station;From;To;Remark\ns01;04.07.2020;;antenna\ns02;01.03.2021;31.08.2021;trees\n",
    ],
)
def test_a_change_is_a_step_and_a_span_is_dropped(network, tmp_path, text):
    (tmp_path / "changes.csv").write_text(text)
    model = network.fit(changes=tmp_path / "changes.csv")
    check = model.check_series().set_index("name")
    assert check.loc["S01", "steps"] == 1 and model.series("S02")["fate"].value_counts()["listed"] == 26
    assert network.worst_m(model, 2018.1, 2022.9, network.places) < 0.002


def test_the_nevada_laboratorys_steps_give_only_equipment(network, tmp_path):
    (tmp_path / "steps.txt").write_text(
        "S001  20JUL04  1  Antenna_Type_Changed\nS002  19JUL06  2   575.440   301.221  7.1 ci38457511\n"
    )
    table = network.table.assign(name=network.table["name"].str.replace("S", "S0"))
    steps = network.fit(table=table, changes=tmp_path / "steps.txt").check_series().set_index("name")["steps"]
    assert steps["S001"] == 1 and steps["S003"] == 0


def test_a_name_with_no_series_is_noted(network):
    model = network.fit(changes=pd.DataFrame({"name": ["S99"], "date": ["2020-07-04"]}))
    assert "stations with no series: S99" in " ".join(texts(model, "stations"))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("name,remark\nS01,antenna\n", "needs the headings name and date"),
        ("name,date\nS01,\n", "has no date"),
        ("name,date\n,2020-07-04\n", "no station's name"),
        ("name,date,until\nS01,2021-01-01,2020-01-01\n", "ends before it begins"),
        ("name,date\nS01,04/07/2020\n", "--dates"),
        ("name,from,to\n*,2017-01-01,2030-01-01\n", "leaves out nearly all the rows"),
    ],
)
def test_a_bad_table_is_refused_by_its_cause(network, tmp_path, text, cause):
    network.table.to_csv(tmp_path / "weekly.csv", index=False)
    (tmp_path / "changes.csv").write_text(text)
    files = "--series", tmp_path / "weekly.csv", "--changes", tmp_path / "changes.csv"
    assert cause in call("init", tmp_path / "model", "--crs=EPSG:9000", *files, status=2).stderr


def test_a_release_keeps_the_table_and_none_of_its_remarks(network, tmp_path):
    network.table.to_csv(tmp_path / "weekly.csv", index=False)
    (tmp_path / "changes.csv").write_text(
        "name,date,until,remark\nS01,2020-07-04,,secret\nS02,2021-03-01,2021-08-31,\n"
    )
    first = built(tmp_path, "--series", tmp_path / "weekly.csv", "--changes", tmp_path / "changes.csv")
    steps = pd.read_parquet(first.folder / "unexplained_steps.parquet")
    assert steps[["name", "is_listed"]].to_numpy().tolist() == [["S01", True]]
    assert "secret" not in pd.read_parquet(first.folder / "inputs" / "changes.parquet").to_csv()
    again = build_here(first.folder / "inputs" / "datumgrid.toml", tmp_path / "again")
    assert model_files(again) == model_files(first)
    for key, value in first.manifest["series_check"].items():
        assert again.manifest["series_check"][key] == pytest.approx(value, abs=1e-6)
