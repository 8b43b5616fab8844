"""`rtserver station`."""

from pathlib import Path
from typing import Annotated

import typer

station = typer.Typer(no_args_is_help=True, help="Show and change the record of the stations' coordinates.")

File = Annotated[Path, typer.Argument(metavar="CONFIG.toml", help="The configuration with network.state.")]
Name = Annotated[str, typer.Argument(help="The station.")]
Stated = Annotated[
    bool, typer.Option("--stated", help="Take the position in the list, or else in the station's stream.")
]


@station.command("list")
def list_(config: File) -> None:
    """Show the coordinates that each station has now."""
    from rtserver.commands.station import StationBook

    print("\n".join(StationBook(config).listing()))


@station.command()
def show(config: File, name: Name) -> None:
    """Show a station's measured shift, and all the coordinates that it has had."""
    from rtserver.commands.station import StationBook

    print("\n".join(StationBook(config).history(name)))


@station.command()
def accept(config: File, name: Name, stated: Stated = False) -> None:
    """Give a held or believed station that has moved the place where the network has measured it."""
    from rtserver.commands.station import StationBook

    print(StationBook(config).accept(name, stated))


@station.command()
def resurvey(config: File, name: Name) -> None:
    """Withdraw a surveyed station's coordinates, and have them found again."""
    from rtserver.commands.station import StationBook

    print(StationBook(config).resurvey(name))
