"""`rtserver inspect`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from rtserver.cli._options import Date
from rtserver.cli._progress import progress_bar


def inspect(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Files or folders of any input.")],
    as_json: Annotated[
        bool, typer.Option("--json", help="Print a JSON list, an object for each file.")
    ] = False,
    date: Date = None,
) -> None:
    """Say what files hold: span, gaps, signals, slips, multipath and noise."""
    from rtserver.commands.inspect.files import Inspection
    from rtserver.commands.inspect.text import as_text

    inspection = Inspection(files, date)
    with progress_bar("Reading", inspection.progress):
        reports = inspection.reports()
    if as_json:
        print(json.dumps(reports, indent=2))
    elif text := "\n\n".join(as_text(report) for report in reports if "error" not in report):
        print(text)
    errors = [report["error"] for report in reports if "error" in report]
    for error in errors:
        typer.echo(f"rtserver: {error}", err=True)
    raise typer.Exit(1 if errors else 0)
