"""Network states written down directly, from fields that the test chooses."""

from datetime import datetime

import numpy as np

from filters.models.link import LINK, observe
from filters.models.placement import make_site, move_site
from filters.models.sky import Sky
from filters.network.state import LINK_STATE, SATELLITE_STATE, STATION_STATE, NetworkState
from protocols.gnss.ephemeris import KeplerEphemeris
from protocols.gnss.geodesy import displaced, from_geodetic, to_geodetic
from protocols.gnss.signals import (
    BEIDOU,
    GALILEO,
    GPS,
    MODELLED_SATELLITES,
    PER_SYSTEM,
    SIGNAL_BAND,
    SIGNAL_INDEX,
)
from protocols.gnss.time import SECOND, from_datetime

START = from_datetime(datetime(2026, 3, 4, 12))
CENTRE = from_geodetic(0.85, 0.2, 200.0)
RING = [(20, 5, 0), (-45, 30, 0), (-30, -50, 0), (50, -45, 0), (35, 65, 0)]  # km east and north, m up
_SYSTEMS = {
    GPS: (5153.6, "LNAV", "1C 1W 2W 2L 5Q"),
    GALILEO: (5440.6, "INAV", "1C 5Q 7Q"),
    BEIDOU: (5282.6, "D1D2", "2I 6I 5P"),
}


def place(east, north, height=0.0):
    latitude, longitude, _ = to_geodetic(displaced(CENTRE, (east * 1e3, north * 1e3, 0.0)))
    return from_geodetic(latitude, longitude, 200.0 + height)


def _ephemerides(system):
    root, message, _ = _SYSTEMS[system]
    for number in range(30):
        node, anomaly = (number % 6) * np.pi / 3 + system - np.pi, number * 1.3 % (2 * np.pi) - np.pi
        node = (node + np.pi) % (2 * np.pi) - np.pi
        orbit = root, 0.001, 0.96, node, 0.0, anomaly, *[0.0] * 9
        satellite = system * PER_SYSTEM + number + 6 * (system == BEIDOU)
        yield KeplerEphemeris(
            satellite, message, 1, 1, START, START, 0.0, 0.0, 0.0, *orbit, (0.0, 0.0), 0, 2.0
        )


class Network:
    """Each satellite has an ionosphere of its own: a slope of `slope` m per km, and a wave of `wave` m."""

    def __init__(self, places=RING, *, slope=0.001, wave=0.0, offsets=0.0, systems=(GPS,)):
        self.places, self.slope, self.wave = np.array(places, float), slope, wave
        self.sky, self.random = Sky(), np.random.default_rng(1)
        self.slopes, self.turns = self.random.normal(size=(2, 2, MODELLED_SATELLITES))
        self.offsets = offsets * self.random.normal(size=(2, len(places), 1))
        self.satellites = np.zeros(MODELLED_SATELLITES, SATELLITE_STATE)
        self.satellites["signal"], self.satellites["phase_bias"] = -1, np.nan
        self.satellites["clock"] = self.random.normal(size=MODELLED_SATELLITES)
        for system in systems:
            self._add_system(system)

    def _add_system(self, system):
        for ephemeris in _ephemerides(system):
            assert self.sky.add(ephemeris) is None
        rows = self.satellites[system * PER_SYSTEM :][:PER_SYSTEM]
        for slot, code in enumerate(_SYSTEMS[system][2].split()):
            signal = SIGNAL_INDEX[system, code]
            rows["signal"][:, slot], rows["trackers"][:, slot] = signal, len(self.places)
            rows["code_bias"][:, slot] = self.random.normal(size=PER_SYSTEM)
            rows["phase_bias"][:, SIGNAL_BAND[signal]] = self.random.normal(size=PER_SYSTEM)

    def ionosphere(self, places):
        flat = np.asarray(places, float)[:, :2]
        return (
            3.0
            + self.slope * flat @ self.slopes
            + self.wave * np.sin(flat @ self.turns / 30 + self.slopes[0])
        )

    @staticmethod
    def zenith(places):
        places = np.asarray(places, float)
        return 0.05 + 1e-4 * places[:, 0] - 3e-5 * places[:, 2]

    def model(self, position):
        """A LINK for each satellite, at the time of the last state."""
        site, pattern = make_site(position)
        move_site(site[0], self.sky.forcing[0])
        links = np.zeros(MODELLED_SATELLITES, LINK)
        for satellite in np.flatnonzero(self.sky.table["usable"]):
            observe(site[0], pattern[0], self.sky.table[satellite], links[satellite])
        return links

    def state(self, second, *, unlevelled=(), run=0):
        """`unlevelled` holds indices into the links: a station's row, or (rows, satellites)."""
        time = START + round(second * SECOND)
        self.sky.update(time)
        seen = self.model(CENTRE)
        links = np.zeros((len(self.places), MODELLED_SATELLITES), LINK_STATE)
        for name in ("elevation", "azimuth", "mapping"):
            links[name] = seen[name]
        links["ionosphere"], links["residual"] = (
            self.ionosphere(self.places) + self.offsets[0],
            self.offsets[1],
        )
        links["sigma"], links["levelled"] = 0.001, seen["elevation"] > 0.2
        for index in unlevelled:
            links["levelled"][index] = False
        links["ionosphere"][~links["levelled"]] = links["residual"][~links["levelled"]] = np.nan
        stations = np.zeros(len(self.places), STATION_STATE)
        stations["position"] = [place(*row) for row in self.places]
        stations["height"], stations["zenith"] = 200.0 + self.places[:, 2], self.zenith(self.places)
        stations["serving"] = links["levelled"].any(axis=1)
        satellites = self.satellites.copy()
        satellites["stations"] = links["levelled"].sum(axis=0)
        names = tuple(f"S{row:03d}" for row in range(len(stations)))
        sky = self.sky
        return NetworkState(
            time, run, names, stations, satellites, links, sky.table.copy(), sky.forcing.copy(), sky.in_use
        )
