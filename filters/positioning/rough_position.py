"""Where a receiver is, to some metres, from one epoch's codes. It needs no start, no antenna and no Sky."""

from collections.abc import Iterable

import numpy as np

from filters.models.broadcast import broadcast_state, group_delays
from protocols.gnss.ephemeris import Ephemeris, KeplerEphemeris, Vector
from protocols.gnss.geodesy import on_earth
from protocols.gnss.jit import Floats
from protocols.gnss.observations import Epoch
from protocols.gnss.signals import BAND_FREQUENCY, LIGHT_SPEED, PER_SYSTEM, SIGNAL_BAND
from protocols.gnss.time import HOUR, SECOND

_EARTH_RATE = 7.2921151467e-5  # rad/s
_OLDEST = 3 * HOUR
_ZENITH_DELAY = 2.4  # m
_BLUNDER = 30.0  # m


class RoughPositioner:
    def __init__(self, ephemerides: Iterable[Ephemeris] = ()) -> None:
        self._orbits: dict[int, dict[int, KeplerEphemeris]] = {}  # by satellite and reference time
        for ephemeris in ephemerides:
            self.add(ephemeris)

    def add(self, ephemeris: Ephemeris) -> None:
        if isinstance(ephemeris, KeplerEphemeris) and not ephemeris.health and 0 <= ephemeris.e < 1:
            self._orbits.setdefault(ephemeris.satellite, {})[ephemeris.toe] = ephemeris

    def locate(self, epoch: Epoch) -> Vector | None:
        """None unless more codes than it takes agree on a place on Earth."""
        satellites = sorted(self._orbits.keys() & set(epoch.rows["satellite"].tolist()))
        links = np.array([self._link(epoch, satellite) for satellite in satellites]).reshape(-1, 5)
        links = links[(abs(links) < 1e9).all(axis=1)]
        while len(links) > 3 + len(set(links[:, 4])):
            position, misfits = _adjust(links)
            if misfits.max() < _BLUNDER and on_earth(position):
                x, y, z = position.tolist()
                return x, y, z
            links = np.delete(links, misfits.argmax(), axis=0)
        return None

    def _link(self, epoch: Epoch, satellite: int) -> list[float]:
        """Where the satellite sent from, its range but for our clock, and its system. NaN if unknown."""
        toe = min(self._orbits[satellite], key=lambda toe: abs(toe - epoch.time))
        rows = epoch.rows[(epoch.rows["satellite"] == satellite) & (abs(epoch.rows["code"]) < 1e8)]
        rows = rows[
            np.isin(SIGNAL_BAND[rows["signal"]], np.unique(SIGNAL_BAND[rows["signal"]])[:2])
        ]  # the usual pair
        if abs(toe - epoch.time) > _OLDEST or not len(rows):
            return [np.nan] * 5
        system = satellite // PER_SYSTEM
        orbit = self._orbits[satellite][toe]
        bands = SIGNAL_BAND[rows["signal"]]
        squares = BAND_FREQUENCY[system, bands] ** 2
        codes = rows["code"] - np.nan_to_num(group_delays(orbit))[bands]
        high = squares.argmax()
        low = squares.argmin()
        code = float(codes[high])
        if squares[high] > 1.3 * squares[low]:  # two bands far enough apart to take the ionosphere out
            code += (code - codes[low]) * squares[low] / (squares[high] - squares[low])
        clock = broadcast_state(orbit, epoch.time)[2]
        if not abs(clock) + abs(code) < 1e9:
            return [np.nan] * 5
        position = broadcast_state(orbit, epoch.time - round((code + clock) / LIGHT_SPEED * SECOND))[0]
        return [*position, code + clock, system]


def _adjust(links: Floats) -> tuple[Floats, Floats]:
    """The least-squares position, with a clock for each system, and the size of each link's misfit."""
    sources = links[:, :3]
    clocks = links[:, 4:] == np.unique(links[:, 4])
    position = np.zeros(3)
    for _ in range(8):
        distances = np.linalg.norm(sources - position, axis=1) + 1e-9
        towards = (sources - position) / distances[:, None]
        sines = np.maximum(towards @ position / max(np.linalg.norm(position), 1.0), 0.1)
        sagnac = _EARTH_RATE / LIGHT_SPEED * (sources[:, 0] * position[1] - sources[:, 1] * position[0])
        values = (links[:, 3] - distances - sagnac - _ZENITH_DELAY / sines) * sines
        design = np.column_stack([-towards, clocks]) * sines[:, None]
        step = np.linalg.lstsq(design, values)[0]
        position = np.clip(position + step[:3], -1e8, 1e8)
    return position, abs(values - design @ step)
