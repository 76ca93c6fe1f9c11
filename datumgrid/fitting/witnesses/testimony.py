"""What a witness says of a network."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from datumgrid.findings import Finding, Kind


@dataclass(frozen=True)
class Testimony:
    """One witness's word. One that is too coarse to tell gives none."""

    topic: str
    verdict: Literal["agrees", "doubts", "contradicts"]
    text: str
    kind: Kind | None = None  # of the finding, unless the witness agrees

    def describe(self) -> dict[str, str]:
        return {"topic": self.topic, "verdict": self.verdict, "text": self.text}


def findings_of(testimonies: Iterable[Testimony]) -> list[Finding]:
    return [Finding(testimony.kind, testimony.text) for testimony in testimonies if testimony.kind]
