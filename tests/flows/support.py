"""Running `serve`, and talking to its server."""

import re
import signal
import threading
import time
from contextlib import contextmanager
from types import SimpleNamespace

import httpx
import psutil

from tests.support import start, wait_for


@contextmanager
def served(config, out, cron, *options, stop_with=signal.SIGTERM, env=None):
    """Yields a way to its server, then checks that the signal leaves no process."""
    process, seen = start("serve", config, "--out", out, "--cron", cron, "--port", "0", *options, env=env), []
    try:
        for line in process.stdout:
            seen.append(line)
            if found := re.search(r"_AUTH_STRING=(\S+) PREFECT_API_URL=(\S+) prefect deployment run (\S+)", line):
                break
        assert found, "".join(seen)
        reader = threading.Thread(target=lambda: [seen.append(line) for line in process.stdout], daemon=True)
        reader.start()
        login, api, deployment = found.groups()
        yield Serving(login=login, api=api, deployment=deployment, process=psutil.Process(process.pid), seen=seen)
        children = psutil.Process(process.pid).children(recursive=True)
        listening = [c.laddr.ip for p in children for c in p.net_connections() if c.status == "LISTEN"]
        assert set(listening) == {"127.0.0.1"}
        process.send_signal(stop_with)
        assert process.wait(90) == 0
        assert not [child for child in children if child.is_running() and child.status() != psutil.STATUS_ZOMBIE]
        reader.join(10)
    finally:
        process.send_signal(signal.SIGCONT)
        process.terminate()
        process.wait(90)
        print("".join(seen))


class Serving(SimpleNamespace):
    def request(self, method, path, **options):
        return httpx.request(method, self.api + path, auth=tuple(self.login.split(":")), timeout=60, **options)

    def ask(self, path, **body):
        def answer():
            """Prefect says 503 when two writers meet in SQLite, and expects to be asked again."""
            response = self.request("GET" if "/name/" in path else "POST", path, json=body)
            return response.status_code != 503 and response

        response = wait_for(answer, "the server's database", 60)
        assert response.is_success, response.text
        return response.json()

    def states(self):
        return [each["state_name"] for each in self.ask("/flow_runs/filter")]

    def start_a_run(self):
        return self.ask(f"/deployments/{self.ask(f'/deployments/name/{self.deployment}')['id']}/create_flow_run")["id"]

    def ended(self, run_id):
        def final():
            [flow_run] = self.ask("/flow_runs/filter", flow_runs={"id": {"any_": [run_id]}})
            time.sleep(0.4)
            return flow_run["state_type"] in ("COMPLETED", "FAILED", "CRASHED", "CANCELLED") and flow_run

        return wait_for(final, "the run to end", 400)

    def kill_the_server(self):
        """Returns once another answers."""
        (server,) = (child for child in self.process.children() if "datumgrid.serve.server_process" in child.cmdline())
        server.kill()
        wait_for(lambda: not server.is_running() and self.answers(), "the server to come back")

    def answers(self):
        try:
            return httpx.get(f"{self.api}/health", timeout=60).is_success
        except httpx.HTTPError:
            return False
