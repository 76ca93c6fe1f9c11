"""Help with the options in groups."""

import fnmatch
from collections.abc import Mapping
from typing import Any

import click


class Grouped(click.Command):
    """A command whose `groups` give each title its flags, parted by spaces. A flag may end in * to match many."""

    def __init__(self, *arguments: Any, groups: Mapping[str, str], **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._groups = {**groups, "Other": "*"}

    def format_options(self, context: click.Context, formatter: click.HelpFormatter) -> None:
        options = (each for each in self.get_params(context) if isinstance(each, click.Option))
        left = {each.opts[-1]: record for each in options if (record := each.get_help_record(context))}
        for title, patterns in self._groups.items():
            with formatter.section(title):
                formatter.write_dl([left.pop(flag) for each in patterns.split() for flag in fnmatch.filter(left, each)])
