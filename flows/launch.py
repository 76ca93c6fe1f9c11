"""Starting one build, with a Prefect server if it needs one. Importing this does not load Prefect."""

from pathlib import Path

from datumgrid import progress
from datumgrid.findings import Policy
from datumgrid.project.job import Ending, gather_inputs, outcome_without_building
from datumgrid.serve.child import Server


def launch(config: Path, out: Path, policy: Policy, sign: Path | None, force: bool) -> Ending:
    """Check the config, and run the flow unless these inputs have been built already."""
    inputs = gather_inputs(config, policy)
    if outcome := outcome_without_building(inputs, out, sign, force):
        if outcome.state == "rejected":
            progress.step("These inputs were built and rejected before; --force builds them again")
        return outcome

    progress.step("Starting Prefect")
    server = Server()
    server.address()
    from datumgrid.flows.runners import run_build  # Prefect reads the server's address as it is imported

    server.wait()
    return run_build(inputs, out, policy, sign, force, unattended=False)
