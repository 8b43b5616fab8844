"""Who takes part in an epoch: the stations present, the satellites in view, the edges whose turn it is."""

import math

import numpy as np

from filters.network.state import DATUM
from filters.network.tables import (
    CORRELATION_TIME,
    LONGEST_GAP,
    EdgeArray,
    Links,
    ReceiverArray,
    TransmitterArray,
)
from protocols.gnss.jit import Bools, Floats, Ints, kernel, lean_kernel
from protocols.gnss.signals import MODELLED_SYSTEMS, PER_SYSTEM
from protocols.gnss.time import SECOND

# A silent station leaves the triangulation before its arcs end, so that its neighbours stay joined.
_LONGEST_SILENCE = LONGEST_GAP - 25.0
FEWEST_SATELLITES = 3  # with fewer, no slip can be told from the clock


@lean_kernel
def open_epoch(receivers: ReceiverArray, arrivals: Ints, now: float) -> None:
    """`arrivals` has a line per station: row, number of observations, and time tag minus epoch (ns)."""
    for receiver in receivers:
        receiver.present = False
    first = 0
    for station, count, tag in arrivals:
        receiver = receivers[station]
        receiver.present = True
        receiver.tag = tag / SECOND
        receiver.first_row = first
        receiver.end_row = first + count
        first = first + count
        # The interval grows only slowly, so that a gap is not taken for a new rate.
        receiver.interval = min(now - receiver.seen, 1.3 * receiver.interval, 2 * CORRELATION_TIME)
        receiver.served = receiver.served if now - receiver.seen <= LONGEST_GAP else now
        receiver.seen = now


@lean_kernel
def choose_members(receivers: ReceiverArray, useful: Floats, erratic: Bools, now: float) -> bool:
    """Only stations that give something usable are triangulated. Returns whether those have changed.

    `useful` receives when each last did: some satellites on two bands, and not `erratic` unless it serves.
    """
    changed = False
    for station, receiver in enumerate(receivers):
        sound = not erratic[station] or now - receiver.served <= 2 * CORRELATION_TIME
        if receiver.present and receiver.satellites >= FEWEST_SATELLITES and sound:
            useful[station] = now
        member = now - useful[station] <= _LONGEST_SILENCE and not receiver.barred
        changed = changed or member != receiver.member
        receiver.member = member
    return changed


@kernel
def visible(transmitters: TransmitterArray, systems: Bools, now: float) -> Ints:
    """The satellites that some station has tracked lately. `systems` receives which datums have any."""
    found = np.empty(len(transmitters), np.int64)
    count = 0
    systems.fill(False)
    for number, transmitter in enumerate(transmitters):
        if now - transmitter.seen <= LONGEST_GAP:
            found[count] = number
            systems[DATUM[number // PER_SYSTEM]] = True
            count += 1
    return found[:count]


@kernel
def due_edges(receivers: ReceiverArray, edges: EdgeArray, pace: float, now: float) -> Ints:
    """Each edge has its turn once in `pace` seconds, and the turns are spread evenly."""
    found = np.empty(len(edges), np.int64)
    count = 0
    for index, edge in enumerate(edges):
        if not (edge.used and receivers[edge.a].present and receivers[edge.b].present):
            continue
        if math.floor((now + index) / pace) > np.floor((edge.updated + index) / pace):
            found[count] = index
            edge.updated = now
            count += 1
    return found[:count]


@kernel
def lone_stations(links: Links, satellites: Ints, may_start: bool, before: float) -> Ints:
    """By system, the station that serves by itself because no fixed edge joined any two `before`; or -1.

    One that serves carries on. One that does not may start only if allowed, and if no system is fixed.
    """
    best = np.full(MODELLED_SYSTEMS, -1)
    most = np.zeros(MODELLED_SYSTEMS, np.int64)
    scores = np.zeros(MODELLED_SYSTEMS, np.int64)
    tied = np.zeros(MODELLED_SYSTEMS, np.bool_)
    for station, receiver in enumerate(links.receivers):
        scores.fill(0)
        for number in satellites:
            track = links.tracks[station, number]
            system = DATUM[number // PER_SYSTEM]
            tied[system] = tied[system] or (track.live and track.tied >= before)
            scores[system] += PER_SYSTEM * track.valued + track.present
        for system in range(MODELLED_SYSTEMS * receiver.member):
            if scores[system] > most[system]:
                best[system] = station
                most[system] = scores[system]
    for system in range(MODELLED_SYSTEMS):
        may_start = may_start and not tied[system]
    for system in range(MODELLED_SYSTEMS):
        if tied[system] or (most[system] < PER_SYSTEM and not may_start):
            best[system] = -1
    return best
