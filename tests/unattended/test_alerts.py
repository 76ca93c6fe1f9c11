"""Each alert is sent once, reaches every address in the end, and never fails a build."""

import os
import time

import pandas as pd
import pytest

from datumgrid import InputError
from tests.motion.networks import Network
from tests.servers import TOKEN, webhook
from tests.support import AKSN_MOVED_3_CM, call, drop_in, edit, run, run_here

pytestmark = pytest.mark.slow

NO_SERVER = {"PREFECT_API_URL": "http://127.0.0.1:1/api"}


def test_a_rejection_is_told_once_and_so_is_its_end(config, hook, tmp_path):
    out = tmp_path / "out"
    edit(config, "max_change_m = 0.10", "max_change_m = 0.002")
    first = run_here(config, out).result().release
    assert hook.titles() == ["a new release"] and str(first.folder / "report.html") in hook.messages[0]["message"]
    assert "against a limit of 20.0" in hook.messages[0]["message"]

    drop_in(config, AKSN_MOVED_3_CM)
    rejected = run_here(config, out).result().release
    assert hook.titles() == ["a build was rejected"] and hook.messages[-1]["type"] == "failure"
    assert all(text in hook.messages[-1]["message"] for text in ("gate.max_change_m", str(rejected.folder)))
    drop_in(config, AKSN_MOVED_3_CM.replace("915", "925"))
    assert run_here(config, out).result().release.folder != rejected.folder and hook.titles() == []

    (tmp_path / "data/raw/stations_itrf2008_2027.csv").unlink()
    assert "Up to date" in run("build", config, "--out", out, env=NO_SERVER).stdout
    assert hook.titles() == ["recovered"]


def test_a_message_waits_for_an_address_that_is_down(config, hook, tmp_path, monkeypatch):
    out = tmp_path / "out"
    with webhook() as second:
        edit(config, f'"{hook.url}"', f'"{hook.url}", "${{SECOND}}", "nonsense://{TOKEN}", "$UNSET"')
        monkeypatch.setenv("SECOND", second.url)
        second.is_down = True
        done = run_here(config, out)
        assert done.result().state == "published" and hook.titles() == ["a new release"]
        assert all(text in done.unsent for text in ("2 of run.notify did not", "Entry 3", "UNSET is not set"))
        second.is_down = False
        again = run("build", config, "--out", out, env=NO_SERVER)
        assert (hook.titles(), second.titles()) == ([], ["a new release"]) and "Warning: Entry 3" in again.stderr
    assert TOKEN not in done.unsent + again.stderr
    kept = [*out.rglob("*"), *(tmp_path.__class__(os.environ["XDG_DATA_HOME"]).rglob("*"))]
    assert not [path for path in kept if path.is_file() and TOKEN.encode() in path.read_bytes()]


def test_a_config_that_an_edit_has_broken(config, hook, tmp_path):
    edit(config, "[grid]", "[grid")
    for _ in range(2):
        with pytest.raises(InputError, match="not valid TOML"):
            run_here(config, tmp_path / "out")
    assert hook.titles() == ["the build failed"] and not (tmp_path / "out").exists()
    edit(config, "[grid", "[grid]")
    run_here(config, tmp_path / "out")
    assert hook.titles() == ["a new release", "recovered"]


def test_a_push_that_fails(config, hook, tmp_path):
    (tmp_path / "www").write_text("a file in its way")
    edit(config, "[run]", '[run]\npush = "../www"')
    assert run_here(config, tmp_path / "out").has_failed and hook.titles() == ["a new release", "the push failed"]
    (tmp_path / "www").unlink()
    assert not run_here(config, tmp_path / "out").has_failed and hook.titles() == ["recovered"]


@pytest.mark.parametrize(("days_ago", "expected"), [(40, []), (100, ["the feed is overdue"])])
def test_tables_are_overdue_by_how_often_they_came(config, hook, tmp_path, days_ago, expected):
    raw = tmp_path / "data" / "raw"
    for month in range(4):
        drop_in(config, AKSN_MOVED_3_CM, f"stations_itrf2008_{month}.csv")
    for months, path in enumerate(sorted(raw.glob("stations*"), reverse=True)):
        os.utime(path, (time.time() - 86_400 * (days_ago + 30 * months),) * 2)
    run_here(config, tmp_path / "out")
    assert hook.titles() == ["a new release", *expected]


@pytest.mark.parametrize(("days_ago", "expected"), [(20, []), (80, ["the feed is overdue"]), (800, [])])
def test_series_that_had_stopped_before_they_were_copied(hook, tmp_path, days_ago, expected):
    last = pd.Timestamp.now().normalize() - pd.Timedelta(days=days_ago)
    Network(side=3, first=last - pd.Timedelta(weeks=150), last=last).table.to_csv(tmp_path / "rows.csv", index=False)
    call("init", tmp_path, "--crs=EPSG:9000", "--series", tmp_path / "rows.csv")
    edit(tmp_path / "datumgrid.toml", "[run]", f'[run]\nnotify = "{hook.url}"')
    run_here(tmp_path, tmp_path / "out")
    assert hook.titles() == ["a new release", *expected]
