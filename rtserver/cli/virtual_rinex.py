"""`rtserver virtual-rinex`."""

from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from rtserver.cli._options import ALL_SYSTEMS, Antex, Date, Exclude, InputPaths, Stations, Systems
from rtserver.cli._progress import progress_bar

_TIMES = [f"%Y-%m-%d{time}" for time in ("T%H:%M", "T%H:%M:%S", " %H:%M", " %H:%M:%S", "")]


def virtual_rinex(
    inputs: InputPaths,
    at: Annotated[
        str,
        typer.Option(metavar="PLACE", help="LATITUDE,LONGITUDE,HEIGHT (degrees, ellipsoidal m) or X,Y,Z."),
    ],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The observations. Ephemerides go beside it.")],
    start: Annotated[
        datetime | None,
        typer.Option("--from", formats=_TIMES, metavar="TIME", help="GPS time, as 2026-05-04T09:30."),
    ] = None,
    end: Annotated[
        datetime | None, typer.Option("--to", formats=_TIMES, metavar="TIME", help="The last epoch.")
    ] = None,
    interval: Annotated[int, typer.Option(metavar="S", min=1, max=60, help="Between epochs, at least.")] = 1,
    frame: Annotated[
        str | None, typer.Option(metavar="NAME", help="Of the place and the file, such as ETRF2000.")
    ] = None,
    epoch: Annotated[
        float | None,
        typer.Option(metavar="YEAR", min=1980, max=2100, help="With --frame: of the network's coordinates."),
    ] = None,
    lead_in: Annotated[
        float, typer.Option(metavar="HOURS", min=0, max=10_000, help="Of recordings to play before the span.")
    ] = 1.0,
    stations: Stations = None,
    antex: Antex = None,
    exclude: Exclude = None,
    systems: Systems = ALL_SYSTEMS,
    date: Date = None,
) -> None:
    """Write a virtual station's RINEX for a place and a span, to post-process a rover with."""
    from protocols.files.stations import station_name
    from rtserver.commands.virtual_rinex import Order, VirtualRinex, parse_place, within_span
    from rtserver.ingest.files import open_inputs

    order = Order.checked(parse_place(at), start, end, interval, frame, epoch)
    paths = within_span(inputs, order, lead_in)
    opened = open_inputs(paths, stations=stations, antex=antex, exclude=exclude, systems=systems, date=date)
    excluded = [station_name(name) for names in exclude or () for name in names.split(",")]
    job = VirtualRinex(opened, excluded, believe_list=stations is not None)
    with progress_bar("Replaying", job.progress):
        lines = job.write(order, out)
    print("\n".join(lines))
