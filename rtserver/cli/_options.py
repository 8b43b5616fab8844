"""The argument and options of every command that takes INPUT. Give each its default in the signature:

inputs: InputPaths, stations: Stations = None, antex: Antex = None, exclude: Exclude = None,
systems: Systems = ALL_SYSTEMS, date: Date = None
"""

from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

ALL_SYSTEMS = "GREJC"

InputPaths = Annotated[
    list[Path],
    typer.Argument(
        metavar="INPUT...",
        show_default=False,
        help="Files, folders or archives: RTCM 3 and raw logs, recordings, RINEX, SP3, ANTEX, BLQ.",
    ),
]
Stations = Annotated[
    Path | None,
    typer.Option(
        "--stations", metavar="FILE", help="Surveyed positions and antennas; they override the data's."
    ),
]
Antex = Annotated[
    list[Path] | None,
    typer.Option("--antex", metavar="FILE", help="Antenna calibrations (ANTEX). May be repeated."),
]
Exclude = Annotated[
    list[str] | None,
    typer.Option("--exclude", metavar="NAME", help="Leave this station out. May be repeated."),
]
Systems = Annotated[
    str,
    typer.Option("--systems", metavar="LETTERS", help="G GPS, R GLONASS, E Galileo, J QZSS, C BeiDou."),
]
Date = Annotated[
    datetime | None,
    typer.Option(
        "--date", formats=["%Y-%m-%d"], metavar="YYYY-MM-DD", help="The day of RTCM logs that hold no week."
    ),
]
