"""One receiver's events and one correction stream, joined to a rover. Files or live streams drive it."""

from collections import Counter
from collections.abc import Iterator

from filters.models.sky import Sky
from filters.positioning.ppp.corrector import Corrector
from filters.positioning.ppp.rover import FixQuality, PppRover, PppSolution, Settings
from protocols.files.antex import find_antenna
from protocols.gnss.ephemeris import Ephemeris, Vector
from protocols.gnss.observations import Epoch
from protocols.gnss.station import NULL_ANTENNA, Equipment, Position
from protocols.rtcm.decoder import Event
from rtserver.commands.rover.feed import CorrectionFeed
from rtserver.ingest.files import Inputs


class Session:
    """Of a station list or a stream's header it reads antenna and eccentricity, never the position."""

    def __init__(
        self,
        inputs: Inputs,
        name: str,
        settings: Settings,
        log: Iterator[bytes] | None = None,
        centre_of_mass: bool = False,
    ) -> None:
        self.sky = Sky(inputs.antennas)
        corrector = Corrector(self.sky, centre_of_mass)
        self.feed = CorrectionFeed(corrector, log)
        self.rover = PppRover(corrector, settings)
        self.qualities: Counter[FixQuality] = Counter()
        self._inputs = inputs
        self._name = name
        # The antenna and its height, as the data tells them.
        self._antenna = ""
        self._height = 0.0
        self._mounted: tuple[str, Vector] | None = None

    def take(self, event: Event) -> PppSolution | None:
        if isinstance(event, Epoch):
            return self._solve(event)
        if isinstance(event, Ephemeris):
            self.sky.add(event)
        elif isinstance(event, Equipment):
            self._antenna = event.antenna or self._antenna
        elif isinstance(event, Position):
            self._height = event.height
        return None

    def _solve(self, epoch: Epoch) -> PppSolution | None:
        self._mount()
        self.feed.release(epoch.time)
        if solution := self.rover.update(epoch):
            self.qualities[solution.quality] += 1
        return solution

    def _mount(self) -> None:
        listed = self._inputs.stations.get(self._name)
        name = (listed and listed.antenna) or self._antenna
        eccentricity = listed.eccentricity if listed else (0.0, 0.0, self._height)
        if (name, eccentricity) != self._mounted:
            self._mounted = (name, eccentricity)
            antenna = find_antenna(self._inputs.antennas, name)
            if name and antenna is None and not name.startswith(NULL_ANTENNA):
                self._inputs.note(
                    f"{self._name}: no calibration of the antenna {name}, so the height may be 10 cm off. "
                    "Give an ANTEX file that has it with --antex."
                )
            self.rover.mount(antenna, eccentricity, self._inputs.loading.get(self._name))

    def summary(self) -> str:
        counts = ", ".join(f"{self.qualities[q]} {q.name.lower()}" for q in FixQuality)
        dropped = (self.rover.dropped + self.feed.dropped).most_common()
        lines = [f"{self._name}: {counts}", *(f"  passed over: {reason} ({n})" for reason, n in dropped)]
        return "\n".join(lines)
