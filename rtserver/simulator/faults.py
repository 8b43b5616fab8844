"""Spoils the data on cue. Every other byte stays as it would be without the faults."""

from dataclasses import dataclass, replace

import numpy as np

from filters.models.link import elevation_sine
from filters.models.placement import place_site
from protocols.gnss.ephemeris import Ephemeris, GlonassEphemeris
from protocols.gnss.errors import InputError
from protocols.gnss.jit import Ints
from protocols.gnss.observations import ObservationArray
from protocols.gnss.signals import PER_SYSTEM, satellite_name
from protocols.gnss.time import SECOND
from protocols.rtcm.ephemerides import encode_ephemeris
from rtserver.simulator.announcing import Announcer
from rtserver.simulator.measuring import MILLISECOND_OF_LIGHT, World
from rtserver.simulator.scenario import Fault, Scenario


@dataclass(slots=True)
class _Cue:
    fault: Fault
    receiver: int
    satellite: int | None
    begun: bool = False
    active: bool = False
    held: bytes = b""  # an epoch that is to come late


def _corrupted(ephemeris: Ephemeris, metres: float) -> Ephemeris:
    if isinstance(ephemeris, GlonassEphemeris):
        x, y, z = ephemeris.position
        return replace(ephemeris, position=(x + metres, y, z))
    return replace(
        ephemeris, m0=ephemeris.m0 + metres / ephemeris.sqrt_a**2, iode=(ephemeris.iode + 13) % 128
    )


class Saboteur:
    """Its three steps are called in turn at every epoch."""

    def __init__(
        self, scenario: Scenario, names: list[str], default: str, world: World, announcer: Announcer
    ) -> None:
        self._world = world
        self._announcer = announcer
        self._random = np.random.default_rng(scenario.seed)
        self._seconds = 0.0
        known = {satellite_name(satellite): satellite for satellite in world.satellites.tolist()}
        self._cues = []
        for fault in (replace(fault, station=fault.station or default) for fault in scenario.faults):
            if fault.station not in names:
                raise InputError(
                    f"--fault {fault.kind}: there is no station {fault.station!r}. Try {default}."
                )
            if fault.satellite and fault.satellite not in known:
                raise InputError(f"--fault {fault.kind}: there is no {fault.satellite!r}. Try {min(known)}.")
            self._cues.append(_Cue(fault, names.index(fault.station), known.get(fault.satellite)))

    @property
    def faults(self) -> list[Fault]:
        """With the station and, once they have begun, the satellite filled in."""
        return [cue.fault for cue in self._cues]

    def change_world(self, seconds: float) -> None:
        self._seconds = seconds
        for cue in self._cues:
            begins = not cue.begun and seconds >= cue.fault.at
            was_active = cue.active
            cue.begun |= begins
            cue.active = begins or (cue.begun and seconds < cue.fault.at + cue.fault.lasts)
            if begins:
                self._begin(cue)
            if cue.fault.kind == "unhealthy" and cue.satellite is not None and cue.active != was_active:
                self._announcer.set_health(cue.satellite, not cue.active)

    def spoil_rows(self, rows: ObservationArray, ends: Ints, times: Ints) -> None:
        for cue in (cue for cue in self._cues if cue.active):
            own = rows[ends[cue.receiver] : ends[cue.receiver + 1]]
            if cue.fault.kind == "nonsense":
                for name in ("code", "phase"):
                    own[name] += cue.fault.amounts[0] * self._random.standard_normal(len(own))
            elif cue.fault.kind == "future":
                times[cue.receiver] += round(cue.fault.amounts[0]) * SECOND

    def spoil_bytes(self, chunks: list[bytes]) -> None:
        for cue in self._cues:
            if cue.held:
                chunks[cue.receiver] = chunks[cue.receiver] + cue.held
                cue.held = b""
            elif cue.active:
                chunks[cue.receiver] = self._spoilt(cue, chunks[cue.receiver])

    def _spoilt(self, cue: _Cue, data: bytes) -> bytes:
        match cue.fault.kind:
            case "outage":
                return b""
            case "sparse" if round(self._seconds * 1000) % round(cue.fault.amounts[0] * 1000):
                return b""
            case "duplicate":
                return data + data
            case "reorder":
                cue.held = data
                return b""
            case "bad-ephemeris" if cue.satellite is not None:
                ephemeris = self._announcer.ephemerides[cue.satellite]
                return encode_ephemeris(_corrupted(ephemeris, cue.fault.amounts[0])) + data
        return data

    def _begin(self, cue: _Cue) -> None:
        world = self._world
        amounts = cue.fault.amounts
        site = self._world.sites[cue.receiver]
        if cue.fault.kind in ("slip", "bad-ephemeris", "unhealthy") and cue.satellite is None:
            first = world.satellites[world.satellites // PER_SYSTEM == world.satellites[0] // PER_SYSTEM]
            cue.satellite = max(first.tolist(), key=lambda s: elevation_sine(site, world.table[s]))
            cue.fault = replace(cue.fault, satellite=satellite_name(cue.satellite))
        if cue.fault.kind == "slip":
            column = world.satellites.tolist().index(cue.satellite)
            world.tracks["cycles"][cue.receiver, column, : len(amounts)] += amounts
        elif cue.fault.kind == "clock-jump":
            world.receivers["jumps"][cue.receiver] += amounts[0] * MILLISECOND_OF_LIGHT
        elif cue.fault.kind == "move":
            place_site(site, site["position"] + amounts @ site["axes"][: len(amounts)])
