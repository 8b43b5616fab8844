"""From a receiver's observations to one code and one phase a band, with the satellites' biases applied."""

from typing import TypeAlias

import numpy as np

from protocols.gnss.corrections import Corrections
from protocols.gnss.jit import Bools, Ints, Records
from protocols.gnss.observations import HALF_CYCLE, SLIP, Epoch
from protocols.gnss.signals import BAND_COUNT, MODELLED_SATELLITES, SIGNAL_BAND, SIGNAL_COUNT, SIGNAL_SYSTEM
from protocols.gnss.time import HOUR, MINUTE, SECOND

_NEVER = -(2**62)
# How long a bias is used. Those of the codes hardly change, while those of the phases follow the network.
_CODE_BIAS_LIFE = 6 * HOUR
_PHASE_BIAS_LIFE = 2 * MINUTE
_LONGEST_GAP = 2 * MINUTE  # after which a phase has slipped, whatever the receiver says

MEASUREMENT = np.dtype(
    [
        ("value", "f8"),  # m
        ("satellite", "i8"),
        ("signal", "i8"),
        ("band", "i8"),
        # Names the unknown constant of this measurement: its ambiguity, or what is left of its code bias.
        ("label", "i8"),
        ("phase", "?"),
        ("grade", "i8"),  # of the bias that has been applied
    ]
)
MeasurementArray: TypeAlias = Records
# A label, in full. `arc` counts the slips of a phase.
LABEL_SHAPE = (2**32, 3, MODELLED_SATELLITES, SIGNAL_COUNT)  # arc, grade, satellite, signal
# The grades. A loose bias is that of another code on the band, or leaves a phase's ambiguity fractional.
RAW, LOOSE, EXACT = range(3)

_SAME_BAND = (SIGNAL_SYSTEM[:, None] == SIGNAL_SYSTEM) & (SIGNAL_BAND[:, None] == SIGNAL_BAND)
_SATELLITE_BIAS = np.dtype([("bias", "f8"), ("until", "i8"), ("grade", "i8"), ("discontinuity", "i8")])
_SatelliteBiasArray: TypeAlias = Records


def _first_of_bands(rows: Records) -> Records:
    """The first row of each satellite and band, in the order of these."""
    keys = rows["satellite"].astype(np.int64) * BAND_COUNT + SIGNAL_BAND[rows["signal"]]
    return rows[np.unique(keys, return_index=True)[1]]


def _no_biases(columns: int) -> _SatelliteBiasArray:
    biases = np.zeros((MODELLED_SATELLITES, columns), _SATELLITE_BIAS)
    biases["until"] = _NEVER
    return biases


class Biases:
    """The latest of a correction stream. A phase bias serves every signal of its band: these differ by a
    fraction of a cycle that is the same on all satellites, and so goes into the receiver's clock."""

    def __init__(self) -> None:
        self.code = _no_biases(SIGNAL_COUNT)
        self.phase = _no_biases(BAND_COUNT)
        self.breaks = np.zeros((MODELLED_SATELLITES, BAND_COUNT), np.int64)  # of the phase biases, so far
        self._issues = np.zeros(MODELLED_SATELLITES, np.int64)

    def add(self, message: Corrections) -> None:
        rows = message.rows[message.rows["satellite"] < MODELLED_SATELLITES]
        satellites = rows["satellite"]
        if message.kind == "code_bias":
            self._add_code(rows, message.time + _CODE_BIAS_LIFE)
        elif message.kind == "phase_bias":
            self._add_phase(rows, message.time + max(_PHASE_BIAS_LIFE, 2 * message.interval * SECOND))
        elif message.kind in ("combined", "clock"):
            self.breaks[satellites] += (self._issues[satellites] != message.issue)[:, None]
            self._issues[satellites] = message.issue

    def _add_code(self, rows: Records, until: int) -> None:
        self.code["until"][rows["satellite"]] = _NEVER
        lenders = _first_of_bands(rows[rows["signal"].argsort()])
        lender, borrowers = np.nonzero(_SAME_BAND[lenders["signal"]])
        self._store(self.code, lenders[lender], borrowers, until, LOOSE)
        self._store(self.code, rows, rows["signal"], until, EXACT)

    def _add_phase(self, rows: Records, until: int) -> None:
        rows = _first_of_bands(rows[rows["signal"].argsort()])
        bands = SIGNAL_BAND[rows["signal"]]
        places = (rows["satellite"], bands)
        grades = np.where(rows["integer"], EXACT, LOOSE)
        old = self.phase[places]
        changed = (old["discontinuity"] != rows["discontinuity"]) | (old["grade"] != grades)
        self.breaks[places] += changed & (old["grade"] != RAW)
        self.phase["until"][rows["satellite"]] = _NEVER
        self.phase["discontinuity"][places] = rows["discontinuity"]
        self._store(self.phase, rows, bands, until, grades)

    @staticmethod
    def _store(
        table: _SatelliteBiasArray, rows: Records, columns: Ints, until: int, grades: Ints | int
    ) -> None:
        for name, values in (("bias", rows["bias"]), ("until", until), ("grade", grades)):
            table[name][rows["satellite"], columns] = values


class Tracker:
    """Follows each phase through the epochs, so that its label changes whenever it may have slipped."""

    def __init__(self, biases: Biases) -> None:
        self._biases = biases
        self._slips = np.zeros((MODELLED_SATELLITES, SIGNAL_COUNT), np.int64)
        self._seen = np.full((MODELLED_SATELLITES, SIGNAL_COUNT), _NEVER)

    def declare_slip(self, satellite: int) -> None:
        self._slips[satellite] += 1

    def follow(self, epoch: Epoch) -> None:
        """Call this for every epoch, used or not."""
        rows = epoch.rows[epoch.rows["satellite"] < MODELLED_SATELLITES]
        places = rows["satellite"], rows["signal"]
        present = np.isfinite(rows["phase"])
        lost = epoch.time - self._seen[places] > _LONGEST_GAP
        self._slips[places] += (rows["flags"] & (SLIP | HALF_CYCLE) > 0) | (lost & present)
        self._seen[places] = np.where(present, epoch.time, self._seen[places])

    def measurements(self, epoch: Epoch, wanted: Bools) -> MeasurementArray:
        """The codes, then the phases, of the `wanted` satellites."""
        rows = epoch.rows[epoch.rows["satellite"] < MODELLED_SATELLITES]
        rows = rows[wanted[rows["satellite"]]]
        codes = rows[np.isfinite(rows["code"])]
        phases = rows[np.isfinite(rows["phase"]) & (rows["flags"] & HALF_CYCLE == 0)]
        places = phases["satellite"], SIGNAL_BAND[phases["signal"]]
        arcs = self._slips[phases["satellite"], phases["signal"]] + self._biases.breaks[places]
        return np.concatenate(
            [
                _best(codes, "code", self._biases.code[codes["satellite"], codes["signal"]], 0, epoch.time),
                _best(phases, "phase", self._biases.phase[places], arcs, epoch.time),
            ]
        )


def _best(
    rows: Records, kind: str, biases: _SatelliteBiasArray, arcs: Ints | int, time: int
) -> MeasurementArray:
    """One measurement for each satellite and band: that with the best bias, then the preferred signal."""
    found = np.zeros(len(rows), MEASUREMENT)
    corrected = biases["until"] >= time
    found["grade"] = corrected * biases["grade"]
    found["satellite"] = rows["satellite"]
    found["signal"] = rows["signal"]
    found["phase"] = kind == "phase"
    found["band"] = SIGNAL_BAND[rows["signal"]]
    found["value"] = rows[kind] + corrected * biases["bias"]
    parts = arcs, found["grade"], found["satellite"], found["signal"]
    found["label"] = np.ravel_multi_index(parts, LABEL_SHAPE)
    found = _first_of_bands(found[np.lexsort((found["signal"], -found["grade"]))])
    # Clocks hold for one pair of bands. Without a bias, a third one drifts against them.
    third = np.arange(len(found)) - found["satellite"].searchsorted(found["satellite"]) >= 2
    return found[~third | (found["grade"] != RAW)]
