"""What each station is worth as a base, for a rover that could have its stream in place of the network's."""

import math

from filters.integrity.link_vote.misfits import BallotArray, VoterArray
from filters.network.state import LinkStateArray, SatelliteStateArray, StationCheckArray, StationStateArray
from filters.network.tables import LONGEST_GAP, ReceiverArray
from filters.network.witnesses import are_several_witnesses
from filters.positioning.rtk.pairing import ELEVATION_MASK
from protocols.gnss.jit import Bools, Floats, Ints, kernel

LONGEST_UNFIXED = 1800.0  # s for which a station may stay float while others serve
_SETTLING = 900.0  # s after its first fix within which a sound station fixes the rest of its links
_LONGEST_SILENCE = 10.0  # s, or one interval. A rover's fix drifts by centimetres on older observations.


@kernel
def rate_bases(
    checks: StationCheckArray,
    stations: StationStateArray,
    satellites: SatelliteStateArray,
    links: LinkStateArray,
    visible: Ints,
    receivers: ReceiverArray,
    voters: VoterArray,
    ballots: BallotArray,
    faulty: Bools,
    first_served: Floats,
    now: float,
) -> None:
    """Set `healthy` and `satellites` of `checks`. `faulty` has the stations with a fault found elsewhere.

    `first_served` is kept up to date: when each station did after it last came back, or infinity.
    """
    others_serve = are_several_witnesses(stations)
    for row, receiver in enumerate(receivers):
        silence = now - receiver.seen
        serving = stations[row].serving
        if serving:
            first_served[row] = min(first_served[row], now)
        elif silence > LONGEST_GAP:
            first_served[row] = math.inf
        settled = serving and now - first_served[row] > _SETTLING
        unfixed = others_serve and now - receiver.served > LONGEST_UNFIXED
        misplaced = receiver.barred or receiver.gross > receiver.satellites
        heard = silence <= max(_LONGEST_SILENCE, min(receiver.interval, LONGEST_GAP))
        checks[row].healthy = heard and not (faulty[row] or voters[row].outvoted or misplaced or unfixed)
        checks[row].satellites = 0
        # One that has stopped serving without a break in its stream has a fault that is yet to be named.
        if first_served[row] <= now and not serving and others_serve:
            continue
        for number in visible:
            link = links[row, number]
            # A link that stays float where the neighbours' fix may be the station's own fault.
            doubted = settled and not link.levelled and satellites[number].stations > 0
            if link.elevation >= ELEVATION_MASK and not (doubted or ballots[row, number].outvoted):
                checks[row].satellites += 1
