"""A station's phases that are a fraction of a cycle off: finding them, and mending those that are certain."""

from typing import NamedTuple

import numpy as np

from filters.integrity.self_check.phase_offsets import LINK_OFFSET, STALE, follow_offsets
from filters.models.satellite import SatelliteArray
from filters.positioning.rtk.receiver import ReducedObservationArray
from protocols.gnss.jit import Bools, Floats
from protocols.gnss.observations import SLIP, Epoch
from protocols.gnss.signals import BAND_COUNT, MODELLED_SATELLITES, SIGNAL_BAND

# Checks in a row, some minutes apart, that make an offset a fault. Multipath and the ionosphere's waves
# rarely hold a phase at one value for so long.
_FAULT = 4
_CERTAIN = 5
# A link that the network uses must be further off than both of these, in cycles and in the σ that the
# stations' distances give. On a clean day, multipath and waves stay nearly so far off for ten minutes.
_LEAST_IN_USE = 0.21
_LEAST_SIGMAS = 5.0
# Cycles by which their mean may miss a whole number of quarters, which is what receivers get wrong.
_QUARTER_TOLERANCE = 0.05


class Offset(NamedTuple):
    satellite: int
    signal: int
    cycles: float
    mended: bool


class PhaseOffsets:
    """Of one station."""

    def __init__(self) -> None:
        self.faults: list[Offset] = []  # of single bands, as of the last check
        self._links = np.zeros((MODELLED_SATELLITES, BAND_COUNT), LINK_OFFSET)
        self._usual = np.zeros(BAND_COUNT)
        self._off: list[tuple[int, int]] = []  # satellite and band
        self._gross: list[int] = []  # the satellites of those that are far off
        self._longest = 0  # the most checks in a row that a satellite in view has been off
        self._quarters: dict[tuple[int, int], int] = {}  # that are taken off, by satellite and signal
        self._newly_mended: set[tuple[int, int]] = set()

    @property
    def found(self) -> bool:
        return bool(self._off) or self.is_mending

    @property
    def is_mending(self) -> bool:
        return bool(self._quarters or self._newly_mended)

    @property
    def unsettled(self) -> bool:
        """Something is off, and more checks would tell whether it stays so."""
        return 0 < self._longest < _CERTAIN

    def satellites(self) -> list[int]:
        """Those that are off on any band, and not mended."""
        return [satellite for satellite, _ in self._off]

    def add(self, rover: ReducedObservationArray, stream: ReducedObservationArray, now: float) -> float:
        """Take a check. Returns the mean square error of a double difference on the first band, or NaN."""
        square, self._longest = follow_offsets(rover, stream, self._links, self._usual, now)
        return square

    def review(self, levelled: Bools, sky: SatelliteArray, sigmas: Floats, now: float) -> None:
        """Decide which links are off. `sigmas` are the stream's, of the ionosphere and of the rest."""
        if self._longest < _FAULT and not self._off:
            return
        expected = np.hypot(sky["mu"] * sigmas[:, :1], sigmas[:, 1:]) / sky["wavelength"]
        gross = abs(self._links["cycles"]) >= np.fmax(_LEAST_IN_USE, _LEAST_SIGMAS * expected)
        lasting = (self._links["checks"] >= _FAULT) & (now - self._links["seen"] < STALE)
        off = lasting & (gross | ~levelled[:, None])
        self._off = [(satellite, band) for satellite, band in np.argwhere(off).tolist()]
        self._gross = np.flatnonzero((lasting & gross).any(axis=1)).tolist()
        self._list_faults()

    def disputed(self, levelled: Bools) -> list[int]:
        """The satellites on which it is far off, although its links are in the corrections."""
        return [satellite for satellite in self._gross if levelled[satellite]]

    def start_mending(self, blamed: Bools) -> list[int]:
        """Mend the certain faults of the satellites for which it is `blamed`, and return those."""
        mended = []
        for satellite, signal, cycles, done in self.faults:
            band = int(SIGNAL_BAND[signal])
            quarters = round(4 * cycles)
            certain = self._links["checks"][satellite, band] >= _CERTAIN
            if done or not (certain and blamed[satellite]) or abs(cycles - quarters / 4) > _QUARTER_TOLERANCE:
                continue
            # A receiver that has been repaired looks off the other way, which ends the mending.
            if total := (self._quarters.pop((satellite, signal), 0) + quarters) % 4:
                self._quarters[satellite, signal] = total
            self._newly_mended.add((satellite, signal))
            self._links["checks"][satellite, band] = 0
            self._off.remove((satellite, band))
            self._gross = [other for other in self._gross if other != satellite]
            mended.append(satellite)
        self._list_faults()
        return mended

    def mend(self, epoch: Epoch, wavelengths: Floats) -> Epoch:
        """`wavelengths` are by satellite and band."""
        if not self.is_mending:
            return epoch
        rows = epoch.rows.copy()
        for satellite, signal in {*self._quarters, *self._newly_mended}:
            own = (rows["satellite"] == satellite) & (rows["signal"] == signal)
            quarters = self._quarters.get((satellite, signal), 0)
            rows["phase"][own] -= quarters / 4 * wavelengths[satellite, SIGNAL_BAND[signal]]
            if (satellite, signal) in self._newly_mended:
                rows["flags"][own] |= SLIP
        self._newly_mended.clear()
        return Epoch(epoch.time, rows)

    def _list_faults(self) -> None:
        """An antenna that has moved, or the ionosphere, puts all bands off, and is no fault of this kind."""
        self.faults = [
            Offset(satellite, signal, quarters / 4 if quarters < 3 else -0.25, True)
            for (satellite, signal), quarters in sorted(self._quarters.items())
        ]
        for satellite, band in self._off:
            link = self._links[satellite, band]
            if np.count_nonzero(self._links["checks"][satellite]) == 1:
                self.faults.append(Offset(satellite, int(link["signal"]), float(link["cycles"]), False))
