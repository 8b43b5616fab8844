"""Gathers an engine's status from its parts. It changes nothing in them."""

import math
from dataclasses import replace

import numpy as np

from filters.integrity.ionosphere_index import outlook
from filters.network.tables import CAUSES
from filters.network.witnesses import witness_labels
from protocols.gnss.ephemeris import Vector
from protocols.gnss.signals import MODELLED_SYSTEMS, PER_SYSTEM, SYSTEMS, satellite_name
from protocols.gnss.time import SECOND
from rtserver.conditions.condition import Condition, alarms_among
from rtserver.conditions.wording import sentence
from rtserver.engine.group import Group
from rtserver.engine.station_registry import RegisteredStation
from rtserver.engine.status.findings import (
    ephemeris_conditions,
    group_conditions,
    is_faulty,
    statement_conditions,
    station_conditions,
    why_not_serving,
)
from rtserver.engine.status.parts import EngineParts, Seat, station_seats
from rtserver.engine.status.records import (
    BaselineStatus,
    EngineStatus,
    GroupStatus,
    IonosphereStatus,
    StationStatus,
    SurveyStatus,
)
from rtserver.engine.status.self_check import self_check_status
from rtserver.engine.synchronisation import StationTiming


def gather_status(engine: EngineParts) -> EngineStatus:
    groups = [*engine.groups.all, *engine.groups.leaving]
    seats = station_seats(engine.groups)
    conditions = [found for group in engine.groups.all for found in group_conditions(engine, group)]
    conditions += ephemeris_conditions(engine, "")
    stations = {}
    for name in sorted({*engine.registry.entries, *engine.synchroniser.timings, *engine.streams} - {""}):
        stations[name], own_conditions = _station(engine, name, seats.get(name))
        conditions += own_conditions
    served = np.array(sorted(set[int]().union(*map(_served_satellites, groups))), np.int64)
    return EngineStatus(
        time=engine.time,
        stations=stations,
        groups=[_group(engine, group) for group in groups],
        baselines=[baseline for group in engine.groups.all for baseline in _baselines(group)],
        ionosphere=IonosphereStatus(**outlook(group.ionosphere for group in engine.groups.all)),
        satellites=dict(zip(SYSTEMS, np.bincount(served // PER_SYSTEM).tolist(), strict=False)),
        unusable={satellite_name(number): reason for number, reason in engine.sky.unusable().items()},
        refused_ephemerides=dict(engine.ephemerides.refused + engine.sky.dropped),
        restart=engine.restart.note,
        self_check=self_check_status((seat.group, seat.row) for seat in seats.values()),
        conditions=conditions,
    )


def _station(engine: EngineParts, name: str, seat: Seat | None) -> tuple[StationStatus, list[Condition]]:
    entry = engine.registry.entries.get(name) or RegisteredStation()
    pace = engine.synchroniser.timings.get(name) or StationTiming()
    decoder = engine.streams[name].decoder if name in engine.streams else None
    reason = why_not_serving(engine, name, seat, pace)
    conditions = station_conditions(name, seat, reason) + ephemeris_conditions(engine, name)
    notices = statement_conditions(engine, name)
    conditions += notices
    survey = engine.self_survey.facts(name)
    status = StationStatus(
        position=entry.point or (entry.position.reference_point if entry.position else None),
        group=seat.group.name if seat else None,
        serving=reason is None,
        faulty=is_faulty(engine, name, seat, reason),
        surveying=engine.self_survey.withholds(name),
        reason=reason,
        alarm=next(iter(alarms_among(conditions)), None),
        notes=[*(decoder.notes if decoder else ()), *map(sentence, notices)],
        shift=None,
        survey=SurveyStatus(**survey) if survey else None,
        antenna=entry.antenna,
        calibrated=entry.calibrated,
        antenna_disagreement=entry.disagreement,
        receiver=entry.equipment.receiver,
        epochs=pace.taken,
        interval=pace.interval / SECOND,
        delay=round(pace.delay / SECOND, 3),
        satellites=seat.tracked if seat else 0,
        fixed=seat.levelled if seat else 0,
        dropped=dict(pace.dropped + decoder.dropped if decoder else pace.dropped),
    )
    return _with_measurements(status, seat) if seat else status, conditions


def _with_measurements(status: StationStatus, seat: Seat) -> StationStatus:
    """Adds what the station's group has measured of it."""
    network = seat.group.network
    receiver = network.links.receivers[seat.row]
    noise = receiver["noise"][receiver["noise"]["code_samples"].argmax()]
    counts = zip(CAUSES, receiver["counts"].tolist(), strict=True)
    verdict = network.watch.verdict(seat.row)
    return replace(
        status,
        dropped=status.dropped | {cause: count for cause, count in counts if count},
        self_check=self_check_status([(seat.group, seat.row)]),
        shift=_vector(verdict.shift),
        shift_sigma=_vector(verdict.sigma),
        code_noise=_metres(math.sqrt(noise["code"])),
        phase_noise=_metres(math.sqrt(noise["phase"])),
    )


def _metres(value: float) -> float | None:
    return round(float(value), 4) if math.isfinite(value) else None


def _vector(vector: Vector | None) -> list[float | None] | None:
    return None if vector is None else [_metres(part) for part in vector]


def _served_satellites(group: Group) -> set[int]:
    visible = group.network.visible
    return set(visible[group.network.links.tracks["valued"][:, visible].any(axis=0)].tolist())


def _witnesses(group: Group) -> int:
    if group.state is None:
        return 0
    stations = group.state.stations
    return len(np.unique(witness_labels(stations["position"][stations["serving"]])))


def _group(engine: EngineParts, group: Group) -> GroupStatus:
    failure = engine.groups.failures.get(group.name)
    return GroupStatus(
        name=group.name,
        stations=sorted(group.rows),
        serving=len(group.serving()),
        witnesses=_witnesses(group),
        satellites=len(_served_satellites(group)),
        unwatched_satellites=group.network.watch.left_out(),
        distrust=group.state.distrust if group.state else "",
        merging=group in engine.groups.leaving,
        restarts=failure.total if failure else 0,
        self_check=self_check_status((group, row) for row in group.rows.values()),
    )


def _baselines(group: Group) -> list[BaselineStatus]:
    graph = group.network.graph
    high = graph.baselines["high"].tolist()
    fixed = graph.baselines["high_fixed"].tolist()
    lengths = graph.edges["length"].tolist()
    baselines = []
    for (a, b), row in sorted(group.network.edge_rows.items()):
        shares = {
            SYSTEMS[system]: round(fixed[row][system] / high[row][system], 4)
            for system in range(MODELLED_SYSTEMS)
            if high[row][system]
        }
        baselines.append(BaselineStatus([group.names[a], group.names[b]], round(lengths[row]), shares))
    return baselines
