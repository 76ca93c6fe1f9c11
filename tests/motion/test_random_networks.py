"""Networks with a known truth, and faults mixed at random: no `ok` point is wrong by both 20 mm and four sigmas."""

import numpy as np
import pandas as pd
import pyproj
import pytest

from tests.motion.made_up import years_of
from tests.motion.networks import CORNER, Bowl, Network, Quake

pytestmark = pytest.mark.slow

FIRST, LAST = pd.Timestamp("2017-01-04"), pd.Timestamp("2022-12-28")


def day_after(date, days):
    return f"{pd.Timestamp(date) + pd.Timedelta(days=int(days)):%Y-%m-%d}"


def days_apart(first, second):
    return abs((pd.Timestamp(first) - pd.Timestamp(second)).days)


def random_quake(random, side, gap_deg, date):
    """One within the network or beside it. No model could know a detail that is finer than the stations' spacing."""
    place = tuple((np.array([12, 99.5]) + random.uniform(-0.4, 1.4, 2) * (side - 1) * gap_deg).round(2).tolist())
    fast, slow = random.uniform(0.02, [0.25, 0.6]) * (random.random(2) < [0.6, 0.3])
    size_m = np.exp(random.uniform(np.log(0.06), np.log(3)))
    return Quake(date, place, size_m, random.uniform(130 * gap_deg, 160), fast, slow, 10 ** random.uniform(-2, -0.5))


def random_dates(random):
    """Returns the earthquakes' dates, and the first and the last day of a time when the whole network is down."""
    dates = [day_after(FIRST, days) for days in random.uniform(200, 2000, random.integers(0, 4))]
    if dates and random.random() < 0.3:
        dates.append(day_after(dates[0], random.uniform(1, 30)))
    if random.random() < 0.15:
        dates.append(day_after(LAST, -random.uniform(1, 50)))
    start = dates[0] if dates and random.random() < 0.5 else day_after(FIRST, random.uniform(60, 2000))
    return dates, (start, day_after(start, random.uniform(10, 70))) if random.random() < 0.3 else None


def random_ground(random, side, gap_deg, dates, outage):
    """Returns the motions, and the list of earthquakes as an agency might have it."""
    width_deg = (side - 1) * gap_deg
    motions = [random_quake(random, side, gap_deg, date) for date in dates]
    events = []
    for number, quake in enumerate(motions):
        listed_date = day_after(quake.date, random.choice([0, 0, 0, 0, 12, -31, 365]))
        # Within one gap of the rows, nothing could show that the list lacks an earthquake or misdates one.
        others = [*dates[:number], *dates[number + 1 :]]
        is_unseen = any(days_apart(quake.date, other) < 22 for other in others)
        is_unseen |= (
            bool(outage)
            and day_after(outage[0], -14) < quake.date < day_after(outage[1], 14)
            and (bool(others) or listed_date != quake.date)
        )
        if is_unseen or random.random() < 0.65:
            events.append(quake.listed(f"quake {number}", quake.date if is_unseen else listed_date))
    for number in range(random.integers(0, 2) * 30):  # a catalogue's small shocks
        place = np.array([12, 99.5]) + random.uniform(-1, 2, 2) * width_deg
        events.append((f"shock {number}", day_after(FIRST, random.uniform(0, 2200)), *place, random.uniform(2.5, 5.6)))
    if random.random() < 0.3:
        motions.append(Bowl((12 + width_deg / 2, 99.5 + width_deg / 2), random.uniform(0.02, 0.1), 130 * gap_deg))
    if random.random() < 0.15:
        slip = random_quake(random, side, gap_deg, day_after(FIRST, random.uniform(200, 1800)))
        motions.append(Quake(slip.date, slip.place, random.uniform(0.05, 0.2), 80, days=random.uniform(30, 200)))
    return motions, events


def add_faults(random, network, quake_dates):
    def stations(count):
        return random.choice(network.side**2, count, replace=False)

    def any_day():
        return day_after(FIRST, random.uniform(60, 2100))

    def offset_m(least_m, most_m):
        turn = random.uniform(0, 2 * np.pi)
        return random.uniform(least_m, most_m) * np.array([np.cos(turn), np.sin(turn), random.normal()])

    for station in stations(random.integers(0, 5)):  # changed antennas
        network.shift(network.during(any_day(), None, [station]), *offset_m(0.01, 0.1))
    if random.random() < 0.3:  # several neighbours in one month
        month = any_day()
        for station in random.integers(network.side**2 - 3) + np.arange(3):
            network.shift(
                network.during(day_after(month, random.uniform(0, 30)), None, [station]), *offset_m(0.015, 0.04)
            )
    if quake_dates and random.random() < 0.4:  # a monument is rebuilt
        network.shift(network.during(quake_dates[0], None, stations(1)), *offset_m(2, 5))
    if random.random() < 0.3:  # three bad weeks
        start = any_day()
        network.shift(network.during(start, day_after(start, 21), stations(1)), *offset_m(0.05, 0.3))
    for row in random.choice(len(network.rows), random.integers(0, 30)):
        network.shift(network.rows.index == row, *offset_m(0.03, 5))
    if random.random() < 0.4:
        network.drop(network.during(None, any_day(), stations(3)) | network.during(any_day(), None, stations(2)))


def as_published(random, network):
    table = network.table
    dates = table["date"].unique()
    if random.random() < 0.3:
        table.loc[table["date"] == random.choice(dates), "height"] = np.nan
    if random.random() < 0.3:
        is_new = table["date"] > random.choice(dates)
        place = ["latitude", "longitude", "height"]
        given = *table.loc[is_new, place].fillna(0).to_numpy().T, years_of(pd.DatetimeIndex(table["date"][is_new]))
        moved = np.column_stack(pyproj.Transformer.from_crs(7912, 9989).transform(*given)[:3])
        table.loc[is_new, place] = moved + 0 * table.loc[is_new, place]
        table["frame"] = np.where(is_new, "IGS20", "IGS14")
    if random.random() < 0.2:
        table.loc[table["date"] == random.choice(dates), "date"] += pd.Timedelta(days=3650 * random.choice([-1, 1]))
    return table


def random_case(seed):
    random = np.random.default_rng(seed)
    side = random.integers(4, 7)
    gap_deg = random.uniform(0.25, 0.5)
    dates, outage = random_dates(random)
    motions, events = random_ground(random, side, gap_deg, dates, outage)
    days = random.choice([7, 7, 7, 3])
    network = Network(motions, side, gap_deg, FIRST, LAST, days, random.uniform(0.001, 0.003), seed)
    add_faults(random, network, dates)
    if outage:
        network.drop(network.during(*outage))
    return network, events, as_published(random, network), dates


def judged_at_random(network, model, quake_dates, seed):
    """Points at the stations and among them, between any epochs, and between those just around each earthquake."""
    random = np.random.default_rng(seed)
    among = random.uniform(0, (network.side - 1) * network.gap_deg, (2, 60)) + CORNER
    pairs = list(random.uniform(2017.05, 2022.98, (12, 2)))
    pairs += [
        (day_after(date, days), random.uniform(2017.05, 2022.98)) for date in quake_dates for days in (-9, -2, 3, 10)
    ]
    places = np.hstack([network.places, among])
    tables = [network.judged(model, *pair, places).assign(first=str(pair[0]), last=str(pair[1])) for pair in pairs]
    return pd.concat(tables)


def wrong_points(points):
    is_wrong = points["error_m"] > np.maximum(0.02, 4 * points["sigma_m"])
    is_wrong |= points["height_error_m"] > np.maximum(0.02, 4 * points["height_sigma_m"])
    return points[is_wrong & (points["status"] == "ok")]


@pytest.mark.parametrize("seed", [*range(20), 70, 109, 135])
def test_no_ok_point_is_wrong(seed):
    network, events, table, dates = random_case(seed)
    model = network.fit(*events, table=table)
    points = judged_at_random(network, model, dates, seed)
    assert wrong_points(points).empty
    # Refusing everything, or claiming huge standard errors, would pass that.
    usable = points[points["status"] == "ok"]
    assert len(usable) > len(points) / 2 and usable["error_m"].median() < 0.01
    assert not [text for text in model.check_series().attrs["findings"] if "does not follow" in text]
