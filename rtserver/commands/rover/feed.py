"""A correction stream's bytes, decoded and held back until the observations have reached their time."""

from collections import Counter, deque
from collections.abc import Iterator
from typing import TypeAlias

from filters.positioning.ppp.corrector import Corrector
from protocols.gnss.corrections import Atmosphere, Corrections
from protocols.gnss.ephemeris import Ephemeris
from protocols.gnss.grids import AtmosphereGrid
from protocols.gnss.signals import GLONASS, PER_SYSTEM
from protocols.gnss.time import MILLISECOND, MINUTE, SECOND
from protocols.rtcm.decoder import Decoder, Message
from protocols.rtcm.ssr import SsrDecoder
from protocols.spartn.codec import SpartnDecoder
from protocols.spartn.translation import Translator

_Item: TypeAlias = Corrections | Atmosphere | AtmosphereGrid | Ephemeris

_TAG_SLACK = 2 * MILLISECOND
# Some providers leave the leap seconds out of GLONASS's time, which must not hold up the other systems.
_GLONASS_SLACK = 19 * SECOND
_MOST_WAITING = 20_000
_LOOK_AHEAD = 16
_PROOF = 4  # frames


def _due(item: _Item) -> int:
    if isinstance(item, Ephemeris):
        return 0
    glonass = isinstance(item, Corrections) and (item.rows["satellite"][:1] // PER_SYSTEM == GLONASS).any()
    return item.time - (_GLONASS_SLACK if glonass else _TAG_SLACK)


class _RtcmReader:
    def __init__(self) -> None:
        self._frames = Decoder(None)
        self._records = SsrDecoder(None)

    @property
    def frames(self) -> int:
        return self._frames.messages.total()

    @property
    def dropped(self) -> Counter[str]:
        return self._frames.dropped + self._records.dropped

    def read(self, data: bytes, near: int | None) -> tuple[list[_Item], int | None]:
        """What the bytes complete, and a time close to the stream's."""
        self._frames.near = near
        events = self._frames.feed(data)
        self._records.near = near or self._frames.near
        items = (self._records.decode(e.payload) if isinstance(e, Message) else e for e in events)
        return [item for item in items if isinstance(item, _Item)], self._records.near


class _SpartnReader:
    def __init__(self) -> None:
        self._decoder = SpartnDecoder()
        self._translator = Translator()

    @property
    def frames(self) -> int:
        return self._decoder.messages.total()

    @property
    def dropped(self) -> Counter[str]:
        return self._decoder.dropped + self._translator.dropped

    def read(self, data: bytes, near: int | None) -> tuple[list[_Item], int | None]:
        self._decoder.near = near
        messages = self._decoder.feed(data)
        return [item for m in messages for item in self._translator.translate(m)], self._decoder.near


class CorrectionFeed:
    """Live bytes are given to `receive`; those of a log are drawn from `chunks` as they are needed.

    They are read as RTCM and as SPARTN until one of the two has proved to be the format.
    """

    def __init__(self, corrector: Corrector, chunks: Iterator[bytes] | None = None) -> None:
        self.newest = 0  # the time of the latest clock corrections that have been read
        self.near: int | None = None  # a time close to the stream's, once it has told it or has been told
        self._corrector = corrector
        self._chunks = chunks or iter(())
        self._readers: list[_RtcmReader | _SpartnReader] = [_RtcmReader(), _SpartnReader()]
        self._waiting: deque[_Item] = deque()
        self._dropped: Counter[str] = Counter()

    @property
    def dropped(self) -> Counter[str]:
        return self._dropped + max(self._readers, key=lambda reader: reader.frames).dropped

    def receive(self, data: bytes) -> None:
        readings = {reader: reader.read(data, self.near) for reader in self._readers}
        best = max(self._readers, key=lambda reader: reader.frames)
        if best.frames >= _PROOF:
            self._readers = [best]
        items, self.near = readings[best]
        for item in items:
            if isinstance(item, Corrections) and item.kind in ("clock", "combined"):
                self.newest = item.time
            self._waiting.append(item)
        while len(self._waiting) > _MOST_WAITING:
            self._apply(self._waiting.popleft())

    def release(self, time: int) -> None:
        """Apply what a rover could have received by `time`, in the order of the stream."""
        if self.near is None:
            self.near = time
        waiting = self._waiting
        while True:
            while len(waiting) < _LOOK_AHEAD and (chunk := next(self._chunks, None)) is not None:
                self.receive(chunk)
            if waiting and _due(waiting[0]) <= time:
                self._apply(waiting.popleft())
            elif waiting and self._misdated():
                self._dropped["correction dated after those that follow it"] += 1
                waiting.popleft()
            else:
                return

    def _misdated(self) -> bool:
        later = [_due(self._waiting[i]) for i in range(1, min(len(self._waiting), _LOOK_AHEAD))]
        return any(0 < due < _due(self._waiting[0]) - 5 * MINUTE for due in later)

    def _apply(self, item: _Item) -> None:
        if not isinstance(item, Ephemeris):
            self._corrector.add(item)
        elif refusal := self._corrector.sky.add(item):
            self._dropped[f"ephemeris: {refusal}"] += 1
