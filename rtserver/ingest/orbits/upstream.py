"""Orbits from somebody else's SSR stream. Its clocks are not used: the network estimates its own."""

from collections import Counter
from typing import Literal

from filters.network.state import NetworkState
from protocols.gnss.corrections import Corrections
from protocols.gnss.ephemeris import Ephemeris
from protocols.rtcm.decoder import Decoder, Message
from protocols.rtcm.ssr import SsrDecoder
from rtserver.recording.entries import OrbitCorrection
from rtserver.recording.recorder import RecordedEngine


class UpstreamOrbits:
    """`reference` says what the stream's orbits refer to: the phase centre or the centre of mass."""

    def __init__(self, engine: RecordedEngine, reference: Literal["apc", "com"] = "apc") -> None:
        self._engine = engine
        self._centre_of_mass = reference == "com"
        self._frames = Decoder(None)
        self._records = SsrDecoder(None)

    @property
    def dropped(self) -> Counter[str]:
        return self._frames.dropped + self._records.dropped

    def feed(self, data: bytes, near: int) -> list[NetworkState]:
        """Call it in the engine's thread. `near` dates the stream until the engine has a time of its own."""
        self._frames.near = self._records.near = self._engine.engine.time or near
        states = []
        for event in self._frames.feed(data):
            if isinstance(event, Ephemeris):
                states += self._engine.add_ephemeris(event)
            elif isinstance(event, Message):
                record = self._records.decode(event.payload)
                if isinstance(record, Corrections) and record.kind in ("orbit", "combined"):
                    self._correct(record)
        return states

    def _correct(self, record: Corrections) -> None:
        rows = zip(
            *(record.rows[name].tolist() for name in ("satellite", "iod", "offset", "rate")), strict=True
        )
        self._engine.correct_orbits(
            [OrbitCorrection(*row, record.reference_time, self._centre_of_mass) for row in rows]  # type: ignore[call-arg]
        )
