"""Getting a Prefect server for this process. Prefect must not be imported until `Server.wait` has returned."""

import atexit
import os
import subprocess
import sys
import tempfile
import threading
from contextlib import suppress

import psutil

from datumgrid.errors import DatumgridError

_START_SECONDS = 120
_DEFAULTS = {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_LOGGING_TO_API_WHEN_MISSING_FLOW": "ignore",
}


class Server:
    """The user's own server if one is configured, or else a child process, which starts in the background."""

    def __init__(self, port: int = 0, for_schedules: bool = False) -> None:
        wants_analytics = os.environ.get("PREFECT_SERVER_ANALYTICS_ENABLED", "").lower() in ("1", "true")
        for key, value in _DEFAULTS.items():
            if not (wants_analytics and key == "DO_NOT_TRACK"):
                os.environ.setdefault(key, value)
        if not for_schedules:  # the logs still reach the server
            os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
        self.is_own, self._child = False, None
        if os.environ.get("PREFECT_API_URL"):
            return
        self._log = tempfile.TemporaryFile()  # noqa: SIM115 - it lives as long as the child
        self._child = subprocess.Popen(
            [
                sys.executable,
                "-P",
                "-m",
                "datumgrid.flows.server_process",
                str(port),
                "schedules" if for_schedules else "once",
            ],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._log,
            start_new_session=True,  # Ctrl-C must not stop it before its clients
        )
        # Registered before Prefect is imported, so it runs after Prefect has sent its last events.
        atexit.register(self.stop)

    @property
    def pid(self) -> int | None:
        return self._child.pid if self._child else None

    def wait(self) -> str:
        """The API's address, once it answers."""
        if self._child is not None:
            os.environ["PREFECT_API_URL"] = self._read_address(self._child)
        url = os.environ["PREFECT_API_URL"]
        if self.is_own:
            # A proxy set for the outside world cannot reach this machine's loopback.
            for key in ("no_proxy", "NO_PROXY"):
                os.environ[key] = ",".join(
                    filter(None, [os.environ.get("no_proxy") or os.environ.get("NO_PROXY"), "127.0.0.1"])
                )
            return url
        from prefect.client.orchestration import get_client

        with get_client(sync_client=True) as client:
            if error := client.api_healthcheck():
                raise DatumgridError(
                    f"The Prefect server at {url} does not answer ({error}). Start it, or unset PREFECT_API_URL."
                )
        return url

    def stop(self) -> None:
        if self._child is not None and self._child.stdin is not None:
            self._child.stdin.close()
            try:
                self._child.wait(10)
            except subprocess.TimeoutExpired:
                self._child.kill()

    def _read_address(self, child: "subprocess.Popen[bytes]") -> str:
        watchdog = threading.Timer(_START_SECONDS, child.kill)
        watchdog.daemon = True
        watchdog.start()
        try:
            for line in child.stdout or []:
                owner, _, url = line.decode(errors="replace").strip().partition(" ")
                if owner in ("own", "theirs"):
                    self.is_own = owner == "own"
                    return url
        finally:
            watchdog.cancel()
        self._log.seek(0)
        lines = self._log.read().decode(errors="replace").strip().splitlines()
        reason = next((line for line in reversed(lines) if "Error" in line), f"no answer within {_START_SECONDS} s")
        raise DatumgridError(f"The Prefect server did not start ({reason}). Try an empty folder as PREFECT_HOME.")


def stop_descendants(spare: int | None) -> None:
    """End the runs that this process started. A build that is cut off leaves the latest release as it was."""
    running = [child for child in psutil.Process().children(recursive=True) if child.pid != spare]
    for end in (psutil.Process.terminate, psutil.Process.kill):
        for child in running:
            with suppress(psutil.NoSuchProcess):
                end(child)
        running = psutil.wait_procs(running, timeout=5)[1]
