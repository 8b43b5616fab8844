"""Some hours of a real network as live streams, with one station left out to be the rover."""

from collections import defaultdict
from functools import cache, cached_property, lru_cache

import numpy as np

from filters.models.sky import Sky
from harness.pieces import LATENCY, Piece, encoded, whole_second
from harness.support import data_folder
from protocols.gnss.ephemeris import Ephemeris
from protocols.gnss.geodesy import displaced
from protocols.gnss.observations import Epoch
from protocols.gnss.station import Equipment, Position
from protocols.gnss.time import HOUR, MINUTE
from rtserver.engine.engine import Engine
from rtserver.engine.setup import Setup
from rtserver.ingest.files import open_inputs
from rtserver.products.places import PlacedStream, PlacedStreams
from rtserver.products.vrs.stations import net_distances

ANTEX = "models/igs14.atx.gz"
_REPEAT = 10 * MINUTE  # Each base says its position and its ephemerides again so often.
_BESIDE = (4.0, 3.0, 0.0)  # east, north and up from the rover's marker to where it asks for its stream, m


@cache
def _recorded(name):
    """A data set's inputs, and its events on GPS."""
    folder = data_folder() / name
    listed = folder / "stations.csv"
    inputs = open_inputs(
        [folder / "obs", folder / "nav"], stations=listed, antex=data_folder() / ANTEX, systems="G"
    )
    return inputs, list(inputs.events())


class Outcome:
    """What a live rover got, and the engine's status every five minutes."""

    def __init__(self):
        self.frames = {}  # by time
        self.refusals = {}  # by time, while it had no stream of the network
        self.statuses = {}

    def conditions(self, since=0):
        """The codes that stood at any time since then, by subject."""
        found = defaultdict(set)
        for time, status in self.statuses.items():
            for condition in status.conditions if time >= since else ():
                found[condition.subject].add(condition.code.name.lower())
        return dict(found)


class Scene:
    """No station is listed: each states its own position and antenna, and sends its own ephemerides."""

    def __init__(self, name, rover, first_hour, hours):
        inputs, self._events = _recorded(name)
        self.name = name
        self.rover = inputs.stations[rover]
        self.stations = {own: station for own, station in inputs.stations.items() if own != rover}
        self.antennas = inputs.antennas
        first = next(event.time for _, event in self._events if isinstance(event, Epoch))
        self.start = whole_second(first) + round(first_hour * HOUR)
        self.end = self.start + round(hours * HOUR)

    def __str__(self):
        return f"{self.name} {self.rover.name} {self.start // HOUR % 24} h"

    @property
    def nearest_first(self):
        return sorted(self.stations, key=lambda name: np.linalg.norm(self.point(name) - self.rover.marker))

    def point(self, name):
        station = self.stations[name]
        return np.array(displaced(station.marker, station.eccentricity))

    @cached_property
    def pieces(self):
        pieces = []
        current = {}
        news = []
        now = 0
        for name, event in self._events:
            if isinstance(event, Ephemeris):
                current[event.satellite] = event
                news.append(event)
            if not (isinstance(event, Epoch) and self.start <= whole_second(event.time) < self.end):
                continue
            if whole_second(event.time) > now:
                now = whole_second(event.time)
                repeating = (now - self.start) % _REPEAT == 0
                pieces += self._announcements(now, list(current.values()) if repeating else news, repeating)
                news = []
            if name in self.stations:
                pieces.append(Piece(now + LATENCY, name, event))
        return pieces

    def _announcements(self, now, ephemerides, describing):
        for name, station in self.stations.items():
            if describing:
                yield Piece(now, name, Position(tuple(self.point(name).tolist())))
                yield Piece(now, name, Equipment(station.antenna))
            for ephemeris in ephemerides:
                if abs(ephemeris.toe - now) <= 2 * HOUR + _REPEAT:
                    yield Piece(now, name, ephemeris)

    @cached_property
    def skies(self):
        """By epoch, the satellites' positions. They are NaN where there is no orbit."""
        sky = Sky()
        found = {}
        for _, _, event in self.pieces:
            if isinstance(event, Ephemeris):
                sky.add(event)
            elif isinstance(event, Epoch) and (time := whole_second(event.time)) not in found:
                sky.update(time)
                found[time] = np.where(sky.table["usable"][:, None], sky.table["position"], np.nan)
        return found

    def directions(self, name, time):
        lines = self.skies[whole_second(time)] - self.point(name)
        return np.nan_to_num(lines / np.linalg.norm(lines, axis=1)[:, None])

    def high_satellites(self, name, time):
        """Those that stand over 20° up at that station, the highest first."""
        nearest = min(self.skies, key=lambda own: abs(own - time))
        sines = self.directions(name, nearest) @ self.point(name) / np.linalg.norm(self.point(name))
        return [number for number in np.argsort(-sines).tolist() if sines[number] > np.sin(np.radians(20))]

    def without(self, names):
        return [piece for piece in self.pieces if piece.station not in names]

    def play(self, pieces, hold=()):
        """Through RTCM 3 into an engine, and on to a rover on NET that falls back as a live one does."""
        engine = Engine(Setup(antennas=self.antennas, systems="G", hold=hold))
        engine.date(self.start)
        stream = PlacedStream(
            displaced(self.rover.marker, _BESIDE), distances=net_distances(), falls_back=True
        )
        placed = PlacedStreams([stream])
        outcome = Outcome()

        def take(states):
            for state in states:
                for _, frames in placed.encode(state):
                    outcome.frames[state.time] = frames
                if stream.refusal:
                    outcome.refusals[state.time] = stream.refusal
                if state.time % (5 * MINUTE) == 0:
                    outcome.statuses[state.time] = engine.describe()

        for arrival, station, content in sorted(encoded(pieces), key=lambda piece: piece.arrival):
            if callable(content):
                engine = content(engine)
            else:
                take(engine.feed(station, content, arrival))
        take(engine.finish())
        outcome.engine = engine
        return outcome


scene = lru_cache(maxsize=4)(Scene)
