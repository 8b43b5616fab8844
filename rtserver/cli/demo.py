"""`rtserver demo`."""

from typing import Annotated

import typer

from protocols.gnss.errors import InputError


def demo(
    listen: Annotated[str, typer.Option(metavar="HOST:PORT", help="The caster's.")] = "127.0.0.1:2101",
    page: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help="The status page's. By default port 8080, if free."),
    ] = None,
    speed: Annotated[float, typer.Option(metavar="N", help="Times real time.")] = 30.0,
) -> None:
    """Serve a small simulated network, and show what a rover achieves with it."""
    if not 0 < speed <= 1000:
        raise InputError(f"--speed {speed:g}: give a number above 0, up to 1000.")
    from rtserver.commands.demo.demo import Demo

    print("Preparing the rover. The first run compiles, which takes a few minutes.", flush=True)
    if not Demo(speed).run(listen, page):
        raise InputError("the rover got no corrections from the virtual station. See the messages above.")
