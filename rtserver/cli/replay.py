"""`rtserver replay`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from protocols.gnss.errors import InputError
from rtserver.cli._options import ALL_SYSTEMS, Antex, Date, Exclude, InputPaths, Stations, Systems
from rtserver.cli._progress import progress_bar


def replay(
    inputs: InputPaths,
    net: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=X,Y,Z",
            help="Write the stream for a rover there: ECEF, or LAT,LON[,HEIGHT]. May be repeated.",
        ),
    ] = None,
    net_distance: Annotated[
        float | None,
        typer.Option(metavar="M", min=1_000, max=50_000, help="Announce the base of --net so far off, in m."),
    ] = None,
    vrs: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=X,Y,Z", help="Write a virtual station there, likewise. May be repeated."),
    ] = None,
    fall_back: Annotated[
        bool,
        typer.Option(
            "--fall-back",
            help="Write to --net and --vrs what a live rover would get: at times its nearest station.",
        ),
    ] = False,
    start: Annotated[
        str | None,
        typer.Option(
            "--from", metavar="TIME", help="The output begins, and rovers connect, at this GPS time."
        ),
    ] = None,
    end: Annotated[
        str | None, typer.Option("--to", metavar="TIME", help="It ends then: '2026-05-04 09:30', or 09:30.")
    ] = None,
    session: Annotated[
        str | None, typer.Option(metavar="ID", help="Write the bytes that this session got, and no more.")
    ] = None,
    history: Annotated[
        Path | None, typer.Option(metavar="FILE", help="With --session: the server's history.")
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Where the files go.")] = None,
    listen: Annotated[str | None, typer.Option(metavar="HOST:PORT", help="Be a caster as well.")] = None,
    page: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help="With --listen: the status page's. Else port 8080, if free."),
    ] = None,
    speed: Annotated[
        float, typer.Option(metavar="N", min=0, help="With --listen: times real time; 0 is no pacing.")
    ] = 1.0,
    msm: Annotated[int, typer.Option(min=4, max=7, help="MSM type of the files of --net and --vrs.")] = 7,
    ssr: Annotated[Literal["igs", "rtcm"], typer.Option(help="IGS SSR (4076) or RTCM-SSR.")] = "igs",
    atmosphere: Annotated[bool, typer.Option(help="Put the atmosphere message in the SSR file.")] = True,
    spartn: Annotated[bool, typer.Option(help="Write ssr.spartn. Without it, a replay is faster.")] = True,
    hold: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Its coordinates are right: survey the others. May be repeated."),
    ] = None,
    stations: Stations = None,
    antex: Antex = None,
    exclude: Exclude = None,
    systems: Systems = ALL_SYSTEMS,
    date: Date = None,
) -> None:
    """Run logged streams through the network, into files or a caster."""
    from protocols.files.stations import station_name
    from rtserver.commands.replay.outputs import Choice, parse_virtual_stations
    from rtserver.commands.replay.replay import Replay, ReplayPlan
    from rtserver.commands.replay.summary import check, lines
    from rtserver.commands.replay.window import Window
    from rtserver.ingest.files import open_inputs

    if session is not None:
        changes = (net, net_distance, vrs, start, end, listen, hold, stations, antex, exclude, date)
        if any(changes) or systems != ALL_SYSTEMS:
            raise InputError("--session plays the run as it was: give it only --history and --out.")
        _replay_session(inputs, session, history, out)
        return
    if history:
        raise InputError("--history needs --session.")
    if (vrs or net) and out is None:
        raise InputError(f"{'--vrs' if vrs else '--net'} writes a file: say where with --out DIR.")
    if page and not listen:
        raise InputError("--page needs --listen.")
    places = parse_virtual_stations(vrs or [])
    rovers = parse_virtual_stations(net or [], "--net")
    choice = Choice(places, msm, ssr, atmosphere, rovers, net_distance, spartn, fall_back)
    plan = ReplayPlan(out, choice, listen, speed, page, Window(start, end))
    opened = open_inputs(inputs, stations=stations, antex=antex, exclude=exclude, systems=systems, date=date)
    excluded, held = (
        [station_name(n) for names in given or () for n in names.split(",")] for given in (exclude, hold)
    )
    run = Replay(opened, excluded, held)
    if listen:
        summary = run.run(plan)
    else:
        with progress_bar("Replaying", run.progress):
            summary = run.run(plan)
        check(summary)
    print("\n".join(lines(summary)))


def _replay_session(inputs: list[Path], session: str, history: Path | None, out: Path | None) -> None:
    from rtserver.commands.replay.session import SessionReplay
    from rtserver.ingest.files import open_inputs

    if out is None:
        raise InputError("--session writes a file: say where with --out DIR.")
    run = SessionReplay(open_inputs(inputs), session, history)
    with progress_bar("Replaying", run.progress):
        verdict = run.run(out)
    print(verdict)
