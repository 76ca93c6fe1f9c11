"""An agency's year: weekly files come by a web server, releases go to a bucket, and alerts to a webhook."""

import os
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pandas as pd

from datumgrid import Transformer
from tests.motion.networks import Network, Quake
from tests.servers import PASSWORD, TOKEN, feed_server, public_bucket, webhook
from tests.support import call, edit, latest

WEEKS = pd.date_range("2022-01-05", "2022-12-28", freq="7D")
RELEASE = "a new release"
WAITS = "a build waits for approval"
RECOVERED = "recovered"
EARTHQUAKE = "a new finding, earthquake"


class Pulled:
    """A consumer's folder, as `Network.judged` takes a model."""

    def __init__(self, folder):
        self.folder = folder

    def transformer(self, from_epoch, to_epoch):
        return Transformer.from_frames(f"ITRF2014@{from_epoch}", f"ITRF2014@{to_epoch}", self.folder)


class Agency:
    """`tick` does one run, and `command` runs datumgrid."""

    def __init__(self, home, feed, hook, bucket):
        self.home, self.feed, self.hook, self.bucket = home, feed, hook, bucket
        self.config, self.out, self.key = home / "model" / "datumgrid.toml", home / "out", home / "agency.key"
        self.network = Network([Quake("2022-08-06", size_m=0.5, fading_km=150, fast=0.05)], side=4, first="2019-01-02")
        self.network.shift(self.network.during(WEEKS[4], WEEKS[6], [5]), east=0.15)
        self.network.drop(self.network.during(WEEKS[17], WEEKS[17], range(12)))
        self.delivered = 0
        self.tick = None
        self.command = call

        table = self.network.table
        feed.put("2021.csv", table[table["date"] < WEEKS[0]].to_csv(index=False))
        call("keygen", home / "agency")
        call("init", self.config.parent, "--crs=EPSG:9000", "--series", f"{feed.url}/*.csv")
        edit(self.config, "[run]", f'[run]\nnotify = ["{hook.url}"]\npush = "{bucket.url}/model"')

    def deliver(self, count=1):
        table = self.network.table
        for week in WEEKS[self.delivered : self.delivered + count]:
            self.feed.put(f"{week:%F}.csv", table[table["date"] == week].to_csv(index=False))
        self.delivered += count

    def expect(self, *titles, after=None):
        """Does a run, or something else. Exactly these alerts must follow, and the consumer must get the latest."""
        (after or self.tick)()
        assert self.hook.titles() == sorted(titles), (self.delivered, self.hook.messages[-4:])
        assert self.consume(self.home / "mine")["ok"] and latest(self.home / "mine").name == latest(self.out).name

    def consume(self, folder, command=call):
        """Pulls with the key, holds every `ok` point to the truth, and returns how many points got each status."""
        command("pull", f"{self.bucket.web}/model", folder, "--key", self.home / "agency.pub")
        epochs = 2021.0, "2022-08-03", "2022-08-08", "2022-08-17", f"{WEEKS[max(self.delivered - 1, 0)]:%F}"
        points = pd.concat(self.network.judged(Pulled(folder), 2020.0, epoch) for epoch in epochs)
        wrong = points.query("status == 'ok' and error_m > 0.02 and error_m > 4 * sigma_m")
        assert wrong.empty, wrong
        return points["status"].value_counts()

    def let_days_pass(self, days):
        for path in Path(os.environ["XDG_DATA_HOME"]).glob("datumgrid/feeds/*/files/*.csv"):
            os.utime(path, (time.time() - days * 86_400,) * 2)

    def weeks(self, count, one_by_one):
        """Weeks that bring nothing but their releases."""
        for weeks in [1] * count if one_by_one else [count]:
            self.deliver(weeks)
            self.expect(RELEASE)


@contextmanager
def agency_in(home):
    with ExitStack() as stack:
        servers = feed_server(home / "served"), webhook(), public_bucket()
        yield Agency(home, *map(stack.enter_context, servers))


def play(agency, one_by_one, kill_the_server=None, kill_the_run=None):
    expect, deliver = agency.expect, agency.deliver
    expect()
    agency.weeks(4, one_by_one)

    deliver()  # S05 is 150 mm off for three weeks
    expect(RELEASE, "a station has left its trajectory")
    assert "S05" in agency.hook.messages[-1]["message"]
    agency.weeks(2, one_by_one)
    deliver(2)
    expect(RELEASE, RECOVERED)

    agency.feed.put(f"{WEEKS[9]:%F}.csv", bytes(range(256)) * 9)
    expect("the build failed")
    assert f"{WEEKS[9]:%F}.csv" in agency.hook.messages[-1]["message"]
    expect()
    deliver()
    expect(RELEASE, RECOVERED)
    agency.feed.faults["*"] = "down"
    expect("the build failed")
    agency.feed.faults.clear()
    expect(RECOVERED)
    agency.weeks(7, one_by_one)

    deliver()  # it has 4 stations of 16
    expect(RELEASE, "a solution lacks most stations")
    agency.weeks(3, one_by_one)
    deliver()
    expect(RELEASE, RECOVERED)

    agency.let_days_pass(14)
    expect()
    agency.let_days_pass(21)
    expect("the feed is overdue")
    expect()
    deliver(3)
    expect(RELEASE, RECOVERED)
    agency.weeks(6, one_by_one)

    deliver()  # the first after the earthquake
    expect(RELEASE, EARTHQUAKE)
    assert agency.consume(agency.home / "mine")["earthquake"] >= 9
    agency.weeks(2, one_by_one)
    deliver(3)
    expect(RELEASE, RECOVERED, EARTHQUAKE)
    assert "FOUND AN EARTHQUAKE" in agency.hook.messages[-1]["message"]
    assert agency.network.worst_m(Pulled(agency.home / "mine"), 2020.0, "2022-09-07") < 0.02

    if kill_the_server:
        deliver()
        expect(RELEASE, after=kill_the_server)
        deliver()
        expect("the build failed", after=kill_the_run)
        expect(RELEASE, RECOVERED)
    agency.weeks(41 - agency.delivered, one_by_one)
    deliver()  # the ground has settled by 10 mm, and there are still too few rows to fit a decay
    expect(RELEASE, EARTHQUAKE)
    assert "THE NEWEST WEEKS LEAVE THE MODEL" in agency.hook.messages[-1]["message"]
    deliver()
    expect(RELEASE, RECOVERED)
    agency.weeks(len(WEEKS) - 3 - agency.delivered, one_by_one)
    sign_off_the_last_weeks(agency)

    kept = [*agency.out.rglob("*"), *Path(os.environ["XDG_DATA_HOME"]).rglob("*")]
    for secret in (PASSWORD, TOKEN):
        assert not [path for path in kept if path.is_file() and secret.encode() in path.read_bytes()]
        assert secret not in str(agency.hook.messages)


def sign_off_the_last_weeks(agency):
    expect = agency.expect
    edit(agency.config, "# approve = true", "approve = true")
    expect()
    good = latest(agency.out).name
    agency.deliver()
    expect(WAITS)
    expect()
    assert latest(agency.out).name == good
    expect(RELEASE, after=lambda: agency.command("approve", agency.out))
    expect("a release was withdrawn", after=lambda: agency.command("withdraw", agency.out, "--why", "wrong orbits"))
    expect()
    agency.deliver(2)
    expect(WAITS, "a new finding, withdrawn")
    expect(RELEASE, after=lambda: agency.command("approve", agency.out))
    assert agency.delivered == len(WEEKS)
