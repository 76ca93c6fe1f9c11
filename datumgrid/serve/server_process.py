"""A Prefect server on 127.0.0.1 that lives only as long as its standard input is open.

The parent holds the other end of that pipe, so the server stops even if the parent is killed outright.
It prints `theirs URL` and ends if the user has configured a server. Otherwise it prints `own URL`, and later `ready`.
"""

import os
import socket
import sys
import threading
import time
from contextlib import suppress

from datumgrid.serve.home import use_the_homes_database

_GRACE_SECONDS = 8
_LONGEST_MIGRATION_SECONDS = 120


def main(wanted_port: int, for_schedules: bool) -> None:
    """Run Prefect's server on 127.0.0.1 until the parent process ends."""
    try:
        listener = socket.create_server(("127.0.0.1", wanted_port))
    except OSError:
        listener = socket.create_server(("127.0.0.1", 0))
    port = listener.getsockname()[1]
    wanted = str(for_schedules).lower()
    os.environ.update(
        PREFECT_SERVER_API_HOST="127.0.0.1",
        PREFECT_SERVER_API_PORT=str(port),
        PREFECT_SERVER_CORS_ALLOWED_ORIGINS=f"http://127.0.0.1:{port}",
        PREFECT_SERVER_UI_API_URL="/api",
        PREFECT_SERVER_UI_ENABLED=wanted,
        PREFECT_SERVER_SERVICES_SCHEDULER_ENABLED=wanted,
        PREFECT_SERVER_SERVICES_LATE_RUNS_ENABLED=wanted,
    )
    use_the_homes_database()
    stop, in_database = threading.Event(), threading.Event()
    threading.Thread(target=_watch_parent, args=(stop, in_database), daemon=True).start()

    from prefect.settings import get_current_settings

    settings = get_current_settings()
    if settings.api.url:
        print("theirs", settings.api.url, flush=True)
        return
    print("own", f"http://127.0.0.1:{port}/api", flush=True)

    import uvicorn
    from filelock import FileLock
    from prefect.server.api.server import create_app

    # Two servers that start together would both try to create the one database.
    settings.home.mkdir(parents=True, exist_ok=True)
    with FileLock(settings.home / "datumgrid-start.lock"):
        in_database.set()
        server = uvicorn.Server(uvicorn.Config(create_app(final=True), log_level="error", timeout_graceful_shutdown=2))
        thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
        thread.start()
        while thread.is_alive() and not server.started:
            time.sleep(0.02)
    if server.started:
        print("ready", flush=True)
        stop.wait()
        server.should_exit = True
        thread.join(_GRACE_SECONDS)


def _watch_parent(stop: threading.Event, in_database: threading.Event) -> None:
    """Stop the server when the parent ends: at once before the database is open, and otherwise after any migration."""
    while os.read(0, 1):
        pass
    stop.set()
    time.sleep(_LONGEST_MIGRATION_SECONDS if in_database.is_set() else 0)
    os._exit(0)


if __name__ == "__main__":
    with suppress(BrokenPipeError):  # the parent has gone
        main(int(sys.argv[1]), sys.argv[2] == "schedules")
    os._exit(0)  # Prefect's own exit handlers would add a second or more
