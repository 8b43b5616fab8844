"""The observation model at the rover, and the position from codes alone at which it is first evaluated."""

import math
from typing import NamedTuple

import numpy as np

from filters.models.antennas import PatternRecord
from filters.models.link import LINK, LinkArray, observe
from filters.models.niell import niell_excess
from filters.models.placement import make_site, move_site, place_site
from filters.models.satellite import SatelliteArray
from filters.models.site import SiteRecord
from filters.models.sky import Sky
from filters.positioning.ppp.tracking import RAW, MeasurementArray
from protocols.gnss.geodesy import EQUATORIAL_RADIUS, on_earth
from protocols.gnss.jit import Floats, Ints, kernel
from protocols.gnss.signals import LIGHT_SPEED, MODELLED_SATELLITES, PER_SYSTEM
from protocols.gnss.station import Antenna, OceanLoading

_CODE_SIGMA = 2.0  # m: noise and broadcast orbits together
_BLUNDER = 30.0  # m
_MODEL_REACH = 1e3  # m: so near, elevations and the troposphere mean something


class CodePosition(NamedTuple):
    position: Floats
    covariance: Floats
    satellites: int


@kernel
def _observe_all(
    site: SiteRecord,
    pattern: PatternRecord,
    table: SatelliteArray,
    satellites: Ints,
    links: LinkArray,
    niell: bool,
) -> None:
    for satellite in satellites:
        observe(site, pattern, table[satellite], links[satellite])
        if niell:
            links[satellite].range += niell_excess(site, math.sin(links[satellite].elevation))


class PppReceiver:
    def __init__(self, sky: Sky, antenna: Antenna | None, loading: OceanLoading | None) -> None:
        self._sky = sky
        self.niell = False  # map the troposphere by Niell's functions, and not by the GMF
        self._site, self._pattern = make_site((EQUATORIAL_RADIUS, 0.0, 0.0), antenna, loading)
        self.site: SiteRecord = self._site[0]
        self.links: LinkArray = np.zeros(MODELLED_SATELLITES, LINK)

    def observe(self, position: Floats, satellites: Ints) -> None:
        """Fill `links` for an antenna reference point."""
        place_site(self.site, position)
        move_site(self.site, self._sky.forcing[0])
        _observe_all(self.site, self._pattern[0], self._sky.table, satellites, self.links, self.niell)

    def reduced(self, measurements: MeasurementArray) -> Floats:
        """Measured minus modelled, at the moment of reception that the codes imply."""
        satellites = measurements["satellite"]
        bands = measurements["band"]
        phase = measurements["phase"]
        links = self.links
        table = self._sky.table
        values = measurements["value"] - links["range"][satellites] - links["antenna"][satellites, bands]
        values -= phase * table["wavelength"][satellites, bands] * links["windup"][satellites]
        values -= (~phase & (measurements["grade"] == RAW)) * table["group_delay"][satellites, bands]
        codes = np.sort(values[~phase])
        return values + links["rate"][satellites] * codes[len(codes) // 2] / LIGHT_SPEED

    def locate(self, measurements: MeasurementArray, near: Floats | None) -> CodePosition | None:
        """Single-point positioning. None unless the codes agree on a place on Earth."""
        codes = measurements[~measurements["phase"]]
        while len(satellites := np.unique(codes["satellite"])) >= 4:
            found, misfits = self._adjust(codes, satellites, near)
            if found and misfits.max() < _BLUNDER and on_earth(found.position):
                return found
            if len(satellites) < 6:  # too few to tell which is wrong
                break
            codes = codes[codes["satellite"] != satellites[misfits.argmax()]]
        return None

    def _adjust(
        self, codes: MeasurementArray, satellites: Ints, near: Floats | None
    ) -> tuple[CodePosition | None, Floats]:
        """The least-squares position, and each satellite's standardised misfit."""
        combine = self._combination(codes, satellites)
        systems = satellites // PER_SYSTEM
        clocks = systems[:, None] == np.unique(systems)
        sources = self._sky.table["position"][satellites]
        position = np.zeros(3) if near is None else near.copy()
        step = np.inf if near is None else 0.0
        misfits = np.zeros(len(satellites))
        for _ in range(12):
            distances = np.linalg.norm(sources - position, axis=1)
            if modelled := step < _MODEL_REACH:
                self.observe(position, satellites)
                values = combine @ self.reduced(codes)
                weights = np.clip(2 * np.sin(self.links["elevation"][satellites]), 0.05, 1.0)
            else:
                values = combine @ codes["value"] - distances + self._sky.table["clock"][satellites]
                weights = np.ones(len(satellites))
            design = np.column_stack([(position - sources) / distances[:, None], clocks]) * weights[:, None]
            normal = design.T @ design
            if not np.isfinite(values).all() or not np.linalg.det(normal) > 1e-9:
                break
            cofactors = np.linalg.inv(normal)
            change = cofactors @ design.T @ (weights * values)
            redundancy = np.maximum(1 - (design @ cofactors * design).sum(axis=1), 1e-6)
            misfits = abs(weights * values - design @ change) / np.sqrt(redundancy)
            position = position + change[:3]
            step = float(np.linalg.norm(change[:3]))
            if modelled and step < _BLUNDER:
                return CodePosition(position, _CODE_SIGMA**2 * cofactors[:3, :3], len(satellites)), misfits
        return None, misfits

    def _combination(self, codes: MeasurementArray, satellites: Ints) -> Floats:
        """A row for each satellite: the ionosphere-free mean of its codes, or its only one."""
        own = satellites[:, None] == codes["satellite"]
        mu = self._sky.table["mu"][codes["satellite"], codes["band"]]
        counts = own.sum(axis=1, keepdims=True)
        mean = (own * mu).sum(axis=1, keepdims=True) / counts
        spread = ((own * (mu - mean)) ** 2).sum(axis=1, keepdims=True)
        return own * (1 / counts - mean * (mu - mean) / np.where(spread > 0.05, spread, np.inf))
