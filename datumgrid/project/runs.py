"""What one run came to: its build, its push, and any alert that could not be sent."""

from dataclasses import dataclass
from pathlib import Path

from datumgrid import progress
from datumgrid.errors import DatumgridError, counted
from datumgrid.findings import Policy
from datumgrid.project.config_file import Config
from datumgrid.project.finding_files import StillCopyingError
from datumgrid.project.job import Ending
from datumgrid.release import layout
from datumgrid.release.pushing import push
from datumgrid.release.withdrawals import withdrawals_of


@dataclass
class Run:
    """It has an `ending`, or else the `error` that kept it from one."""

    config: Config
    out: Path
    policy: Policy
    ending: Ending | None = None
    error: Exception | None = None
    push_error: Exception | None = None
    is_a_build: bool = True  # or else a person's decision, which says nothing of the newest inputs
    unsent: str = ""  # why alerts could not be sent

    @property
    def is_copying(self) -> bool:
        return isinstance(self.error, StillCopyingError)

    @property
    def has_failed(self) -> bool:
        is_rejected = self.ending is not None and self.ending.state == "rejected"
        return is_rejected or self.push_error is not None or (self.error is not None and not self.is_copying)

    @property
    def should_push(self) -> bool:
        """Whether there is anything to push. That is so whatever became of the build, to finish a push that was cut."""
        return bool(self.config.settings.run.push) and (self.out / layout.LATEST).exists()

    @property
    def verdict(self) -> str:
        """What happened, in a sentence or two."""
        of_build = verdict_of(self.ending) if self.ending else reason_of(self.error)
        return f"{reason_of(self.push_error)} The build: {of_build}" if self.push_error else of_build

    def result(self) -> Ending:
        """Return the ending, or raise what went wrong."""
        if error := self.error or self.push_error:
            raise error
        assert self.ending is not None
        return self.ending


def reason_of(error: Exception | None) -> str:
    return str(error) if isinstance(error, DatumgridError | OSError) else f"{type(error).__name__}: {error}"


def verdict_of(ending: Ending) -> str:
    """Return how a build ended, with the place of its report."""
    release = ending.release
    if ending.state == "withdrawn":
        withdrawn = ", ".join(withdrawal["id"] for withdrawal in withdrawals_of(release))
        return (
            f"Not built: these inputs made a release that was withdrawn ({withdrawn}). Correct a file or a setting. "
            f"The latest is {release.folder}."
        )
    openings = {
        "published": f"Published {release.id}.",
        "waiting": f"{release.id} passed the gate, and waits for approval.",
        "rejected": f"Rejected: {' '.join(release.manifest.get('rejected', []))}",
        "unchanged": f"Unchanged since {release.id}.",
    }
    return f"{openings[ending.state]} See {release.folder / layout.REPORT}."


def push_latest(run: Run) -> None:
    """Push the latest release to where the config says."""
    settings = run.config.settings
    url = settings.run.push
    accepted = Policy.of([*run.policy.accepted_names, *settings.gate.accept])
    release, sent = push(run.out, url, accepted, run.config.path.parent)
    if sent:
        progress.say(f"Pushed {counted(sent, 'file')}: {url} offers {release.folder.name}")
