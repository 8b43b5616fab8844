"""Counts what one station's events hold, in memory that does not grow with their number."""

import heapq
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import asdict
from typing import Any, TypeAlias

import numpy as np

from filters.integrity.quality.meter import QualityMeter
from protocols.files.equipment import completed
from protocols.gnss.ephemeris import Ephemeris
from protocols.gnss.geodesy import on_earth, to_geodetic
from protocols.gnss.observations import SLIP, Epoch
from protocols.gnss.signals import PER_SYSTEM, SIGNAL_COUNT, SIGNALS, SYSTEM_NAMES
from protocols.gnss.station import Equipment, Position
from protocols.gnss.time import MILLISECOND, MINUTE, SECOND, to_text
from rtserver.ingest.files.event_source import Event

Report: TypeAlias = dict[str, Any]

_GAPS_LISTED = 10
_REMEMBERED = 1000  # epochs, to tell a repeat
# Steps between epochs are counted in these, which hides a clock's millisecond jumps.
_STEP = 10 * MILLISECOND
# A phase that returns after longer has risen again; it has not slipped.
_LONGEST_ABSENCE = 5 * MINUTE


class Tally:
    def __init__(self) -> None:
        self.epochs = 0
        self._first = self._last = self._out_of_order = 0
        self._recent: deque[int] = deque(maxlen=_REMEMBERED)
        self._steps: Counter[int] = Counter()
        self._longest: list[tuple[int, int]] = []  # a heap of steps, each with the epoch before it
        # By signal and satellite number.
        self._codes, self._phases, self._slips, self._phase_seen = np.zeros(
            (4, SIGNAL_COUNT, PER_SYSTEM), np.int64
        )
        self._meter = QualityMeter()
        self._position: Position | None = None
        self._equipment = Equipment()
        self._ephemerides: set[tuple[int, int]] = set()

    def add(self, event: Event) -> None:
        if isinstance(event, Epoch):
            self._add_epoch(event)
        elif isinstance(event, Ephemeris):
            self._ephemerides.add((event.satellite, event.toe))
        elif isinstance(event, Position):
            self._position = event
        elif isinstance(event, Equipment):
            self._equipment = completed(event, self._equipment)

    def add_misplaced(self, time: int) -> None:
        """An epoch that is out of order counts as one, unless it is a repeat, but its observations do not."""
        self._out_of_order += 1
        if time not in self._recent:
            self.epochs += 1
            self._recent.append(time)

    def report(self, show: Callable[[int], str] = to_text) -> Report:
        """`show` writes a time."""
        report: Report = {"epochs": self.epochs}
        if self.epochs:
            report |= self._span(show) | self._signals()
            quality = self._meter.result()
            report["multipath"] = [entry._asdict() for entry in quality.multipath]
            report["quality"] = [entry._asdict() for entry in quality.agreements]
        if self._position and on_earth(point := self._position.reference_point):
            latitude, longitude, height = to_geodetic(point)
            report["position"] = {
                **{axis: round(value, 4) for axis, value in zip("xyz", point, strict=True)},
                "latitude": round(float(np.degrees(latitude)), 9),
                "longitude": round(float(np.degrees(longitude)), 9),
                "height": round(height, 4),
                "above_marker": self._position.height,
                "virtual": self._position.virtual,
            }
        if self._equipment != Equipment():
            report["equipment"] = asdict(self._equipment)
        if self._ephemerides:
            systems = Counter(satellite // PER_SYSTEM for satellite, _ in self._ephemerides)
            report["ephemerides"] = {SYSTEM_NAMES[system]: systems[system] for system in sorted(systems)}
            times = [toe for _, toe in self._ephemerides]
            report["ephemeris_span"] = [show(min(times)), show(max(times))]
        return report

    def _add_epoch(self, epoch: Epoch) -> None:
        step = round((epoch.time - self._last) / _STEP)
        if self.epochs and epoch.time <= self._last:
            self.add_misplaced(epoch.time)
            return
        self._recent.append(epoch.time)
        if self.epochs:
            self._steps[step] += 1
            keep = heapq.heappush if len(self._longest) < _GAPS_LISTED else heapq.heappushpop
            keep(self._longest, (step, self._last))
        self.epochs = self.epochs + 1
        self._first = self._first or epoch.time
        self._last = epoch.time
        rows = epoch.rows
        cells = rows["signal"].astype(int) * PER_SYSTEM + rows["satellite"] % PER_SYSTEM
        phase = np.isfinite(rows["phase"])
        seen = self._phase_seen.ravel()
        self._codes.ravel()[cells] += np.isfinite(rows["code"])
        self._phases.ravel()[cells] += phase
        self._slips.ravel()[cells] += (
            phase & (rows["flags"] & SLIP != 0) & (epoch.time - seen[cells] <= _LONGEST_ABSENCE)
        )
        seen[cells[phase]] = epoch.time
        self._meter.add(epoch)

    def _span(self, show: Callable[[int], str]) -> Report:
        usual = max(self._steps, key=self._steps.__getitem__, default=0)
        long = {step: count for step, count in self._steps.items() if usual and step > 1.5 * usual}
        longest = [(step, time) for step, time in sorted(self._longest, reverse=True) if step in long]
        return {
            "first": show(self._first + _STEP // 2),
            "last": show(self._last + _STEP // 2),
            "interval": usual * _STEP / SECOND or None,
            "gaps": sum(long.values()),
            "missing_epochs": sum((round(step / usual) - 1) * count for step, count in long.items()),
            "longest_gaps": [
                {"after": show(t + _STEP // 2), "seconds": s * _STEP / SECOND} for s, t in longest
            ],
            "out_of_order": self._out_of_order,
        }

    def _signals(self) -> Report:
        tracked = self._codes + self._phases > 0
        present = np.flatnonzero(tracked.any(axis=1)).tolist()
        systems = sorted({SIGNALS[signal].system for signal in present})
        return {
            "satellites": {
                SYSTEM_NAMES[system]: int(tracked[[s.system == system for s in SIGNALS]].any(axis=0).sum())
                for system in systems
            },
            "slips": int(self._slips.sum()),
            "signals": [
                {
                    "system": SYSTEM_NAMES[SIGNALS[signal].system],
                    "signal": SIGNALS[signal].code,
                    "satellites": int(tracked[signal].sum()),
                    "codes": int(self._codes[signal].sum()),
                    "phases": int(self._phases[signal].sum()),
                    "slips": int(self._slips[signal].sum()),
                }
                for signal in present
            ],
        }
