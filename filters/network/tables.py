"""The estimator's memory: one record per station, link, satellite and baseline.

Stations and edges are rows that are reused; times are seconds since the network started; all else is metres.
"""

import math
import mmap
from contextlib import suppress
from typing import NamedTuple, TypeAlias

import numpy as np

from filters.integrity.quality.noise import NOISE, NOISE_TRACK, initial_noise
from filters.models.antennas import PATTERN, PatternArray
from filters.models.link import LINK, LinkArray
from filters.models.site import SITE, SiteArray
from filters.network.state import DATUM, SIGNAL_SLOTS
from protocols.gnss.jit import Floats, Ints, Record, Records, kernel, lean_kernel
from protocols.gnss.signals import (
    BAND_COUNT,
    MODELLED_SATELLITES,
    MODELLED_SYSTEMS,
    PER_SYSTEM,
    SIGNAL_COUNT,
    SIGNAL_INDEX,
    SIGNALS,
)

NEVER = -np.inf
NO_SIGNAL = -1
# s. An arc ends after a longer gap, because a slip of one cycle on each band could then pass for a change
# of the atmosphere.
LONGEST_GAP = 150.0
# s. Multipath changes slowly, so errors count as independent only this far apart. Faster data gets no more
# weight per minute.
CORRELATION_TIME = 30.0
# m². Of the wet zenith delay about the a-priori one, which knows no weather. The delay itself is 0 to 0.4 m.
ZENITH_VARIANCE = 0.12**2
# m². Added to the phase noise that a station has shown, because that measure misses slow multipath.
_SLOW_MULTIPATH_VARIANCE = 0.001**2
# By signal: its namesake in the DATUM system, with which it shares a receiver's delays; or else itself.
SHARED_SIGNAL = np.array(
    [
        SIGNAL_INDEX.get((int(DATUM[signal.system]), signal.code), own) if signal.system < len(DATUM) else own
        for own, signal in enumerate(SIGNALS)
    ]
)

# Why an observation was not used or an arc or a fix ended; counted per station.
CAUSES = (
    "no usable orbit",
    "below the elevation mask",
    "code far from the model",
    "one band only",
    "code outlier",
    "slip flagged by the receiver",
    "slip in the geometry-free phase",
    "slip in the time-differenced phase",
    "slip in the Melbourne-Wübbena combination",
    "fix released for its residuals",
    "fix released for an open triangle",
    "no room in a baseline filter",
)
(
    NO_ORBIT,
    TOO_LOW,
    GROSS,
    ONE_BAND,
    CODE_OUTLIER,
    FLAGGED_SLIP,
    GEOMETRY_FREE_SLIP,
    DIFFERENCED_SLIP,
    WIDE_LANE_SLIP,
    MISFIT,
    OPEN_TRIANGLE,
    NO_ROOM,
) = range(len(CAUSES))


def _record(*fields: tuple[object, ...]) -> np.dtype[np.void]:
    return np.dtype(list(fields), align=True)


_BY_BAND = (MODELLED_SYSTEMS, BAND_COUNT)
UNSTATED, BY_MAKE, STATED = range(3)

RECEIVER = _record(
    ("present", "?"),  # it has observations at this epoch
    ("member", "?"),  # it is in the triangulation
    ("core", "?"),  # its zenith delay is in the joint filter
    ("barred", "?"),  # it is set aside
    ("calibrated", "?"),  # its antenna's offsets are known
    ("glonass_trust", "i1"),  # UNSTATED, BY_MAKE or STATED: how its `alignment` is known
    ("glonass_aligned", "?"),  # its `glonass_ifb` counts from a zero that some station has vouched for
    ("pattern", "i8"),  # its antenna's, in Links.patterns
    ("first_row", "i8"),  # of this epoch's observations
    ("end_row", "i8"),
    ("tag", "f8"),  # its time tag minus the epoch, s
    ("interval", "f8"),  # between its epochs, s
    ("seen", "f8"),
    ("served", "f8"),  # when it last had a levelled link, or else when it came
    ("satellites", "i8"),  # usable ones at its last epoch
    ("gross", "i8"),  # and those whose code was far from the model
    ("code_clock", "f8"),  # taken off all its observations
    ("phase_clock", "f8"),  # what is left of its clock in the phases, for finding slips
    ("alignment", "f8", SIGNAL_COUNT),  # added to a phase: the GLONASS code-phase bias
    ("quarters", "i1", SIGNAL_COUNT),  # cycles/4 by which a signal leads its band's preferred one
    ("quarter_votes", "i1", SIGNAL_COUNT),  # against that value
    ("noise", NOISE, MODELLED_SYSTEMS),
    ("bias", "f8", _BY_BAND),  # of the levelled phases; NaN while unknown
    ("glonass_ifb", "f8", 2),  # GLONASS phase bias per channel; NaN while unknown
    ("clock", "f8", MODELLED_SYSTEMS),  # non-dispersive
    ("dispersive", "f8", MODELLED_SYSTEMS),  # its share in the links' ionosphere; NaN while unknown
    ("code_bias", "f8", SIGNAL_COUNT),
    ("zenith", "f8"),
    ("zenith_variance", "f8"),
    ("counts", "i8", len(CAUSES)),
)
ReceiverRecord: TypeAlias = Record
ReceiverArray: TypeAlias = Records

# A link's carrier. An arc is a stretch of one signal's phase without a slip.
CARRIER = _record(
    ("phase", "f8"),  # observed minus modelled; NaN if absent at this epoch
    ("code", "f8"),
    ("cycles", "f8"),  # whole ones, in metres, taken off at the start of the arc to bring phase near code
    ("offset", "f8"),  # phase − (geometric − μ·dispersive): constant along the arc; NaN at its start
    ("seen", "f8"),
    ("arc", "i4"),  # counts up whenever one ends
    ("integer", "i4"),
    ("signal", "i2"),  # of the arc, or NO_SIGNAL
    ("code_signal", "i2"),
    ("levelled", "?"),  # `integer` holds
)
CarrierRecord: TypeAlias = Record

TRACK = _record(
    ("live", "?"),  # seen within LONGEST_GAP
    ("present", "?"),  # with two carriers at this epoch
    ("continuing", "?"),  # two of them have arcs from before
    ("suspect", "?"),  # its geometry-free phase has made a step that may be a slip or the ionosphere
    ("doubted", "?"),  # a fix of it has just been released
    ("solved", "?"),  # `total` and `slant_ionosphere` are of this epoch
    ("valued", "?"),  # `residual` and `ionosphere` hold, from this epoch or held over
    ("seen", "f8"),
    ("gap", "f8"),  # since it was last present
    ("tied", "f8"),  # when a fixed baseline last joined it to another link
    ("model", "f8"),  # what was subtracted from every signal
    ("stepped", "f8"),  # sum of the steps that new ephemerides made in the range
    ("variance_factor", "f8"),  # its variances over those at the zenith
    ("geometric", "f8"),  # slip screening: the phase without ionosphere and clocks, from any origin
    ("dispersive", "f8"),
    ("dispersive_rate", "f8"),
    ("roughness", "f8"),  # mean square error in predicting `dispersive`
    ("change", "f8"),  # of `geometric` at this epoch, clocks included
    ("wide_lane", "f8"),  # mean of the Melbourne-Wübbena combination
    ("wide_lane_now", "f8"),
    ("wide_lane_count", "i4"),
    ("wide_lane_strikes", "i4"),
    ("wide_lane_key", "i4"),  # the two codes that it is of
    ("total", "f8"),  # non-dispersive part of the levelled phases, clocks included
    ("slant_ionosphere", "f8"),  # their dispersive part, the receiver's share included
    ("residual", "f8"),
    ("ionosphere", "f8"),
    ("solved_at", "f8"),
    ("noise", NOISE_TRACK),
    ("carriers", CARRIER, BAND_COUNT),
)
TrackRecord: TypeAlias = Record
TrackArray: TypeAlias = Records

TRANSMITTER = _record(
    ("seen", "f8"),
    ("screen_clock", "f8"),  # its clock error from any origin, for finding slips
    ("clock", "f8"),
    ("bias", "f8", BAND_COUNT),  # of the levelled phases; NaN while unknown
    ("cycles", "f8", BAND_COUNT),  # whole ones, in metres, that the published bias leaves out
    ("discontinuity", "i4", BAND_COUNT),
    ("signal", "i2", SIGNAL_SLOTS),
    ("code_bias", "f8", SIGNAL_SLOTS),
    ("code_variance", "f8", SIGNAL_SLOTS),
    ("code_seen", "f8", SIGNAL_SLOTS),
    ("trackers", "i2", SIGNAL_SLOTS),
)
TransmitterRecord: TypeAlias = Record
TransmitterArray: TypeAlias = Records

# A baseline filter's room for states: 3 for a fixed satellite, and one more for each float band. That is 33
# fixed satellites and two that rise on five bands. While more are float, the lowest wait.
MOST_STATES = 128
COMMON_STATES = 9

# One system on one edge. Differences are station a minus station b.
BASELINE = _record(
    ("count", "i8"),
    ("updates", "i8"),
    ("high", "i8"),  # links above 15°, summed over the updates
    ("high_fixed", "i8"),
    ("updated", "f8"),
    ("anchored", "f8"),  # when it last had a fixed double difference, or changed its anchor
    ("fixed", "i8"),  # satellites, at the last update
    ("glonass_ifb", "f8", 2),  # GLONASS phase bias per channel
    ("glonass_ifb_variance", "f8"),
    ("x", "f8", MOST_STATES),
    ("owner", "i2", MOST_STATES),  # satellite · KINDS + kind
)
BaselineRecord: TypeAlias = Record
BaselineArray: TypeAlias = Records

# An ACCEPTED integer is used, but stays float in its filter, which still tests it. A HELD one has left it.
FLOAT, ACCEPTED, HELD = range(3)

# One satellite on one edge.
PAIR = _record(
    ("fixed", "u1", BAND_COUNT),  # FLOAT, ACCEPTED or HELD
    ("spoiled", "?"),  # its fix was wrong, and so are its states
    ("arcs", "i4", BAND_COUNT),  # sum of both ends' counts when the ambiguity was made
    ("integer", "i4", BAND_COUNT),
    ("since", "f8"),  # when its youngest ambiguity was made
    ("repairable", "?"),  # that one follows a slip in a fixed arc that had lasted
    ("released_at", "f8"),
    ("release_unreported", "?"),  # its two tracks have not been told of its release yet
    ("lost_integer", "?"),  # that release took an integer from it
    ("dispersive", "f8"),  # difference of the ends' at the last update
    ("first_dispersive", "f8"),
    ("reach", "f8"),  # the largest square of its vertical change since then
    ("activity", "f8"),  # mean square rate of that, m²/s
    ("level", "f8"),  # the variance that its ionosphere has been given as a prior
    ("stepped", "f8"),
    ("code_key", "i8"),  # the four signals that the code bias is of
    ("code_bias", "f8"),  # kept from pass to pass
    ("code_variance", "f8"),
)
PairRecord: TypeAlias = Record
PairArray: TypeAlias = Records

EDGE = _record(
    ("used", "?"),
    ("calibrated", "?"),  # both antennas
    ("a", "i8"),  # the lower station row
    ("b", "i8"),
    ("length", "f8"),
    ("rise", "f8"),  # height difference, unsigned
    ("updated", "f8"),
    ("age", "f8"),  # time for which it has had data
    ("level", "f8", 2),  # running sums from which the ionosphere's variance follows
    ("weather", "f8", 2),  # and the troposphere's
    ("x", "f8", COMMON_STATES),  # the states that all systems have in common
    ("p", "f8", (COMMON_STATES, COMMON_STATES)),
    ("datum", "f8", 2),  # of GLONASS: a's levelled integer − b's − the edge's own; NaN if not tied in
    ("counts_a", "i4", len(CAUSES)),  # what its update has yet to add to station a's counts
    ("counts_b", "i4", len(CAUSES)),
)
EdgeRecord: TypeAlias = Record
EdgeArray: TypeAlias = Records


class Links(NamedTuple):
    """What is kept by station and satellite."""

    receivers: ReceiverArray  # (stations,)
    tracks: TrackArray  # (stations, MODELLED_SATELLITES)
    geometry: LinkArray  # the model's LINK, likewise
    transmitters: TransmitterArray  # (MODELLED_SATELLITES,)
    sites: SiteArray  # (stations,)
    patterns: PatternArray  # one per kind of antenna


class Graph(NamedTuple):
    """What is kept by edge."""

    edges: EdgeArray  # (edges,)
    baselines: BaselineArray  # (edges, MODELLED_SYSTEMS)
    covariances: Floats  # (edges, MODELLED_SYSTEMS, ·): lower triangles, packed
    pairs: PairArray  # (edges, MODELLED_SATELLITES)
    triangles: Ints  # (triangles, 3): the edges ab, bc and ac of stations a < b < c


def new_links(stations: int) -> Links:
    transmitters = np.zeros(MODELLED_SATELLITES, TRANSMITTER)
    transmitters["seen"] = NEVER
    transmitters["bias"] = np.nan
    transmitters["signal"] = NO_SIGNAL
    by_link = (stations, MODELLED_SATELLITES)
    return Links(
        np.zeros(stations, RECEIVER),
        np.zeros(by_link, TRACK),
        np.zeros(by_link, LINK),
        transmitters,
        np.zeros(stations, SITE),
        np.zeros(0, PATTERN),
    )


def clear_station(links: Links, row: int) -> None:
    """Forget all that was learned of a station. Arc counts go on, so no new arc passes for an old one."""
    receiver = links.receivers[row : row + 1]
    tracks = links.tracks[row]
    arcs = tracks["carriers"]["arc"] + 1
    receiver.view(np.uint8).fill(0)
    tracks.view(np.uint8).fill(0)
    receiver["seen"] = NEVER
    receiver["interval"] = np.inf
    receiver["noise"] = initial_noise(MODELLED_SYSTEMS)
    receiver["bias"] = receiver["glonass_ifb"] = receiver["dispersive"] = np.nan
    receiver["zenith_variance"] = ZENITH_VARIANCE
    carriers = tracks["carriers"]
    carriers["arc"] = arcs
    carriers["signal"] = NO_SIGNAL
    carriers["phase"] = carriers["code"] = carriers["offset"] = np.nan


def _sparse_zeros(*shape: int) -> Floats:
    """Zeros that take memory only where they are written, 4 KiB at a time.

    NumPy asks for huge pages, and would make all of it resident although two thirds are never used.
    """
    pages = mmap.mmap(-1, 8 * math.prod(shape) or 1, access=mmap.ACCESS_COPY)
    if hasattr(mmap, "MADV_NOHUGEPAGE"):
        with suppress(OSError):  # a kernel without huge pages
            pages.madvise(mmap.MADV_NOHUGEPAGE)
    return np.frombuffer(pages, np.float64, math.prod(shape)).reshape(shape)


def new_graph(edges: int) -> Graph:
    return Graph(
        np.zeros(edges, EDGE),
        np.zeros((edges, MODELLED_SYSTEMS), BASELINE),
        _sparse_zeros(edges, MODELLED_SYSTEMS, MOST_STATES * (MOST_STATES + 1) // 2),
        np.zeros((edges, MODELLED_SATELLITES), PAIR),
        np.zeros((0, 3), np.int64),
    )


def clear_edge(links: Links, graph: Graph, index: int, a: int, b: int) -> None:
    """Make a row of the graph a new edge between two stations."""
    edge = graph.edges[index : index + 1]
    one = links.sites[a]
    other = links.sites[b]
    for records in (edge, graph.baselines[index], graph.pairs[index]):
        records.view(np.uint8).fill(0)
    graph.pairs["released_at"][index] = NEVER
    edge["used"] = True
    edge["a"] = a
    edge["b"] = b
    edge["updated"] = NEVER
    edge["datum"] = np.nan
    edge["calibrated"] = links.receivers["calibrated"][[a, b]].all()
    edge["length"] = np.linalg.norm(one["position"] - other["position"])
    edge["rise"] = abs(one["height"] - other["height"])


@lean_kernel
def end_arc(carrier: CarrierRecord) -> None:
    if carrier.signal != NO_SIGNAL:
        carrier.arc += 1
    carrier.signal = NO_SIGNAL
    carrier.levelled = False
    carrier.offset = np.nan


@lean_kernel
def is_fixed(pair: PairRecord, a: TrackRecord, b: TrackRecord, band: int) -> bool:
    """Whether the pair of tracks a and b has an integer on this band, and neither has slipped since."""
    return pair.fixed[band] != FLOAT and pair.arcs[band] == a.carriers[band].arc + b.carriers[band].arc


@lean_kernel
def is_held(pair: PairRecord, a: TrackRecord, b: TrackRecord, band: int) -> bool:
    return pair.fixed[band] == HELD and is_fixed(pair, a, b, band)


@lean_kernel
def release(pair: PairRecord, now: float) -> None:
    """Give up a pair's integers, and all that was learned with those that were held.

    It writes only the pair, because other edges share the tracks. `report_release` must follow.
    """
    for band in range(BAND_COUNT):
        if pair.fixed[band] != FLOAT:
            pair.lost_integer = True
        if pair.fixed[band] == HELD:
            pair.spoiled = True
        pair.fixed[band] = FLOAT
    pair.released_at = now
    pair.release_unreported = True


@lean_kernel
def report_release(pair: PairRecord, a: TrackRecord, b: TrackRecord) -> None:
    """Doubt both tracks of a released pair, if it lost an integer or if one of them is doubted already."""
    if pair.release_unreported and (pair.lost_integer or a.doubted or b.doubted):
        a.doubted = True
        b.doubted = True
    pair.release_unreported = False
    pair.lost_integer = False


@kernel
def in_view(transmitters: TransmitterArray, system: int, now: float) -> Ints:
    """The satellites on this system's datum that some station has tracked lately."""
    found = np.empty(PER_SYSTEM, np.int64)
    count = 0
    for satellite in range(system * PER_SYSTEM, MODELLED_SATELLITES):
        own = DATUM[satellite // PER_SYSTEM] == system
        if own and now - transmitters[satellite].seen <= LONGEST_GAP and count < PER_SYSTEM:
            found[count] = satellite
            count += 1
    return found[:count]


@lean_kernel
def median(values: Floats, count: int) -> float:
    """Of the first `count` values, which it sorts. Meant for a few dozen; 0 for none."""
    for i in range(1, count):
        value = values[i]
        j = i
        while j > 0 and values[j - 1] > value:
            values[j] = values[j - 1]
            j -= 1
        values[j] = value
    return (values[(count - 1) // 2] + values[count // 2]) / 2 if count else 0.0


@lean_kernel
def phase_variance(receiver: ReceiverRecord, track: TrackRecord, system: int) -> float:
    """Of one phase on this track, m²."""
    return (receiver.noise[system].phase + _SLOW_MULTIPATH_VARIANCE) * track.variance_factor
