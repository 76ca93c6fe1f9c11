"""Sending a run's alerts. An address may hold a secret, so it is named only by its place in the config's list."""

import hashlib
import logging
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from datumgrid.errors import DatumgridError, InputError
from datumgrid.project.alerts import matters
from datumgrid.project.alerts.ledger import Ledger, ledger_of
from datumgrid.project.alerts.matters import Matter, Scope
from datumgrid.project.alerts.rhythm import Arrivals, overdue
from datumgrid.project.config_file import Config, load_config, notify_in
from datumgrid.project.feeds.address import with_variables
from datumgrid.project.job import latest_release
from datumgrid.project.runs import Run
from datumgrid.proxies import routed_as_the_user_set
from datumgrid.release.layout import REPORT

if TYPE_CHECKING:
    from apprise import Apprise

_WHOLE_VARIABLE = re.compile(r"(?:\$|env:)?([A-Za-z_]\w*)")


class UnsentError(DatumgridError):
    """Some alerts could not be sent. They are kept for the next try."""


def send_alerts(run: Run) -> None:
    """Tell everyone in `run.notify` what is new since the last run, and what they have not had yet."""
    with _sending(run.out, run.config.settings.run.notify) as ledger:
        if not run.is_copying:
            _enter(run, ledger)


def load_or_tell(config: Path, out: Path) -> Config:
    """Load a config. If an edit has broken it, say so to whoever its [run] section still names."""
    try:
        return load_config(config)
    except InputError as error:
        if entries := notify_in(config):
            with suppress(UnsentError), _sending(out, entries) as ledger:
                ledger.update([matters.failure(error)], (), str(config), "")
        raise


def faults_in_addresses(config: Config) -> Iterator[str]:
    """Yield what is wrong with each address that nothing could be sent to."""
    for number, entry in enumerate(config.settings.run.notify, 1):
        try:
            _service(entry, number)
        except InputError as error:
            yield str(error)


@contextmanager
def _sending(out: Path, entries: Sequence[str]) -> Iterator[Ledger]:
    """Yield an output folder's ledger, and then send all that is unsent in it."""
    try:
        with ledger_of(out) as ledger:
            yield ledger
            ledger.save()
            faults = list(_deliver(entries, ledger)) if ledger.unsent else []
    except OSError as error:
        raise UnsentError(f"No alert was sent, as their record cannot be written: {error}.") from None
    if faults:
        raise UnsentError(f"{' '.join(faults)} The alerts are kept for the next run.")


def _enter(run: Run, ledger: Ledger) -> None:
    latest = latest_release(run.out)
    standing: list[Matter] = [*matters.of_the_run(run), *(matters.of_the_latest(latest) if latest else ())]
    known: set[Scope] = {"run"} if run.is_a_build and not run.error else set()
    build = run.ending.release if run.ending else latest
    if run.ending and run.is_a_build:
        standing += matters.of_the_build(run.ending, run)
        known.add("build")
        with suppress(DatumgridError, OSError):  # a file has gone since, which the next run will say
            arrivals = Arrivals.of(run.config)
            ledger.first_arrival = ledger.first_arrival or arrivals.newest
            series = run.ending.release.manifest.get("series_check", {})
            standing += overdue(arrivals, series, has_seen_one_come=arrivals.newest > ledger.first_arrival)
            known.add("feed")
    settings = run.config.settings
    whose = "Report" if run.ending else "The report of the latest release"
    footer = f"{whose}: {(build.folder / REPORT).absolute()}" if build else ""
    ledger.update(standing, known, " ".join((settings.title or settings.default_title).split()), footer)


def _deliver(entries: Sequence[str], ledger: Ledger) -> Iterator[str]:
    """Send each address the messages that it lacks, in order, and yield why any could not be."""
    marks = list(map(_mark_of, entries))
    for number, (entry, mark) in enumerate(zip(entries, marks, strict=True), 1):
        try:
            service = _service(entry, number)
        except InputError as error:
            yield str(error)
            continue
        for message in ledger.unsent:
            if mark in message.taken_by:
                continue
            with routed_as_the_user_set():
                is_sent = service.notify(message.body, message.title, message.level, body_format="text")
            if not is_sent:
                yield f"{_name_of(number)} did not take an alert."
                break
            message.taken_by.append(mark)
            ledger.save()
    ledger.unsent = [message for message in ledger.unsent if not set(marks) <= set(message.taken_by)]
    ledger.save()


def _service(entry: str, number: int) -> "Apprise":
    from apprise import Apprise

    logging.getLogger("apprise").disabled = True  # its messages may quote an address
    entry = entry.strip()
    if variable := _WHOLE_VARIABLE.fullmatch(entry):
        entry = f"${{{variable[1]}}}"
    service = Apprise()
    if not service.add(with_variables(entry, _name_of(number))):
        raise InputError(f"{_name_of(number)} is no address that Apprise knows. Write it like mailto://… or json://….")
    return service


def _name_of(number: int) -> str:
    return f"Entry {number} of run.notify"


def _mark_of(entry: str) -> str:
    """Return a mark that tells some addresses apart, and is too short to test a guess at a password by."""
    return hashlib.sha256(entry.encode()).hexdigest()[:6]
