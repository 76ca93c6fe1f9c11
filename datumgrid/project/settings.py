"""Every setting of a config file, with its default."""

from datetime import datetime
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from cronsim import CronSim, CronSimError
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from datumgrid.evaluate.settings import GateSettings, ValidationSettings
from datumgrid.findings import Policy
from datumgrid.fitting.settings import AUTO, HelmertSettings, MethodSettings, Rules, ScreenSettings
from datumgrid.model.deformation import METHOD
from datumgrid.project.grid_settings import GridSettings
from datumgrid.project.sources import Sources
from datumgrid.release.destinations import check_address
from datumgrid.sections import Section, as_list

CONFIG_FORMAT = 1
OF_RUNNING: dict[str, Any] = {"run": True, "gate": {"approve"}}  # the keys that bear on no result
NOTHING_TO_COMPARE = "a published model joins two frames, so it cannot be compared with velocities in one."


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


class RunSettings(Section):
    """The [run] section: when and where builds run, where they are pushed, and who is told."""

    cron: Annotated[str, AfterValidator(_cron_like)] = "*/15 * * * *"
    settle_seconds: Annotated[float, Field(ge=0)] = 10.0
    push: Annotated[str, AfterValidator(check_address)] = ""
    notify: Annotated[list[str], BeforeValidator(as_list)] = Field(default=[], repr=False)  # they may hold secrets
    dask: Annotated[str, AfterValidator(_dask_target)] | None = None

    @property
    def uses_dask(self) -> bool:
        return self.dask is not None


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
        if not (self.source or self.benchmarks) and self.validation.compare:
            raise ValueError(NOTHING_TO_COMPARE)
        chosen = self.methods.model_dump(include={"use", "recommended"} & self.methods.model_fields_set)
        if self.has_one_method and any(choice not in (AUTO, METHOD, [METHOD]) for choice in chosen.values()):
            raise ValueError(
                f"a {'geoid' if self.benchmarks else 'deformation model'} has one method, {METHOD}. "
                "Leave `use` and `recommended` out of [methods]."
            )
        return self

    def rules(self, policy: Policy) -> Rules:
        """Return the settings that steer the fit."""
        return Rules(
            helmert=self.helmert,
            screen=self.screen,
            methods=self.methods,
            distance=self.grid.distance,
            moves_heights=self.time.moves_heights,
            first_year=self.time.first_year,
            last_year=self.time.last_year,
            unusable_ratio=self.validation.unusable_ratio,
            extrapolation_factor=self.validation.extrapolation_factor,
            extrapolation_percentile=self.validation.extrapolation_percentile,
            policy=policy,
        )

    def in_force(self) -> dict[str, Any]:
        """Return the settings that bear on the result. File paths and the way that the work is run are left out."""
        paths = {"stations", "checkpoints", "files", "changes", "geoid"}
        settings = self.model_dump(mode="json", exclude=OF_RUNNING | dict.fromkeys([*self.sides, *self.lists], paths))
        if not self.benchmarks:
            del settings["benchmarks"]  # or a withdrawal that was recorded without that section would lapse
        settings["validation"]["compare"] = [Path(path).name for path in self.validation.compare]
        return settings
