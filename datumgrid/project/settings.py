"""Every setting of a config file, with its default."""

from datetime import datetime
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from cronsim import CronSim, CronSimError
from pydantic import AfterValidator, Field, model_validator

from datumgrid.errors import suggest
from datumgrid.evaluate.settings import GateSettings, ValidationSettings
from datumgrid.fitting.settings import HelmertSettings, ScreenSettings
from datumgrid.interpolation import METHODS
from datumgrid.model.deformation import METHOD
from datumgrid.project.grid_settings import GridSettings
from datumgrid.project.sources import Sources
from datumgrid.release.destinations import check_address
from datumgrid.sections import Positive, Section

CONFIG_FORMAT = 1
AUTO = "auto"
NOTHING_TO_COMPARE = "a published model joins two frames, so it cannot be compared with velocities in one."


def _known_method(name: str) -> str:
    if name not in METHODS:
        raise ValueError(f"there is no method '{name}'. {suggest(name, METHODS)}")
    return name


def _cron_like(expression: str) -> str:
    """Check only that the text looks like a cron schedule.

    `serve` is stricter, but a config that it refuses still builds.
    """
    try:
        next(CronSim(expression, datetime(2000, 1, 1)))
    except (CronSimError, StopIteration):
        raise ValueError(f"'{expression}' is not a cron schedule. Give five fields, such as '*/15 * * * *'.") from None
    return expression


def _dask_target(text: str) -> str:
    if text != "local" and not text.startswith(("tcp://", "tls://")):
        raise ValueError('give "local" or a scheduler\'s address, such as "tcp://127.0.0.1:8786".')
    return text


MethodName = Annotated[str, AfterValidator(_known_method)]


class MethodSettings(Section):
    """The [methods] section: which interpolation methods run, and their tuning."""

    use: list[MethodName] = Field(default=list(METHODS), min_length=1)
    recommended: Annotated[str, AfterValidator(lambda name: name if name == AUTO else _known_method(name))] = AUTO
    preferred: MethodName = "collocation"  # what AUTO chooses, unless another is clearly better
    neighbours: Annotated[int, Field(ge=3, le=64)] = 12
    spline_weight: Positive = 0.1
    stray_sigmas: Annotated[float, Field(ge=1)] = 3.0
    stray_strength: Annotated[float, Field(ge=0)] = 1.0
    merge_distance_m: Annotated[float, Field(ge=0.001)] = 1.0
    global_station_limit: Annotated[int, Field(ge=1)] = 10_000

    @property
    def is_pinned(self) -> bool:
        return self.recommended != AUTO

    @model_validator(mode="after")
    def _recommended_is_built(self) -> Self:
        if self.is_pinned and self.recommended not in self.use:
            raise ValueError(f"the recommended method '{self.recommended}' is not in `use`. Add it, or pick another.")
        return self


class RunSettings(Section):
    """The [run] section: when and where builds run, and where they are pushed."""

    cron: Annotated[str, AfterValidator(_cron_like)] = "*/15 * * * *"
    settle_seconds: Annotated[float, Field(ge=0)] = 10.0
    push: Annotated[str, AfterValidator(check_address)] = ""
    dask: Annotated[str, AfterValidator(_dask_target)] | None = None


class Settings(Sources):
    """A whole config."""

    helmert: HelmertSettings = HelmertSettings()
    screen: ScreenSettings = ScreenSettings()
    format_version: Literal[1]
    title: str = ""
    licence: str = ""
    credit: str = ""
    grid: GridSettings
    methods: MethodSettings = MethodSettings()
    validation: ValidationSettings = ValidationSettings()
    gate: GateSettings = GateSettings()
    run: RunSettings = RunSettings()

    @model_validator(mode="after")
    def _compares_shifts(self) -> Self:
        if (self.velocities or self.lists) and self.validation.compare:
            raise ValueError(NOTHING_TO_COMPARE)
        chosen = self.methods.model_dump(include={"use", "recommended"} & self.methods.model_fields_set)
        if self.lists and any(each not in (AUTO, METHOD, [METHOD]) for each in chosen.values()):
            raise ValueError(
                f"a deformation model has one method, {METHOD}. Leave `use` and `recommended` out of [methods]."
            )
        return self

    def in_force(self) -> dict[str, Any]:
        """Return the settings that bear on the result. File paths and the way that the work is run are left out."""
        paths = {"stations", "checkpoints", "files"}
        settings = self.model_dump(
            mode="json", exclude={"run": True, **dict.fromkeys([*self.sides, *self.lists], paths)}
        )
        settings["validation"]["compare"] = [Path(each).name for each in self.validation.compare]
        return settings
