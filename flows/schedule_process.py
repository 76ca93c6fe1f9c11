"""Prefect's runner, in a process that `serve` can replace. It lives only as long as its standard input is open."""

import json
import os
import sys
import threading
from contextlib import suppress


def main(arguments: str) -> None:
    """Run the schedule until the parent process ends."""
    # The runs that it starts must not share the pipe.
    pipe = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    threading.Thread(target=lambda: (os.read(pipe, 1), os._exit(0)), daemon=True).start()
    from datumgrid.flows.schedule import run_schedule
    from datumgrid.serve.child import explain
    from datumgrid.serve.upkeep import API_ERRORS

    try:
        run_schedule(**json.loads(arguments))
    except (*API_ERRORS, ExceptionGroup) as error:
        sys.exit(f"Warning: {explain(error, os.environ['PREFECT_API_URL'])}")


if __name__ == "__main__":
    with suppress(KeyboardInterrupt):
        main(os.environ.pop("DATUMGRID_SCHEDULE"))
