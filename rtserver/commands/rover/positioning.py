"""What `rtserver rover` does with its arguments."""

import asyncio
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from datetime import datetime
from pathlib import Path

from filters.positioning.ppp.rover import FixQuality, PppSolution, Settings
from protocols.files.source import Source
from protocols.files.stations import station_name
from protocols.gnss.ephemeris import GlonassEphemeris
from protocols.gnss.errors import InputError
from protocols.gnss.time import to_datetime
from protocols.ntrip.url import Url, parse_url
from protocols.rtcm.decoder import Decoder
from protocols.spartn.codec import SpartnDecoder
from protocols.spartn.framing import holds_spartn
from rtserver.commands.rover.output import POS_HEADER, gga_line, pos_line
from rtserver.commands.rover.session import Session
from rtserver.ingest.files import Inputs
from rtserver.ingest.files.rtcm_logs import decoded, holds_rtcm, own_date, rtcm_chunks

_PIECE = 4096  # bytes of a correction log that are decoded ahead


def address(text: str) -> Url | None:
    return parse_url(text) if "://" in text else None


def date_of(corrections: str | None) -> datetime | None:
    """The day that a log of corrections tells, for observations that hold no week."""
    time = _own_date(_log(corrections)) if corrections and not address(corrections) else None
    return None if time is None else to_datetime(time)


def rover_name(inputs: Inputs, streams: list[Url], corrections: Url | None) -> str:
    """Checks that there is exactly one receiver."""
    names = inputs.names + [station_name(url.path[:4]) or "ROVER" for url in streams]
    if not names:
        raise InputError(
            "there are no observations in INPUT. Give a RINEX file, an RTCM 3 log or an address."
        )
    if len(names) > 1:
        raise InputError(f"INPUT holds several receivers: {', '.join(names)}. Give the files of one.")
    if corrections and not streams:
        raise InputError(
            f"{corrections}: live corrections need live observations. Give a log of them instead."
        )
    return names[0]


def open_session(
    inputs: Inputs, name: str, settings: Settings, corrections: str | None, centre_of_mass: bool
) -> Session:
    log = _pieces(_log(corrections)) if corrections and not address(corrections) else None
    if corrections is None and inputs.orbits is None:
        raise InputError("give --corrections FILE|URL, or SP3 orbits and clocks among INPUT.")
    if (centre_of_mass or corrections is None) and all(a.satellite is None for a in inputs.antennas):
        raise InputError("orbits of the centre of mass need the satellites' antennas. Give --antex FILE.")
    session = Session(inputs, name, settings, log, centre_of_mass)
    if log and corrections:
        session.feed.near = _own_date(_log(corrections))
        # RINEX 2 does not tell GLONASS's channels, without which its phases cannot be read.
        events = decoded(rtcm_chunks(_log(corrections)), Decoder(session.feed.near))
        inputs.channels.learn(event for event in events if isinstance(event, GlonassEphemeris))
    if corrections is None:
        session.sky.use_precise(inputs.orbits, clocks=True)
    return session


def _log(corrections: str) -> Source:
    source = Source(Path(corrections))
    if not (holds_spartn(source.head()) or holds_rtcm(source)):
        raise source.error(
            "is no RTCM 3 log, and no SPARTN. --corrections takes one like replay's ssr.rtcm3 or ssr.spartn."
        )
    return source


def _own_date(source: Source) -> int | None:
    if not holds_spartn(source.head()):
        return own_date(source)
    decoder = SpartnDecoder()
    decoder.feed(source.head())
    return decoder.near


def _pieces(source: Source) -> Iterator[bytes]:
    return (chunk[i : i + _PIECE] for chunk in rtcm_chunks(source) for i in range(0, len(chunk), _PIECE))


@contextmanager
def solution_writer(out: Path, nmea: bool, sources: list[Path]) -> Iterator[Callable[[PppSolution], None]]:
    """Each line is flushed. The file is opened at the first, so a run that fails overwrites nothing."""
    if out.is_file() and any(source.exists() and out.samefile(source) for source in sources):
        raise InputError(f"{out} is one of the inputs. Choose another --out.")
    if out.is_dir() or not out.parent.is_dir():
        raise InputError(f"{out} cannot be written. Give --out a file in a folder that exists.")
    with ExitStack() as stack:
        file = None

        def write(solution: PppSolution) -> None:
            nonlocal file
            if file is None:
                file = sys.stdout.buffer if str(out) == "-" else stack.enter_context(out.open("wb"))
                file.write(b"" if nmea else POS_HEADER)
            file.write(gga_line(solution) if nmea else pos_line(solution))
            file.flush()

        yield write


def run_files(session: Session, inputs: Inputs, write: Callable[[PppSolution], None]) -> None:
    for _, event in inputs.events():
        if solution := session.take(event):
            write(solution)
    if not session.qualities:
        raise InputError(
            "no epoch had four satellites with an ephemeris. "
            "Check that the corrections or navigation files are of the observations' time, and --systems. "
            "SPARTN holds no ephemerides: they must come from the receiver or from navigation files."
        )
    if session.qualities.keys() == {FixQuality.SINGLE}:
        inputs.note("no epoch had corrections for four satellites. Check that they are of the same time.")


def run_live(
    session: Session,
    inputs: Inputs,
    write: Callable[[PppSolution], None],
    urls: tuple[Url, Url | None],
    wait: float,
) -> None:
    from rtserver.commands.rover.live import LiveRover

    asyncio.run(LiveRover(session, inputs, write, wait if urls[1] else 0.0).run(*urls))
