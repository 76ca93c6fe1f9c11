"""Findings: their table in the manual, and the one way to overrule them."""

import json
import re
import shutil
import warnings
from contextlib import nullcontext
from types import SimpleNamespace

import pandas as pd
import pyproj
import pytest
from hypothesis import given
from hypothesis import strategies as st

from datumgrid import Finding, InputError, RefusalError, Transformer
from datumgrid.findings import ACCEPTABLE_NAMES, Kind, Outcome, Policy
from datumgrid.geodesy.frame_record import FrameRecord
from tests.support import ROOT, call, record_of

MISLABELLED = "name,lat,lon,datum\nA,13.75,100.5,Indian 1975\nB,13.75,100.501,Indian 1975\nC,13.751,100.5,Indian 1975\n"


def test_the_manual_lists_every_finding_with_its_outcome():
    rows = re.findall(r"^\| `([a-z0-9-]+)` \| (\w+) \|", (ROOT / "docs/findings.md").read_text(encoding="utf-8"), re.M)
    assert sorted(rows) == sorted((kind.label, kind.outcome.value) for kind in Kind)


def test_the_manuals_example(follow):
    assert follow("docs/findings.md", "sh").endswith("/ accepted datum]\n")


@given(st.sets(st.sampled_from(Kind)), st.sets(st.sampled_from(ACCEPTABLE_NAMES)))
def test_accepting_one_finding_lets_no_other_pass(kinds, accepted):
    refused = {kind.label for kind in kinds if kind.outcome is Outcome.REFUSED} - accepted
    try:
        Policy.of(accepted).enforce([Finding(kind, "It is so.") for kind in kinds])
    except RefusalError as error:
        assert {finding.name for finding in error.findings} == refused != set()
    else:
        assert not refused


@pytest.mark.parametrize("name", ["datums", "failed-check", "all", ""])
def test_only_a_real_name_is_accepted(name):
    with pytest.raises(InputError, match="not a finding that can be accepted"):
        Policy.of([name])


@given(
    st.from_regex(r"[A-Za-zก-ฮ][\w()]*( [\w()]+)?", fullmatch=True),
    st.sampled_from(["", "column", "2013.81", "2020.0"]),
    st.from_regex(r"[\w@\[\]/.-]+( [\w@\[\]/.-]+)*", fullmatch=True),
)
def test_a_record_is_read_as_it_was_written(frame, epoch, history):
    record = FrameRecord(frame, epoch, history)
    assert FrameRecord.parse(str(record)) == record


@pytest.mark.slow
@pytest.mark.parametrize("command", [["transform"], ["parcel", "--projection", "EPSG:32647"]])
def test_each_command_refuses_until_that_finding_is_accepted(coarse, tmp_path, command):
    (tmp_path / "in.csv").write_text(MISLABELLED)
    arguments = *command, tmp_path / "in.csv", "--release", coarse
    for other in ([], ["--accept", "epoch"]):
        done = call(*arguments, *other, status=2)
        assert "--accept datum" in done.stderr and not done.stdout
    assert "accepted datum" in call(*arguments, "--accept", "datum").stdout


@pytest.mark.slow
@pytest.mark.parametrize("name", ["moved.csv", "moved.xlsx", "moved.parquet"])
def test_a_table_is_not_moved_twice_and_goes_back(coarse, tmp_path, name):
    (tmp_path / "in.csv").write_text("name,lat,lon,datum,epoch\nA,13.75,100.5,ITRF2005,2008.87\n")
    call("transform", tmp_path / "in.csv", "--release", coarse, "-o", tmp_path / name)
    again = "transform", tmp_path / name, "--release", coarse
    assert "--accept target-frame" in call(*again, status=2).stderr
    back = call(*again, "--inverse")
    assert "A,13.7500000000,100.5000000000,ok" in back.stdout and "Warning" not in back.stderr
    assert back.stdout.endswith(f",ITRF2005@2008.87 [datumgrid: release {coarse.name}]\n")


@pytest.mark.slow
def test_python_refuses_what_the_command_does(coarse):
    transformer = Transformer.from_release(coarse)
    table = pd.DataFrame({"lat": [13.75], "lon": [100.5]})
    with warnings.catch_warnings(action="error"):
        moved = transformer.transform_frame(table)
    assert moved["frame"][0] == record_of(coarse)
    for wrong, name in ((moved, "target-frame"), (table.assign(CRS="Indian 1975"), "datum")):
        with pytest.raises(RefusalError) as refused:
            transformer.transform_frame(wrong)
        assert [finding.name for finding in refused.value.findings] == [name]
        assert transformer.transform_frame(wrong, accept=name)["frame"][0].endswith(f"accepted {name}]")


@pytest.mark.slow
@pytest.mark.parametrize(("code", "name"), [(4240, "datum"), (8999, "target-frame"), (8998, None), (4326, None)])
def test_a_data_frames_own_crs_is_read(coarse, code, name):
    class Labelled(pd.DataFrame):
        """As a GeoDataFrame shows its CRS."""

        crs = pyproj.CRS(code)
        geometry = SimpleNamespace(name="geometry")

    table = Labelled({"lat": [13.75], "lon": [100.5]})
    try:
        Transformer.from_release(coarse).transform_frame(table)
    except RefusalError as error:
        assert [finding.name for finding in error.findings] == [name]
    else:
        assert name is None


@pytest.mark.slow
@pytest.mark.parametrize(("doubt", "is_of_positions"), [("WRONG CRS? It misses.", True), ("SEA-LEVEL HEIGHTS?", False)])
def test_an_old_release_that_was_published_in_spite_of_a_witness(coarse, tmp_path, doubt, is_of_positions):
    release = shutil.copytree(coarse, tmp_path / coarse.name)
    manifest = json.loads((release / "manifest.json").read_text(encoding="utf-8"))
    del manifest["accepted"], manifest["findings"]
    manifest["witnesses"] = [{"topic": "EPSG", "verdict": "doubts", "text": doubt}]
    (release / "manifest.json").write_text(json.dumps(manifest))
    transformer = Transformer.from_release(release)
    with pytest.raises(RefusalError, match="doubted-release"):
        transformer.transform(14, 100, 5)
    with pytest.raises(RefusalError, match="doubted-release") if is_of_positions else nullcontext():
        assert transformer.transform(14, 100).status == "ok"
