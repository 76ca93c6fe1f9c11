"""Running the whole flow from Python."""

import warnings
from pathlib import Path

from loky import ProcessPoolExecutor

from datumgrid.findings import Policy
from datumgrid.flows.launch import launch
from datumgrid.library.arguments import Names, PathLike
from datumgrid.project.config_file import bundled_config
from datumgrid.project.job import Ending
from datumgrid.project.runs import Run
from datumgrid.release.layout import DEFAULT_OUT


def build(
    config: PathLike | None = None,
    out: PathLike = DEFAULT_OUT,
    *,
    force: bool = False,
    sign: PathLike | None = None,
    accept: Names = (),
    strict: bool = False,
) -> Ending:
    """Build, validate and publish a model, as `datumgrid build` does.

    The flow runs in a process of its own, so the caller's environment and its own use of Prefect stay as they are.

    Args:
        config: A config file, or the folder that holds it. By default, it is Thailand's.
        out: The output folder.
        force: Whether to build even if nothing has changed. The gate still applies.
        sign: A secret key to sign the release with.
        accept: The names of findings to go on in spite of.
        strict: Whether a weak network is refused too.

    Returns:
        How it ended, with the release. A build that fails the gate raises nothing: its `state` is "rejected".

    Raises:
        InputError: If the config or a file cannot be used. Nothing is then written.

    Example:
        >>> ending = datumgrid.build(out="data/processed")
        >>> ending.state
        'unchanged'
        >>> datumgrid.Transformer.from_release(ending.release).method
        'kriging_spherical'
    """
    config_path = bundled_config() if config is None else Path(config)
    policy = Policy.of(accept, strict)
    with ProcessPoolExecutor(1) as process:
        run: Run = process.submit(launch, config_path, Path(out), policy, Path(sign) if sign else None, force).result()
    if run.unsent:
        warnings.warn(run.unsent, stacklevel=2)
    return run.result()
