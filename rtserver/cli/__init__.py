"""The command line.

Each module without a leading underscore is a command, and holds a function or a group of its own name. It
imports what is heavy only when that runs, so that `--help` is quick.
"""

import gc
import importlib
import io
import os
import pkgutil
import sys
from typing import Annotated

import typer

from protocols.gnss.errors import InputError
from rtserver import __version__
from rtserver.cli._repeats import warn_of_repeats

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for _module in pkgutil.iter_modules(__path__):
    if not _module.name.startswith("_"):
        _command = getattr(importlib.import_module(f"{__name__}.{_module.name}"), _module.name)
        if isinstance(_command, typer.Typer):
            app.add_typer(_command, name=_module.name)
        else:
            app.command()(_command)
warn_of_repeats(app)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"rtserver {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """A real-time GNSS correction server."""


def main() -> None:
    # The matrices are small: BLAS threads would only spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports make a million lasting objects. Collecting among them again and again takes half a second.
    gc.set_threshold(100_000)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a name or a unit that the locale cannot show
    try:
        app(prog_name="rtserver")
    except InputError as error:
        sys.exit(f"rtserver: {error}")
    except OSError as error:
        sys.exit(f"rtserver: {error.filename}: {error.strerror}" if error.filename else f"rtserver: {error}")
    finally:
        gc.freeze()  # and so does doing it once more on the way out
