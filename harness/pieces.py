"""What stations send, piece by piece, with the times at which it reaches a server."""

from typing import NamedTuple

from protocols.gnss.time import MILLISECOND, SECOND
from protocols.rtcm.encoder import Encoder

LATENCY = 100 * MILLISECOND


class Piece(NamedTuple):
    """An event, bytes, or what is done to the engine, and when it reaches the server."""

    arrival: int
    station: str
    content: object


def whole_second(time):
    return (time + SECOND // 2) // SECOND * SECOND


def encoded(pieces):
    """Events become RTCM 3. Lock times count on through any step that is not flagged."""
    encoders = {name: Encoder() for name in {piece.station for piece in pieces}}
    return [
        piece
        if isinstance(piece.content, bytes) or callable(piece.content)
        else piece._replace(content=encoders[piece.station].encode(piece.content))
        for piece in pieces
    ]
