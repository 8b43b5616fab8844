"""GLONASS frequency channels, which RINEX 2 observations need and only other files tell."""

from collections.abc import Iterable

from protocols.gnss.ephemeris import Ephemeris, GlonassEphemeris
from protocols.gnss.observations import Epoch
from protocols.gnss.signals import GLONASS, NO_CHANNEL, PER_SYSTEM
from protocols.gnss.time import DAY

# A slot changes its channel when its satellite is replaced, and a wrong one puts a phase kilometres off.
_MOST_DAYS = 3


class Channels:
    def __init__(self) -> None:
        self._by_day: dict[int, dict[int, int]] = {}

    def add(self, time: int, channels: dict[int, int]) -> None:
        self._by_day.setdefault(time // DAY, {}).update(channels)

    def learn(self, ephemerides: Iterable[Ephemeris]) -> None:
        for ephemeris in ephemerides:
            if isinstance(ephemeris, GlonassEphemeris):
                self.add(ephemeris.toe, {ephemeris.satellite: ephemeris.channel})

    def near(self, time: int) -> dict[int, int]:
        """By satellite, each from the closest day that tells it."""
        channels: dict[int, int] = {}
        for days in sorted(range(-_MOST_DAYS, _MOST_DAYS + 1), key=abs, reverse=True):
            channels |= self._by_day.get(time // DAY + days, {})
        return channels

    def completed(self, epoch: Epoch) -> Epoch:
        """With the channels that its stream has not told, as MSM4 does not."""
        lacking = (epoch.rows["satellite"] // PER_SYSTEM == GLONASS) & (epoch.rows["channel"] == NO_CHANNEL)
        if lacking.any():
            channels = self.near(epoch.time)
            satellites = epoch.rows["satellite"][lacking].tolist()
            epoch.rows["channel"][lacking] = [channels.get(satellite, NO_CHANNEL) for satellite in satellites]
        return epoch
