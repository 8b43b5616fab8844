"""SPARTN messages as the records of `protocols.gnss`, whose clocks and biases have the opposite signs.

SPARTN says for how long something has been continuous, where those records count discontinuities.
"""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from protocols.gnss.corrections import ROWS, Corrections, Kind
from protocols.gnss.grids import TECU, Area, AtmosphereGrid
from protocols.gnss.time import MINUTE, SECOND
from protocols.spartn.codec import Message
from protocols.spartn.fields import LAYOUTS, SLOT_SIGNALS
from protocols.spartn.gad import Gad
from protocols.spartn.hpac import AreaBlock, Hpac
from protocols.spartn.ocb import Biases, Ocb, SatelliteBlock

# The clock comes last: whoever has it has everything that changed with it.
_KINDS: tuple[Kind, ...] = ("accuracy", "code_bias", "phase_bias", "orbit", "clock")
_GRID_LIFE = 2 * MINUTE  # longer than any rover uses one
_NO_RATE = (0.0, 0.0, 0.0)
_Rows = dict[Kind, list[tuple[Any, ...]]]


class _Satellite:
    """When each part was last heard, and what goes with it."""

    def __init__(self) -> None:
        self.heard = self.orbit_heard = 0
        self.phase_heard: dict[int, int] = {}  # by slot
        self.counters: Counter[int] = Counter()
        self.yaw = 0.0
        self.biases_owed = False  # since a discontinuity


class Translator:
    def __init__(self) -> None:
        self.dropped: Counter[str] = Counter()
        self._source: tuple[int, int] | None = None
        self._issue = 0
        self._satellites: dict[int, _Satellite] = {}
        self._areas: dict[int, tuple[int, Area]] = {}  # by number, with the AIOU
        self._grids: dict[tuple[int, int], AtmosphereGrid] = {}

    def translate(self, message: Message) -> list[Corrections | AtmosphereGrid]:
        if (source := (message.solution, message.processor)) != self._source:
            self._source = source
            self._issue = self._issue + 1
            self._satellites = {}
            self._areas = {}
            self._grids = {}
        content = message.content
        if isinstance(content, Gad):
            self._areas |= {area.number: (content.area_issue, area) for area in content.areas}
            return []
        if isinstance(content, Hpac):
            return list(self._atmosphere(message.time, content))
        if content.ephemeris_type not in LAYOUTS[content.system].ephemerides:
            self.dropped["corrections to a kind of ephemeris that is not read"] += 1
            return []
        return self._corrections(message.time, content)

    def _corrections(self, time: int, message: Ocb) -> list[Corrections | AtmosphereGrid]:
        rows: _Rows = {kind: [] for kind in _KINDS}
        broken = []
        for block in message.blocks:
            known = self._satellites.setdefault(block.satellite, _Satellite())
            if block.usable and block.continuity * SECOND < time - known.heard:
                broken += [block.satellite] if known.heard else []
                known.biases_owed = known.biases_owed or bool(known.phase_heard)
                known.phase_heard = {}
                known.orbit_heard = 0
            if block.usable:
                known.heard = time
            self._add_rows(time, message.system, block, known, rows)
        records = [
            Corrections(kind, time, np.array(rows[kind], ROWS[kind]), issue=self._issue, attitude=True)
            for kind in _KINDS
            if rows[kind]
        ]
        return [*self._without(broken, time), *records]

    def _add_rows(
        self, time: int, system: int, block: SatelliteBlock, known: _Satellite, rows: _Rows
    ) -> None:
        satellite, usable, _, orbit, clock, biases = block
        if orbit and math.isfinite(sum(orbit.offset) + (orbit.yaw or 0.0)):
            rows["orbit"].append((satellite, orbit.iod, orbit.offset, _NO_RATE))
            known.orbit_heard = time
            known.yaw = orbit.yaw or 0.0
        elif orbit:
            known.orbit_heard = 0
        if biases:
            _add_biases(time, SLOT_SIGNALS[system], satellite, biases, known, rows)
        if not usable or known.biases_owed or (clock and math.isnan(clock.correction)):
            rows["accuracy"].append((satellite, math.inf))
        elif clock and clock.continuity * SECOND < time - known.orbit_heard:
            self.dropped["clock without the orbit of its ephemeris"] += 1
        elif clock:
            rows["accuracy"].append((satellite, clock.accuracy))
            rows["clock"].append((satellite, (-clock.correction, 0.0, 0.0)))

    def _without(self, satellites: list[int], time: int) -> Iterator[AtmosphereGrid]:
        """A slant from before a satellite's discontinuity does not go with its new biases."""
        for key, grid in self._grids.items() if satellites else ():
            stale = np.isin(grid.satellites, satellites)
            if time - _GRID_LIFE < grid.time < time and stale.any():
                self._grids[key] = replace(grid, ionosphere=np.where(stale[:, None], np.nan, grid.ionosphere))
                yield self._grids[key]

    def _atmosphere(self, time: int, message: Hpac) -> Iterator[AtmosphereGrid]:
        for block in message.blocks:
            issue, area = self._areas.get(block.area, (None, None))
            if area is None or issue != message.area_issue:
                self.dropped["atmosphere of an area that has not been defined"] += 1
            elif block.nodes not in (0, area.rows * area.columns):
                self.dropped["atmosphere with another number of nodes than its area"] += 1
            else:
                grid = _grid(time, area, message.system, block, self._issue)
                self._grids[area.number, message.system] = grid
                yield grid


def _add_biases(
    time: int, signals: tuple[int, ...], satellite: int, biases: Biases, known: _Satellite, rows: _Rows
) -> None:
    known.biases_owed = known.biases_owed and not biases.phase
    for slot, (integer, continuity, bias) in biases.phase.items():
        if slot < len(signals) and math.isfinite(bias):
            known.counters[slot] += continuity * SECOND < time - known.phase_heard.get(slot, 0)
            known.phase_heard[slot] = time
            state = signals[slot], integer, 0, known.counters[slot] % 16
            rows["phase_bias"].append((satellite, known.yaw, 0.0, *state, -bias))
    for slot, bias in biases.code.items():
        if slot < len(signals) and math.isfinite(bias):
            rows["code_bias"].append((satellite, signals[slot], -bias))


def _grid(time: int, area: Area, system: int, block: AreaBlock, issue: int) -> AtmosphereGrid:
    nodes = area.rows * area.columns
    zenith = math.nan, np.full(nodes, np.nan), math.nan
    if troposphere := block.troposphere:
        zenith = troposphere.hydrostatic, troposphere.wet.at_nodes(area)[0], troposphere.quality
    slants = np.zeros(0, np.int64), np.zeros((0, nodes)), np.zeros(0)
    if ionosphere := block.ionosphere:
        slants = ionosphere.satellites, TECU * ionosphere.slants.at_nodes(area), TECU * ionosphere.qualities
    return AtmosphereGrid(time, area, system, *zenith, *slants, issue)
