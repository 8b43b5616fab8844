"""Plays stations' events into an engine as live bytes, and reads a virtual station as a rover would."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from statistics import median
from typing import NamedTuple

import numpy as np

from harness.pieces import LATENCY, Piece, encoded, whole_second
from protocols.gnss.ephemeris import Ephemeris
from protocols.gnss.geodesy import displaced
from protocols.gnss.observations import SLIP, Epoch
from protocols.gnss.signals import PER_SYSTEM, SIGNAL_BAND
from protocols.gnss.time import MINUTE, SECOND
from protocols.rtcm.decoder import Decoder, Message
from rtserver.engine.engine import Engine
from rtserver.engine.setup import Setup
from rtserver.ingest.files import open_inputs
from rtserver.products.vrs.stations import VirtualStations
from rtserver.simulator.simulation import Simulation

L1_CYCLE = 0.19  # m
HIGH = np.radians(15)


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


@dataclass(repr=False)  # A failed assertion would take minutes to print its tables.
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


def _listener(place):
    """A function that adds a state to a run, with what a virtual station at the place makes of it."""
    virtual, decoder = VirtualStations(), Decoder()
    handle = virtual.add(place, msm=7)

    def listen(run, state):
        run.states[state.time], decoder.near = state, state.time
        for event in decoder.feed(virtual.encode(state)[handle]):
            if isinstance(event, Epoch):
                run.rows[event.time] = event.rows

    return listen


def play(setup, pieces, place):
    """A piece whose content is a function is called with the engine."""
    run, listen = Run(Engine(setup)), _listener(place)

    def take(states):
        for state in states:
            listen(run, state)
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

    @cached_property
    def without(self):
        """The virtual station that the undisturbed network gives from all stations but the nearest."""
        run, listen = Run(self.clean.engine), _listener(self.place)
        for state in self.clean.states.values():
            links, stations, row = state.links.copy(), state.stations.copy(), state.names.index(self.nearest)
            links["levelled"][row] = stations["serving"][row] = False
            listen(run, replace(state, links=links, stations=stations))
        return run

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


def _steps(run, other, times):
    """By epoch: the differences of the two runs' phases, and their changes wherever both locks ran on."""
    last, broken = {}, set()  # by satellite and signal: the difference at its last epoch, and lost locks
    for time in times:
        ours, theirs = run.phases(time), other.phases(time)
        broken |= {key for phases in (ours, theirs) for key, (_, locked) in phases.items() if not locked}
        differences = {key: ours[key][0] - theirs[key][0] for key in ours.keys() & theirs.keys()}
        yield (
            differences,
            {key: differences[key] - last[key] for key in differences.keys() & last.keys() - broken},
        )
        last, broken = last | differences, broken - differences.keys()


def _seen_by_stations(scene, before, time, satellite, signal):
    """How each station's atmosphere changed a phase between two undisturbed epochs, less the nearest's."""
    old, new = scene.clean.states[before], scene.clean.states[time]
    a, b, zenith = (
        old.links[:, satellite],
        new.links[:, satellite],
        new.stations["zenith"] - old.stations["zenith"],
    )
    ionosphere = new.sky["mu"][satellite, SIGNAL_BAND[signal]] * (b["ionosphere"] - a["ionosphere"])
    changes = b["residual"] - a["residual"] + b["mapping"] * zenith - ionosphere
    changes[~(a["levelled"] & b["levelled"])] = np.nan
    return np.nan_to_num(changes - changes[new.names.index(scene.nearest)])


def own_step(run, scene):
    """The largest step that the stations' own data do not explain, m.

    Without the nearest station a phase follows the far ones, whose atmosphere changes by 8 cm more in 30 s.
    The undisturbed network shows that too when it leaves the station out, while a step of ours is in neither
    of its streams. So a change counts by how far it lies outside those of the two. For a satellite that the
    second does not send, the stations' own changes stand in.
    """
    times, worst = sorted(scene.clean.rows), 0.0
    both = (_steps(run, other, times[1:]) for other in (scene.clean, scene.without))
    for epochs, (_, near), (_, far) in zip(pairwise(times), *both, strict=True):
        for key, step in near.items():
            if abs(step) > worst:
                seen = [0.0, step - far[key]] if key in far else _seen_by_stations(scene, *epochs, *key)
                worst = max(worst, step - max(seen), min(seen) - step)
    return worst


def compare(run, clean, since):
    step = common = error = 0.0
    thin = silent = 0
    times = sorted(clean.rows)
    for (before, time), (differences, steps) in zip(
        pairwise(times), _steps(run, clean, times[1:]), strict=True
    ):
        state = clean.states[time]
        step = max([step, *map(abs, steps.values())])
        common = max(
            [common, *(abs(median(own.values())) for own in _by_signal(steps).values() if len(own) > 2)]
        )
        if time < since:
            continue
        if not run.satellites(time):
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
