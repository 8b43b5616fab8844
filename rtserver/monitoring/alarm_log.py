"""The engine's alarms in the log: a line when one is raised or changes its cause, and one when it ends."""

import logging
import re
from collections.abc import Iterable, Mapping

_FIGURE = re.compile(r"[-+]?[\d.]+")
_OVER_AFTER = 30.0  # s without it, so that one that comes and goes does not fill the log

log = logging.getLogger(__name__)


class AlarmLog:
    def __init__(self) -> None:
        # By station: when it last had an alarm, and the causes that the log has of it.
        self._standing: dict[str, tuple[float, set[str]]] = {}

    def update(self, alarms: Iterable[Mapping[str, str]], now: float) -> None:
        """`alarms` are all that stand, as in the engine's status."""
        for alarm in alarms:
            station, cause = alarm["station"], _FIGURE.sub("", alarm["text"])
            told = self._standing[station][1] if station in self._standing else set()
            if cause not in told:
                log.warning("Alarm at %s: %s", station, alarm["text"])
            self._standing[station] = now, told | {cause}
        for station, (seen, _) in list(self._standing.items()):
            if now - seen >= _OVER_AFTER:
                log.info("The alarm at %s is over", station)
                del self._standing[station]
