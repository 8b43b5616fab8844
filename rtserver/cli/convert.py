"""`rtserver convert`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from protocols.gnss.errors import InputError
from rtserver.cli._options import Antex, Date, Exclude, InputPaths, Stations, Systems
from rtserver.cli._progress import progress_bar


class Format(StrEnum):
    RINEX = "rinex"
    RTCM = "rtcm"


def convert(
    paths: InputPaths,
    to: Annotated[Format, typer.Option(case_sensitive=False, help="RINEX 3.04, or RTCM 3 with MSM7.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the new files.")],
    stations: Stations = None,
    antex: Antex = None,
    exclude: Exclude = None,
    systems: Systems = "GREJCSI",
    date: Date = None,
) -> None:
    """Write observations and ephemerides as RINEX or RTCM 3, a file for each station."""
    from rtserver.commands.convert import to_rinex, to_rtcm
    from rtserver.ingest.files import open_inputs

    inputs = open_inputs(paths, stations=stations, antex=antex, exclude=exclude, systems=systems, date=date)
    with progress_bar("Converting", inputs.progress):
        written = (to_rinex if to is Format.RINEX else to_rtcm)(inputs, out)
    for path, content in written.items():
        print(f"{path}: {content}")
    if not written:
        advice = "Check --systems." if inputs.names else "The notes above say why." * bool(inputs.notes)
        raise InputError(f"the input holds no observations or ephemerides that can be converted. {advice}")
