"""`rtserver validate`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from rtserver.cli._options import ALL_SYSTEMS, Antex, Date, Exclude, InputPaths, Stations, Systems
from rtserver.cli._progress import progress_bar


def validate(
    inputs: InputPaths,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="For report.html and validation.json.")
    ] = None,
    only: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Let only this station play the rover. May be repeated."),
    ] = None,
    stations: Stations = None,
    antex: Antex = None,
    exclude: Exclude = None,
    systems: Systems = ALL_SYSTEMS,
    date: Date = None,
) -> None:
    """Leave each station out in turn, and compare the network there with the nearest station."""
    from protocols.files.text import printable
    from rtserver.commands.validate.cross_validation import Validation, lines
    from rtserver.ingest.files import open_inputs

    opened = open_inputs(inputs, stations=stations, antex=antex, exclude=exclude, systems=systems, date=date)
    validation = Validation(opened, only or ())
    if out:
        out.mkdir(parents=True, exist_ok=True)
    with progress_bar("Validating", validation.progress):
        summary = validation.run()
    print("\n".join(map(printable, lines(summary))).rstrip())
    if out:
        from rtserver.commands.validate.report import write_report

        (out / "validation.json").write_text(json.dumps(summary, indent=2) + "\n", encoding="utf-8")
        write_report(out / "report.html", summary, validation.layout, validation.trials)
