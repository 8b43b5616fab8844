"""`rtserver serve`."""

from pathlib import Path
from typing import Annotated

import typer


def serve(
    config: Annotated[
        Path, typer.Argument(metavar="CONFIG.toml", help="See docs/reference/configuration.md.")
    ],
) -> None:
    """Run the network and its caster. SIGHUP reloads stations and users; SIGTERM or Ctrl-C stops it."""
    from rtserver.service.serving import serve_file

    serve_file(config)
