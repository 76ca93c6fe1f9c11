"""Which earthquakes moved the stations, and when: the list, held to what the series show."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from datumgrid.arrays import Bools, Floats
from datumgrid.errors import counted, list_names
from datumgrid.findings import Finding, Kind
from datumgrid.fitting.motion.shared_steps import STEP_SIGMAS, SharedStep
from datumgrid.fitting.motion.tracks import Track
from datumgrid.geodesy.epochs import DAY_YEARS, decimal_year, format_date, moment_of
from datumgrid.geodesy.helmert import FEWEST_STATIONS
from datumgrid.model.observations import Observations
from datumgrid.model.series import Series, places_of
from datumgrid.model.time_functions import Earthquake, Step

_LEAST_JUMP_M = 0.003  # by its magnitude, at the nearest station: a smaller one is fitted only if the rows show it
_NOTICEABLE_M = 0.01
_HARMFUL_M = 0.02
_MAGNITUDE_DOUBT = 30  # a jump may be this many times what the magnitude suggests
_FAINT_SHARE = 0.1  # of what the magnitude suggests
_MISDATED_YEARS = 1.1
_WITNESSES = 8
_FEWEST_BETWEEN = 2  # rows, to tell two earthquakes apart
_ANYWHERE_KM = 20_000
_ADVICE = (
    "List it, to give it its day. If it was none, as when the series were processed anew, put that date into the "
    "table of changes."
)


@dataclass
class Events:
    """What becomes of each earthquake."""

    fitted: list[Earthquake] = field(default_factory=list)  # each has a step in the trajectories
    tabled: list[Earthquake] = field(default_factory=list)  # those of them that only their own tables tell from others
    unfitted: list[Earthquake] = field(default_factory=list)  # they may have moved ground that has no station
    of_listed: dict[Earthquake, Earthquake] = field(default_factory=dict)  # as those with a step are now dated
    findings: list[Finding] = field(default_factory=list)

    def redated(self, given: Observations) -> Observations:
        """Return a table of jumps under its earthquake as that is now dated. Any other table stays as it is."""
        if isinstance(given.time, Step):
            return replace(given, time=Step(self.of_listed.get(given.time.earthquake, given.time.earthquake)))
        return given


def straddling_years(series: Series) -> float:
    """Return how far from its date a solution may reach. A week may be dated by any of its days."""
    return 1.001 * float(np.clip(series.interval_years, DAY_YEARS, 7 * DAY_YEARS))


def straddles(series: Series, earthquake: Earthquake) -> Bools:
    """Return whether each row may lie on neither side of an earthquake's jump."""
    if not earthquake.reaches(np.array(series.lat_deg), np.array(series.lon_deg)):
        return np.zeros(len(series.years), bool)
    first_year, last_year = earthquake.bounds
    slack_years = 0.0 if earthquake.is_found else straddling_years(series)  # the rows gave a found one's span
    return np.asarray((series.years > first_year - slack_years) & (series.years < last_year + slack_years))


def choose_events(
    listed: Sequence[Earthquake],
    with_tables: Collection[Earthquake],
    tracks: list[Track],
    steps: Sequence[SharedStep],
    adds_found: bool,
) -> Events:
    """Return the earthquakes that the trajectories are to be fitted with."""
    if not tracks:
        return Events(list(listed), of_listed={earthquake: earthquake for earthquake in listed})
    events = Events()
    unexplained = [step for step in steps if not _explain(step, listed, events)]
    places_deg = places_of([track.series for track in tracks])
    missing = []  # the stations watched, and did not move as the magnitude says
    quiet = []
    for earthquake in listed:
        if earthquake in events.of_listed:
            continue
        distances_km = earthquake.distances_km(*places_deg)
        likely_m = float(earthquake.likely_jumps_m(distances_km).max())
        watched = _as_watched(earthquake, tracks, distances_km) if likely_m > 1e-4 else _Watched(False)
        # The decay after the true date can look like a small step on the listed one.
        is_faint = watched.is_shown and watched.largest_m < min(_HARMFUL_M, _FAINT_SHARE * likely_m)
        if (watched.is_shown is False or is_faint) and (likely_m > _NOTICEABLE_M or earthquake in with_tables):
            missing.append(earthquake)
        if earthquake in with_tables or (watched.is_shown is not False and likely_m > _LEAST_JUMP_M):
            events.of_listed[earthquake] = earthquake
        else:
            quiet.append((earthquake, watched.still_km))

    found: list[Earthquake] = []
    for step in unexplained:
        if misdated := _misdated(step, missing, with_tables):
            missing.remove(misdated)
            events.of_listed[misdated] = _dated_by(step, misdated)
            text = f"{misdated} shows no jump on its date. {_seen(step)} It is taken for that, and dated between them."
        elif not adds_found:
            text = f"LIKELY EARTHQUAKE, which is left out of the model since `earthquake` is accepted. {_seen(step)}"
        else:
            found.append(_dated_by(step, _unlisted(step, [*listed, *found])))
            text = f"FOUND AN EARTHQUAKE that is not listed, and named it '{found[-1].name}'. {_seen(step)} {_ADVICE}"
        events.findings.append(Finding(Kind.EARTHQUAKE, text))

    quiet = [(earthquake, still_km) for earthquake, still_km in quiet if earthquake not in events.of_listed]
    events.unfitted = [near for pair in quiet if (near := _near_its_source(*pair))]
    if quiet:
        largest_first = sorted((earthquake for earthquake, _ in quiet), key=lambda quake: -(quake.magnitude or 0))
        text = f"The stations show no jump at {counted(len(quiet), 'listed earthquake')}: {list_names(largest_first)}."
        events.findings.append(Finding(Kind.LEFT_OUT, text))
    _join_those_not_told_apart(events, found, with_tables, [track.series for track in tracks])
    return events


def _seen(step: SharedStep) -> str:
    largest = step.stations[0].series
    who = (
        f"{len(step.stations):,} stations step together, by up to" if len(step.stations) > 1 else "the ground slips by"
    )
    return (
        f"Between {format_date(step.first_year)} and {format_date(step.last_year)}, {who} "
        f"{step.sizes_m[0] * 1000:,.0f} mm at {largest.name} (latitude {largest.lat_deg:.2f}°, longitude "
        f"{largest.lon_deg:.2f}°)."
    )


def _share_explained(earthquake: Earthquake, step: SharedStep) -> float:
    """Return an earthquake's likely jumps at the stations that moved most, as a share of their steps."""
    leaders = [track.series for track in step.stations[:_WITNESSES]]
    likely_m = earthquake.likely_jumps_m(earthquake.distances_km(*places_of(leaders)))
    return float(np.median(likely_m / step.sizes_m[:_WITNESSES]))


def _explain(step: SharedStep, listed: Sequence[Earthquake], events: Events) -> bool:
    """Give a step to the listed earthquake of that time which best explains it, and return whether there is one."""
    slack_years = straddling_years(step.stations[0].series)
    then = [quake for quake in listed if step.first_year - slack_years < quake.year < step.last_year + slack_years]
    best = max(then, key=lambda earthquake: _share_explained(earthquake, step), default=None)
    if best is None or _share_explained(best, step) < 1 / _MAGNITUDE_DOUBT:
        return False
    earthquake = events.of_listed.get(best, best)
    farthest_km = float(best.distances_km(*places_of([track.series for track in step.stations])).max())
    if farthest_km > earthquake.reach_km:
        earthquake = replace(earthquake, seen_reach_km=2 * farthest_km)
    if not step.first_year - 2 * DAY_YEARS < best.year < step.last_year + 2 * DAY_YEARS:
        # Either its date is some days wrong, or the solutions are not dated by their middles.
        years = *earthquake.bounds, step.first_year, step.last_year
        earthquake = replace(earthquake, span_years=(min(years), max(years)))
    events.of_listed[best] = earthquake
    return True


class _Watched(NamedTuple):
    is_shown: bool | None  # None if the stations cannot tell
    still_km: float = np.inf  # to the nearest station that surely did not move
    largest_m: float = 0.0


def _as_watched(earthquake: Earthquake, tracks: list[Track], distances_km: Floats) -> _Watched:
    """Return what the nearest stations did on an earthquake's date."""
    nearest = np.argsort(distances_km, kind="stable")[: 4 * _WITNESSES].tolist()
    steps = {}
    for row in nearest:
        slack_years = straddling_years(tracks[row].series)
        if step := tracks[row].step_across(earthquake.year - slack_years, earthquake.year + slack_years):
            steps[row] = step
        if len(steps) == _WITNESSES:
            break
    if not steps:
        return _Watched(None)
    offsets_m = np.array([offset_m for offset_m, _ in steps.values()])
    sigmas_m = np.array([sigma_m for _, sigma_m in steps.values()])
    is_near = distances_km[list(steps)] <= earthquake.reach_km
    has_moved = (np.hypot(*offsets_m.T) > STEP_SIGMAS * sigmas_m) & is_near
    together = np.hypot(*(offsets_m / sigmas_m[:, None]).sum(axis=0)) / len(steps) ** 0.5
    if has_moved.any() or (is_near.all() and together > 1.5 * STEP_SIGMAS):
        return _Watched(True, largest_m=float(np.hypot(*offsets_m.T).max()))
    # One that began too late or stopped too soon says nothing, but a nearer one that only paused may yet show it.
    paused = [row for row in nearest[: nearest.index(next(iter(steps)))] if _spans(tracks[row].series, earthquake)]
    return _Watched(None if paused else False, float(distances_km[next(iter(steps))]))


def _spans(series: Series, earthquake: Earthquake) -> bool:
    return bool(series.years[0] < earthquake.year < series.years[-1])


def _near_its_source(earthquake: Earthquake, still_km: float) -> Earthquake | None:
    """Return an earthquake that no station shows, reaching as far as it may have done harm, if it may have done any."""
    if earthquake.magnitude is None:
        return replace(earthquake, seen_reach_km=still_km)
    distances_km = np.geomspace(1, earthquake.reach_km + 1, 200)
    harmed_km = distances_km[earthquake.likely_jumps_m(distances_km) > _HARMFUL_M]
    return replace(earthquake, seen_reach_km=round(min(float(harmed_km[-1]), still_km), 1)) if len(harmed_km) else None


def _misdated(step: SharedStep, missing: list[Earthquake], with_tables: Collection[Earthquake]) -> Earthquake | None:
    """Return the listed earthquake whose place and size fit a step, though the stations did not move on its date."""
    fitting = [
        earthquake
        for earthquake in missing
        if (abs(earthquake.year - step.first_year) < _MISDATED_YEARS or earthquake in with_tables)
        and _share_explained(earthquake, step) > 1 / _MAGNITUDE_DOUBT
    ]
    return min(fitting, key=lambda earthquake: abs(earthquake.year - step.first_year), default=None)


def _unlisted(step: SharedStep, others: Sequence[Earthquake]) -> Earthquake:
    name = f"found near {step.stations[0].series.name}"
    count = sum(other.name == name or other.name.startswith(f"{name}, ") for other in others)
    return Earthquake(f"{name}, {count + 1}" if count else name, step.first_year, step.lat_deg, step.lon_deg)


def _dated_by(step: SharedStep, earthquake: Earthquake) -> Earthquake:
    year = decimal_year(moment_of((step.first_year + step.last_year) / 2))
    centre_deg = np.array(step.lat_deg), np.array(step.lon_deg)
    reach_km = step.reach_km + float(earthquake.distances_km(*centre_deg))
    span_years = step.first_year, step.last_year
    return replace(earthquake, year=year, span_years=span_years, is_found=True, seen_reach_km=round(reach_km, 1))


def _join_those_not_told_apart(
    events: Events, found: list[Earthquake], with_tables: Collection[Earthquake], stations: list[Series]
) -> None:
    """Fill in the fitted earthquakes. Of those that the rows cannot tell apart, one jump holds the sum."""
    places_deg = places_of(stations)
    tabled = {events.of_listed[earthquake] for earthquake in with_tables}
    likely_m = {
        earthquake: float(earthquake.likely_jumps_m(earthquake.distances_km(*places_deg)).max())
        for earthquake in (*events.of_listed.values(), *found)
    }
    groups: list[list[Earthquake]] = []
    for earthquake in sorted(likely_m, key=lambda earthquake: -likely_m[earthquake]):
        joined = [group for group in groups if any(_are_one(earthquake, other, stations) for other in group)]
        if joined and likely_m[earthquake] < _NOTICEABLE_M and earthquake not in tabled:
            if near := _near_its_source(earthquake, np.inf):
                events.unfitted.append(near)
            continue
        groups = [group for group in groups if group not in joined]
        groups.append([*(other for group in joined for other in group), earthquake])

    for group in groups:
        leader = max(group, key=lambda earthquake: (earthquake not in tabled, likely_m[earthquake]))
        others = [earthquake for earthquake in group if earthquake != leader]
        holder = _holding(leader, others) if others else leader
        events.tabled += [earthquake for earthquake in others if earthquake in tabled]
        events.fitted += [holder, *(earthquake for earthquake in others if earthquake in tabled)]
        events.of_listed = {listed: holder if now == leader else now for listed, now in events.of_listed.items()}
        if others:
            text = (
                f"The series cannot tell {list_names(others)} from {leader}. The model holds their sum, and a point "
                "that is dated between them gets no coordinates."
            )
            events.findings.append(Finding(Kind.ACCURACY, text))
    events.fitted.sort(key=lambda earthquake: earthquake.year)


def _are_one(first: Earthquake, second: Earthquake, stations: list[Series]) -> bool:
    """Return whether stations watched across two earthquakes, and too few of them have rows in between."""
    earlier, later = sorted([first, second], key=lambda earthquake: earthquake.year)
    places_deg = places_of(stations)
    across = 0
    between = 0
    for row in np.flatnonzero(first.reaches(*places_deg) & second.reaches(*places_deg)).tolist():
        series = stations[row]
        if _spans(series, earlier) and _spans(series, later):
            is_between = (series.years > earlier.year) & (series.years < later.year)
            across += 1
            between += (is_between & ~straddles(series, earlier) & ~straddles(series, later)).sum() >= _FEWEST_BETWEEN
        if between >= FEWEST_STATIONS:
            return False
    return bool(between < across / 2)


def _holding(leader: Earthquake, others: list[Earthquake]) -> Earthquake:
    years = [year for earthquake in (leader, *others) for year in earthquake.bounds]
    apart_km = leader.distances_km(*np.array([[other.lat_deg, other.lon_deg] for other in others]).T)
    reach_km = max(leader.reach_km, *(apart_km + [other.reach_km for other in others]))
    seen_reach_km = min(float(reach_km), _ANYWHERE_KM)
    return replace(leader, span_years=(min(years), max(years)), seen_reach_km=seen_reach_km)
