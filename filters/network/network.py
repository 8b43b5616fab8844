"""The estimator as one object: stations and their epochs in, the arrays of a NetworkState out."""

from typing import NamedTuple

import numpy as np

from filters.integrity.link_vote.vote import LinkVote
from filters.integrity.position_watch.watch import PositionWatch
from filters.models.antennas import PatternArray
from filters.models.forcing import ForcingArray
from filters.models.placement import place_site
from filters.models.satellite import SatelliteArray
from filters.models.site import SiteArray
from filters.network import schedule
from filters.network.baselines.states import shift_station
from filters.network.baselines.threads import update_on_threads
from filters.network.clocks.code_biases import learn_code_biases
from filters.network.clocks.solution import solve_clocks
from filters.network.clocks.zenith_delays import new_core, renew_core, update_zeniths
from filters.network.integers.bookkeeping import close_and_level, inherit_integers
from filters.network.publishing import count_arcs, publish
from filters.network.screening.arcs import take_observations
from filters.network.screening.slips import screen
from filters.network.state import (
    LINK_STATE,
    SATELLITE_STATE,
    STATION_STATE,
    LinkStateArray,
    SatelliteStateArray,
    StationStateArray,
)
from filters.network.tables import (
    CORRELATION_TIME,
    NEVER,
    clear_edge,
    clear_station,
    new_graph,
    new_links,
)
from filters.network.topology import Edge, triangulate
from protocols.gnss.jit import Bools, Floats, Ints, Records
from protocols.gnss.observations import OBSERVATION, Epoch
from protocols.gnss.signals import GLONASS, MODELLED_SATELLITES, MODELLED_SYSTEMS
from protocols.gnss.time import SECOND

# s between the updates of one edge. Ambiguities need no more than that; clocks get one at every epoch.
_PACE = 5.0
_LARGE_PACE = (
    10.0  # s. It halves the baselines' cost in a large network, whose fixes then come a little later
)
_LARGE = 300  # stations, above which the time that an epoch takes matters more than those seconds
# s. If nothing has fixed by then, one station serves alone. Sooner would serve rovers earlier, but from a
# single station where the network was about to fix.
_PATIENCE = 900.0
_LASTING_DOUBT = 300.0  # s. Multipath puts a code metres off for a minute or two at most.
_UNNOTICED = 0.005  # m; the screening takes a shift this small for noise


def _grown(old: Records, new: Records) -> Records:
    new[: len(old)].view(np.uint8)[:] = old.view(np.uint8)
    return new


class EdgeMemory(NamedTuple):
    """What an earlier run learned of two receivers."""

    slopes: Floats  # GLONASS phase bias per channel on two bands, and its variance
    satellites: Ints
    code_key: Ints
    code_bias: Floats
    code_variance: Floats


class Network:
    # How many threads share the baselines. The result does not depend on it.
    threads = 2

    def __init__(self, systems: Bools, stations: int = 0) -> None:
        """`systems` says which are used; `stations` is how many to make room for at first."""
        self.links = new_links(0)
        self.graph = new_graph(max(3 * stations - 6, 0))
        self.graph.pairs["released_at"] = NEVER  # the first epoch has no time to wait for this memory
        self.edge_rows: dict[Edge, int] = {}
        self.remembered: dict[Edge, EdgeMemory] = {}  # for edges that have yet to start
        self.visible: Ints = np.zeros(0, np.int64)
        self.now = 0.0  # s since the first epoch
        self._allowed = systems
        self._active = np.zeros(MODELLED_SYSTEMS, np.bool_)
        self._patterns: dict[bytes, int] = {}
        self.watch = PositionWatch()
        self.vote = LinkVote()
        self.core = new_core()
        self.start: int | None = None  # GPS time of the first epoch
        self.useful: Floats = np.zeros(0)  # by row: when it last gave something usable
        self.erratic: Bools = np.zeros(0, np.bool_)  # by row, for the caller to set
        self._code_doubts: Floats = np.zeros((0, MODELLED_SATELLITES))
        self._zeniths_updated = 0.0
        self.members = 0
        self._reshape = False
        self._epochs = 0
        self._published = np.zeros((0, MODELLED_SATELLITES), LINK_STATE)
        self._make_room(stations)

    def place(self, row: int, site: SiteArray, pattern: PatternArray, calibrated: bool) -> None:
        """Put a station in a row. It starts afresh."""
        if row >= len(self.links.receivers):
            self._make_room(row + 1 + row // 4)
        self.vacate(row)
        index = self._patterns.setdefault(pattern.tobytes(), len(self._patterns))
        if index == len(self.links.patterns):
            self.links = self.links._replace(patterns=np.concatenate([self.links.patterns, pattern]))
        self.links.sites[row] = site[0]
        self.links.receivers["pattern"][row] = index
        self.links.receivers["calibrated"][row] = calibrated

    def bar(self) -> None:
        """Keep out of the corrections those stations that the position watch withholds."""
        receivers = self.links.receivers
        barred = self.watch.withheld()
        admitted = receivers["barred"] & ~barred
        receivers["served"][admitted] = self.now  # their time without serving counts from now
        receivers["barred"] = barred

    def shift(self, shifts: Floats) -> None:
        """Correct the stations' coordinates (ECEF). Arcs outlast millimetres, and the watch any shift."""
        sites = self.links.sites
        before = self.links.sites["zenith_prior"].copy()
        for row in np.flatnonzero(shifts.any(axis=1)).tolist():
            place_site(sites[row], sites["position"][row] + shifts[row])
            shift_station(self.graph, row, sites["axes"][row] @ shifts[row])
            if np.linalg.norm(shifts[row]) > _UNNOTICED:
                self.links.tracks["seen"][row] = NEVER
        self.watch.shift(self.links, shifts, sites["zenith_prior"] - before)

    def carry_on(self, start: int, now: float) -> None:
        """Its tables have been filled from another network's, whose times count from `start`."""
        self.start = start
        self.now = now
        self._zeniths_updated = now
        self.bar()

    def vacate(self, row: int) -> None:
        clear_station(self.links, row)
        self.watch.forget(row)
        self.vote.forget(row)
        self.remembered = {edge: memory for edge, memory in self.remembered.items() if row not in edge}
        self.useful[row] = NEVER
        self.erratic[row] = False
        self._code_doubts[row] = 0.0
        self.core.stations[self.core.stations == row] = -1
        if self.edge_rows:
            for edge in [edge for edge in self.edge_rows if row in edge]:
                self.graph.edges["used"][self.edge_rows.pop(edge)] = False
        self._reshape = True

    def outvoted_codes(self, row: int) -> list[int]:
        """The satellites in view on which a station's codes keep contradicting the other stations'."""
        lasting = self._code_doubts[row] > _LASTING_DOUBT
        found: list[int] = np.flatnonzero(lasting & self.links.tracks["live"][row]).tolist()
        return found

    def restart_link(self, row: int, satellite: int) -> None:
        """Its phase is about to be mended, so what its baselines and the vote know of it is void."""
        edges = self.graph.edges
        self.graph.pairs["spoiled"][(edges["a"] == row) | (edges["b"] == row), satellite] = True
        self.vote.ballots["outvoted"][row, satellite] = False

    def align(self, row: int, alignment: Floats, trust: int) -> None:
        """Set what is added to a station's phases, by signal. Arcs that it moves are found as slips."""
        self.links.receivers["alignment"][row] = alignment
        self.links.receivers["glonass_trust"][row] = trust

    @property
    def glonass_aligned(self) -> bool:
        return bool(self.links.receivers["glonass_aligned"].any())

    def step(
        self, time: int, epochs: dict[int, Epoch], sky: SatelliteArray, forcing: ForcingArray
    ) -> tuple[StationStateArray, SatelliteStateArray, LinkStateArray] | None:
        """Take in one epoch, by row. Returns a NetworkState's stations, satellites and links.

        An epoch that none of the members has gives no state: its emptiness would end every rover's locks.
        """
        if self.start is None:
            self.start = time
        before = self.now
        now = (time - self.start) / SECOND
        self.now = now
        links = self.links
        order = sorted(epochs)
        arrivals = np.array(
            [(row, len(epochs[row].rows), epochs[row].time - time) for row in order], np.int64
        )
        rows = np.frombuffer(bytearray().join([epochs[row].rows.tobytes() for row in order]), OBSERVATION)
        schedule.open_epoch(links.receivers, arrivals.reshape(-1, 3), now)
        take_observations(links, sky, forcing, rows, self._allowed, now)
        self.visible = schedule.visible(links.transmitters, self._active, now)
        screen(links, self.visible, sky, now)
        if schedule.choose_members(links.receivers, self.useful, self.erratic, now) or self._reshape:
            self._triangulate()
        self._update_baselines(sky)
        lone = schedule.lone_stations(links, self.visible, self.members == 1 or now > _PATIENCE, before)
        close_and_level(links, self.graph, self._active, lone, now)
        if self.watch.update(links, sky, self.useful, now):
            self.bar()
        solve_clocks(links, self.graph, sky, self._active, now, now - before)
        learn_code_biases(links, rows, sky, self._code_doubts, now)
        if now - self._zeniths_updated >= CORRELATION_TIME:
            update_zeniths(self.core, links, sky, self._active, now, now - self._zeniths_updated)
            self._zeniths_updated = now
        if self.members and not (links.receivers["member"] & links.receivers["present"]).any():
            return None
        stations = np.zeros(len(links.receivers), STATION_STATE)
        satellites = np.zeros(MODELLED_SATELLITES, SATELLITE_STATE)
        by_link = np.zeros((len(stations), MODELLED_SATELLITES), LINK_STATE)
        publish(links, self.visible, stations, satellites, by_link, now)
        self.vote.hold(stations, satellites, by_link, sky, links.receivers["calibrated"].copy(), now)
        self._epochs += 1
        count_arcs(by_link, self._published, self.visible, self._epochs)
        self._published = by_link
        return stations, satellites, by_link

    def _update_baselines(self, sky: SatelliteArray) -> None:
        pace = _LARGE_PACE if self.members > _LARGE else _PACE
        due = schedule.due_edges(self.links.receivers, self.graph.edges, pace, self.now)
        due = np.union1d(due, schedule.waiting_edges(self.links.receivers, self.graph, self._active))
        update_on_threads(self.links, self.graph, sky, due, self._active, self.now, self.threads)

    def _make_room(self, stations: int) -> None:
        old = self.links
        new = new_links(stations)
        self.links = old._replace(
            receivers=_grown(old.receivers, new.receivers),
            tracks=_grown(old.tracks, new.tracks),
            geometry=_grown(old.geometry, new.geometry),
            sites=_grown(old.sites, new.sites),
        )
        for row in range(len(old.receivers), stations):
            clear_station(self.links, row)
        more = (0, stations - len(old.receivers))
        self.useful = np.pad(self.useful, more, constant_values=NEVER)
        self.erratic = np.pad(self.erratic, more)
        self._code_doubts = np.pad(self._code_doubts, (more, (0, 0)))
        self.watch.make_room(stations)
        self.vote.make_room(stations)

    def _triangulate(self) -> None:
        members = np.flatnonzero(self.links.receivers["member"])
        self.members = len(members)
        self._reshape = False
        rows = members.tolist()
        edges, triangles = triangulate(self.links.sites["position"][members])
        wanted = {(rows[a], rows[b]) for a, b in edges}
        for edge in set(self.edge_rows) - wanted:
            self.graph.edges["used"][self.edge_rows.pop(edge)] = False
        if len(wanted) > len(self.graph.edges):
            old = self.graph
            new = new_graph(max(len(wanted), 3 * len(self.links.receivers) - 6))
            for name in ("edges", "baselines", "pairs"):
                _grown(getattr(old, name), getattr(new, name))
            for kept, room in zip(old.covariances, new.covariances, strict=False):
                np.copyto(room, kept, where=kept != 0)  # what was never written takes no memory
            self.graph = new
        free = np.flatnonzero(~self.graph.edges["used"]).tolist()
        for edge, index in zip(sorted(wanted - set(self.edge_rows)), free, strict=False):
            self._start_edge(edge, index)
        at = self.edge_rows
        corners = [(rows[a], rows[b], rows[c]) for a, b, c in sorted(triangles)]
        sides = np.array([(at[a, b], at[b, c], at[a, c]) for a, b, c in corners], np.int64)
        self.graph = self.graph._replace(triangles=sides.reshape(-1, 3))
        renew_core(self.core, self.links)

    def _start_edge(self, edge: Edge, index: int) -> None:
        clear_edge(self.links, self.graph, index, *edge)
        # In a large network a new edge waits for its turn: all at once would take several epochs' time.
        self.graph.edges["updated"][index] = self.now if self.members > _LARGE else NEVER
        self.edge_rows[edge] = index
        if memory := self.remembered.pop(edge, None):
            glonass = self.graph.baselines[index, GLONASS]
            glonass["glonass_ifb"] = memory.slopes[:2]
            glonass["glonass_ifb_variance"] = memory.slopes[2]
            for name in ("code_key", "code_bias", "code_variance"):
                self.graph.pairs[name][index, memory.satellites] = getattr(memory, name)
        inherit_integers(self.links, self.graph, index)
