"""The network states of a command's inputs."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from filters.network.state import NetworkState
from rtserver.engine.engine import Engine
from rtserver.engine.setup import Setup
from rtserver.ingest.files import Inputs
from rtserver.recording.player import Player


def engine_for(inputs: Inputs, hold: Sequence[str] = ()) -> Engine:
    engine = Engine(Setup(inputs.stations, inputs.antennas, inputs.loading, inputs.systems, hold=tuple(hold)))
    engine.sky.use_precise(inputs.orbits)
    return engine


def states_of(inputs: Inputs, engine: Engine) -> Iterator[NetworkState]:
    for station, event in inputs.events():
        yield from engine.push(station, event)
    yield from engine.finish()


def player_for(inputs: Inputs, excluded: list[str], hold: Sequence[str] = ()) -> Player:
    """Plays recordings as they ran, but for what the command line overrides."""

    def adjust(setup: Setup) -> Setup:
        systems = "".join(letter for letter in setup.systems if letter in inputs.systems)
        setup = replace(setup, hold=tuple(hold) or setup.hold)
        return replace(setup, stations=inputs.stations, antennas=inputs.antennas, systems=systems)

    return Player(inputs.recordings, adjust, excluded)
