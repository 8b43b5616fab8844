"""What comes out of a stream."""

from typing import NamedTuple, TypeAlias

from protocols.gnss.ephemeris import Ephemeris
from protocols.gnss.observations import Epoch
from protocols.gnss.station import Equipment, GlonassBiases, Position


class Message(NamedTuple):
    """A state-space correction or a text, left for its own decoder."""

    type: int
    payload: bytes


ReceiverEvent: TypeAlias = Epoch | Ephemeris | Position | Equipment | GlonassBiases
Event: TypeAlias = ReceiverEvent | Message
