"""`rtserver rover`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from rtserver.cli._options import ALL_SYSTEMS, Antex, Date, Exclude, Stations, Systems
from rtserver.cli._progress import progress_bar


class Mode(StrEnum):
    STATIC = "static"
    KINEMATIC = "kinematic"


class Ionosphere(StrEnum):
    STATE = "state"
    ELIMINATED = "eliminated"


def rover(
    inputs: Annotated[
        list[str],
        typer.Argument(
            metavar="INPUT...",
            show_default=False,
            help="One receiver's RINEX files, RTCM 3 logs or ntrip:// or tcp:// address; navigation files.",
        ),
    ],
    out: Annotated[
        Path, typer.Option(metavar="FILE", help="The solution: NMEA if it ends in .nmea; - for the terminal.")
    ],
    corrections: Annotated[
        str | None,
        typer.Option(metavar="FILE|URL", help="SSR or SPARTN. Without it, SP3 files among INPUT serve."),
    ] = None,
    mode: Annotated[Mode, typer.Option(help="Whether the antenna stands still.")] = Mode.STATIC,
    floating: Annotated[bool, typer.Option("--float", help="Fix no ambiguities.")] = False,
    no_atmosphere: Annotated[
        bool, typer.Option("--no-atmosphere", help="Pass over the stream's atmosphere messages.")
    ] = False,
    restart: Annotated[
        int,
        typer.Option(metavar="SECONDS", min=0, help="Start afresh on every multiple of this in GPS time."),
    ] = 0,
    ionosphere: Annotated[
        Ionosphere, typer.Option(help="A state carries it through a loss of lock.")
    ] = Ionosphere.STATE,
    centre_of_mass: Annotated[
        bool, typer.Option("--centre-of-mass", help="The stream's orbits are not those of the antennas.")
    ] = False,
    nmea: Annotated[bool, typer.Option("--nmea", help="Write GGA sentences, whatever the name.")] = False,
    wait: Annotated[
        float, typer.Option(metavar="SECONDS", min=0, help="How long a live epoch waits for its corrections.")
    ] = 1.0,
    stations: Stations = None,
    antex: Antex = None,
    exclude: Exclude = None,
    systems: Systems = ALL_SYSTEMS,
    date: Date = None,
) -> None:
    """Position one receiver with SSR or SPARTN: PPP, with integer ambiguities where they allow it."""
    from filters.positioning.ppp.rover import Settings
    from protocols.gnss.time import SECOND
    from rtserver.commands.rover import positioning
    from rtserver.ingest.files import open_inputs
    from rtserver.ingest.files.opening import noon_of

    streams = [url for text in inputs if (url := positioning.address(text))]
    paths = [Path(text) for text in inputs if not positioning.address(text)]
    live_corrections = positioning.address(corrections or "")
    date = date or positioning.date_of(corrections)
    opened = open_inputs(paths, stations=stations, antex=antex, exclude=exclude, systems=systems, date=date)
    name = positioning.rover_name(opened, streams, live_corrections)
    settings = Settings(
        kinematic=mode is Mode.KINEMATIC,
        fix=not floating,
        atmosphere=not no_atmosphere,
        smooth_ionosphere=ionosphere is Ionosphere.STATE,
        restart=restart * SECOND,
        systems=opened.systems,
    )
    session = positioning.open_session(opened, name, settings, corrections, centre_of_mass)
    if date and live_corrections:
        session.feed.near = noon_of(date)
    sources = [*paths, *(Path(given) for given in (corrections, stations, *(antex or ())) if given)]
    with positioning.solution_writer(out, nmea or out.suffix.lower() == ".nmea", sources) as write:
        if streams:
            positioning.run_live(session, opened, write, (streams[0], live_corrections), wait)
        else:
            with progress_bar("Positioning", opened.progress):
                positioning.run_files(session, opened, write)
    typer.echo(session.summary(), err=True)
