"""`rtserver user`."""

import datetime
from pathlib import Path
from typing import Annotated, Any

import typer

from protocols.gnss.errors import InputError
from rtserver.cli._password import read_password

user = typer.Typer(no_args_is_help=True, help="Manage rovers' accounts. A running server follows by itself.")

File = Annotated[Path, typer.Argument(metavar="CONFIG.toml", help="The configuration that holds the users.")]
Name = Annotated[str, typer.Argument(help="The name that the rover logs in with.")]
Mountpoints = Annotated[
    list[str] | None, typer.Option(help="What the user may read; may be repeated. A new one has all.")
]
Connections = Annotated[int | None, typer.Option(min=0, help="How many at once; 0 for no limit.")]
Expires = Annotated[
    str | None,
    typer.Option(metavar="WHEN", help="The last day (UTC): 2027-03-31, 30d for in 30 days, or never."),
]
_SOON = "A running server follows within seconds."


def _last_day(text: str | None) -> datetime.date | None:
    if text is None or (text := text.strip().lower()) == "never":
        return None
    try:
        if text.endswith("d") and text[:-1].isdecimal():
            return datetime.datetime.now(datetime.UTC).date() + datetime.timedelta(int(text[:-1]))
        return datetime.date.fromisoformat(text)
    except (ValueError, OverflowError):
        raise InputError(f"--expires {text!r}: write a date as 2027-03-31, days as 30d, or never.") from None


@user.command()
def add(
    config: File,
    name: Name,
    mountpoint: Mountpoints = None,
    connections: Connections = 0,
    expires: Expires = None,
) -> None:
    """Add an account. The password is asked for, or read from standard input, and stored as a hash."""
    from rtserver.config.users import add_user

    values = {"mountpoints": mountpoint or ["*"], "connections": connections, "expires": _last_day(expires)}
    add_user(config, name, read_password(new=True), **values)
    print(f"Added to {config}. {_SOON}")


@user.command("list")
def list_(config: File) -> None:
    """Show the accounts."""
    from protocols.files.text import printable
    from rtserver.config.load import parse_config, read_text

    rows = [("Name", "Mountpoints", "Connections", "Last day")] + [
        (
            u.name,
            " ".join(u.mountpoints),
            str(u.connections or "any"),
            f"{u.expires} (expired)" if u.expired else str(u.expires or "-"),
        )
        for u in parse_config(read_text(config), config).user
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    print("\n".join(map(printable, lines)) if rows[1:] else f"{config} has no user.")


@user.command()
def password(config: File, name: Name) -> None:
    """Give an account a new password. Rovers that logged in with the old one are dropped."""
    from rtserver.config.users import change_user

    change_user(config, name, read_password(new=True))
    print(f"Changed in {config}. {_SOON}")


@user.command()
def change(
    config: File,
    name: Name,
    mountpoint: Mountpoints = None,
    connections: Connections = None,
    expires: Expires = None,
) -> None:
    """Renew an account, or change what it may do."""
    from rtserver.config.users import change_user

    given = {"mountpoints": mountpoint or None, "connections": connections, "expires": expires}
    values: dict[str, Any] = {key: value for key, value in given.items() if value is not None}
    if not values:
        raise InputError("Say what is to change: --expires, --mountpoint or --connections.")
    if expires is not None:
        values["expires"] = _last_day(expires)
    change_user(config, name, **values)
    print(f"Changed in {config}. {_SOON}")


@user.command()
def remove(config: File, name: Name) -> None:
    """Remove an account. Its rovers are dropped."""
    from rtserver.config.users import remove_user

    left = remove_user(config, name)
    print(f"Removed from {config}. {_SOON}")
    if not left.user and not left.caster.public:
        print(
            "That was the last user. Without one, a caster on loopback asks for no login, "
            "and any other lets nobody in and will not start again."
        )
