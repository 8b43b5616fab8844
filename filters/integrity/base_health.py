"""What each station is worth as a base, for a rover that could have its stream in place of the network's."""

from filters.integrity.link_vote.misfits import BallotArray, VoterArray
from filters.network.state import LinkStateArray, SatelliteStateArray, StationCheckArray, StationStateArray
from filters.network.tables import LONGEST_GAP, ReceiverArray
from filters.network.witnesses import are_several_witnesses
from filters.positioning.rtk.pairing import ELEVATION_MASK
from protocols.gnss.jit import Bools, Ints, kernel

LONGEST_UNFIXED = 1800.0  # s for which a station may stay float while others serve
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
    has_served: Bools,
    now: float,
) -> None:
    """Set `healthy` and `satellites` of `checks`. `faulty` has the stations with a fault found elsewhere.

    `has_served` is kept up to date: whether each station has, since it last came back.
    """
    others_serve = are_several_witnesses(stations)
    for row, receiver in enumerate(receivers):
        silence = now - receiver.seen
        serving = stations[row].serving
        has_served[row] = serving or (has_served[row] and silence <= LONGEST_GAP)
        unfixed = others_serve and now - receiver.served > LONGEST_UNFIXED
        misplaced = receiver.barred or receiver.gross > receiver.satellites
        heard = silence <= max(_LONGEST_SILENCE, min(receiver.interval, LONGEST_GAP))
        checks[row].healthy = heard and not (faulty[row] or voters[row].outvoted or misplaced or unfixed)
        checks[row].satellites = 0
        # One that has stopped serving without a break in its stream has a fault that is yet to be named.
        if has_served[row] and not serving and others_serve:
            continue
        for number in visible:
            link = links[row, number]
            # A link that stays float where the neighbours' fix may be the station's own fault.
            doubted = serving and not link.levelled and satellites[number].stations > 0
            if link.elevation >= ELEVATION_MASK and not (doubted or ballots[row, number].outvoted):
                checks[row].satellites += 1
