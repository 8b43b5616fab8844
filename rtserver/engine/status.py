"""What an operator wants to know of an engine, as plain values."""

import math
from collections import Counter
from typing import Any, NamedTuple, Protocol

import numpy as np

from filters.integrity.ionosphere_index import outlook
from filters.models.sky import Sky
from filters.network.schedule import FEWEST_SATELLITES
from filters.network.tables import CAUSES, LONGEST_GAP
from protocols.gnss.signals import MODELLED_SYSTEMS, PER_SYSTEM, SYSTEMS, satellite_name
from protocols.gnss.time import MINUTE, SECOND, to_text
from rtserver.engine.dating import DatedStream
from rtserver.engine.group import DISAGREEMENT, HELD_DISAGREE, TOO_FEW, Group
from rtserver.engine.groups import Groups
from rtserver.engine.latency_tiers import LatencyTiers
from rtserver.engine.restart import Restart
from rtserver.engine.self_survey import SelfSurvey
from rtserver.engine.station_registry import RegisteredStation, StationRegistry
from rtserver.engine.synchronisation import AHEAD, BETWEEN, StationTiming

_PATIENCE = 1800.0  # s for which a station may stay float while others serve
_REMEMBERED = 10 * MINUTE  # for which an internal error is an alarm
_AHEAD = "its epochs are dated ahead of the others': check that its stream is of the same time"
_FAR_AHEAD = 3 * MINUTE  # such epochs are dropped before their time comes
_REMEDIES = {
    DISAGREEMENT: "name a station whose coordinates are right in network.hold, and the others are surveyed",
    HELD_DISAGREE: "hold only one of them, or give them all in one frame",
    TOO_FEW: "see why the stations do not fix, and check their coordinates",
}


class EngineParts(Protocol):
    time: int | None
    refused: Counter[str]
    sky: Sky
    groups: Groups
    self_survey: SelfSurvey
    restart: Restart
    registry: StationRegistry
    synchroniser: LatencyTiers
    streams: dict[str, DatedStream]


class _Reason(NamedTuple):
    """Why a station does not serve."""

    text: str
    faulty: bool = False  # its own stream would mislead a rover too
    alarm: bool = False


class _Seat(NamedTuple):
    group: Group
    row: int
    tracked: int  # satellites
    levelled: int


def _number(value: float, digits: int = 4) -> float | None:
    return round(float(value), digits) if math.isfinite(value) else None


def _undelivered(pace: StationTiming) -> str:
    if pace.late > 2:
        return f"its epochs come {pace.delay / SECOND:.1f} s after the others': raise the deadline"
    if pace.taken:
        return ""
    if pace.dropped[AHEAD] > 2 or pace.waiting > 2:
        return _AHEAD
    if pace.dropped[BETWEEN] > 10:
        return "its epochs are not on whole seconds: set the receiver to steer its clock"
    return "no observations yet"


def _unusable(engine: EngineParts, seat: _Seat) -> _Reason | None:
    """What is wrong with a station's observations."""
    network = seat.group.network
    receiver = network.links.receivers[seat.row]
    now = ((engine.time or 0) - (network.start or 0)) / SECOND
    if (silence := now - receiver["seen"]) > min(3 * receiver["interval"] + 5, LONGEST_GAP):
        return _Reason(f"no epoch in time for {min(silence, now):.0f} s")
    if receiver["gross"] > receiver["satellites"]:
        return _Reason("its codes do not fit its position: check the coordinates and its clock", True, True)
    if not seat.levelled and network.erratic[seat.row]:
        cause = f"again and again a {seat.group.screening.commonest(seat.row)}"
        return _Reason(f"its observations are erratic ({cause}): check antenna and receiver", True, True)
    if receiver["satellites"] >= FEWEST_SATELLITES or seat.levelled:
        return None
    if receiver["satellites"]:
        return _Reason(
            f"only {receiver['satellites']} satellites on two bands: check its antenna and its sky"
        )
    if not engine.sky.table["usable"].any():
        return _Reason("no ephemerides: add a source or a navigation file")
    one_band = network.links.tracks["live"][seat.row].any()
    return _Reason(
        "no satellite on two bands: the network needs a dual-frequency receiver", alarm=bool(one_band)
    )


def _unsurveyed(engine: EngineParts, name: str, group: Group) -> _Reason:
    survey = engine.self_survey
    if all(map(survey.withholds, group.rows)):
        return _Reason("no held station is in its group: name one of the group in network.hold", True, True)
    progress = survey.stations[name].progress if name in survey.stations else 0.0
    return _Reason(f"it is being surveyed: {progress:.0%} done", faulty=True)


def _reason(engine: EngineParts, name: str, seat: _Seat | None, pace: StationTiming) -> _Reason:
    if pace.last - (engine.time or pace.last) > _FAR_AHEAD and pace.dropped[AHEAD] > 2:
        return _Reason(_AHEAD, alarm=True, faulty=True)
    if text := _undelivered(pace):
        return _Reason(text, faulty=engine.self_survey.withholds(name))
    if seat is None and engine.registry.entry(name).point:  # the network has started afresh without it
        return _Reason("no epoch in time", faulty=engine.self_survey.withholds(name))
    if seat is None:
        return _Reason(
            "no position: its stream has no 1005 or 1006, so list it in the stations file", True, True
        )
    # Before the watch, which may take noise for a move.
    if reason := _unusable(engine, seat):
        return reason._replace(faulty=reason.faulty or engine.self_survey.withholds(name))
    if engine.self_survey.withholds(name):
        return _unsurveyed(engine, name, seat.group)
    network = seat.group.network
    if (verdict := network.watch.verdict(seat.row)).aside:
        return _Reason(f"set aside: {verdict.reason}", True, True)
    served = network.links.receivers["served"]
    if (unfixed := network.now - served[seat.row]) > _PATIENCE and served.max() == network.now:
        text = f"no baseline to it has fixed for {unfixed / 60:.0f} minutes: check its phases and position"
        # Where nobody can be blamed, its own stream is as good a fallback as any.
        return _Reason(text, not network.watch.deadlock, True)
    return _Reason("" if seat.levelled else "no baseline to it has fixed yet")


def _station(engine: EngineParts, name: str, seat: _Seat | None) -> dict[str, Any]:
    entry = engine.registry.entries.get(name) or RegisteredStation()
    pace = engine.synchroniser.timings.get(name) or StationTiming()
    reason, faulty, alarm = _reason(engine, name, seat, pace)
    decoder = engine.streams[name].decoder if name in engine.streams else None
    if decoder and decoder.undated and not pace.taken:
        reason = "its stream is not of today and does not tell its week: add ephemerides, or give the date"
    point = entry.point or (entry.position.reference_point if entry.position else None)
    facts: dict[str, Any] = {
        "position": list(point) if point else None,
        "group": seat.group.name if seat else None,
        "serving": not reason,
        "faulty": faulty,
        "surveying": engine.self_survey.withholds(name),
        "reason": reason,
        "alarm": reason if alarm else "",
        "notes": list(decoder.notes) if decoder else [],
        "shift": None,
        "survey": engine.self_survey.facts(name),
        "antenna": entry.antenna,
        "calibrated": entry.calibrated,
        "antenna_disagreement": entry.disagreement,
        "receiver": entry.equipment.receiver,
        "epochs": pace.taken,
        "interval": pace.interval / SECOND,
        "delay": round(pace.delay / SECOND, 3),
        "satellites": seat.tracked if seat else 0,
        "fixed": seat.levelled if seat else 0,
        "dropped": dict(pace.dropped + decoder.dropped if decoder else pace.dropped),
    }
    if seat:
        receiver = seat.group.network.links.receivers[seat.row]
        noise = receiver["noise"][receiver["noise"]["code_samples"].argmax()]
        facts["dropped"] |= {
            cause: n for cause, n in zip(CAUSES, receiver["counts"].tolist(), strict=True) if n
        }
        verdict = seat.group.network.watch.verdict(seat.row)
        facts["shift"], facts["shift_sigma"] = (v and [_number(x) for x in v] for v in verdict[:2])
        facts["alarm"] = facts["alarm"] or verdict.reason
        facts["code_noise"] = _number(math.sqrt(noise["code"]))
        facts["phase_noise"] = _number(math.sqrt(noise["phase"]))
    return facts


def _seats(group: Group) -> dict[str, _Seat]:
    tracks = group.network.links.tracks
    visible = group.network.visible
    tracked, levelled = (tracks[flag][:, visible].sum(axis=1).tolist() for flag in ("live", "valued"))
    return {name: _Seat(group, row, tracked[row], levelled[row]) for name, row in group.rows.items()}


def _served(group: Group) -> set[int]:
    """Its satellites."""
    visible = group.network.visible
    return set(visible[group.network.links.tracks["valued"][:, visible].any(axis=0)].tolist())


def _group(engine: EngineParts, group: Group) -> dict[str, Any]:
    failure = engine.groups.failures.get(group.name)
    return {
        "name": group.name,
        "stations": sorted(group.rows),
        "serving": len(group.serving()),
        "satellites": len(_served(group)),
        "unwatched_satellites": group.network.watch.left_out(),
        "distrust": group.state.distrust if group.state else "",
        "merging": group in engine.groups.leaving,
        "restarts": failure.total if failure else 0,
    }


def _group_alarms(engine: EngineParts) -> list[str]:
    alarms = []
    for group in engine.groups.all:
        where = f"group {group.name}: " * bool(group.name)
        failure = engine.groups.failures.get(group.name)
        if distrust := group.state and group.state.distrust:
            alarms.append(f"{where}{distrust}, so rovers get their nearest station: {_REMEDIES[distrust]}")
        if failure and abs((engine.time or 0) - failure.time) < _REMEMBERED:
            alarms.append(f"{where}the estimator started afresh after an internal error ({failure.error})")
    return alarms


def _baselines(group: Group) -> list[dict[str, Any]]:
    graph = group.network.graph
    names = group.names
    high = graph.baselines["high"].tolist()
    fixed = graph.baselines["high_fixed"].tolist()
    lengths = graph.edges["length"].tolist()
    return [
        {
            "stations": [names[a], names[b]],
            "length": round(lengths[row]),
            # Of the links above 15° since the baseline was made, by system.
            "fixed": {
                SYSTEMS[system]: round(fixed[row][system] / high[row][system], 4)
                for system in range(MODELLED_SYSTEMS)
                if high[row][system]
            },
        }
        for (a, b), row in sorted(group.network.edge_rows.items())
    ]


def describe(engine: EngineParts) -> dict[str, Any]:
    groups = [*engine.groups.all, *engine.groups.leaving]
    seats = {name: seat for group in engine.groups.all for name, seat in _seats(group).items()}
    for group in engine.groups.leaving:  # a station is shown where it serves
        seats |= {
            name: seat for name, seat in _seats(group).items() if seat.levelled and not seats[name].levelled
        }
    names = sorted({*engine.registry.entries, *engine.synchroniser.timings, *engine.streams} - {""})
    stations = {name: _station(engine, name, seats.get(name)) for name in names}
    served = np.array(sorted(set[int]().union(*map(_served, groups))), np.int64)
    alarms = [("", text) for text in _group_alarms(engine)]
    alarms += [(name, facts["alarm"]) for name, facts in stations.items() if facts["alarm"]]
    return {
        "time": None if engine.time is None else to_text(engine.time),
        "stations": stations,
        "groups": [_group(engine, group) for group in groups],
        "baselines": [baseline for group in engine.groups.all for baseline in _baselines(group)],
        "ionosphere": outlook(group.ionosphere for group in engine.groups.all),
        "satellites": dict(zip(SYSTEMS, np.bincount(served // PER_SYSTEM).tolist(), strict=False)),
        "unusable": {satellite_name(number): reason for number, reason in engine.sky.unusable().items()},
        "refused_ephemerides": dict(engine.refused + engine.sky.dropped),
        "restart": engine.restart.note,
        "alarms": [{"station": name, "text": text} for name, text in alarms],
    }
