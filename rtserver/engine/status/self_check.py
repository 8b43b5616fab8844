"""What the vote on links and the self-check have found, for the status."""

import math
from collections.abc import Iterable
from statistics import median

from protocols.gnss.signals import SIGNALS, satellite_name
from rtserver.conditions.codes import Code
from rtserver.conditions.condition import Condition, Value
from rtserver.engine.group import Group
from rtserver.engine.self_check.scores import NO_CHECKS, Tally
from rtserver.engine.status.records import CheckScores, SelfCheckStatus


def self_check_status(seats: Iterable[tuple[Group, int]]) -> SelfCheckStatus:
    """Of these stations together, each given by its group and its row there."""
    recent = NO_CHECKS
    total = NO_CHECKS
    for group, row in seats:
        if station := group.self_check.stations.get(row):
            recent = recent.plus(station.scores.recent(group.network.now))
            total = total.plus(station.scores.total)
    return SelfCheckStatus(scores_of(recent), scores_of(total), total)


def scores_of(tally: Tally) -> CheckScores | None:
    """Less than half a check is one that has faded, and says nothing of the present."""
    if tally.checks < 0.5:
        return None
    return CheckScores(
        checks=round(tally.checks),
        right=round(tally.right / tally.checks, 4),
        wrong=round(tally.wrong / tally.checks, 4),
        base_right=round(tally.base_right / tally.checks, 4),
        base_wrong=round(tally.base_wrong / tally.checks, 4),
        error=round(math.sqrt(tally.squares / tally.measured), 4) if tally.measured else None,
    )


def checked_conditions(name: str, group: Group, row: int) -> list[Condition]:
    """The gravest first."""
    found = []
    if group.self_check.is_faulty(row):
        found.append(_phases_off(name, group, row))
    if outvoted := group.network.vote.outvoted_satellites(row):
        found.append(Condition(Code.LINKS_OUTVOTED, name, {"satellites": _names(outvoted)}))
    if outvoted := group.network.outvoted_codes(row):
        found.append(Condition(Code.CODES_OUTVOTED, name, {"satellites": _names(outvoted)}))
    return found


def _phases_off(name: str, group: Group, row: int) -> Condition:
    station = group.self_check.stations[row]
    offsets = station.offsets
    if station.disputed:  # The fault may be a neighbour's, so this station is not told to mend anything.
        return Condition(Code.CORRECTIONS_DISPUTED, name, {"satellites": _names(station.disputed)})
    if not offsets.faults:
        return Condition(Code.PHASES_OFF, name, {"satellites": _names(offsets.satellites())})
    signals = sorted({fault.signal for fault in offsets.faults})
    values: dict[str, Value] = {
        "signals": tuple(dict.fromkeys(f"L{SIGNALS[signal].code}" for signal in signals)),
        "cycles": median(abs(fault.cycles) for fault in offsets.faults),
        "satellites": _names(fault.satellite for fault in offsets.faults),
        "mended": all(fault.mended for fault in offsets.faults),
    }
    return Condition(Code.FRACTION_OF_A_CYCLE, name, values)


def _names(satellites: Iterable[int]) -> tuple[str, ...]:
    return tuple(map(satellite_name, sorted(set(satellites))))
