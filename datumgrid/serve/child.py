"""Getting a Prefect server for this process. Prefect must not be imported until `Server.address` has returned."""

import atexit
import os
import re
import secrets
import subprocess
import sys
import tempfile
import threading
from contextlib import suppress
from urllib.parse import urlsplit

import psutil

from datumgrid.errors import DatumgridError
from datumgrid.proxies import environment_for
from datumgrid.serve.home import check_room, choose_home

_START_SECONDS = 120
_OWN_SERVER = "DATUMGRID_OWN_SERVER"  # its address, for the processes that run builds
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
        choose_home()
        self.is_own = False
        self.url = os.environ.get("PREFECT_API_URL", "")
        self._for_schedules = for_schedules
        self.login = os.environ.get("PREFECT_SERVER_API_AUTH_STRING") or f"datumgrid:{secrets.token_urlsafe(24)}"
        self._child = None if self.url else self._start(port)
        # Registered before Prefect is imported, so it runs after Prefect has sent its last events.
        atexit.register(self.stop)

    def _start(self, port: int) -> subprocess.Popen[bytes]:
        self._log = tempfile.TemporaryFile()  # noqa: SIM115 - it lives as long as the child
        arguments = str(port), "schedules" if self._for_schedules else "once"
        environment = os.environ | environment_for("http://127.0.0.1")
        environment |= dict.fromkeys(("PREFECT_SERVER_API_AUTH_STRING", "PREFECT_API_AUTH_STRING"), self.login)
        return subprocess.Popen(
            [sys.executable, "-P", "-m", "datumgrid.serve.server_process", *arguments],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._log,
            env={name: value for name, value in environment.items() if name != "PREFECT_API_URL"},
            # Ctrl-C must not stop it before its clients. The second is Windows' form of the first.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )

    @property
    def pid(self) -> int | None:
        return self._child.pid if self._child else None

    def address(self) -> str:
        """Return the API's address, which is known well before the server answers. It goes into the environment."""
        if self._child is not None:
            owner, self.url = self._next_line("own ", "theirs ").split(" ", 1)
            self.is_own = owner == "own"
        os.environ.update(environment_for(self.url), PREFECT_API_URL=self.url)
        if self.is_own:
            os.environ["PREFECT_API_AUTH_STRING"] = self.login
            os.environ[_OWN_SERVER] = self.url
        return self.url

    def wait(self) -> None:
        """Wait until the server answers."""
        if self.is_own:
            self._next_line("ready")
            return
        import httpx
        from prefect.client.orchestration import get_client

        try:
            with get_client(sync_client=True) as client:
                client.read_flows(limit=1)  # a health check would pass without credentials
        except (httpx.HTTPError, httpx.InvalidURL, ValueError) as error:
            raise explain(error, self.url) from None

    def answers(self) -> bool:
        from prefect.client.orchestration import get_client

        with get_client(httpx_settings={"timeout": 10}, sync_client=True) as client:
            return client.api_healthcheck() is None

    def has_ended(self) -> bool:
        return self.is_own and self._child is not None and self._child.poll() is not None

    def restart(self) -> None:
        """Restart our own server at the same address. Another's is left to its owner."""
        if self.is_own and self._child is not None:
            _end([self._child.pid] if self._child.poll() is None else [])
            self._child = self._start(urlsplit(self.url).port or 0)
            if self._next_line("own ", "theirs ") != f"own {self.url}":
                raise DatumgridError(f"The Prefect server stopped, and {self.url} is now taken. Start serve again.")
            self.wait()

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
        check_room()
        self._log.seek(0)
        lines = self._log.read().decode(errors="replace").strip().splitlines()
        reason = next((line for line in reversed(lines) if "Error" in line), f"no answer within {_START_SECONDS} s")
        raise DatumgridError(f"The Prefect server did not start ({reason}). Try an empty folder as PREFECT_HOME.")


def explain(error: Exception, url: str) -> DatumgridError:
    """Explain a failure to reach Prefect's server, without any password in its address."""
    status = getattr(getattr(error, "response", None), "status_code", None)
    reason = f"status {status}" if status else str(error) or type(error).__name__
    if url == os.environ.get(_OWN_SERVER):
        try:
            check_room()
        except DatumgridError as no_room:
            return no_room
        return DatumgridError(f"The history of runs failed ({reason}). Try an empty folder as PREFECT_HOME.")
    url = re.sub(r"//[^/]*@", "//", url)
    if status in (401, 403):
        advice = "Set PREFECT_API_KEY or PREFECT_API_AUTH_STRING, or name no server."
        return DatumgridError(f"The Prefect server at {url} refused our credentials ({status}). {advice}")
    return DatumgridError(f"The Prefect server at {url} does not answer ({reason}). Start it, or name no server.")


def stop_runs(server: Server) -> None:
    """End what this process started, but for the server. A build that is cut off leaves the latest release whole."""
    _end([child.pid for child in psutil.Process().children() if child.pid != server.pid])


def _end(pids: list[int]) -> None:
    """End these processes and their descendants."""
    running = []
    for pid in pids:
        with suppress(psutil.NoSuchProcess):
            running += [psutil.Process(pid), *psutil.Process(pid).children(recursive=True)]
    for end in (psutil.Process.terminate, psutil.Process.kill):
        for child in running:
            with suppress(psutil.NoSuchProcess):
                end(child)
        running = psutil.wait_procs(running, timeout=5)[1]
