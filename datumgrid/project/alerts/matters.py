"""The things that a person should hear of, as they stand after a run."""

import re
import shlex
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

from datumgrid.findings import ACCEPTABLE_NAMES, Kind
from datumgrid.project.job import Ending
from datumgrid.project.runs import Run, reason_of
from datumgrid.release.reading import Release
from datumgrid.release.stored_findings import gist

Level = Literal["info", "success", "warning", "failure"]
Scope = Literal["news", "build", "run", "feed"]

_NOTES_WORTH_TELLING = Kind.BLUNDER, Kind.SEA_LEVEL_HEIGHTS, Kind.BETTER_METHOD
_NEWEST = "THE NEWEST WEEKS"
_FIRST_DATE = re.compile(r"[0-9]{4}-[0-9]{2}(?=-[0-9]{2})")


@dataclass(frozen=True)
class Matter:
    """One thing to tell. Those with one title go into one message."""

    scope: Scope  # what has to be looked at again, to know that it is over
    key: str  # the same for as long as it is the same thing
    title: str
    text: str
    level: Level
    when_over: str = ""  # what to say then; nothing, if it was no trouble


def of_the_run(run: Run) -> Iterator[Matter]:
    """Yield the failures."""
    if run.error:
        yield failure(run.error)
    if run.push_error:
        text = f"{reason_of(run.push_error)}\nThe next run tries again."
        yield Matter("run", "push", "the push failed", text, "failure", "The push has gone through.")


def failure(error: Exception) -> Matter:
    reason = reason_of(error)
    text = f"{reason}\nNothing was published, and the latest release stays."
    return Matter("run", f"failure {_place_of(reason)}", "the build failed", text, "failure", f"This is over: {reason}")


def _place_of(reason: str) -> str:
    """Return the file or the address that an error is about, or else its gist. A server fails in many ways at once."""
    where, colon, _ = reason.partition(": ")
    return re.sub(r", line [0-9,]+$", "", where) if colon else gist(reason)


def of_the_latest(latest: Release) -> Iterator[Matter]:
    """Yield the latest release, or the withdrawal that made it."""
    manifest = latest.manifest
    key = f"release {latest.id}"
    if "restores" in manifest:
        withdrawal = manifest["withdrawn"][-1]
        text = (
            f"{withdrawal['by']} withdrew {withdrawal['id']}: {withdrawal['why']}\n"
            f"The model of {manifest['restores']} is published again, as {latest.id}."
        )
        yield Matter("news", key, "a release was withdrawn", text, "warning")
        return
    by = f", as {manifest['approval']['by']} approved" if "approval" in manifest else ""
    yield Matter("news", key, "a new release", _with_figures(f"Published {latest.id}{by}.", manifest), "success")


def of_the_build(ending: Ending, run: Run) -> Iterator[Matter]:
    """Yield what the newest build waits for, was rejected for, and has found."""
    build = ending.release
    manifest = build.manifest
    approve = shlex.join(["datumgrid", "approve", str(run.out.absolute()), "--id", build.id])
    if ending.state == "waiting":
        text = _with_figures(f"{build.id} passed the gate. Read its report, and then run: {approve}", manifest)
        yield Matter("news", f"waiting {build.id}", "a build waits for approval", text, "info")
    if ending.state == "rejected":
        refused = [finding for finding in manifest["findings"] if finding["outcome"] == "refused"]
        names = sorted({finding["name"] for finding in refused} - set(manifest["accepted"]))
        advice = "The latest release stays."
        if set(names) <= set(ACCEPTABLE_NAMES):
            advice += f" To overrule: {approve} --accept {','.join(names)}"
        text = "\n".join([*manifest["rejected"], advice])
        over = f"Builds are no longer rejected for {', '.join(names)}."
        yield Matter("build", f"rejected {names}", "a build was rejected", text, "failure", over)
    yield from _findings(manifest)
    if not any(surprise["is_newest"] for surprise in manifest.get("surprises", [])):  # or the ground has moved
        for name, size_m in manifest.get("series_check", {}).get("departed_m", {}).items():
            text = f"The newest rows of {name} lie {size_m * 1000:,.0f} mm from its trajectory. They move no result."
            over = f"{name} follows its trajectory again, which has a step if the station stayed off."
            yield Matter("build", f"station {name}", "a station has left its trajectory", text, "warning", over)


def _findings(manifest: dict[str, Any]) -> Iterator[Matter]:
    notes = [kind.label for kind in _NOTES_WORTH_TELLING]
    for finding in manifest.get("findings", []):
        name = finding["name"]
        text = finding["text"]
        if text not in manifest["warnings"] and name not in notes:
            continue
        if name == Kind.THIN_SOLUTION.label:
            over = "The newest solutions have their usual stations."
            yield Matter("build", name, "a solution lacks most stations", text, "warning", over)
        else:
            over = f"This is no longer found: {text}"
            yield Matter("build", _key_of(name, text), f"a new finding, {name}", text, "warning", over)


def _key_of(name: str, text: str) -> str:
    """Return what a finding is about. An earthquake's figures and nearest station change as rows arrive."""
    if name != Kind.EARTHQUAKE.label:
        return f"{name} {gist(text)}"
    opening = " ".join(text.split()[:3])
    month = _FIRST_DATE.search(text)
    return f"{name} {opening}" if opening == _NEWEST or not month else f"{name} {opening} {month[0]}"


def _with_figures(opening: str, manifest: dict[str, Any]) -> str:
    return "\n".join([opening, *gate_lines(manifest)])


def gate_lines(manifest: dict[str, Any]) -> list[str]:
    """Return a line for each figure that the gate judged."""
    unit = "mm a year" if manifest.get("per_year") else "mm"
    lines = []
    for limit in manifest.get("gate", []):
        if limit["value_m"] is not None:
            allowed = f", against a limit of {limit['limit_m'] * 1000:,.1f}" if limit["limit_m"] else ""
            lines.append(f"{limit['what']}: {limit['value_m'] * 1000:,.1f} {unit}{allowed}.")
    return lines
