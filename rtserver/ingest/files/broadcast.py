"""When an ephemeris was on the air, so that a replay knows no more than a live run would have."""

from collections.abc import Iterable
from dataclasses import replace

from protocols.gnss.ephemeris import Ephemeris
from protocols.gnss.signals import BEIDOU, GALILEO, GLONASS, GPS, PER_SYSTEM, QZSS
from protocols.gnss.time import MINUTE

# Minutes from the reference time: the usual start of the broadcast, and the span in which a file is believed.
_SCHEDULE = {
    GPS: (-120, -240, 120),
    GLONASS: (-15, -16, 15),
    GALILEO: (10, -10, 180),
    QZSS: (-60, -120, 60),
    BEIDOU: (0, -5, 60),
}


def usual_start(ephemeris: Ephemeris) -> int:
    return ephemeris.toe + _SCHEDULE[ephemeris.satellite // PER_SYSTEM][0] * MINUTE


def as_broadcast(ephemerides: Iterable[Ephemeris]) -> list[tuple[int, Ephemeris]]:
    """Each ephemeris once, in the order of broadcast, with that time beside it and in `sent`."""
    earliest: dict[Ephemeris, int] = {}
    for ephemeris in ephemerides:
        sent = _believed(ephemeris)
        earliest[ephemeris] = min(sent, earliest.get(ephemeris, sent))
    timed: list[tuple[int, Ephemeris]] = []
    covered: dict[int, int] = {}  # by satellite: until when its earlier ephemerides serve
    for ephemeris, sent in sorted(earliest.items(), key=lambda item: item[1]):
        # The first of a pass tells when the file's receiver saw the satellite rise. Others saw it sooner.
        if usual_start(ephemeris) >= covered.get(ephemeris.satellite, 0):
            sent = min(sent, usual_start(ephemeris))
        covered[ephemeris.satellite] = (
            ephemeris.toe + _SCHEDULE[ephemeris.satellite // PER_SYSTEM][2] * MINUTE
        )
        timed.append((sent, replace(ephemeris, sent=sent)))
    return sorted(timed, key=lambda item: (item[0], item[1].toe))


def _believed(ephemeris: Ephemeris) -> int:
    _, first, last = _SCHEDULE[ephemeris.satellite // PER_SYSTEM]
    if ephemeris.sent is not None and first * MINUTE <= ephemeris.sent - ephemeris.toe <= last * MINUTE:
        return ephemeris.sent
    return usual_start(ephemeris)
