"""Finds the conditions of an engine's stations and groups."""

import math

from filters.integrity.base_health import LONGEST_UNFIXED
from filters.integrity.position_watch.standing import Role
from filters.network.schedule import FEWEST_SATELLITES
from filters.network.tables import LONGEST_GAP
from filters.network.witnesses import are_several_witnesses
from protocols.gnss.time import MINUTE, SECOND
from rtserver.conditions.codes import Code, Severity
from rtserver.conditions.condition import Condition
from rtserver.engine.group import DISAGREEMENT, HELD_DISAGREE, TOO_FEW, Group
from rtserver.engine.status.parts import EngineParts, Seat
from rtserver.engine.status.self_check import checked_conditions
from rtserver.engine.synchronisation import AHEAD, BETWEEN, StationTiming

_REMEMBERED = 10 * MINUTE  # for which an internal error is an alarm
_FAR_AHEAD = 3 * MINUTE  # such epochs are dropped before their time comes
# The reasons for distrust that have a remedy. Any other is Code.DISTRUSTED.
_DISTRUST = {
    DISAGREEMENT: Code.COORDINATES_DISAGREE,
    HELD_DISAGREE: Code.HELD_STATIONS_DISAGREE,
    TOO_FEW: Code.TOO_FEW_SATELLITES,
}


def group_conditions(engine: EngineParts, group: Group) -> list[Condition]:
    found = []
    if distrust := group.state and group.state.distrust:
        found.append(Condition(_DISTRUST.get(distrust, Code.DISTRUSTED), group.name, {"reason": distrust}))
    failure = engine.groups.failures.get(group.name)
    if failure and abs((engine.time or 0) - failure.time) < _REMEMBERED:
        found.append(Condition(Code.ESTIMATOR_RESTARTED, group.name, {"error": failure.error}))
    return found


def station_conditions(name: str, seat: Seat | None, reason: Condition | None) -> list[Condition]:
    """Its `reason` for not serving, and what is amiss whether it serves or not."""
    found = [reason] if reason else []
    # A reason that is an alarm either holds the shift already, or makes it meaningless.
    has_alarm = reason is not None and reason.severity is Severity.ALARM
    if seat and not has_alarm and seat.group.network.watch.verdict(seat.row).alarm:
        found.append(_misplaced(name, seat))
    if seat and (not has_alarm or (reason and reason.code is Code.MOST_LINKS_OUTVOTED)):
        found += checked_conditions(name, seat.group, seat.row)
    return found


def statement_conditions(engine: EngineParts, name: str) -> list[Condition]:
    """Of a stream that states another position than it did, and than the one in use."""
    entry = engine.registry.entries.get(name)
    if not (entry and entry.other and entry.point):
        return []
    given = engine.registry.role(name) is not Role.SURVEYED
    return [
        Condition(Code.OTHER_POSITION, name, {"metres": math.dist(entry.other, entry.point), "given": given})
    ]


def ephemeris_conditions(engine: EngineParts, source: str) -> list[Condition]:
    """Of a station, or of "", which is all the sources of ephemerides alone."""
    if not (satellites := engine.ephemerides.outvoted(source)):
        return []
    code = Code.EPHEMERIDES_OUTVOTED if source else Code.EPHEMERIS_SOURCE_OUTVOTED
    return [Condition(code, source, {"count": len(satellites)})]


def is_faulty(engine: EngineParts, name: str, seat: Seat | None, reason: Condition | None) -> bool:
    """Whether the station's own stream would mislead a rover."""
    if seat and seat.group.self_check.is_faulty(seat.row):
        return True
    if reason is None:
        return False
    if seat is None and (last := engine.registry.record.last(name)) and last.standing == "aside":
        return True
    if reason.code is Code.UNFIXED and seat and not _can_blame(seat.group):
        return False  # Where nobody can be blamed, its own stream is as good a fallback as any.
    return reason.entry.faulty or engine.self_survey.withholds(name)


def _can_blame(group: Group) -> bool:
    majority = group.state is not None and are_several_witnesses(group.state.stations)
    return majority and not group.network.watch.deadlock


def why_not_serving(
    engine: EngineParts, name: str, seat: Seat | None, pace: StationTiming
) -> Condition | None:
    """The first obstacle on the way from a station's stream to the corrections; None if it serves."""
    if reason := _undelivered(engine, name, pace):
        return reason
    if seat is None:
        # With a position and no seat, the network has started afresh without it.
        return Condition(Code.ABSENT if engine.registry.entry(name).point else Code.NO_POSITION, name)
    # This comes before the position watch, which may take noise for a move.
    if reason := _unusable(engine, name, seat):
        return reason
    if engine.self_survey.withholds(name):
        return _unsurveyed(engine, name, seat.group)
    network = seat.group.network
    if network.watch.verdict(seat.row).aside:
        return Condition(Code.SET_ASIDE, name, {"reason": _misplaced(name, seat)})
    if network.vote.voters["outvoted"][seat.row]:
        return Condition(Code.MOST_LINKS_OUTVOTED, name)
    served = network.links.receivers["served"]
    unfixed = network.now - served[seat.row]
    if unfixed > LONGEST_UNFIXED and served.max() == network.now:
        return Condition(Code.UNFIXED, name, {"minutes": unfixed / 60})
    return None if seat.levelled else Condition(Code.NOT_FIXED_YET, name)


def _undelivered(engine: EngineParts, name: str, pace: StationTiming) -> Condition | None:
    """What keeps a station's epochs from the network."""
    if pace.last - (engine.time or pace.last) > _FAR_AHEAD and pace.dropped[AHEAD] > 2:
        return Condition(Code.FAR_AHEAD, name)
    if not pace.taken and name in engine.streams and engine.streams[name].decoder.undated:
        return Condition(Code.UNDATED, name)
    if pace.late > 2:
        return Condition(Code.LATE, name, {"seconds": pace.delay / SECOND})
    if pace.taken:
        return None
    if pace.dropped[AHEAD] > 2 or pace.waiting > 2:
        return Condition(Code.AHEAD, name)
    if pace.dropped[BETWEEN] > 10:
        return Condition(Code.BETWEEN_SECONDS, name)
    return Condition(Code.NO_OBSERVATIONS, name)


def _unusable(engine: EngineParts, name: str, seat: Seat) -> Condition | None:
    """What is wrong with a station's observations."""
    network = seat.group.network
    receiver = network.links.receivers[seat.row]
    now = ((engine.time or 0) - (network.start or 0)) / SECOND
    silence = now - receiver["seen"]
    if silence > min(3 * receiver["interval"] + 5, LONGEST_GAP):
        return Condition(Code.SILENT, name, {"seconds": min(silence, now)})
    if receiver["gross"] > receiver["satellites"]:
        return Condition(Code.CODES_DO_NOT_FIT, name)
    if not seat.levelled and network.erratic[seat.row]:
        return Condition(Code.ERRATIC, name, {"cause": seat.group.screening.commonest(seat.row)})
    if receiver["satellites"] >= FEWEST_SATELLITES or seat.levelled:
        return None
    if receiver["satellites"]:
        return Condition(Code.FEW_SATELLITES, name, {"count": int(receiver["satellites"])})
    if not engine.sky.table["usable"].any():
        return Condition(Code.NO_EPHEMERIDES, name)
    tracks_one_band = network.links.tracks["live"][seat.row].any()
    return Condition(Code.SINGLE_BAND if tracks_one_band else Code.NO_SATELLITES, name)


def _unsurveyed(engine: EngineParts, name: str, group: Group) -> Condition:
    survey = engine.self_survey
    if all(map(survey.withholds, group.rows)):
        seated = {station for other in engine.groups.all for station in other.rows}
        if absent := survey.hold - seated:
            return Condition(Code.AWAITING_HELD_STATION, name, {"held": tuple(sorted(absent))})
        return Condition(Code.NO_HELD_STATION, name)
    progress = engine.registry.entry(name).progress
    return Condition(Code.SURVEYING, name, {"progress": progress})


def _misplaced(name: str, seat: Seat) -> Condition:
    """What the position watch has against a station for which it has raised its alarm."""
    watched = seat.group.network.watch.stations[seat.row]
    east, north, up = (100 * watched["shift"]).tolist()
    if math.isnan(east):
        return Condition(Code.OUTVOTED, name)
    if watched["paired"]:
        code = Code.ONE_OF_TWO_MOVED
    elif abs(up) > 2 * math.hypot(east, north):
        code = Code.WRONG_HEIGHT
    else:
        code = Code.MOVED
    uncalibrated = bool(watched["uncalibrated"])
    values = {"east_cm": east, "north_cm": north, "up_cm": up, "uncalibrated": uncalibrated}
    values |= dict(
        zip(("east_sigma", "north_sigma", "up_sigma"), (100 * watched["sigma"]).tolist(), strict=True)
    )
    return Condition(code, name, values)
