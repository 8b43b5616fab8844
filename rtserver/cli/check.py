"""`rtserver check`."""

from pathlib import Path
from typing import Annotated

import typer

from rtserver.cli._progress import progress_bar


def check(
    config: Annotated[Path, typer.Argument(metavar="CONFIG.toml", help="The configuration to try.")],
    seconds: Annotated[float, typer.Option(min=0.1, max=3600, help="How long to listen at most.")] = 65.0,
) -> None:
    """Try a configuration and its sources, and say what is wrong. The exit status is 1 after an error."""
    import asyncio

    from rtserver.commands.inspect.text import table
    from rtserver.commands.onboarding.checking import Check
    from rtserver.config.load import load_config

    trial = Check(load_config(config), seconds)
    with progress_bar("Listening", trial.progress):
        findings = asyncio.run(trial.run())
    levels = [finding.level for finding in findings]
    print("\n".join(table(("", "", ""), findings, 3)[1:]))
    print(f"\nErrors: {levels.count('error')}. Warnings: {levels.count('warning')}.")
    raise typer.Exit(int("error" in levels))
