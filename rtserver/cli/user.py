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
Starts = Annotated[
    str | None,
    typer.Option(metavar="WHEN", help="The first day (UTC): 2027-01-01, 7d for in 7 days, or now."),
]
Area = Annotated[
    str | None,
    typer.Option(metavar="FILE", help="Serve it only within the polygons of this GeoJSON file; or anywhere."),
]
_SOON = "A running server follows within seconds."


def _day(text: str | None, option: str, no_limit: str) -> datetime.date | None:
    if text is None or (text := text.strip().lower()) == no_limit:
        return None
    try:
        if text.endswith("d") and text[:-1].isdecimal():
            return datetime.datetime.now(datetime.UTC).date() + datetime.timedelta(int(text[:-1]))
        return datetime.date.fromisoformat(text)
    except (ValueError, OverflowError):
        raise InputError(
            f"{option} {text!r}: write a date as 2027-03-31, days as 30d, or {no_limit}."
        ) from None


def _area(text: str | None, config: Path) -> str | None:
    """As the configuration names it, whose paths count from its own folder."""
    if text is None or text.strip().lower() == "anywhere":
        return None
    path = Path(text).expanduser().absolute()
    folder = config.absolute().parent
    return str(path.relative_to(folder) if path.is_relative_to(folder) else path)


def _bounds(config: Path, expires: str | None, starts: str | None, area: str | None) -> dict[str, Any]:
    """The keys of those that are given. None stands for no bound."""
    values = {
        "starts": _day(starts, "--starts", "now"),
        "expires": _day(expires, "--expires", "never"),
        "area": _area(area, config),
    }
    given = {"starts": starts, "expires": expires, "area": area}
    return {key: value for key, value in values.items() if given[key] is not None}


@user.command()
def add(
    config: File,
    name: Name,
    mountpoint: Mountpoints = None,
    connections: Connections = 0,
    expires: Expires = None,
    starts: Starts = None,
    area: Area = None,
) -> None:
    """Add an account. The password is asked for, or read from standard input, and stored as a hash."""
    from rtserver.config.users import add_user

    values = {"mountpoints": mountpoint or ["*"], "connections": connections} | _bounds(
        config, expires, starts, area
    )
    add_user(config, name, read_password(new=True), **values)
    print(f"Added to {config}. {_SOON}")


@user.command("list")
def list_(config: File) -> None:
    """Show the accounts."""
    from protocols.files.text import printable
    from rtserver.config.load import parse_config, read_text

    rows: list[tuple[str, ...]] = [("Name", "Mountpoints", "Connections", "Last day", "First day", "Area")]
    rows += [
        (
            u.name,
            " ".join(u.mountpoints),
            str(u.connections or "any"),
            f"{u.expires} (expired)" if u.expired else str(u.expires or "-"),
            f"{u.starts} (not yet)" if u.pending else str(u.starts or "-"),
            u.area.path.name if u.area else "-",
        )
        for u in parse_config(read_text(config), config).user
    ]
    if all(row[-2:] == ("-", "-") for row in rows[1:]):
        rows = [row[:-2] for row in rows]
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
    starts: Starts = None,
    area: Area = None,
) -> None:
    """Renew an account, or change what it may do."""
    from rtserver.config.users import change_user

    given = {"mountpoints": mountpoint or None, "connections": connections}
    values: dict[str, Any] = {key: value for key, value in given.items() if value is not None}
    values |= _bounds(config, expires, starts, area)
    if not values:
        raise InputError("Say what is to change: --expires, --starts, --area, --mountpoint or --connections.")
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
