"""Reading all that a model is made from, whatever its kind."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from datumgrid.errors import InputError, list_names
from datumgrid.geodesy.frames import Frame
from datumgrid.io.points.georeference.placing import Bounds
from datumgrid.io.points.options import ReadOptions
from datumgrid.io.stations.benchmarks import read_benchmarks
from datumgrid.io.stations.changes import read_changes, with_changes
from datumgrid.io.stations.events import read_events
from datumgrid.io.stations.files import FrameFiles, Input
from datumgrid.io.stations.matching import match_files
from datumgrid.io.stations.series import read_series
from datumgrid.io.stations.velocities import read_velocities
from datumgrid.model.geoid_grid import GeoidSurface
from datumgrid.model.measurements import Measurements, StationData

# What the manifest calls each section.
_SIDES = {"series": "series", "events": "events", "velocities": "velocity", "benchmarks": "benchmarks"}


@dataclass(frozen=True)
class Given:
    """The files of one section of a config, their frame, and how to read them."""

    frame: Frame
    files: Sequence[Input]
    options: ReadOptions = field(default_factory=ReadOptions)
    unit: str | None = None  # of velocities whose headings give none
    displacements: Mapping[str, Input] = field(default_factory=dict)  # of earthquakes, by name
    changes: Sequence[Input] = ()  # the tables of changes that go with series
    base_geoid: GeoidSurface | None = None  # that goes with benchmarks


def read_measurements(
    sections: Mapping[str, Given], use_sigmas: bool | None, area: Bounds | None = None
) -> Measurements:
    """Read "source" and "target", or "benchmarks", or any of "events", "series" and "velocities".

    `area` is where the stations are expected, which helps to tell how their coordinates are written.
    """

    def files_of(key: str, side: str) -> FrameFiles:
        section = sections[key]
        return FrameFiles(side, section.frame, section.files, section.options, use_sigmas)

    if "source" in sections:
        return match_files(files_of("source", "source"), files_of("target", "target"), area)

    frame = next(sections[key].frame for key in ("velocities", "series", "events", "benchmarks") if key in sections)
    sides = {key: files_of(key, side) for key, side in _SIDES.items() if key in sections}
    measurements = Measurements((frame, frame))
    if "events" in sides:
        earthquakes, jumps = read_events(sides["events"], sections["events"].displacements, area)
        jumps = [replace(observations, frames=(frame, frame)) for observations in jumps]
        measurements = replace(measurements, earthquakes=earthquakes, observations=jumps)
    if "series" in sides:
        series, rows = read_series(sides["series"], area)
        changes = None
        if files := sections["series"].changes:
            changes = read_changes(sides["series"], files)
            series = with_changes(series, changes, sides["series"].findings)
        measurements = replace(measurements, series=series, series_rows=rows, changes=changes)
    if "velocities" in sides:
        velocities = read_velocities(sides["velocities"], sections["velocities"].unit, area)
        measurements = replace(measurements, observations=[*measurements.observations, velocities])
    if "benchmarks" in sides:
        marks = read_benchmarks(sides["benchmarks"], area)
        measurements = replace(measurements, observations=[marks], base_geoid=sections["benchmarks"].base_geoid)
    findings = [finding for side in sides.values() for finding in side.findings]
    readings = [reading for side in sides.values() for reading in side.readings]
    return replace(measurements, findings=list(dict.fromkeys(findings)), readings=readings)


def read_station_data(
    sections: Mapping[str, Given], checks: Mapping[str, Given], use_sigmas: bool | None, area: Bounds | None = None
) -> StationData:
    """Read the stations, and any check points. An earthquake that nothing shows is refused."""
    stations = read_measurements(sections, use_sigmas, area)
    unseen = [earthquake for earthquake in stations.earthquakes if earthquake not in stations.jumps]
    if unseen and not stations.series:
        raise InputError(
            f"Nothing shows the jump of {list_names(unseen)}. Name a table for it in the column displacements of the "
            "list of earthquakes, or give the stations' series."
        )
    if not (stations.observations or stations.series):
        raise InputError(
            "The list has no earthquake that could move the ground. Add one, or give series or velocities."
        )
    checkpoints = read_measurements(checks, False, area) if checks else Measurements(stations.frames)
    return StationData(stations, checkpoints)
