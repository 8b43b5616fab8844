"""A network state as the satellite blocks of OCB messages."""

import math
from collections import Counter
from typing import NamedTuple, TypeAlias

import numpy as np

from filters.network.state import NetworkState
from protocols.gnss.jit import Bools, Floats, Ints, Records
from protocols.gnss.signals import (
    BAND_COUNT,
    GLONASS,
    MODELLED_SATELLITES,
    MODELLED_SYSTEMS,
    PER_SYSTEM,
    SIGNAL_BAND,
    SIGNAL_COUNT,
    SIGNAL_SYSTEM,
)
from protocols.gnss.time import MINUTE, SECOND
from protocols.rtcm.ssr_layouts import ACCURACIES
from protocols.spartn.fields import CODE_BIAS, CORRECTION, SLOT_SIGNALS
from protocols.spartn.ocb import Biases, Clock, Orbit, PhaseBias, SatelliteBlock
from rtserver.products.spartn.orbits import HELD_ORBIT, hold_orbits
from rtserver.products.spartn.ranging import SLOTS, Ranging
from rtserver.products.ssr.rows import Matrices, RowMaker

FULL_INTERVAL = 10 * SECOND  # of orbits and biases; clocks go out at every epoch
# A continuity is rounded down. Until it can reach back to the last full block, every block is full.
_YOUNG = 10 * SECOND
_LONGEST_GAP = 2 * MINUTE  # across which a satellite's yaw can be unwrapped

# SSR's rows are made for every signal, under its number within its system.
_FIRST_SIGNAL = SIGNAL_SYSTEM.searchsorted(np.arange(MODELLED_SYSTEMS))
_IDS = np.column_stack(
    [np.arange(SIGNAL_COUNT) - SIGNAL_SYSTEM.searchsorted(SIGNAL_SYSTEM), np.full(SIGNAL_COUNT, -1)]
)


def _sources() -> tuple[Ints, Ints]:
    """By system and slot: its band, and the signals that may fill it, best first, padded with −1."""
    bands = np.zeros((MODELLED_SYSTEMS, SLOTS), int)
    sources = np.full((MODELLED_SYSTEMS, SLOTS, 12), -1)
    for system, signals in SLOT_SIGNALS.items():
        for slot, signal in enumerate(signals):
            bands[system, slot] = SIGNAL_BAND[signal]
            same = np.flatnonzero((system == SIGNAL_SYSTEM) & (bands[system, slot] == SIGNAL_BAND))
            # Its own; then those listed after it, which are its kin, as 2X is of 2L; then the others.
            sources[system, slot, : len(same)] = np.roll(same, -same.searchsorted(signal))
    return bands, sources


_SLOT_BANDS, _SOURCES = _sources()

_CONTINUITY = np.dtype(
    [
        ("seen", "i8"),
        ("since", "i8"),  # the satellite's last discontinuity as a whole
        ("iod", "i8"),
        ("iod_since", "i8"),
        ("counter", "i8", SLOTS),  # of SSR's discontinuities; −1 before the first
        ("slot_since", "i8", SLOTS),
        ("yaw", "f8"),  # unwrapped, cycles
        ("whole", "?"),  # a rover has its latest orbit and biases, and they hold for the next epoch
    ]
)
_ContinuityArray: TypeAlias = Records


class _Slots(NamedTuple):
    """A row for each satellite and a column for each slot, with NaN for no signal. The signs are SPARTN's."""

    code: Floats
    phase: Floats
    mu: Floats
    wavelength: Floats
    counter: Ints


class Epoch(NamedTuple):
    blocks: list[SatelliteBlock]
    broken: Bools  # by satellite: a phase that had been sent has just had a discontinuity


class SatelliteBlocks:
    """Follows one run of states."""

    def __init__(self, dropped: Counter[str]) -> None:
        self.ranging = Ranging()
        self._dropped = dropped
        self._maker = RowMaker(_IDS, dropped)
        self._maker.restart()
        self._known: _ContinuityArray = np.zeros(MODELLED_SATELLITES, _CONTINUITY)
        self._orbits = np.zeros(MODELLED_SATELLITES, HELD_ORBIT)
        self._steered = 0

    def make(self, state: NetworkState, everything: bool) -> Epoch:
        """Orbits and biases are added where they are due, or for `everything`."""
        rows = self._maker.fill(state)
        time = state.time
        satellites = rows.combined[:, 0].astype(np.int64)
        slots = self._slots(state, satellites, rows)
        new, broken = self._follow(state, satellites, rows.combined[:, 1], slots)
        due = everything or time // FULL_INTERVAL != self._steered // FULL_INTERVAL
        due = due or self.ranging.is_new(satellites, slots.code)
        known = self._known[satellites]
        latest = np.maximum(known["iod_since"], known["slot_since"].max(axis=1))
        full = due | ~known["whole"] | (time - latest < _YOUNG) | rows.news
        clocks = np.empty(len(satellites))
        season = float(state.forcing["season"][0])
        hold_orbits(state.stations, state.links, state.sky, rows.combined, full, self._orbits, season, clocks)
        if due:
            seconds = min(time - self._steered, MINUTE) / SECOND
            self._steered = time
            self.ranging.steer(satellites, clocks, slots.code, slots.mu, seconds)
        clocks, excess = self.ranging.clocks(satellites, clocks)
        phases, codes = self._biases(satellites, slots, excess, new)
        fitting = self._fitting(rows, phases, codes)
        usable = np.asarray(fitting.any(axis=1))
        self._known["whole"] = False
        self._known["whole"][satellites] = usable & (excess == 0)
        blocks = self._clock_blocks(time, satellites, usable, clocks, rows.accuracy[:, 1])
        for row in np.flatnonzero(usable & (full | (excess != 0))).tolist():
            blocks[row] = self._completed(blocks[row], state, fitting[row], phases[row], codes[row])
        return Epoch(blocks, broken)

    def _biases(self, satellites: Ints, slots: _Slots, excess: Floats, new: Bools) -> tuple[Floats, Floats]:
        """Of phases and codes. No yaw is sent, so a rover takes zero, and the phases carry its wind-up."""
        phases = slots.phase + excess[:, None] - slots.wavelength * self._known["yaw"][satellites, None]
        return (
            self.ranging.phases(satellites, phases, slots.mu, slots.wavelength, new),
            self.ranging.codes(satellites, slots.code, slots.mu) + excess[:, None],
        )

    def _clock_blocks(
        self, time: int, satellites: Ints, usable: Bools, clocks: Floats, accuracy_codes: Floats
    ) -> list[SatelliteBlock]:
        accuracies = np.hypot(ACCURACIES[accuracy_codes.astype(int)], self._orbits["misfit"][satellites])
        ages = ((time - self._known[name][satellites]) / SECOND for name in ("since", "iod_since"))
        columns = (column.tolist() for column in (satellites, usable, *ages, clocks, accuracies))
        return [
            SatelliteBlock(s, True, age, None, Clock(*clock)) if good else SatelliteBlock(s)
            for s, good, age, *clock in zip(*columns, strict=True)
        ]

    def _slots(self, state: NetworkState, satellites: Ints, rows: Matrices) -> _Slots:
        owners = satellites.searchsorted(rows.code[:, 0])
        signals = _FIRST_SIGNAL[satellites[owners] // PER_SYSTEM] + rows.code[:, 1].astype(np.int64)
        codes = np.full((len(satellites), SIGNAL_COUNT + 1), np.nan)
        phases = np.full((len(satellites), BAND_COUNT), np.nan)
        codes[owners, signals] = -rows.code[:, 2]
        phases[owners, SIGNAL_BAND[signals]] = -rows.phase[:, 7]
        each = np.arange(len(satellites))[:, None]
        systems = satellites // PER_SYSTEM
        offered = codes[each[:, :, None], _SOURCES[systems]]
        code = offered[each, np.arange(SLOTS), np.isfinite(offered).argmax(axis=2)]
        bands = satellites[:, None], _SLOT_BANDS[systems]
        phase = np.where(np.isnan(code), np.nan, phases[each, bands[1]])
        counters = self._maker.memory["counter"][bands]
        return _Slots(code, phase, state.sky["mu"][bands], state.sky["wavelength"][bands], counters)

    def _follow(
        self, state: NetworkState, satellites: Ints, iods: Floats, slots: _Slots
    ) -> tuple[Bools, Bools]:
        """Bring the continuities up to date. Returns the slots that begin now, and `Epoch.broken`."""
        known = self._known[satellites]
        time = state.time
        present = np.isfinite(slots.phase)
        lost = abs(time - known["seen"]) > _LONGEST_GAP
        known["counter"][lost] = -1
        known["iod"][lost] = -1
        new = present & (slots.counter != known["counter"])
        afresh = ~(present & ~new).any(axis=1) & (present.any(axis=1) | lost)
        broken = np.zeros(MODELLED_SATELLITES, bool)
        broken[satellites] = afresh | (new & (known["counter"] >= 0)).any(axis=1)
        for row in np.flatnonzero(afresh).tolist():
            bands = _SLOT_BANDS[satellites[row] // PER_SYSTEM]
            self.ranging.begin_satellite(satellites[row], slots.code[row], slots.mu[row], bands)
        known["counter"][afresh] = -1
        known["since"][afresh] = time
        known["counter"][new] = slots.counter[new]
        known["slot_since"][new] = time
        known["iod_since"][known["iod"] != iods] = time
        yaws = state.sky["yaw"][satellites] / math.tau
        known["iod"] = iods
        known["seen"] = time
        known["yaw"] = yaws + np.where(afresh, 0.0, np.rint(known["yaw"] - yaws))
        self._known[satellites] = known
        return new, broken

    def _fitting(self, rows: Matrices, phases: Floats, codes: Floats) -> Bools:
        orbit_fits = (abs(rows.combined[:, 2:5]) < CORRECTION.limit).all(axis=1, keepdims=True)
        fitting = orbit_fits & (abs(phases) < CORRECTION.limit) & (abs(codes) < CODE_BIAS.limit)
        if beyond := int(np.count_nonzero(np.isfinite(phases) & ~fitting)):
            self._dropped["signal whose correction is out of SPARTN's range"] += beyond
        return fitting

    def _completed(
        self, block: SatelliteBlock, state: NetworkState, fitting: Bools, phases: Floats, codes: Floats
    ) -> SatelliteBlock:
        satellite = block.satellite
        slots = np.flatnonzero(fitting).tolist()
        # A receiver allows for its own bias between GLONASS's channels, but cannot know of ours.
        aligned = state.glonass_aligned or satellite // PER_SYSTEM != GLONASS
        known = self._known[satellite]
        integer = aligned and not state.sky["turning"][satellite]
        ages = ((state.time - known["slot_since"]) / SECOND).tolist()
        values = phases.tolist()
        biases = Biases(
            {slot: PhaseBias(integer, ages[slot], values[slot]) for slot in slots},
            dict(zip(slots, codes[fitting].tolist(), strict=True)),
        )
        radial, along, across = self._orbits["offset"][satellite].tolist()
        return block._replace(orbit=Orbit(int(known["iod"]), (radial, along, across)), biases=biases)
