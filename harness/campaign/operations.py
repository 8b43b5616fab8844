"""What an operator and a base's owner do to a running network, as further kinds of fault."""

from dataclasses import dataclass

from harness.campaign.kinds import Fault, WrongPosition
from harness.pieces import Piece
from protocols.gnss.station import Equipment, Position
from protocols.gnss.time import MINUTE, SECOND
from rtserver.engine.engine import Engine
from rtserver.engine.saved_state import decode_state, encode_state
from rtserver.engine.setup import Setup


@dataclass(frozen=True)
class Restart(Fault):
    """The server is down from `start` to `end`, and comes back with its state folder and these settings."""

    hold: tuple
    antex: bool = True

    def apply(self, scene, pieces):
        stop, back = (
            scene.start + round(minutes * MINUTE) - 2 * SECOND for minutes in (self.start, self.end)
        )
        kept = [piece for piece in pieces if not stop <= piece.arrival < back]
        names = {piece.station for piece in kept if back <= piece.arrival < back + MINUTE}

        def restart(old):
            setup = Setup(antennas=scene.antennas if self.antex else (), systems="G", hold=self.hold)
            engine = Engine(setup, old.groups.run + 1)
            engine.date(back)
            engine.registry.take(old.registry.record.digest())
            engine.restore(decode_state(encode_state(old.save())), names)
            return engine

        return [*kept, Piece(back - SECOND, "", restart)]


@dataclass(frozen=True)
class Reload(Fault):
    hold: tuple
    believe: tuple = ()

    def apply(self, scene, pieces):
        def reload(engine):
            engine.registry.assign(self.hold, self.believe)
            return engine

        return [*pieces, Piece(scene.start + round(self.start * MINUTE) - SECOND, "", reload)]


@dataclass(frozen=True)
class Renamed(Fault):
    def change(self, scene, piece, hours):
        return [piece._replace(station=f"{piece.station}_NEW")]


@dataclass(frozen=True)
class Unnamed(Fault):
    """Its stream does not say what its antenna is."""

    def change(self, scene, piece, hours):
        return [] if isinstance(piece.content, Equipment) else [piece]


@dataclass(frozen=True)
class TwoPositions(WrongPosition):
    """Its 1005 and its 1006 differ by `metres`, and take turns."""

    def change(self, scene, piece, hours):
        if isinstance(piece.content, Position):
            return [piece]
        right = piece._replace(content=Position(tuple(scene.point(self.station).tolist())))
        stated = super().change(scene, right, hours) if piece.arrival // MINUTE % 2 else [right]
        return [*stated, piece]
