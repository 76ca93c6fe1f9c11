"""`make soak`: an agency's year under `serve`, week by week, while a consumer pulls with a key."""

import threading
import time
from collections import Counter

from tests.flows.support import served
from tests.servers import PASSWORD, TOKEN
from tests.support import call, latest, run, wait_for
from tests.unattended.year import RELEASE, agency_in, play


def test_an_agencys_year(tmp_path):
    started, over, seen, faults, states = time.monotonic(), threading.Event(), [], [], Counter()
    with agency_in(tmp_path) as agency, served(agency.config, agency.out, "0 0 1 1 *", "--sign", agency.key) as serve:

        def tick():
            assert not faults, faults
            states.update([serve.ended(serve.start_a_run())["state_name"]])
            if states.total() % 10 == 0:
                call("prune", agency.out, "--keep=4")

        def kill_the_server():
            serve.start_a_run()
            wait_for(lambda: list(agency.out.glob(".staging-*")), "a build to be under way")
            serve.kill_the_server()
            tick()

        def kill_the_run():
            told = len(agency.hook.messages)
            serve.start_a_run()
            wait_for(lambda: list(agency.out.glob(".staging-*")), "a build to be under way")
            lock = str(agency.out / ".lock")
            children = serve.process.children(recursive=True)
            next(child for child in children if lock in [file.path for file in child.open_files()]).kill()
            wait_for(lambda: len(agency.hook.messages) > told, "the alert")

        def consume():
            try:
                while not over.wait(10):
                    agency.consume(tmp_path / "theirs", run)
                    seen.append(latest(tmp_path / "theirs").name)
            except BaseException as error:
                faults.append(error)

        agency.tick, agency.command = tick, run
        agency.expect(RELEASE)
        consumer = threading.Thread(target=consume, daemon=True)
        consumer.start()
        try:
            play(agency, one_by_one=True, kill_the_server=kill_the_server, kill_the_run=kill_the_run)
        finally:
            over.set()
            consumer.join()

    assert (
        not faults and seen == sorted(seen) and not any(secret in "".join(serve.seen) for secret in (PASSWORD, TOKEN))
    )
    print(f"{dict(states)}; {len(agency.hook.messages)} alerts.")
    print(f"{len(seen)} pulls saw {len(set(seen))} releases in {time.monotonic() - started:.0f} s.")
