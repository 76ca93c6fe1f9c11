"""What a witness says of a network."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Finding:
    """One witness's word. One that is too coarse to tell gives none."""

    topic: str
    verdict: Literal["agrees", "doubts", "contradicts"]
    text: str


def warnings_of(findings: Iterable[Finding]) -> list[str]:
    return [each.text for each in findings if each.verdict != "agrees"]
