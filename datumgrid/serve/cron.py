"""Cron expressions. One is accepted only if Prefect will run it when cron itself would."""

import asyncio
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from itertools import islice

from cronsim import CronSim, CronSimError
from prefect.server.schemas.schedules import CronSchedule

from datumgrid.errors import InputError

_ADVICE = "Give five fields (minute, hour, day, month, weekday), such as '*/15 * * * *'."


def next_times(expression: str, count: int) -> list[datetime]:
    """Return the next times of a cron schedule."""
    if len(expression.split()) != 5:  # programs disagree on which of six is the seconds
        raise InputError(f"'{expression}' is not a cron schedule. {_ADVICE}")
    now = datetime.now(UTC).replace(second=30, microsecond=0)
    # The coming ticks, and the first one after each of a year's days.
    trials = [(now, 200), *((now + timedelta(days=days), 1) for days in range(1, 400))]
    with suppress(ValueError, CronSimError):
        meant = [list(islice(CronSim(expression, start), ticks)) for start, ticks in trials]
        if meant[0] and asyncio.run(_by_prefect(expression, trials)) == meant:
            return list(islice(CronSim(expression, datetime.now(UTC)), count))
    raise InputError(f"'{expression}' is not a cron schedule that Prefect runs as cron does. {_ADVICE}")


async def _by_prefect(expression: str, trials: list[tuple[datetime, int]]) -> list[list[datetime]]:
    schedule = CronSchedule(cron=expression, timezone="UTC")
    return [list(await schedule.get_dates(ticks, start)) for start, ticks in trials]
