"""From the tables that a caller gives, as data frames or as paths, to inputs."""

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from datumgrid.errors import InputError
from datumgrid.files import InputFile
from datumgrid.io.layers.inputs.opening import parts_beside
from datumgrid.io.stations.files import Input, InputFrame
from datumgrid.library.arguments import PathLike
from datumgrid.project.finding_files import matching_files

TableLike: TypeAlias = pd.DataFrame | PathLike
Tables: TypeAlias = TableLike | Sequence[TableLike]


def inputs_of(
    tables: Tables, argument: str, parts_of: Callable[[Path], Mapping[str, Path]] = parts_beside
) -> list[Input]:
    """Return the inputs that an argument holds. A path may be a glob, whose files come in the order of their names."""
    listed = list(tables) if isinstance(tables, list | tuple) else [tables]
    if not listed:
        raise InputError(f"`{argument}` is an empty list. Give a data frame or a path.")
    inputs: list[Input] = []
    for number, table in enumerate(listed, 1):
        if isinstance(table, pd.DataFrame):
            name = argument if len(listed) == 1 else f"{argument} {number}"
            inputs.append(InputFrame(name, _with_named_index(table)))
        elif isinstance(table, str | os.PathLike):
            paths = matching_files(Path(), os.fspath(table), f"`{argument}`", "the working folder")
            inputs += [InputFile.read(path, parts_of) for path in paths]
        else:
            raise InputError(f"`{argument}` is a {type(table).__name__}. Give a pandas data frame or a path.")
    return inputs


def inputs_by_name(tables: Mapping[str, TableLike] | None, argument: str) -> dict[str, Input]:
    """Return the one input that an argument holds under each name."""
    if tables is not None and not isinstance(tables, Mapping):
        raise InputError(f"`{argument}` is a {type(tables).__name__}. Give a dict of tables, by earthquake.")
    inputs = {}
    for name, table in (tables or {}).items():
        first, *more = inputs_of(table, f"{argument}[{name!r}]")
        if more:
            raise InputError(f"`{argument}` has several tables for {name!r}. Join them into one.")
        inputs[name] = first
    return inputs


def _with_named_index(table: pd.DataFrame) -> pd.DataFrame:
    """Return the table with any named index as a column, since that often holds the stations' names or the dates."""
    levels = [name for name in table.index.names if name is not None and name not in table.columns]
    return table.reset_index(levels) if levels else table
