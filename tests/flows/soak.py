"""`make soak`: a schedule takes twenty changes, a bad file and a killed server, while a consumer pulls with a key."""

import json
import threading
import time
from functools import partial
from http.server import SimpleHTTPRequestHandler

import pandas as pd

from datumgrid import Transformer
from tests.flows.support import served
from tests.support import call, drop_in, edit, latest, run, serving, small_thailand, wait_for

CHANGES = 20


class Quiet(SimpleHTTPRequestHandler):
    def log_message(self, *_):
        pass


def test_a_consumer_never_sees_a_broken_unsigned_or_older_release(tmp_path):
    config, out, site, mine = small_thailand(tmp_path), tmp_path / "out", tmp_path / "www", tmp_path / "mine"
    edit(config, "[run]", '[run]\nsettle_seconds = 0\npush = "../www"')
    call("keygen", tmp_path / "agency")
    seen, faults, over, started = [], [], threading.Event(), time.monotonic()

    def consume(url):
        try:
            while not over.wait(1):
                run("pull", url, mine, "--key", tmp_path / "agency.pub")
                assert "signed by" in run("verify", mine).stdout
                assert Transformer.from_release(mine).transform(16.8, 104).status == "ok"
                seen.append(latest(mine).name)
        except BaseException as error:
            faults.append(error)

    def has_arrived(lat_deg):
        assert not faults, faults
        if not seen:
            return False
        stations = pd.read_parquet(mine / "releases" / seen[-1] / "inputs" / "target_stations.parquet")
        return abs(stations.set_index("name").loc["AKSN", "latitude [deg]"] - lat_deg) < 1e-10

    with served(config, out, "* * * * *", "--sign", tmp_path / "agency.key") as serve, serving(site, Quiet) as url:
        serve.start_a_run()
        wait_for((site / "latest.json").exists, "the first release")
        consumer = threading.Thread(target=consume, args=(url,), daemon=True)
        consumer.start()
        for change in range(1, CHANGES + 1):
            if change == 7:
                drop_in(config, "AKSN,16 61 00,104,0")
                serve.start_a_run()
                wait_for(lambda: "Failed" in serve.states(), "the bad file to fail")
            seconds = f"52.198{change + 15}"
            drop_in(config, f"AKSN,16 47 {seconds},104 02 41.07139,173.313")
            serve.start_a_run()
            if change == 13:
                wait_for(lambda: list(out.glob(".staging-*")), "a build to be under way")
                serve.kill_the_server()
            lat_deg = 16 + 47 / 60 + float(seconds) / 3600
            wait_for(partial(has_arrived, lat_deg), f"change {change} to reach the consumer", 400)
            if change % 5 == 0:
                call("prune", out, "--keep", "2")
        over.set()
        consumer.join()

    created = [json.loads((mine / "releases" / name / "manifest.json").read_text())["created"] for name in seen]
    assert not faults and created == sorted(created) and len(set(seen)) >= CHANGES
    print(f"{len(seen)} pulls saw {len(set(seen))} releases in {time.monotonic() - started:.0f} s.")
