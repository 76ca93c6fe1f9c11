"""Inputs from a web server or a bucket."""

import itertools
import os
import shutil
import tomllib

import pyogrio
import pytest
import shapely

from datumgrid import InputError
from datumgrid.project.config_file import load_config
from datumgrid.project.feeds.mirror import Mirror
from datumgrid.project.feeds.remote import FeedError
from datumgrid.project.finding_files import StillCopyingError
from datumgrid.project.inputs import feeds_of, fetch_feeds, read_inputs
from tests.motion.made_up import Ground, positions
from tests.servers import PASSWORD, public_bucket
from tests.support import RAW, call, edit, run_here

pytestmark = pytest.mark.slow

TABLE = "name,lat,lon\n" + "A,13.5,100.5\n" * 20
GROUND = Ground()


def fetched(url, **options):
    mirror = Mirror(url)
    mirror.fetch(lambda _: {}, **options)
    return {file.name: file.data.decode() for file in mirror.read()}


def test_a_glob_fetches_only_what_has_changed(feed):
    for name in ("2021/w 1.csv", "2022/w2.csv", "2022/w3.csv.part", "2022/notes.txt", "old/w0.csv"):
        feed.put(name, TABLE)
    url = f"{feed.url}/20*/w*"
    assert list(fetched(url)) == ["w 1.csv", "w2.csv"]
    feed.sent.clear()
    feed.put("2022/w2.csv", "corrected")
    feed.put("2022/w3.csv", "new")
    assert fetched(url) == {"w 1.csv": TABLE, "w2.csv": "corrected", "w3.csv": "new"}
    assert sorted(feed.sent) == ["w2.csv", "w3.csv"]
    (feed.folder / "2022/w3.csv").unlink()
    assert list(fetched(url)) == ["w 1.csv", "w2.csv"]


def test_a_change_within_the_second_of_the_last_is_not_missed(feed):
    (feed.folder / "a.csv").write_text("first")
    changed_at = (feed.folder / "a.csv").stat().st_mtime + 60  # so that the server's clock has not passed it
    for text in ("first", "second"):
        (feed.folder / "a.csv").write_text(text)
        os.utime(feed.folder / "a.csv", (changed_at, changed_at))
        assert fetched(f"{feed.url}/a.csv") == {"a.csv": text}


def test_a_schedule_waits_for_a_file_that_has_only_just_changed(feed):
    feed.put("a.csv", TABLE)
    with pytest.raises(StillCopyingError):
        fetched(f"{feed.url}/a.csv", settle_seconds=86_400)


LENGTHS = itertools.count(30)


@pytest.mark.parametrize(
    ("name", "fault", "cause"),
    [
        ("a.csv", b"\xef\xbb\xbf\n<!-- portal -->\n<!DOCTYPE html><title>Log in</title>", "a web page in place of"),
        ("a.csv", b"", "an empty file"),
        ("a.csv", "cut", "the connection failed"),
        ("a.csv", lambda: TABLE[: next(LENGTHS)].encode(), "cut short"),
        ("*", "down", "503 Service Unavailable"),
        ("", b"<html>Down for maintenance</html>", "no file there matches"),
    ],
)
def test_a_bad_download_replaces_nothing(feed, name, fault, cause):
    feed.put("a.csv", "as it was")
    url = f"{feed.url}/*.csv?token=t0ken"
    fetched(url)
    feed.put("a.csv", TABLE)
    feed.faults[name] = fault
    with pytest.raises(FeedError, match=cause) as failure:
        fetched(url)
    assert feed.label in str(failure.value) and PASSWORD not in str(failure.value) and "t0ken" not in str(failure.value)
    assert Mirror(url).read()[0].data == b"as it was"
    feed.faults.clear()
    assert fetched(url) == {"a.csv": TABLE}


def test_a_feed_that_has_lost_most_of_its_files_is_refused(feed):
    for number in range(9):
        feed.put(f"{number}.csv", TABLE)
    fetched(f"{feed.url}/")
    for number in range(7):
        (feed.folder / f"{number}.csv").unlink()
    with pytest.raises(FeedError, match="7 files of 9 have gone"):
        fetched(f"{feed.url}/")
    shutil.rmtree(Mirror(f"{feed.url}/").folder)
    assert len(fetched(f"{feed.url}/")) == 2


def test_an_index_leads_nowhere_outside_its_folder(feed):
    feed.put("in/a.csv", TABLE)
    feed.put("b.csv", TABLE)
    links = "a.csv", "/in/a.csv", "../b.csv", "..%2Fb.csv", "..%5Cb.csv", "?C=N;O=D", "/b.csv"
    feed.put("in/index.html", "".join(f'<A HREF="{link}">x</A>' for link in links))
    assert list(fetched(f"{feed.url}/in/*.csv")) == ["a.csv"]


def test_a_password_may_stand_in_a_variable(feed, monkeypatch):
    feed.put("a.csv", TABLE)
    url = f"{feed.url}/a.csv".replace(PASSWORD, "${FEED_PASSWORD}")
    with pytest.raises(InputError, match="FEED_PASSWORD is not set"):
        fetched(url)
    monkeypatch.setenv("FEED_PASSWORD", "wrong")
    with pytest.raises(FeedError, match="401 Unauthorized"):
        fetched(url)
    monkeypatch.setenv("FEED_PASSWORD", PASSWORD)
    assert fetched(url) == {"a.csv": TABLE}


@pytest.mark.parametrize(
    "value",
    [
        '"ftp://me:hush@127.0.0.1/a.csv"',
        '"https://me:hu/sh-hush@127.0.0.1/a.csv"',
        '"https://me:12/hush@127.0.0.1/a.csv"',
        '"s3://key:hush@bucket/a.csv"',
        '["https://me:hush@127.0.0.1/a.csv"]',
    ],
)
def test_a_bad_address_is_refused_without_being_quoted(config, value):
    edit(config, '"../data/raw/stations_itrf2008*"', value)
    with pytest.raises(InputError, match=r"line \d+: target\.stations") as refusal:
        load_config(config)
    assert "hush" not in str(refusal.value)


def test_a_bucket():
    with public_bucket() as bucket:
        for key in ("weekly/2021/w1.csv", "weekly/2022/w 2.csv", "weekly/2022/notes.txt", "other/w0.csv"):
            bucket.put(key, TABLE.encode())
        url = f"{bucket.url}/weekly/*/w*.csv"
        assert sorted(fetched(url)) == ["w 2.csv", "w1.csv"]
        assert Mirror(url).fetch(lambda _: {}) == 0
        bucket.put("weekly/2021/w1.csv", b"corrected")
        assert fetched(url)["w1.csv"] == "corrected" and fetched(f"{bucket.url}/other/w0.csv") == {"w0.csv": TABLE}
        with pytest.raises(FeedError, match="no such file"):
            fetched(f"{bucket.url}/gone.csv")
        for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"):
            del os.environ[name]
        assert fetched(f"{bucket.url}/weekly/2021/w1.csv") == {"w1.csv": "corrected"}


def test_init_and_a_build_from_a_feed_keep_its_password(feed, tmp_path):
    for frame in ("itrf2005", "itrf2008"):
        feed.put(f"{frame}.csv", (RAW / f"stations_{frame}.csv").read_bytes())
    sides = f"--source={feed.url}/itrf2005.csv", f"--target={feed.url}/itrf2008*.csv"
    done = call("init", tmp_path, *sides, "--source-crs=EPSG:8998", "--target-crs=EPSG:8999")
    edit(tmp_path / "datumgrid.toml", "[methods]", '[methods]\nuse = ["collocation_local"]')
    release = run_here(tmp_path, tmp_path / "out", report=True).result().release
    assert [original["file"] for original in release.manifest["originals"]] == ["itrf2005.csv", "itrf2008.csv"]
    assert len(feed.sent) == 2 and PASSWORD not in done.stdout + done.stderr
    kept = [*release.folder.rglob("*"), *Mirror(sides[0][9:]).folder.rglob("*")]
    assert not [path for path in kept if path.is_file() and PASSWORD.encode() in path.read_bytes()]

    feed.put("itrf2008_new.csv", "name,latitude,longitude\nAKSN,16 61 00,104\n")
    assert f"{feed.label}/itrf2008_new.csv, line 2" in str(run_here(tmp_path, tmp_path / "out").error)


def inputs_of(config):
    config = load_config(config)
    fetch_feeds(config.settings, feeds_of(config.settings))
    return read_inputs(config)


def test_what_belongs_with_a_file_comes_too(feed, config, tmp_path):
    points = shapely.to_wkb(shapely.points([[100, 13]]))
    pyogrio.raw.write(feed.folder / "new.shp", points, [], [], geometry_type="Point", crs="EPSG:8999")
    edit(config, "../data/raw/stations_itrf2008*", f"{feed.url}/new.shp")
    assert {"new.dbf", "new.shx", "new.prj"} <= inputs_of(config).files["target", "stations"][0].parts.keys()

    (feed.folder / "lists").mkdir()
    GROUND.write_jumps(feed.folder, 12)
    GROUND.write_events(feed.folder / "lists" / "events.csv", "../jumps.csv")
    call("init", tmp_path / "jumps", "--crs=EPSG:9000", f"--events={feed.url}/lists/events.csv")
    assert list(inputs_of(tmp_path / "jumps").files["events", "1"][0].parts) == ["up/jumps.csv"]


def test_a_served_list_names_no_file_of_this_machine(feed, tmp_path):
    GROUND.write_jumps(tmp_path, 12)
    GROUND.write_events(feed.folder / "events.csv", tmp_path / "jumps.csv")
    assert (
        "there is no file"
        in call("init", tmp_path, "--crs=EPSG:9000", f"--events={feed.url}/events.csv", status=2).stderr
    )


@pytest.mark.parametrize(("days", "cron"), [(7, "0 2 * * *"), (1, "0 */6 * * *")])
def test_init_picks_a_schedule_that_suits_the_series(tmp_path, days, cron):
    table = positions(GROUND.weeks(5, count=8))
    table["date"] = [f"2020-01-{1 + number:02}" for number in range(8)] * 5 if days == 1 else table["date"]
    table.to_csv(tmp_path / "rows.csv", index=False)
    call("init", tmp_path, "--crs=EPSG:9000", "--series", tmp_path / "rows.csv")
    assert tomllib.loads((tmp_path / "datumgrid.toml").read_text())["run"]["cron"] == cron
