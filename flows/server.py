"""Getting a Prefect server for this process. Prefect must not be imported until `Server.address` has returned."""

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
        arguments = str(port), "schedules" if for_schedules else "once"
        self._child = subprocess.Popen(
            [sys.executable, "-P", "-m", "datumgrid.flows.server_process", *arguments],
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

    def address(self) -> str:
        """The API's address, which is known well before the server answers. It goes into the environment."""
        if self._child is not None:
            owner, os.environ["PREFECT_API_URL"] = self._next_line("own ", "theirs ").split(" ", 1)
            self.is_own = owner == "own"
        if self.is_own:
            # A proxy set for the outside world cannot reach this machine's loopback.
            direct = os.environ.get("no_proxy") or os.environ.get("NO_PROXY")
            os.environ["no_proxy"] = os.environ["NO_PROXY"] = f"{direct},127.0.0.1" if direct else "127.0.0.1"
        return os.environ["PREFECT_API_URL"]

    def wait(self) -> None:
        if self.is_own:
            self._next_line("ready")
            return
        from prefect.client.orchestration import get_client

        with get_client(sync_client=True) as client:
            if error := client.api_healthcheck():
                raise DatumgridError(
                    f"The Prefect server at {client.api_url} does not answer ({error}). "
                    "Start it, or unset PREFECT_API_URL."
                )

    def stop(self) -> None:
        if self._child is not None and self._child.stdin is not None:
            self._child.stdin.close()
            self._child.wait()

    def _next_line(self, *starts: str) -> str:
        assert self._child is not None and self._child.stdout is not None
        watchdog = threading.Timer(_START_SECONDS, self._child.kill)
        watchdog.daemon = True
        watchdog.start()
        try:
            for raw in self._child.stdout:
                if (line := raw.decode(errors="replace").strip()).startswith(starts):
                    return line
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
