"""The products as files: satellite clocks, their biases, and the stations' zenith delays.

Clocks and biases go with the orbits and satellite antennas that the network itself used.
"""

import csv
import math
from contextlib import ExitStack
from pathlib import Path
from typing import TypeAlias

import numpy as np

from filters.models.broadcast import relativity
from filters.models.satellite import SatelliteArray
from filters.models.vectors import vector
from filters.network.state import SIGNAL_SLOTS, NetworkState, SatelliteStateArray
from protocols.files.products import BIAS_TRAILER, bias_header, bias_line, clock_header, clock_lines
from protocols.gnss.jit import Floats, Records, kernel
from protocols.gnss.signals import MODELLED_SATELLITES, SIGNAL_BAND, SIGNALS, satellite_name
from protocols.gnss.time import SECOND, to_text

CLOCKS = "clocks.clk"
BIASES = "biases.bia"
ZENITH = "zenith.csv"
_ZENITH_INTERVAL = 60 * SECOND
# A bias's line ends when the estimate has moved this far from it: code and phase, m.
_TOLERANCES = (0.05, 0.001)
_NAMES = [satellite_name(satellite) for satellite in range(MODELLED_SATELLITES)]
_COMMENTS = [
    "Decoupled phase clocks: use them with " + BIASES,
    "and with the orbits that the network was given.",
]
_BIAS_SPAN = np.dtype(
    [("satellite", "i8"), ("phase", "i8"), ("signal", "i8"), ("start", "i8"), ("bias", "f8"), ("mark", "i8")]
)
_BiasSpanArray: TypeAlias = Records


class ProductFiles:
    """The bias file is whole only after `close`."""

    def __init__(self, folder: Path) -> None:
        with ExitStack() as stack:
            self._clocks, self._biases, zenith = (
                stack.enter_context((folder / name).open("w", encoding="utf-8", newline=""))
                for name in (CLOCKS, BIASES, ZENITH)
            )
            self._files = stack.pop_all()
        self._clocks.write(clock_header(_COMMENTS))
        self._biases.write(bias_header(0, 0, 0))
        self._zenith = csv.writer(zenith, lineterminator="\n")
        self._zenith.writerow(["gps_time", "station", "total_m", "sigma_m", "a_priori_m"])
        self._open = np.zeros((MODELLED_SATELLITES, SIGNAL_SLOTS, 2), _BIAS_SPAN)
        self._held = np.zeros(MODELLED_SATELLITES, bool)
        self._ended = np.zeros(self._open.size, _BIAS_SPAN)
        self._values = np.empty((3, MODELLED_SATELLITES))
        self._first = self._time = self._lines = self._run = 0

    def add(self, state: NetworkState) -> None:
        if state.run != self._run:
            self._end_all(state.time)
        if state.time // _ZENITH_INTERVAL != self._time // _ZENITH_INTERVAL:
            self._write_zenith(state)
        self._first = self._first or state.time
        self._time = state.time
        self._run = state.run
        count, ended = _follow(
            state.satellites, state.sky, state.time, self._held, self._open, self._ended, self._values
        )
        numbers, clocks, sigmas = self._values[:, :count].tolist()
        self._clocks.write(clock_lines(state.time, [_NAMES[int(s)] for s in numbers], clocks, sigmas))
        if ended:
            self._write_spans(self._ended[:ended], state.time)

    def close(self) -> None:
        with self._files:
            self._end_all(self._time + SECOND)
            self._biases.write(BIAS_TRAILER)
            self._biases.seek(0)
            self._biases.write(bias_header(self._first, self._time + SECOND, self._lines))

    def _end_all(self, time: int) -> None:
        self._write_spans(self._open[self._open["start"] > 0], time)
        self._open["start"] = 0

    def _write_spans(self, spans: _BiasSpanArray, end: int) -> None:
        self._lines += len(spans)
        for satellite, phase, signal, start, bias, _ in spans.tolist():
            observable = "CL"[phase] + SIGNALS[signal].code
            self._biases.write(bias_line(_NAMES[satellite], observable, start, end, bias, _TOLERANCES[phase]))

    def _write_zenith(self, state: NetworkState) -> None:
        time = to_text(state.time)
        columns = ("serving", "zenith_prior", "zenith", "zenith_sigma")
        for name, serving, prior, zenith, sigma in zip(
            state.names, *(state.stations[column].tolist() for column in columns), strict=True
        ):
            if serving:
                self._zenith.writerow([time, name, f"{prior + zenith:.4f}", f"{sigma:.4f}", f"{prior:.4f}"])


@kernel
def _follow(
    satellites: SatelliteStateArray,
    sky: SatelliteArray,
    time: int,
    held: _BiasSpanArray,
    spans: _BiasSpanArray,
    ended: _BiasSpanArray,
    values: Floats,
) -> tuple[int, int]:
    """Put the satellites, clocks and σ in `values` and the spans that end now in `ended`; count both."""
    count = closed = 0
    for s in range(len(satellites)):
        network = satellites[s]
        live = satellites[s].stations > 0 and sky[s].usable
        if live:
            periodic = relativity(vector(sky[s].position), vector(sky[s].velocity))[0]
            values[0, count] = s
            values[1, count] = sky[s].clock - periodic - network.clock
            values[2, count] = network.sigma
            count += 1
        for slot in range(SIGNAL_SLOTS * (live or held[s])):
            signal = network.signal[slot] if live else -1
            band = SIGNAL_BAND[signal]
            for phase in range(2):
                span = spans[s, slot, phase]
                bias = network.phase_bias[band] if phase else network.code_bias[slot]
                same = span.signal == signal and span.mark == network.discontinuity[band]
                if span.start and not (same and abs(bias - span.bias) <= _TOLERANCES[phase]):
                    ended[closed] = span
                    span.start = 0
                    closed += 1
                if not span.start and signal >= 0 and math.isfinite(bias):
                    span.satellite = s
                    span.phase = phase
                    span.signal = signal
                    span.start = time
                    span.bias = bias
                    span.mark = network.discontinuity[band]
        held[s] = live
    return count, closed
