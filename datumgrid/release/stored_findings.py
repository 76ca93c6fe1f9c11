"""What a release's build found that whoever applies it must know."""

import re

from datumgrid.findings import KINDS_BY_NAME, OF_ONE_BUILD, Finding, Kind
from datumgrid.release.reading import Release

# Up to version 1.4.0, a build was published in spite of a witness, whose text began with one of these.
_OF_POSITIONS = "FILES SWAPPED?", "WRONG CRS?", "WRONG FRAME?", "WRONG AXES?", "LARGE ROTATION"
_OF_HEIGHTS = "SEA-LEVEL HEIGHTS?"


def describe(finding: Finding) -> dict[str, str]:
    """Return a finding as a manifest holds it."""
    return {"name": finding.name, "outcome": finding.outcome.value, "text": str(finding)}


def gist(text: str) -> str:
    """Return a finding's text without its figures, which change from week to week. Digits within a name stay."""
    return re.sub(r"\([^()]*\)|(?<![\w#])[0-9][0-9,.:-]*(?!\w)", "", text)


def findings_in(release: Release) -> list[Finding]:
    """Return all that a build of this version has found."""
    return [Finding(KINDS_BY_NAME[stored["name"]], stored["text"]) for stored in release.manifest["findings"]]


def findings_for_users(release: Release) -> tuple[tuple[Finding, ...], tuple[Finding, ...]]:
    """Return the findings that bear on every run with a release, and those that bear only on heights."""
    manifest = release.manifest
    if "accepted" in manifest:
        names = [name for name in manifest["accepted"] if KINDS_BY_NAME.get(name) not in OF_ONE_BUILD]
        text = f"The builder of release {release.id} accepted {', '.join(names)}. Its report says what was found."
        return (Finding(Kind.RELEASE, text),) if names else (), ()

    def doubts(starts: str | tuple[str, ...]) -> tuple[Finding, ...]:
        texts = (witness["text"] for witness in manifest.get("witnesses", []))
        advice = "Have it built again, which settles that."
        return tuple(
            Finding(Kind.DOUBTED_RELEASE, f"Release {release.id} was published in spite of this: {text} {advice}")
            for text in texts
            if text.startswith(starts)
        )

    return doubts(_OF_POSITIONS), doubts(_OF_HEIGHTS)


def odd_heights_of(release: Release) -> tuple[bool, bool] | None:
    """Return whether the source's heights, and the target's, fit no geoid; or None if the config named neither."""
    settings = release.manifest.get("settings", {})
    source, target = (bool((settings.get(side) or {}).get("odd_heights")) for side in ("source", "target"))
    return (source, target) if source or target else None
