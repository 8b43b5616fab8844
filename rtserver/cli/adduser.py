"""`rtserver adduser`."""

import sys
from pathlib import Path
from typing import Annotated

import typer


def adduser(
    config: Annotated[
        Path, typer.Argument(metavar="CONFIG.toml", help="The configuration to add the user to.")
    ],
    name: Annotated[str, typer.Argument(help="The name that the rover logs in with.")],
    mountpoint: Annotated[
        list[str] | None,
        typer.Option(help="What the user may read; may be repeated. Without it, everything."),
    ] = None,
    connections: Annotated[int, typer.Option(min=0, help="How many at once; 0 for no limit.")] = 0,
) -> None:
    """Add a rover's account. The password is asked for, or read from standard input, and stored as a hash."""
    from rtserver.config.users import add_user

    if sys.stdin.isatty():
        password = typer.prompt("Password", hide_input=True, confirmation_prompt=True)
    else:
        password = sys.stdin.readline().rstrip("\r\n")
    add_user(config, name, password, mountpoint or ["*"], connections)
    print(f"Added to {config}. A running server takes it up on SIGHUP.")
