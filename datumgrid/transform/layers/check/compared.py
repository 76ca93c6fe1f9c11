"""What the check has compared, and how it reports a difference."""

from dataclasses import dataclass, field

from datumgrid.errors import counted
from datumgrid.findings import Finding


class DifferenceError(Exception):
    """The output is not the input transformed. The message is a clause that says where and how."""


@dataclass
class Compared:
    """What has been compared so far, and found alike."""

    readers: dict[str, None] = field(default_factory=dict)
    layers: int = 0
    features: int = 0
    values: int = 0
    vertices: int = 0
    records: int = 0  # of a drawing
    also: dict[str, None] = field(default_factory=dict)  # such as "the extent"
    losses: dict[Finding, None] = field(default_factory=dict)  # what the output's format cannot hold

    def sentence(self) -> str:
        counts = {"layer": self.layers, "feature": self.features, "attribute value": self.values}
        counts |= {"vertex": self.vertices, "DXF record": self.records}
        *most, last = [
            *(counted(count, noun) for noun, count in counts.items() if count or noun == "feature"),
            *self.also,
        ]
        listed = f"{', '.join(most)} and {last}" if most else last
        return f"Checked: read input and output back with {' and '.join(self.readers)}, and compared {listed}."
