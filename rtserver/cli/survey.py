"""`rtserver survey`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from protocols.gnss.errors import InputError
from rtserver.cli._options import ALL_SYSTEMS, Antex, Date, Exclude, InputPaths, Stations, Systems
from rtserver.cli._progress import progress_bar


class _Method(StrEnum):
    DOUBLE = "double"
    TRIPLE = "triple"


def _prepare(out: Path, given: list[Path]) -> None:
    if out.is_dir() or out.name == "report.html":
        raise InputError(f"--out {out}: name the CSV file to write, such as surveyed.csv.")
    if out.exists() and any(path.exists() and out.samefile(path) for path in given):
        raise InputError(f"--out {out} is also an input. Write to another file, and replace it afterwards.")
    out.parent.mkdir(parents=True, exist_ok=True)


def survey(
    inputs: InputPaths,
    out: Annotated[
        Path, typer.Option(metavar="FILE.csv", help="The station list; report.html goes beside it.")
    ],
    hold: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="Keep this station's position. May be repeated. Default: the mean."
        ),
    ] = None,
    method: Annotated[
        _Method, typer.Option(help="Double differences with fixed integers, or triple ones without.")
    ] = _Method.DOUBLE,
    input_frame: Annotated[
        str, typer.Option(metavar="NAME", help="The frame of the given positions, on the day observed.")
    ] = "ITRF2020",
    frame: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The result's frame, such as ETRF2000. Default: as given."),
    ] = None,
    epoch: Annotated[
        float | None, typer.Option(metavar="YEAR", help="The result's epoch, such as 2010.0. Needs --plate.")
    ] = None,
    plate: Annotated[
        str | None, typer.Option(metavar="NAME", help="The tectonic plate, such as EURA or NOAM.")
    ] = None,
    stations: Stations = None,
    antex: Antex = None,
    exclude: Exclude = None,
    systems: Systems = ALL_SYSTEMS,
    date: Date = None,
) -> None:
    """Find the stations' coordinates from an hour or more of their observations."""
    from protocols.gnss.frames import Frames
    from rtserver.commands.survey.coordinates import run_survey
    from rtserver.commands.survey.observations import read_observations
    from rtserver.commands.survey.results import lines, write_results
    from rtserver.ingest.files import open_inputs

    frames = Frames(input_frame, frame or input_frame, epoch, plate)
    opened = open_inputs(inputs, stations=stations, antex=antex, exclude=exclude, systems=systems, date=date)
    _prepare(out, [*inputs, *filter(None, [stations, *(antex or ())])])
    with progress_bar("Reading", opened.progress):
        observations = read_observations(opened)
    done = [0.0]
    with progress_bar("Adjusting", lambda: done[-1]):
        result = run_survey(observations, hold or [], method.value, frames, opened.note, done.append)
    report = write_results(result, opened.notes, out)
    print("\n".join([*lines(result), f"Wrote {out} and {report}."]))
