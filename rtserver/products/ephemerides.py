"""Ephemerides for rovers that take them from the virtual station's stream."""

from contextlib import suppress

from filters.network.state import NetworkState
from protocols.gnss.ephemeris import Ephemeris
from protocols.rtcm.ephemerides import encode_ephemeris


class EphemerisFeed:
    """Encodes each ephemeris once, for all rovers."""

    def __init__(self) -> None:
        self._state: NetworkState | None = None
        self._known: dict[int, tuple[Ephemeris, bytes]] = {}
        self._news = b""

    def everything(self, state: NetworkState) -> bytes:
        self.news(state)
        return b"".join(frames for _, frames in self._known.values())

    def news(self, state: NetworkState) -> bytes:
        """Those that have come into use since the last state that was asked about."""
        if state is self._state:
            return self._news
        before = self._state
        self._state = state
        self._news = b""
        if before is not None and before.ephemerides is state.ephemerides:
            return b""
        known = self._known
        self._known = {}
        for satellite, ephemeris in sorted(state.ephemerides.items()):
            if satellite in known and known[satellite][0] == ephemeris:
                self._known[satellite] = known[satellite]
                continue
            with suppress(OverflowError):  # from a file, with a value that no satellite can have broadcast
                self._known[satellite] = ephemeris, encode_ephemeris(ephemeris)
                self._news += self._known[satellite][1]
        return self._news
