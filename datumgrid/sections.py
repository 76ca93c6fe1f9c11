"""The base of a config's sections. Each is defined beside the code that it steers."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

Positive = Annotated[float, Field(gt=0)]
Percentile = Annotated[float, Field(gt=0, le=100)]


def as_list(given: object) -> object:
    """Let one text stand for a list of it."""
    return [given] if isinstance(given, str) else given


class Section(BaseModel):
    """The base of every section of a config."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)
