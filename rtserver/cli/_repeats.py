"""Warns of an option that takes one value and is given several."""

from collections import Counter
from typing import Any

import typer
from typer.core import TyperCommand, TyperOption


class _Command(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        _, _, given = self.make_parser(ctx).parse_args(list(args))
        for option, count in Counter(given).items():
            if count > 1 and isinstance(option, TyperOption) and not (option.multiple or option.is_flag):
                # The values are not shown, since an address may hold a password.
                warning = f"{option.opts[0]} is given {count} times, but takes one value. The last is used."
                typer.echo(f"rtserver: {warning}", err=True)
        return super().parse_args(ctx, args)


def warn_of_repeats(app: typer.Typer) -> None:
    """In all its commands, and in those of its groups."""
    for command in app.registered_commands:
        command.cls = _Command
    for group in app.registered_groups:
        if group.typer_instance:
            warn_of_repeats(group.typer_instance)
