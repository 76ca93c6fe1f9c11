"""What moving any number of batches of points has shown."""

from dataclasses import dataclass, field, replace

from datumgrid.errors import counted
from datumgrid.findings import Finding
from datumgrid.model.model import Model
from datumgrid.transform.routes.steps import Tally


@dataclass
class Log:
    """The routes that points took, the models on them, and what was found."""

    routes: dict[str, None] = field(default_factory=dict)
    models: dict[Model, None] = field(default_factory=dict)
    shifts: dict[tuple[Model, bool], None] = field(default_factory=dict)  # each model, and whether it ran backwards
    of_the_run: dict[Finding, None] = field(default_factory=dict)
    tally: Tally = field(default_factory=Tally)
    gives_heights: bool = True

    def add(self, *findings: Finding) -> None:
        """Add findings about the run as a whole. Each is told once, however often it is added."""
        self.of_the_run |= dict.fromkeys(findings)

    def update(self, other: "Log") -> None:
        """Add what another log has shown."""
        self.routes |= other.routes
        self.models |= other.models
        self.shifts |= other.shifts
        self.add(*other.of_the_run)
        self.tally.update(other.tally)
        self.gives_heights &= other.gives_heights

    def findings(self, noun: str = "point") -> list[Finding]:
        """Return all that was found, calling each point a `noun`."""
        of_points = [
            replace(finding, text=f"{counted(count, noun)} {finding.text}")
            for finding, count in self.tally.items()
            if count
        ]
        return [*self.of_the_run, *of_points]
