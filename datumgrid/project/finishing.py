"""Pushing and sending alerts where no flow runs: when there is nothing to build, or a person has decided."""

from datumgrid.errors import DatumgridError
from datumgrid.project.alerts.sending import UnsentError, send_alerts
from datumgrid.project.runs import Run, push_latest


def finish(run: Run) -> Run:
    """Push and send once each, and return the run with what went wrong."""
    try:
        if run.should_push:
            push_latest(run.config, run.out, run.policy)
    except (DatumgridError, OSError) as error:
        run.push_error = error
    try:
        if run.config.settings.run.notify:
            send_alerts(run)
    except UnsentError as error:
        run.unsent = str(error)
    return run
