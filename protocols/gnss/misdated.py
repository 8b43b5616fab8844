"""Epochs with a wrong date. Believed, one from the future would put all that follow it out of order."""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

from protocols.gnss.observations import Epoch
from protocols.gnss.time import MINUTE

_Event = TypeVar("_Event")
# An epoch that is further ahead than this is held back until it is borne out. No usual interval is as long.
_JUMP = 2 * MINUTE
# A jump is believed once this many events have followed it, which also bounds the memory.
_MOST_HELD = 2000


def without_misdated(events: Iterable[_Event], lose: Callable[[int], None]) -> Iterator[_Event]:
    """What follows a jump ahead is held back a while. If time returns, `lose` gets those epochs' times."""
    held: list[_Event] = []
    latest = landing = 0
    for event in events:
        if isinstance(event, Epoch) and held and latest < event.time < landing - _JUMP // 2:
            for stray in (early for early in held if isinstance(early, Epoch)):
                lose(stray.time)
            yield from (early for early in held if not isinstance(early, Epoch))
            held = []
        if isinstance(event, Epoch) and not held:
            if latest and event.time - latest > _JUMP:
                landing = event.time
                held = [event]
                continue
            latest = max(latest, event.time)
        if not held:
            yield event
            continue
        held.append(event)
        if len(held) >= _MOST_HELD:
            latest = max(early.time for early in held if isinstance(early, Epoch))
            yield from held
            held = []
    yield from held
