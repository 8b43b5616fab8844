"""Runs a scenario, one epoch after another, in memory that does not grow."""

import math
from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

from filters.models.antennas import make_pattern
from filters.models.link import LINK, elevation_sine, observe
from filters.models.placement import make_site, move_site, place_site
from filters.models.site import SITE
from filters.models.vectors import vector
from protocols.gnss.ephemeris import Ephemeris, Vector
from protocols.gnss.jit import Floats, Records
from protocols.gnss.observations import OBSERVATION
from protocols.gnss.signals import BAND_COUNT, GLONASS, MODELLED_SATELLITES, PER_SYSTEM
from protocols.gnss.station import NULL_ANTENNA, Station
from protocols.gnss.time import MILLISECOND, SECOND, from_datetime
from protocols.rtcm.msm import room_for
from rtserver.simulator.announcing import Announcer, description
from rtserver.simulator.atmosphere import ionospheric_delay, make_atmosphere, wet_excess
from rtserver.simulator.constellation import Constellation
from rtserver.simulator.faults import Saboteur
from rtserver.simulator.layout import Layout
from rtserver.simulator.measuring import SIMULATED_LINK, World, encode, measure, true_delays
from rtserver.simulator.receivers import MAKES, MOST_SIGNALS, make_receivers, make_receptions, noisy_bands
from rtserver.simulator.scenario import Fault, Scenario

# NaN for a satellite that is not in view.
TRUTH = np.dtype(
    [
        ("range", "f8"),  # with the true orbit, clock and troposphere
        ("troposphere", "f8"),  # the part of that which is beyond the a-priori model
        ("ionosphere", "f8"),  # on L1
        ("elevation", "f8"),
    ]
)
TruthArray: TypeAlias = Records


class Moment(NamedTuple):
    """One epoch. A receiver that sends nothing is left out."""

    time: int
    stations: list[tuple[str, bytes]]
    rovers: list[tuple[str, bytes]]
    ephemerides: list[Ephemeris]  # first broadcast now, whether any receiver sees the satellite or not


class Simulation:
    """Iterate over it, once. Its methods tell the truth at the epoch that came last."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.start = from_datetime(scenario.start)
        ground, space, air, makers, self._noise = np.random.default_rng(scenario.seed).spawn(5)
        self._layout = layout = Layout(scenario, ground)
        self._constellation = sky = Constellation(scenario.systems, self.start, space)
        self.names = layout.names
        self._epoch = 0
        self._seconds = 0.0
        places = [(x, y, z) for x, y, z in layout.positions.tolist()]
        listed = [Station(name, place, NULL_ANTENNA) for name, place in zip(self.names, places, strict=True)]
        self.stations = {station.name: station for station in listed[: scenario.stations]}
        self.rovers = {rover.name: rover for rover in listed[scenario.stations :]}  # where they start

        sites = np.zeros(len(places), SITE)
        receivers = make_receivers(scenario, makers)
        for site, position in zip(sites, layout.positions, strict=True):
            place_site(site, position)
        self.makes = {name: MAKES[make] for name, make in zip(self.names, receivers["make"], strict=True)}
        self._world = World(
            satellites=sky.satellites,
            table=sky.table,
            forcing=sky.forcing,
            air=make_atmosphere(scenario.conditions, layout.centre, air),
            sites=sites,
            pattern=make_pattern(None),
            receivers=receivers,
            receptions=make_receptions(scenario, sky.satellites, makers),
            tracks=np.zeros((len(places), len(sky.satellites)), SIMULATED_LINK),
            bands=noisy_bands(scenario),
            mask=math.sin(math.radians(scenario.mask)),
        )
        described = [description(r, places[r], self.makes[name]) for r, name in enumerate(self.names)]
        self._announcer = Announcer(described, sky.satellites)
        victim = self.nearest_station(next(iter(self.rovers))) if self.rovers else self.names[0]
        self._saboteur = Saboteur(scenario, self.names, victim, self._world, self._announcer)
        # Pages that are never written cost nothing, so these are sized for every satellite in view.
        most = len(sky.satellites) * MOST_SIGNALS
        self._rows = np.zeros(len(places) * most, OBSERVATION)
        self._bytes = np.zeros(len(places) * room_for(most), np.uint8)

    def __iter__(self) -> Iterator[Moment]:
        while self._epoch < self.scenario.epochs:
            elapsed = self._epoch * round(self.scenario.interval * 1000) * MILLISECOND
            self._epoch = self._epoch + 1
            self._seconds = elapsed / SECOND
            yield self._moment(self.start + elapsed)

    def progress(self) -> float:
        return self._epoch / self.scenario.epochs

    @property
    def faults(self) -> list[Fault]:
        return self._saboteur.faults

    def position(self, name: str) -> Vector:
        x, y, z = self._world.sites["position"][self.names.index(name)].tolist()
        return x, y, z

    def nearest_station(self, rover: str) -> str:
        return min(
            self.stations, key=lambda name: math.dist(self.stations[name].marker, self.rovers[rover].marker)
        )

    def zenith_delays(self, receiver: int) -> tuple[float, float]:
        """The whole troposphere, and the ionosphere on L1, over the receiver `names[receiver]`."""
        air = self._world.air
        site = self._world.sites[receiver]
        up = vector(site["axes"][2])
        sun = vector(self._world.forcing["sun"][0])
        troposphere = site["zenith_prior"] + wet_excess(air, site, up, self._seconds)
        return troposphere, ionospheric_delay(air, site, up, sun, self._seconds)

    def truth(self, position: Vector | Floats) -> TruthArray:
        """TRUTH by satellite index, for a perfect receiver anywhere."""
        world = self._world
        truth = np.full(MODELLED_SATELLITES, np.nan, TRUTH)
        site = make_site(position)[0][0]
        link = np.zeros(1, LINK)[0]
        move_site(site, world.forcing[0])
        for satellite in world.satellites:
            if elevation_sine(site, world.table[satellite]) >= world.mask:
                observe(site, world.pattern[0], world.table[satellite], link)
                wet, ionosphere = true_delays(world.air, site, link, world.forcing[0], self._seconds)
                truth[satellite] = link["range"] + wet, wet, ionosphere, link["elevation"]
        return truth

    def ambiguities(self, name: str) -> Floats:
        """A receiver's integers by satellite index and band, up to a constant per signal."""
        row = self.names.index(name)
        cycles = np.full((MODELLED_SATELLITES, BAND_COUNT), np.nan)
        cycles[self._world.satellites] = self._world.tracks["cycles"][row]
        glonass = slice(GLONASS * PER_SYSTEM, (GLONASS + 1) * PER_SYSTEM)
        bias = self._world.receivers["glonass_bias"][row]
        cycles[glonass] += np.rint(bias / self._world.table["wavelength"][glonass])
        return cycles

    def _drive(self) -> None:
        for r, route in enumerate(self._layout.routes, len(self.names) - len(self._layout.routes)):
            position = self._layout.along(route, self._seconds)
            place_site(self._world.sites[r], position)
            self._world.receivers["velocity"][r] = (
                self._layout.along(route, self._seconds + 1e-3) - position
            ) * 1e3

    def _moment(self, time: int) -> Moment:
        ephemerides = self._constellation.advance(time)
        for ephemeris in ephemerides:
            self._announcer.broadcast(ephemeris)
        self._drive()
        self._saboteur.change_world(self._seconds)

        count = len(self.names)
        ends = np.zeros(count + 1, np.int64)
        stops = np.zeros(count + 1, np.int64)
        times = np.full(count, time)
        measure(self._world, self._seconds, float(self.scenario.interval), self._noise, self._rows, ends)
        self._saboteur.spoil_rows(self._rows, ends, times)
        encode(self._rows, ends, times, self.scenario.msm, self._bytes, stops)

        data = self._bytes[: stops[-1]].tobytes()
        cuts = stops.tolist()
        chunks = [data[cuts[r] : cuts[r + 1]] for r in range(count)]
        self._saboteur.spoil_bytes(chunks)
        sending = np.array([bool(chunk) for chunk in chunks])
        for r, frames in self._announcer.due(time, self._world.tracks["tracked"], sending).items():
            chunks[r] = frames + chunks[r]
        named = list(zip(self.names, chunks, strict=True))
        split = len(self.stations)
        stations, rovers = ([pair for pair in part if pair[1]] for part in (named[:split], named[split:]))
        return Moment(time, stations, rovers, ephemerides)
