"""Simulated groups of bases as their owners run them, and rovers among them that score an engine."""

import math
from collections import Counter, defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from filters.positioning.rtk.instant import instant_fix
from filters.positioning.rtk.receiver import RtkReceiver
from protocols.gnss.geodesy import displaced, local_axes
from protocols.gnss.observations import Epoch
from protocols.gnss.signals import SIGNAL_BAND
from protocols.gnss.station import Position
from protocols.gnss.time import MILLISECOND, SECOND
from protocols.rtcm.decoder import Decoder, Message
from protocols.rtcm.encoder import Encoder
from rtserver.engine.engine import Engine
from rtserver.engine.setup import Setup
from rtserver.products.vrs.coverage import coverage
from rtserver.products.vrs.stations import VirtualStations
from rtserver.simulator.scenario import Fault
from rtserver.simulator.simulation import Simulation

AILMENTS = ("L1 only", "flapping", "noisy", "misdated")
LATENCY = 100 * MILLISECOND


def _faults(name, ailment, duration):
    if ailment == "flapping":
        return [Fault("outage", at, name, duration=200) for at in range(300, round(duration), 600)]
    sizes = {"noisy": ("nonsense", 0.05), "misdated": ("future", 100.0)}
    kind, size = sizes.get(ailment, (None, None))
    return [Fault(kind, 0, name, size=(size,), duration=math.inf)] if kind else []


class _FirstBand:
    def __init__(self, near):
        self._decoder, self._encoder = Decoder(near), Encoder()

    def __call__(self, data):
        events = (event for event in self._decoder.feed(data) if not isinstance(event, Message))
        return b"".join(
            self._encoder.encode(
                Epoch(e.time, e.rows[SIGNAL_BAND[e.rows["signal"]] == 0]) if isinstance(e, Epoch) else e
            )
            for e in events
        )


class Moment(NamedTuple):
    time: int
    stations: list
    rovers: dict


class Community:
    """`scenarios` are by a letter that is put before their receivers' names, and `ailing` is by those names.

    The scenarios have the same seed, systems and times, and so the same satellites.
    """

    def __init__(self, scenarios, ailing=None):
        self.ailing, self.stations, self.rovers, self._simulations = ailing or {}, {}, {}, {}
        for letter, scenario in scenarios.items():
            own = {name[1:]: ailment for name, ailment in self.ailing.items() if name[0] == letter}
            faults = [f for name, ailment in own.items() for f in _faults(name, ailment, scenario.duration)]
            made = Simulation(replace(scenario, faults=(*scenario.faults, *faults)))
            self.stations |= {letter + n: replace(s, name=letter + n) for n, s in made.stations.items()}
            self.rovers |= {letter + name: rover.marker for name, rover in made.rovers.items()}
            self._simulations[letter], self.start = made, made.start
        self._kept = None

    def moments(self):
        """Once, in memory that does not grow."""
        filters = {name: _FirstBand(self.start) for name, kind in self.ailing.items() if kind == "L1 only"}
        for parts in zip(*self._simulations.values(), strict=True):
            named = list(zip(self._simulations, parts, strict=True))
            stations = [(letter + name, data) for letter, part in named for name, data in part.stations]
            stations = [(name, filters[name](data) if name in filters else data) for name, data in stations]
            rovers = {letter + name: data for letter, part in named for name, data in part.rovers}
            # Those with a wrong clock get their word in first.
            stations.sort(key=lambda pair: self.ailing.get(pair[0]) != "misdated")
            yield Moment(parts[0].time, stations, rovers)

    def __iter__(self):
        self._kept = self._kept or list(self.moments())
        return iter(self._kept)

    def surveyed(self):
        return Setup(self.stations)

    def guessed(self, hold=()):
        """A setup in which all but the held stations are 1 to 2 m off."""
        random, stations = np.random.default_rng(1), dict(self.stations)
        for name in sorted(stations.keys() - set(hold)):
            error = random.normal(size=3)
            error *= random.uniform(1, 2) / np.linalg.norm(error)
            stations[name] = replace(stations[name], marker=displaced(stations[name].marker, error))
        return Setup(stations, hold=tuple(hold))

    def errors(self, engine):
        """By station, the distance of the position in use from the true one."""
        facts = engine.status()["stations"].items()
        return {name: math.dist(own["position"], self.stations[name].marker) for name, own in facts}

    def play(self, setup=None, sends=lambda name, second: True, scored_from=math.inf, engine=None):
        """`sends` says whose data reach the engine."""
        trial = Trial(self, engine or Engine(setup or self.surveyed()), scored_from)
        for moment in self:
            trial.take(moment, sends)
        return trial


class Rover:
    """Fixes every epoch by itself, on a virtual station of whichever group serves it."""

    def __init__(self, place, start):
        self.place, self.score, self.satellites = place, Counter(), {}
        self._own, self._theirs, self._receiver = Decoder(start), Decoder(start), RtkReceiver(place)
        self._epoch = self._base = self._run = self._stations = None

    def hear(self, data):
        self._epoch = next((event for event in self._own.feed(data) if isinstance(event, Epoch)), None)

    def solve(self, states, second):
        served = [state for state in states if coverage(state, self.place).served]
        state = next((state for state in served if state.run == self._run), served[0] if served else None)
        self.score["epochs"] += 1
        if state is None:
            return
        if state.run != self._run:
            self._run, self._stations = state.run, VirtualStations()
            self._stations.add(displaced(self.place, (2, -2, 1)), msm=7)
        self.use(b"".join(self._stations.encode(state).values()), state, second)

    def use(self, corrections, state, second):
        for event in self._theirs.feed(corrections):
            if isinstance(event, Position):
                self._base = RtkReceiver(event.reference_point)
            elif isinstance(event, Epoch):
                self.satellites[second] = set(event.rows["satellite"].tolist())
                self._fix(state, self._base.reduce(event, state.time, state.sky, state.forcing))

    def _fix(self, state, base):
        fix = instant_fix(self._receiver, self._epoch, base, state.time, state.sky, state.forcing)
        if fix and fix.fixed:
            east, north, up = local_axes(self.place) @ (fix.position - self.place)
            self.score["good" if math.hypot(east, north) <= 0.1 and abs(up) <= 0.2 else "wrong"] += 1


class Trial:
    """By second since the start: who served, and the reasons for distrust."""

    def __init__(self, community, engine, scored_from):
        self.engine, self._start, self._scored_from = engine, community.start, scored_from
        self.rovers = {name: Rover(place, community.start) for name, place in community.rovers.items()}
        self.serving, self.distrust, self.states = defaultdict(set), defaultdict(set), []

    def take(self, moment, sends=lambda name, second: True):
        second, arrival, states = (moment.time - self._start) // SECOND, moment.time + LATENCY, []
        for name, data in moment.stations:
            states += self.engine.feed(name, data, arrival) if sends(name, second) else []
        states += self.engine.tick(arrival + 8 * LATENCY)
        self.states = [state for state in states if state.time == moment.time]
        for state in self.states:
            self.serving[second] |= {state.names[row] for row in np.flatnonzero(state.stations["serving"])}
            self.distrust[second] |= {state.distrust} - {""}
        for name, rover in self.rovers.items() if second >= self._scored_from else ():
            rover.hear(moment.rovers[name])
            rover.solve(self.states, second)

    def percent(self, kind, letter=""):
        """Of the epochs of the rovers of one scenario, or of all."""
        total = sum((own.score for name, own in self.rovers.items() if name.startswith(letter)), Counter())
        return 100 * total[kind] / total["epochs"]
