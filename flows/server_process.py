"""A Prefect server on 127.0.0.1 that lives only as long as its standard input is open.

The parent holds the other end of that pipe, so the server stops even if the parent is killed outright.
It prints one line: `own URL` once it answers, or `theirs URL` at once if the user has configured a server.
"""

import os
import socket
import sys
import threading
import time

_GRACE_SECONDS = 8


def main(wanted_port: int, for_schedules: bool) -> None:
    try:
        listener = socket.create_server(("127.0.0.1", wanted_port))
    except OSError:
        listener = socket.create_server(("127.0.0.1", 0))
    port, wanted = listener.getsockname()[1], str(for_schedules).lower()
    os.environ.update(
        PREFECT_SERVER_API_HOST="127.0.0.1",
        PREFECT_SERVER_API_PORT=str(port),
        PREFECT_SERVER_UI_API_URL="/api",
        PREFECT_SERVER_UI_ENABLED=wanted,
        PREFECT_SERVER_SERVICES_SCHEDULER_ENABLED=wanted,
        PREFECT_SERVER_SERVICES_LATE_RUNS_ENABLED=wanted,
    )
    stop = threading.Event()
    threading.Thread(target=_watch_parent, args=(stop,), daemon=True).start()

    from prefect.settings import get_current_settings

    settings = get_current_settings()
    if settings.api.url:
        print("theirs", settings.api.url, flush=True)
        return

    import uvicorn
    from filelock import FileLock

    # Two servers that start together would both try to create the one database.
    settings.home.mkdir(parents=True, exist_ok=True)
    with FileLock(settings.home / "datumgrid-start.lock"):
        from prefect.server.api.server import create_app

        server = uvicorn.Server(uvicorn.Config(create_app(final=True), log_level="error", timeout_graceful_shutdown=2))
        thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
        thread.start()
        while thread.is_alive() and not server.started:
            time.sleep(0.02)
    if server.started:
        print("own", f"http://127.0.0.1:{port}/api", flush=True)
        stop.wait()
        server.should_exit = True
        thread.join()


def _watch_parent(stop: threading.Event) -> None:
    while os.read(0, 1):
        pass
    stop.set()
    time.sleep(_GRACE_SECONDS)
    os._exit(0)


if __name__ == "__main__":
    main(int(sys.argv[1]), sys.argv[2] == "schedules")
    os._exit(0)  # Prefect's own exit handlers would add a second or more
