"""How every run ends, whether it built, had nothing to build, or carried out a person's decision."""

from collections.abc import Callable

from datumgrid.errors import DatumgridError
from datumgrid.project.alerts.sending import UnsentError, send_alerts
from datumgrid.project.runs import Run, push_latest


def finish(run: Run, push: Callable[[Run], None] = push_latest, alert: Callable[[Run], None] = send_alerts) -> Run:
    """Push and send alerts, and return the run with what went wrong. A flow gives its tasks, which retry."""
    try:
        if run.should_push:
            push(run)
    except (DatumgridError, OSError) as error:
        run.push_error = error
    try:
        if run.config.settings.run.notify:
            alert(run)
    except UnsentError as error:
        run.unsent = str(error)
    return run
