"""An engine's stations: where each stands, and with which antenna."""

import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from filters.integrity.position_watch.standing import Role, Standing
from filters.models.antennas import effective_offset
from filters.network.integers.glonass_ifb import glonass_alignment
from filters.positioning.survey.vector_network import MeanVectors
from protocols.files.antex import find_antenna
from protocols.gnss.ephemeris import Vector
from protocols.gnss.geodesy import displaced, local_axes, on_earth
from protocols.gnss.jit import Floats
from protocols.gnss.station import (
    NULL_ANTENNA,
    Antenna,
    Equipment,
    GlonassBiases,
    OceanLoading,
    Position,
    Station,
    choose_antenna,
)
from protocols.gnss.time import MINUTE
from rtserver.engine.coordinate_choice import SAME_PLACE, SAME_SITE, choose, is_same_antenna, offset_change
from rtserver.engine.coordinate_record import CoordinateRecord, Coordinates
from rtserver.engine.setup import Setup

# A surveyed point gets a new entry in the record when it has crept this far from the last, m.
WORTH_AN_ENTRY = 0.005
# A stream's other position stays a notice for this long, so that two which take turns make one notice.
_NOTICED = 10 * MINUTE


@dataclass(slots=True)
class RegisteredStation:
    """What a station's stream has said, and what is made of it."""

    position: Position | None = None
    equipment: Equipment = field(default_factory=Equipment)
    biases: GlonassBiases | None = None
    stated: Vector | None = None  # the antenna reference point of the list, or else the stream's first
    point: Vector | None = None  # the one in use: that of the record, or what the survey has made of it since
    standing: Standing = Standing.SOUND
    sigma: Vector | None = None  # of a surveyed point: east, north and up, against the held stations, m
    progress: float = 0.0  # of its survey
    shift: tuple[Vector, Vector] | None = None  # the last that the watch knew, and its σ
    other: Vector | None = None  # what its stream has lately said that is neither `stated` nor `point`
    other_heard: int = 0
    antenna: str = ""
    calibrated: bool = False
    calibration: Antenna | None = None
    loading: OceanLoading | None = None
    disagreement: str = ""  # a note, if the station list and the stream name different antennas
    stale: bool = True  # the list or the stream has changed since `settle` last ran

    def alignment(self) -> tuple[Floats, int]:
        """What is added to its phases, by signal, and how well that is known."""
        return glonass_alignment(self.biases, self.equipment.receiver)


def role_of(name: str, hold: Collection[str], believe: Collection[str]) -> Role:
    if name in hold:
        return Role.HELD
    return Role.SURVEYED if hold and name not in believe else Role.BELIEVED


class StationRegistry:
    def __init__(self, setup: Setup) -> None:
        self.entries: dict[str, RegisteredStation] = {}
        self.listed = dict(setup.stations)
        self.record = CoordinateRecord()
        self.means = MeanVectors()
        self.hold = frozenset(setup.hold)
        self.believe = frozenset(setup.believe)
        self.time = 0  # of the last epoch
        self._setup = setup

    def role(self, name: str) -> Role:
        return role_of(name, self.hold, self.believe)

    def entry(self, name: str) -> RegisteredStation:
        return self.entries.get(name) or self.entries.setdefault(name, RegisteredStation())

    def hear(self, name: str, event: Position | Equipment | GlonassBiases) -> None:
        entry = self.entry(name)
        before = entry.point or entry.position, entry.equipment, entry.biases
        if isinstance(event, Position):
            entry.position = event if on_earth(event.reference_point) else entry.position
            self._notice(name, entry)
        elif isinstance(event, GlonassBiases):
            entry.biases = event
        else:  # 1008 and 1033 each tell a part
            known = entry.equipment
            entry.equipment = Equipment(
                event.antenna or known.antenna, receiver=event.receiver or known.receiver
            )
        entry.stale = entry.stale or before != (entry.point or entry.position, entry.equipment, entry.biases)

    def survey(self, stations: dict[str, Station]) -> None:
        self.listed = dict(stations)
        self._unsettle()

    def assign(self, hold: Collection[str], believe: Collection[str]) -> None:
        self.hold = frozenset(hold)
        self.believe = frozenset(believe)
        self._unsettle()

    def take(self, entries: Iterable[Coordinates]) -> None:
        """Entries from outside: those of earlier runs, and the operator's."""
        self.record.add(entries)
        self._unsettle()

    def note(self, coordinates: Coordinates) -> None:
        """Put them on record from now on, unless they are the last there already."""
        last = self.record.last(coordinates.station)
        new = replace(coordinates, since=self.time, frame="", epoch=None)
        if last is None or replace(last, since=self.time, frame="", epoch=None) != new:
            self.record.add([new])

    def follow_stream(self, name: str) -> None:
        """Start again from the other position in a station's stream, which its observations bear out."""
        entry = self.entries[name]
        assert entry.other
        guess = replace(self.record.histories[name][-1], point=entry.other, stated=entry.other, sigma=None)
        source = "withdrawn" if self.role(name) is Role.SURVEYED else "stream"
        self.note(replace(guess, source=source, datum=False, standing="sound"))  # type: ignore[arg-type]
        entry.other = None
        entry.stale = True

    def moved(self, name: str) -> list[float]:
        """East, north and up from its stated position to the one in use."""
        entry = self.entries.get(name)
        if not (entry and entry.point and entry.stated):
            return [0.0, 0.0, 0.0]
        return list((local_axes(entry.point) @ np.subtract(entry.point, entry.stated)).tolist())

    def settle(self, name: str) -> bool:
        """Act on what has been said of a station. Returns whether it must start afresh."""
        entry = self.entry(name)
        entry.stale = False
        modelled = entry.antenna, entry.calibrated
        if not (given := self._given(name, entry)):
            return False
        role = self.role(name)
        history = self.record.histories.get(name) or self._inherited(given)
        chosen = choose(history, given, role, self._setup.antennas)
        standing = self._standing(chosen, role)
        # Between the record's entries, a survey moves the point that is in use.
        if role is Role.SURVEYED and standing is Standing.SURVEYING:
            leeway = SAME_SITE
        else:
            leeway = SAME_PLACE + WORTH_AN_ENTRY * (chosen.source == "survey")
        stays = entry.point is not None and math.dist(entry.point, chosen.point) <= leeway
        withdrawn = standing is Standing.SURVEYING and entry.standing < Standing.MOVED
        if entry.point and stays and chosen.source == "survey":
            chosen = replace(chosen, point=entry.point)
        # The vectors hold for a point that only the model or a small correction has moved, but not for one
        # that the operator has accepted in place of another.
        follows = chosen.is_tied and chosen.source != "accepted"
        if history:
            self._keep_vectors(history[-1], chosen, withdrawn or not (stays or follows))
        self.note(chosen)
        afresh = not stays or withdrawn or modelled != (chosen.antenna, chosen.calibrated)
        if afresh or standing is not Standing.SURVEYING:
            entry.standing = standing
        if afresh:
            entry.point = chosen.point
            entry.shift = None
        entry.sigma = entry.sigma if entry.sigma and not afresh else chosen.sigma
        entry.stated = chosen.stated
        entry.antenna = chosen.antenna
        entry.calibrated = chosen.calibrated
        self._notice(name, entry)
        return afresh

    def _unsettle(self) -> None:
        for entry in self.entries.values():
            entry.stale = True

    def _given(self, name: str, entry: RegisteredStation) -> Coordinates | None:
        """What the list says, or else the stream. The record stands in for a stream that has not spoken."""
        listed = self.listed.get(name)
        last = self.record.last(name)
        if listed:
            point = displaced(listed.marker, listed.eccentricity)
        elif entry.position:
            point = entry.position.reference_point
        elif last:
            point = last.stated
        else:
            return None
        antenna, reduced, entry.disagreement = choose_antenna(
            listed.antenna if listed else "", entry.equipment.antenna
        )
        antenna = antenna or (last.antenna if last else "")
        known = antenna not in ("", NULL_ANTENNA)
        entry.calibration = find_antenna(self._setup.antennas, antenna) if known else None
        entry.loading = self._setup.loading.get(name)
        return Coordinates(
            name,
            self.time,
            "list" if listed else "stream",
            point,
            point,
            antenna=antenna,
            calibrated=entry.calibration is not None or reduced,
            offset=effective_offset(entry.calibration),
            held=name in self.hold,
        )

    def _inherited(self, given: Coordinates) -> list[Coordinates]:
        """A new name that states the very position of a station that has gone is that station, renamed."""
        for name in sorted(self.record.histories.keys() - self.entries.keys()):
            last = self.record.histories[name][-1]
            if math.dist(last.stated, given.point) <= SAME_PLACE and is_same_antenna(last, given):
                return [replace(last, station=given.station)]
        return []

    def _standing(self, chosen: Coordinates, role: Role) -> Standing:
        if chosen.is_tied or role is Role.BELIEVED or chosen.standing != "sound":
            return Standing[chosen.standing.upper()]
        if role is Role.SURVEYED:
            return Standing.SURVEYING
        # A held station with new coordinates would contradict the surveyed ones until they follow it.
        others = (self.record.last(name) for name in self.entries if self.role(name) is Role.SURVEYED)
        return Standing.SURVEYING if any(last and last.is_tied for last in others) else Standing.SOUND

    def _keep_vectors(self, last: Coordinates, chosen: Coordinates, void: bool) -> None:
        """Bring the survey's mean vectors to a station's new coordinates, or drop them if they are `void`."""
        if void or not is_same_antenna(last, chosen):
            self.means.forget(chosen.station)
        elif (change := offset_change(last, chosen, self._setup.antennas)).any():
            self.means.displace(chosen.station, change @ local_axes(chosen.point))

    def _notice(self, name: str, entry: RegisteredStation) -> None:
        if not (entry.position and entry.point and entry.stated) or name in self.listed:
            entry.other = None
            return
        said = entry.position.reference_point
        if min(math.dist(said, entry.point), math.dist(said, entry.stated)) > SAME_PLACE:
            entry.other = said
            entry.other_heard = self.time
        elif entry.other and (
            abs(self.time - entry.other_heard) > _NOTICED or math.dist(entry.other, entry.point) <= SAME_PLACE
        ):
            entry.other = None
