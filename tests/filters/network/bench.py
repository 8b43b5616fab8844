"""The estimator's tables, filled with phases and codes whose every part the test knows."""

import numpy as np

from filters.models.elevation import variance_factor
from filters.models.satellite import SATELLITE
from filters.network.baselines.threads import update_on_threads
from filters.network.clocks.solution import solve_clocks
from filters.network.integers.bookkeeping import close_and_level
from filters.network.screening.slips import screen
from filters.network.tables import NO_SIGNAL, clear_edge, clear_station, new_graph, new_links
from protocols.gnss.signals import (
    BAND_FREQUENCY,
    GPS,
    LIGHT_SPEED,
    MODELLED_SATELLITES,
    MODELLED_SYSTEMS,
    PER_SYSTEM,
    REFERENCE_FREQUENCY,
    SIGNAL_BAND,
    SIGNAL_SYSTEM,
)

STEP = 30.0


class Bench:
    """Two or three stations 30 km apart under satellites that stand still, the highest first.

    Change `integers`, `ionosphere`, `error`, `zenith` or the clocks between epochs.
    """

    def __init__(self, stations=2, satellites=8, system=GPS, bands=(0, 1), noise=1.0):
        self.random, self.now, self.noise = np.random.default_rng(1), -STEP, noise
        self.system, self.bands = system, list(bands)
        self.numbers = system * PER_SYSTEM + np.arange(satellites)
        self.systems = np.arange(MODELLED_SYSTEMS) == system
        self.elevation = np.radians(np.linspace(85, 20, satellites))
        self.azimuth, self.mapping = 2.4 * np.arange(satellites), 1 / np.sin(self.elevation)
        self.sky = np.zeros(MODELLED_SATELLITES, SATELLITE)
        self.sky["system"], self.sky["usable"] = system, True
        self.sky["wavelength"] = LIGHT_SPEED / BAND_FREQUENCY[system]
        self.sky["mu"] = (REFERENCE_FREQUENCY / BAND_FREQUENCY[system]) ** 2
        self.wavelength, self.mu = (self.sky[name][0, self.bands] for name in ("wavelength", "mu"))
        self.integers = self.random.integers(-30, 30, (stations, satellites, len(bands))).astype(float)
        self.ionosphere = 2 + self.random.normal(0, 0.01, (stations, satellites))
        self.error, self.zenith = np.zeros((stations, satellites)), np.zeros(stations)
        self.station_clock, self.satellite_clock = np.zeros(stations), np.zeros(satellites)
        self.links = new_links(stations)
        self._place(stations)

    def _place(self, stations):
        links, edges = self.links, [(0, 1), (1, 2), (0, 2)][: 2 * stations - 3]
        for row in range(stations):
            clear_station(links, row)
        links.sites["position"] = np.array([(0, 0, 0), (30e3, 0, 0), (15e3, 26e3, 0)])[:stations]
        for name in ("present", "member", "calibrated"):
            links.receivers[name] = True
        links.receivers["interval"], links.tracks["roughness"] = STEP, np.nan
        for name in ("elevation", "azimuth", "mapping"):
            links.geometry[name][:, self.numbers] = getattr(self, name)
        links.tracks["variance_factor"][:, self.numbers] = variance_factor(self.elevation)
        self.graph = new_graph(len(edges))._replace(triangles=np.array([[0, 1, 2]])[: stations - 2])
        for index, edge in enumerate(edges):
            clear_edge(links, self.graph, index, *edge)

    def carriers(self, name):
        """By station, satellite and band."""
        return self.links.tracks["carriers"][name][:, self.numbers][..., self.bands]

    def observe(self):
        """The next epoch, as far as the screening."""
        self.now += STEP
        tracks, own = self.links.tracks, slice(self.numbers[0], self.numbers[-1] + 1)
        common = self.station_clock[:, None] + self.satellite_clock + self.zenith[:, None] * self.mapping
        common, delay = (common + self.error)[..., None], self.ionosphere[..., None] * self.mu
        phase_noise, code_noise = self.random.normal(0, self.noise, (2, *delay.shape))
        phase = common - delay + self.integers * self.wavelength + 0.001 * phase_noise
        for index, band in enumerate(self.bands):
            carriers = tracks["carriers"][:, own, band]
            carriers["cycles"][carriers["signal"] == NO_SIGNAL] = 0.0
            signal = np.flatnonzero((self.system == SIGNAL_SYSTEM) & (band == SIGNAL_BAND))[0]
            carriers["signal"] = carriers["code_signal"] = signal
            carriers["phase"] = phase[..., index] - carriers["cycles"]
            carriers["code"] = (common + delay + 0.1 * code_noise)[..., index]
        for name, value in {"live": True, "present": True, "solved": False, "gap": STEP}.items():
            tracks[name][:, own] = value
        tracks["continuing"] = tracks["suspect"] = False
        self.links.transmitters["seen"][own] = self.now
        screen(self.links, self.numbers, self.sky, self.now)

    def update(self):
        edges = np.arange(len(self.graph.edges))
        self.graph.edges["updated"] = self.now
        update_on_threads(self.links, self.graph, self.sky, edges, self.systems, self.now, threads=1)

    def run(self, epochs):
        for _ in range(epochs):
            self.observe()
            self.update()
            close_and_level(self.links, self.graph, self.systems, np.full(MODELLED_SYSTEMS, -1), self.now)
            solve_clocks(self.links, self.graph, self.sky, self.systems, self.now, STEP)
        return self

    def standing(self, edge=0):
        """By satellite: FLOAT, ACCEPTED or HELD."""
        return self.graph.pairs["fixed"][edge, self.numbers][:, self.bands].min(axis=1)

    def true_differences(self):
        """Of the first edge's ambiguities against the first satellite, as the screening has left them."""
        left = self.integers - np.rint(self.carriers("cycles") / self.wavelength)
        return double_differences(left)

    def differences(self):
        integers = self.graph.pairs["integer"][0, self.numbers][:, self.bands]
        return integers - integers[0]


def double_differences(by_link):
    single = by_link[0] - by_link[1]
    return single - single[0]
