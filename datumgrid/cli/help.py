"""Help with the commands and the options in groups."""

import fnmatch
from collections.abc import Mapping, Sequence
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


class GroupedCommands(click.Group):
    """A group that lists its commands under titles, in the order in which they were added."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._by_title: dict[str, Sequence[click.Command]] = {}

    def add_commands(self, title: str, *commands: click.Command) -> None:
        self._by_title[title] = commands
        for command in commands:
            self.add_command(command)

    def format_commands(self, context: click.Context, formatter: click.HelpFormatter) -> None:
        for title, commands in self._by_title.items():
            with formatter.section(title):
                formatter.write_dl([(f"{command.name:<9}", command.get_short_help_str(80)) for command in commands])


class Number(click.Option):
    """An option whose help leaves out its range, which reads as algebra. A value beyond that range is told it."""

    def get_help_extra(self, context: click.Context) -> click.types.OptionHelpExtra:
        extra = super().get_help_extra(context)
        extra.pop("range", None)
        return extra
