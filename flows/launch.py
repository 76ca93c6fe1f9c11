"""Starting one run, with a Prefect server if it needs one. Importing this does not load Prefect."""

from pathlib import Path

from datumgrid import progress
from datumgrid.errors import DatumgridError
from datumgrid.findings import Policy
from datumgrid.project.alerts.sending import load_or_tell
from datumgrid.project.finishing import finish
from datumgrid.project.inputs import feeds_of
from datumgrid.project.job import gather_inputs, outcome_without_building
from datumgrid.project.runs import Run
from datumgrid.serve.child import Server


def launch(config: Path, out: Path, policy: Policy, sign: Path | None, force: bool) -> Run:
    """Check the config, and run the flow unless its inputs are on this machine and have been built already."""
    run = Run(load_or_tell(config, out), out, policy)
    try:
        if not feeds_of(run.config.settings):
            run.ending = outcome_without_building(gather_inputs(config, policy), out, sign, force)
        if run.ending is None:
            return _run_the_flow(run, sign, force)
    except (DatumgridError, OSError) as error:
        run.error = error
    if run.ending and run.ending.state == "rejected":
        progress.say("These inputs were built and rejected before; --force builds them again")
    return finish(run)


def _run_the_flow(run: Run, sign: Path | None, force: bool) -> Run:
    progress.step("Starting Prefect, which runs and records the build")
    server = Server()
    server.address()
    # Prefect reads the server's address as it is imported.
    from datumgrid.flows.run import by_hand
    from datumgrid.flows.runners import outcome_of

    server.wait()
    policy = run.policy
    key_path = str(sign) if sign else None
    done: Run = outcome_of(
        by_hand, str(run.config.path), str(run.out), force, policy.accepted_names, policy.strict, key_path
    )
    return done
