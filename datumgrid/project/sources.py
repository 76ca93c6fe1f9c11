"""The sections of a config that say what a model is made from, and when."""

from collections.abc import Sequence
from datetime import date
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, model_validator

from datumgrid.errors import InputError
from datumgrid.geodesy.crs import frame_name, parse_crs
from datumgrid.geodesy.dates import parse_epoch
from datumgrid.geodesy.datums import datum_key
from datumgrid.geodesy.frames import Frame
from datumgrid.io.points.options import DateStyle, ReadOptions
from datumgrid.io.stations.files import Input
from datumgrid.io.stations.reading import Given
from datumgrid.model.velocity_grid import years_between
from datumgrid.project.feeds.address import Address, is_address
from datumgrid.sections import Section, as_list


def _known_crs(text: str) -> str:
    try:
        parse_crs(text)
    except InputError as error:
        raise ValueError(str(error)) from None
    return text


def _epoch(value: object, info: ValidationInfo) -> object:
    if not isinstance(value, str | int | float | date):
        return value
    try:
        return parse_epoch(str(value), info.context)
    except ValueError as error:
        raise ValueError(f"{value} {error}") from None


Year = Annotated[float, BeforeValidator(_epoch)]


def _path_or_address(text: str) -> str:
    if is_address(text):
        Address.parse(text)
    return text


_Pattern = Annotated[str, Field(min_length=1), AfterValidator(_path_or_address)]


class ReadSettings(Section):
    """The frame of some point files, and how to read them."""

    crs: Annotated[str, AfterValidator(_known_crs)]
    name: str = ""
    encoding: str | None = None
    columns: str | None = None
    decimal: Literal["point", "comma"] | None = None
    packed_dms: bool = False
    sheet: str | None = None
    dates: DateStyle | None = None

    @property
    def options(self) -> ReadOptions:
        return ReadOptions(self.encoding, self.columns, self.decimal, self.packed_dms, self.sheet, self.dates)

    @property
    def frame(self) -> Frame:
        return Frame(self.name or frame_name(self.crs), self.crs)


class FileSettings(ReadSettings):
    """The point files of one frame."""

    stations: _Pattern
    checkpoints: _Pattern | None = None


class ListSettings(ReadSettings):
    """A section that lists any number of files."""

    files: Annotated[list[_Pattern], BeforeValidator(as_list), Field(min_length=1)]


class SeriesSettings(ListSettings):
    """The [series] section."""

    changes: _Pattern | None = None


class FrameSettings(FileSettings):
    """The settings of one frame: its files, its CRS and its epoch."""

    epoch: str = ""
    epoch_year: Year | None = None
    odd_heights: bool = False  # whether its heights are offset from the true ellipsoidal ones, so that no geoid fits


class VelocitySettings(FileSettings):
    """The settings of a file of site velocities."""

    unit: Literal["mm/yr", "cm/yr", "m/yr"] | None = None


class BenchmarkSettings(FileSettings):
    """The [benchmarks] section."""

    geoid: _Pattern | None = None  # the base


class TimeSettings(Section):
    """The [time] section: the years that velocities hold for, and whether they move heights."""

    moves_heights: bool = False
    first_year: Year | None = None
    last_year: Year | None = None

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.first_year and self.last_year and self.first_year >= self.last_year:
            raise ValueError("last_year must be later than first_year.")
        return self


class Sources(Section):
    """What a model is made from: stations in two frames; or, in one, benchmarks or any motion."""

    source: FrameSettings | None = None
    target: FrameSettings | None = None
    velocities: VelocitySettings | None = None
    series: SeriesSettings | None = None
    events: ListSettings | None = None
    benchmarks: BenchmarkSettings | None = None
    time: TimeSettings = TimeSettings()
    use_sigmas: bool | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if (sections := self._in_one_frame) and (self.source or self.target):
            raise ValueError(f"give [source] and [target], or [{next(iter(sections))}], and not both.")
        if self.benchmarks and len(sections) > 1:
            raise ValueError("[benchmarks] make a model of their own. Give the other sections another config.")
        if self.velocities and self.series:
            raise ValueError("give [velocities] or [series], and not both: a series gives its own velocities.")
        if len({datum_key(section.frame.declared) for section in sections.values()}) > 1:
            raise ValueError(f"[{'] and ['.join(sections)}] must have a crs on one datum.")
        if not sections and not (self.source and self.target):
            raise ValueError(f"'{'target' if self.source else 'source'}' is missing. Add it.")
        if len({side.checkpoints is None for side in self.sides.values()}) > 1:
            raise ValueError("give `checkpoints` under both [source] and [target], or under neither.")
        if self.time != TimeSettings() and not (self.is_deformation or self.has_velocities):
            raise ValueError(
                "[time] is for velocities, which take [velocities], or two ITRF frames with an epoch_year."
            )
        return self

    @property
    def sides(self) -> dict[str, FileSettings]:
        return {key: side for key in ("source", "target", "velocities", "benchmarks") if (side := getattr(self, key))}

    @property
    def lists(self) -> dict[str, ListSettings]:
        """The sections that list any number of files."""
        return {key: side for key in ("series", "events") if (side := getattr(self, key))}

    @property
    def is_deformation(self) -> bool:
        return bool(self.series or self.events)

    @property
    def has_one_method(self) -> bool:
        return bool(self.is_deformation or self.benchmarks)

    @property
    def _in_one_frame(self) -> dict[str, ReadSettings]:
        keys = "velocities", "series", "events", "benchmarks"
        return {key: side for key in keys if (side := getattr(self, key))}

    @property
    def frames(self) -> tuple[Frame, Frame]:
        if frame := next((side.frame for side in self._in_one_frame.values()), None):
            return frame, frame
        assert self.source and self.target
        first, second = (
            Frame(side.name or frame_name(side.crs), side.crs, side.epoch, side.epoch_year)
            for side in (self.source, self.target)
        )
        return first, second

    def given(self, key: str, files: Sequence[Input]) -> Given:
        """Return some files, to be read as this section says. Without the section, they are plain ones in its frame."""
        frame = self.frames[key == "target"]
        section = getattr(self, key)
        if section is None:
            return Given(frame, files)
        if key in self._in_one_frame:
            frame = section.frame
        return Given(frame, files, section.options, section.unit if key == "velocities" else None)

    @property
    def odd_heights(self) -> tuple[bool, bool] | None:
        """Whether the source's heights, and the target's, fit no geoid; or None if neither is said to."""
        if self.source and self.target and (self.source.odd_heights or self.target.odd_heights):
            return self.source.odd_heights, self.target.odd_heights
        return None

    @property
    def has_velocities(self) -> bool:
        return bool(self.velocities or years_between(*self.frames))

    @property
    def default_title(self) -> str:
        first, second = self.frames
        if self.benchmarks:
            return f"Geoid for {first.name}"
        if self.is_deformation:
            return f"Deformation model in {first.name}"
        return f"Velocities in {first.name}" if self.velocities else f"{first.name} to {second.name}"
