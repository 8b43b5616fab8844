"""Dates a live stream. RTCM gives only the time of week, and a stream need not be of today."""

from protocols.gnss.observations import Epoch
from protocols.gnss.time import HOUR
from protocols.rtcm.decoder import Decoder, Event

# A stream without an epoch in this many bytes is taken to be of today, so that its events are not held back
# for ever.
_LONGEST_PROBE = 1 << 16
# How far the wall clock may be from the time of a live stream. It allows for a server whose clock is minutes
# off.
_TODAY = HOUR // 6


class DatedStream:
    """A station's decoder. The wall clock dates a live stream, and the ephemerides date any other."""

    def __init__(self, near: int | None, observes: bool) -> None:
        """`near` is a time that the user has given."""
        self.decoder = Decoder(near)
        self._live = near is None
        self._probe = bytearray() if near is None and observes else None
        self._held: list[Event] = []

    def feed(self, data: bytes, arrival: int, era: int | None) -> list[Event]:
        """`era` is a time that other streams have established."""
        if self._live:
            self.decoder.near = arrival
        elif self.decoder.near is None and era is not None:
            self.decoder.near = era
        events = self.decoder.feed(data)
        if self._probe is None:
            return events
        self._probe += data
        self._held += events
        first = next((event for event in events if isinstance(event, Epoch)), None)
        if first is None and len(self._probe) < _LONGEST_PROBE:
            return []
        probe = bytes(self._probe)
        held = self._held
        self._probe = None
        self._held = []
        if first is None or abs(first.time - arrival) < _TODAY:
            return held
        self.decoder = Decoder(era)
        self._live = False
        return self.decoder.feed(probe)
