"""`rtserver compile`."""

from typing import Annotated

import typer

from protocols.gnss.errors import InputError


def compile(
    jobs: Annotated[int, typer.Option(metavar="N", min=0, help="Processes; 0 for one on each core.")] = 0,
) -> None:
    """Compile the server's code ahead, so that its next start takes seconds. Run it after an upgrade."""
    import asyncio

    from rtserver.config.operations import LogOptions
    from rtserver.monitoring.logs import set_up_logging
    from rtserver.service.compiling import Compilation

    set_up_logging(LogOptions())
    compilation = Compilation(processes=jobs)
    asyncio.run(compilation.fill_cache())
    if not compilation.cached:
        raise InputError(
            "no cache folder can be written. Set NUMBA_CACHE_DIR to one that the server can read."
        )
    asyncio.run(compilation.load())
    print("All that the server needs is compiled.")
