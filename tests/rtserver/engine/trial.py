"""Plays stations' events into an engine as live bytes, and reads a virtual station as a rover would."""

from dataclasses import dataclass, field
from itertools import pairwise
from statistics import median
from typing import NamedTuple

import numpy as np

from protocols.gnss.ephemeris import Ephemeris
from protocols.gnss.geodesy import displaced
from protocols.gnss.observations import SLIP, Epoch
from protocols.gnss.signals import PER_SYSTEM, SIGNAL_BAND
from protocols.gnss.time import MILLISECOND, MINUTE, SECOND
from protocols.rtcm.decoder import Decoder, Message
from protocols.rtcm.encoder import Encoder
from rtserver.engine.engine import Engine
from rtserver.engine.setup import Setup
from rtserver.ingest.files import open_inputs
from rtserver.products.vrs.stations import VirtualStations
from rtserver.simulator.simulation import Simulation

LATENCY = 100 * MILLISECOND
L1_CYCLE = 0.19  # m
HIGH = np.radians(15)


class Piece(NamedTuple):
    """An event, or bytes, and when it reaches the server."""

    arrival: int
    station: str
    content: object


def whole_second(time):
    return (time + SECOND // 2) // SECOND * SECOND


def pieces_of(events, first, last):
    """The epochs from minute `first` to `last` of the events, and all else that comes until then."""
    pieces, start, now = [], None, 0
    for station, event in events:
        if isinstance(event, Epoch):
            now = whole_second(event.time)
            start = start or now + first * MINUTE
            if now >= start + (last - first) * MINUTE:
                break
            if now < start:
                continue
        pieces.append(Piece(now + LATENCY, station, event))
    return [piece._replace(arrival=max(piece.arrival, start + LATENCY)) for piece in pieces], start


def encoded(pieces):
    """Events become RTCM 3. Lock times count on through any step that is not flagged."""
    encoders = {name: Encoder() for name in {piece.station for piece in pieces}}
    return [
        piece
        if isinstance(piece.content, bytes)
        else piece._replace(content=encoders[piece.station].encode(piece.content))
        for piece in pieces
    ]


@dataclass
class Run:
    """By epoch: the network's state, the virtual station's rows, and once a minute the status."""

    engine: Engine
    states: dict = field(default_factory=dict)
    rows: dict = field(default_factory=dict)
    statuses: dict = field(default_factory=dict)

    def station(self, name, time):
        return self.statuses[max(when for when in self.statuses if when <= time)]["stations"][name]

    def serving(self, time):
        state = self.states[time]
        return {name for name, serves in zip(state.names, state.stations["serving"], strict=True) if serves}

    def satellites(self, time):
        return set(self.rows[time]["satellite"].tolist()) if time in self.rows else set()

    def phases(self, time):
        """By satellite and signal: phase, and whether a rover takes its lock to have lasted."""
        rows = self.rows.get(time)
        return (
            {}
            if rows is None
            else {
                (satellite, signal): (phase, not flags & SLIP)
                for satellite, signal, phase, flags in rows[
                    ["satellite", "signal", "phase", "flags"]
                ].tolist()
            }
        )


def play(setup, pieces, place):
    """A piece whose content is a function is called with the engine."""
    run, virtual, decoder = Run(Engine(setup)), VirtualStations(), Decoder()
    handle = virtual.add(place, msm=7)

    def take(states):
        for state in states:
            run.states[state.time], decoder.near = state, state.time
            for event in decoder.feed(virtual.encode(state)[handle]):
                if isinstance(event, Epoch):
                    run.rows[event.time] = event.rows
            if state.time % MINUTE == 0:
                run.statuses[state.time] = run.engine.status()

    for arrival, station, content in sorted(pieces, key=lambda piece: piece.arrival):
        take(run.engine.tick(arrival))
        if callable(content):
            content(run.engine)
        else:
            take(run.engine.feed(station, content, arrival))
    take(run.engine.finish())
    return run


class Scene:
    """A stretch of data, a virtual station in it, and how that runs undisturbed."""

    def __init__(self, setup, events, minutes, fault_minute, nearest, offset):
        self.setup = setup
        self.pieces, self.start = pieces_of(events, *minutes)
        self.at, self.nearest = self.start + (fault_minute - minutes[0]) * MINUTE, nearest
        self.place = displaced(setup.stations[nearest].marker, offset)
        self.clean = self.play(encoded(self.pieces))
        self.times = sorted(self.clean.states)
        self.interval = self.times[1] - self.times[0]

    def play(self, pieces):
        return play(self.setup, pieces, self.place)

    def is_epoch(self, piece, last=np.inf):
        """Whether it is an epoch of the nearest station, from the fault until `last` seconds later."""
        since = (piece.arrival - LATENCY - self.at) / SECOND
        return piece.station == self.nearest and isinstance(piece.content, Epoch) and 0 <= since < last

    def changed(self, change, last=np.inf):
        """The pieces, with `change(rows, state)` applied to the nearest station from the fault on."""
        pieces = list(self.pieces)
        for index, piece in enumerate(pieces):
            if self.is_epoch(piece, last=last):
                rows = piece.content.rows.copy()
                change(rows, self.clean.states[piece.arrival - LATENCY])
                pieces[index] = piece._replace(content=Epoch(piece.content.time, rows))
        return pieces

    def highest(self, rank=0):
        """Of the GPS satellites that are levelled at the nearest station when the fault comes."""
        state = self.clean.states[self.at]
        links = state.links[state.names.index(self.nearest), :PER_SYSTEM]
        return int(np.argsort(-links["elevation"] * links["levelled"])[rank])


def real_scene(data, name, *where, exclude=()):
    folder = data / name
    inputs = open_inputs(
        [folder / "obs", folder / "nav"],
        stations=folder / "stations.csv",
        antex=data / "models/igs14.atx.gz",
        exclude=exclude,
    )
    return Scene(Setup(inputs.stations, inputs.antennas), inputs.events(), *where)


def simulated_scene(scenario, *where):
    simulation = Simulation(scenario)
    decoders = {name: Decoder(simulation.start) for name in simulation.stations}
    events = []
    for moment in simulation:
        events += [("", ephemeris) for ephemeris in moment.ephemerides]
        heard = ((name, event) for name, data in moment.stations for event in decoders[name].feed(data))
        events += [pair for pair in heard if not isinstance(pair[1], Message | Ephemeris)]
    return Scene(Setup(simulation.stations), events, *where)


class Outcome(NamedTuple):
    """A disturbed run against the undisturbed one."""

    step: float  # the largest change between two epochs in the difference of a phase that kept its lock, m
    common: float  # the largest median of those changes over one signal's satellites
    error: float  # the largest by which a phase above 15° is off whole cycles, against its signal's others
    thin: int  # epochs with under 60% of the undisturbed run's satellites above 15°
    silent: int  # epochs at which nothing was sent


def _by_signal(values):
    signals = {}
    for (satellite, signal), value in values.items():
        signals.setdefault(signal, {})[satellite] = value
    return signals


def _off_whole_cycles(differences, state):
    worst = 0.0
    for signal, own in _by_signal(differences).items():
        cycles = list(own.values()) / state.sky["wavelength"][list(own), SIGNAL_BAND[signal]]
        turns = np.exp(2j * np.pi * cycles)
        worst = max(worst, np.abs(np.angle(turns / turns.sum())).max() / (2 * np.pi))
    return worst


def compare(run, clean, since):
    step = common = error = 0.0
    thin = silent = 0
    last, broken = {}, set()  # by satellite and signal: the difference at its last epoch, and lost locks
    for before, time in pairwise(sorted(clean.rows)):
        ours, theirs, state = run.phases(time), clean.phases(time), clean.states[time]
        broken |= {key for phases in (ours, theirs) for key, (_, locked) in phases.items() if not locked}
        differences = {key: ours[key][0] - theirs[key][0] for key in ours.keys() & theirs.keys()}
        steps = {key: differences[key] - last[key] for key in differences.keys() & last.keys() - broken}
        step = max([step, *map(abs, steps.values())])
        common = max(
            [common, *(abs(median(own.values())) for own in _by_signal(steps).values() if len(own) > 2)]
        )
        last, broken = last | differences, broken - differences.keys()
        if time < since:
            continue
        if not ours:
            silent += 1
            continue
        high = (
            set(np.flatnonzero(state.links["elevation"].max(axis=0) > HIGH).tolist())
            & clean.satellites(time)
            & clean.satellites(before)
        )
        thin += len(high & run.satellites(time)) < 0.6 * len(high)
        error = max(
            error,
            _off_whole_cycles({key: value for key, value in differences.items() if key[0] in high}, state),
        )
    return Outcome(step, common, error, thin, silent)
