"""`rtserver init`."""

import sys
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from rtserver.cli._options import Stations
from rtserver.cli._password import read_password


def init(
    caster: Annotated[
        str | None,
        typer.Option(
            metavar="URL", help="ntrip://user@host:port, to take stations from. It asks for the password."
        ),
    ] = None,
    area: Annotated[
        str | None, typer.Option(metavar="LAT,LON,KM", help="Take the caster's stations within this circle.")
    ] = None,
    stations: Stations = None,
    antex: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FILE|URL|igs",
            help="Antenna calibrations (ANTEX); `igs` downloads them. May be repeated.",
        ),
    ] = None,
    hold: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A station whose coordinates are right. May be repeated."),
    ] = None,
    ca_file: Annotated[
        Path | None,
        typer.Option(metavar="PEM", exists=True, dir_okay=False, help="Whom to trust for ntrips://."),
    ] = None,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The new configuration.")] = Path("rtserver.toml"),
) -> None:
    """Write a commented configuration, from a caster's sourcetable and an area, or from a station list."""
    from protocols.files.text import printable
    from protocols.ntrip.url import parse_url
    from rtserver.commands.onboarding.choosing import parse_area
    from rtserver.commands.onboarding.drafting import InitRequest, write_draft

    url = parse_url(caster) if caster else None
    if url and url.user and not url.password:
        url = replace(url, password=read_password(new=False))
    circle = parse_area(area) if area else None
    request = InitRequest(out, url, circle, stations, antex or (), ca_file, hold or ())
    print("\n".join(map(printable, write_draft(request, _confirm))))


def _confirm(question: str) -> bool:
    """Only a person at a terminal is asked."""
    return bool(sys.stdin) and sys.stdin.isatty() and sys.stdout.isatty() and typer.confirm(question, True)
