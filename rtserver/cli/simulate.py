"""`rtserver simulate`."""

import shlex
from datetime import datetime
from pathlib import Path
from typing import Annotated

from typer import Option

from protocols.gnss.errors import InputError
from rtserver.cli._options import Systems
from rtserver.cli._progress import progress_bar
from rtserver.simulator.scenario import CONDITIONS, FAULT_SIZES, Scenario, parse_fault

_USUAL = Scenario()
_FAULT_HELP = (
    f"As in 'slip station=S002 at=600 size=77,60'. May be repeated. Kinds: {', '.join(FAULT_SIZES)}."
)


def simulate(
    out: Annotated[
        Path, Option(metavar="DIR", help="A new folder, or one that holds an earlier simulation.")
    ],
    stations: Annotated[int, Option(help="How many reference stations.")] = _USUAL.stations,
    spacing: Annotated[float, Option(metavar="KM", help="Between neighbours.")] = _USUAL.spacing / 1000,
    relief: Annotated[float, Option(metavar="M", help="From lowest station to highest.")] = _USUAL.relief,
    centre: Annotated[str, Option(metavar="LAT,LON", help="Degrees.")] = "{:g},{:g}".format(*_USUAL.centre),
    start: Annotated[datetime, Option(metavar="YYYY-MM-DDTHH:MM:SS", help="GPS time.")] = _USUAL.start,
    duration: Annotated[float, Option(metavar="SECONDS", help="How long.")] = _USUAL.duration,
    interval: Annotated[float, Option(metavar="SECONDS", help="Between epochs.")] = _USUAL.interval,
    conditions: Annotated[str, Option(metavar="|".join(CONDITIONS), help="Of the air.")] = _USUAL.conditions,
    systems: Systems = _USUAL.systems,
    bands: Annotated[int, Option(help="How many for each satellite, up to 5.")] = _USUAL.bands,
    makes: Annotated[int, Option(help="Of receivers, up to 4. The fourth is a cheap one.")] = _USUAL.makes,
    mask: Annotated[float, Option(metavar="DEGREES", help="Lowest elevation tracked.")] = _USUAL.mask,
    msm: Annotated[int, Option(help="4, 5, 6 or 7.")] = _USUAL.msm,
    rovers: Annotated[int, Option(help="How many rovers at rest.")] = _USUAL.rovers,
    moving: Annotated[int, Option(help="How many rovers that drive.")] = _USUAL.moving,
    fault: Annotated[list[str] | None, Option(metavar="TEXT", help=_FAULT_HELP)] = None,
    seed: Annotated[int, Option(help="The same seed gives the same bytes.")] = _USUAL.seed,
    rinex: Annotated[bool, Option(help="Also write the rovers and their nearest stations as RINEX.")] = True,
) -> None:
    """Write a simulated network as RTCM 3 logs, with its truth."""
    try:
        latitude, longitude = map(float, centre.split(","))
    except ValueError:
        raise InputError(
            f"--centre {centre!r}: give latitude and longitude in degrees, as in 47,10."
        ) from None
    scenario = Scenario(
        stations=stations,
        spacing=spacing * 1000,
        relief=relief,
        centre=(latitude, longitude),
        start=start,
        duration=duration,
        interval=interval,
        conditions=conditions.lower(),
        systems=systems.upper(),
        bands=bands,
        makes=makes,
        mask=mask,
        msm=msm,
        rovers=rovers,
        moving=moving,
        faults=tuple(map(parse_fault, fault or ())),
        seed=seed,
    )
    from rtserver.simulator.folder import write_folder
    from rtserver.simulator.simulation import Simulation

    simulation = Simulation(scenario)
    with progress_bar("Simulating", simulation.progress):
        write_folder(simulation, out, rinex)
    print(f"Wrote {scenario.epochs} epochs of {stations} stations. To run the network:")
    first = next(iter(simulation.rovers.values()), None)
    virtual = " --vrs {}={:.4f},{:.4f},{:.4f}".format(first.name, *first.marker) if first else ""
    print(f"  rtserver replay {shlex.quote(str(out / 'rtcm'))}{virtual} --out results")
