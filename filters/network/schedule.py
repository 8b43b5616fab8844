"""Who takes part in an epoch: the stations present, the satellites in view, the edges whose turn it is."""

import math

import numpy as np

from filters.network.state import DATUM
from filters.network.tables import (
    CORRELATION_TIME,
    LONGEST_GAP,
    EdgeArray,
    Graph,
    Links,
    ReceiverArray,
    TransmitterArray,
)
from protocols.gnss.jit import Bools, Floats, Ints, kernel, lean_kernel
from protocols.gnss.signals import MODELLED_SYSTEMS, PER_SYSTEM
from protocols.gnss.time import SECOND

# s. A silent station leaves the triangulation before its arcs end, so that its neighbours stay joined.
_LONGEST_SILENCE = LONGEST_GAP - 25.0
FEWEST_SATELLITES = 3  # with fewer, no slip can be told from the clock
# The factor by which a station's interval may grow at one epoch. It is small, so that a gap is not taken for
# a new rate, and yet a change from 1 s to 30 s is followed in 13 epochs.
_INTERVAL_GROWTH = 1.3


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
        first += count
        silence = now - receiver.seen
        receiver.interval = min(silence, _INTERVAL_GROWTH * receiver.interval, 2 * CORRELATION_TIME)
        if silence > LONGEST_GAP:  # it is new or has come back, and has had no chance to serve yet
            receiver.served = now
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
        if member != receiver.member:
            changed = True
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


def waiting_edges(receivers: ReceiverArray, graph: Graph, systems: Bools) -> Ints:
    """The edges with a system that has not been updated since their turn began, and both stations present."""
    edges = graph.edges
    started = graph.baselines["count"] > 0
    behind = graph.baselines["updated"] < edges["updated"][:, None]
    found = np.flatnonzero(edges["used"] & (started & behind & systems).any(axis=1))
    present = receivers["present"]
    waiting: Ints = found[present[edges["a"][found]] & present[edges["b"][found]]]
    return waiting


@kernel
def lone_stations(links: Links, satellites: Ints, may_start: bool, before: float) -> Ints:
    """By system, the station that serves by itself because no fixed edge joined any two `before`; or -1.

    One that serves carries on. One that does not may start only if allowed, and if no system is fixed.
    A station scores 1 for each link that it observes, and for each that it serves more than all those give.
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
            if track.live and track.tied >= before:
                tied[system] = True
            if track.valued:
                scores[system] += PER_SYSTEM
            if track.present:
                scores[system] += 1
        if not receiver.member:
            continue
        for system in range(MODELLED_SYSTEMS):
            if scores[system] > most[system]:
                best[system] = station
                most[system] = scores[system]
    for system in range(MODELLED_SYSTEMS):
        if tied[system]:
            may_start = False
    for system in range(MODELLED_SYSTEMS):
        serves = most[system] >= PER_SYSTEM
        if tied[system] or not (serves or may_start):
            best[system] = -1
    return best
