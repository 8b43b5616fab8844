"""What an operator wants to know of an engine, as plain values."""

import math
from collections import Counter
from typing import Any, Protocol

import numpy as np

from filters.models.sky import Sky
from filters.network.network import Network
from filters.network.tables import CAUSES, LONGEST_GAP
from protocols.gnss.signals import MODELLED_SYSTEMS, PER_SYSTEM, SYSTEMS, satellite_name
from protocols.gnss.time import SECOND, to_text
from rtserver.engine.dating import DatedStream
from rtserver.engine.screening_counts import ScreeningCounts
from rtserver.engine.station_registry import RegisteredStation, StationRegistry
from rtserver.engine.synchronisation import AHEAD, BETWEEN, EpochSynchroniser, StationTiming

_PATIENCE = 1800.0  # s for which a station may stay float while others serve


class EngineParts(Protocol):
    time: int | None
    refused: Counter[str]
    sky: Sky
    network: Network
    registry: StationRegistry
    synchroniser: EpochSynchroniser
    streams: dict[str, DatedStream]
    screening: ScreeningCounts


def _number(value: float, digits: int = 4) -> float | None:
    return round(float(value), digits) if math.isfinite(value) else None


def _undelivered(pace: StationTiming) -> str:
    if pace.late > 2:
        return f"its epochs come {pace.delay / SECOND:.1f} s after the others': raise the deadline"
    if pace.taken:
        return ""
    if pace.dropped[AHEAD] > 2 or pace.waiting > 2:
        return "its epochs are dated ahead of the others': check that its stream is of the same time"
    if pace.dropped[BETWEEN] > 10:
        return "its epochs are not on whole seconds: set the receiver to steer its clock"
    return "no observations yet"


def _reason(
    engine: EngineParts, entry: RegisteredStation, pace: StationTiming, levelled: int
) -> tuple[str, bool]:
    """Why a station does not serve, and whether that is its own fault."""
    if reason := _undelivered(pace):
        return reason, False
    if entry.row is None:
        return "no position: its stream has no 1005 or 1006, so list it in the stations file", True
    receiver = engine.network.links.receivers[entry.row]
    silence = engine.network.now - receiver["seen"]
    if silence > min(3 * receiver["interval"] + 5, LONGEST_GAP):
        return f"no epoch in time for {min(silence, engine.network.now):.0f} s", False
    if receiver["gross"] > receiver["satellites"]:
        return "its codes do not fit its position: check the coordinates", True
    # Before the watch, which may take noise for a move.
    if not levelled and (cause := engine.screening.commonest(entry.row, receiver["satellites"])):
        return f"its observations are erratic (again and again a {cause}): check antenna and receiver", True
    verdict = engine.network.watch.verdict(entry.row)
    if verdict.aside:
        return f"set aside: {verdict.reason}", True
    if receiver["satellites"] == 0:
        unknown = not engine.sky.table["usable"].any()
        return (
            "no ephemerides: add a source or a navigation file" if unknown else "no satellite on two bands",
            False,
        )
    unfixed = engine.network.now - receiver["served"]
    if unfixed > _PATIENCE and engine.network.links.receivers["served"].max() == engine.network.now:
        return (
            f"no baseline to it has fixed for {unfixed / 60:.0f} minutes: check its phases and position",
            True,
        )
    return "" if levelled else "no baseline to it has fixed yet", False


def _station(engine: EngineParts, name: str, tracked: int, levelled: int) -> dict[str, Any]:
    entry, pace = (
        engine.registry.entries.get(name) or RegisteredStation(),
        engine.synchroniser.timings.get(name) or StationTiming(),
    )
    reason, faulty = _reason(engine, entry, pace, levelled)
    decoder = engine.streams[name].decoder if name in engine.streams else None
    if decoder and decoder.undated and not pace.taken:
        reason = "its stream is not of today and does not tell its week: add ephemerides, or give the date"
    point = entry.point or (entry.position.reference_point if entry.position else None)
    facts: dict[str, Any] = {
        "position": list(point) if point else None,
        "serving": not reason,
        "faulty": faulty,
        "reason": reason,
        "alarm": reason if faulty else "",
        "shift": None,
        "antenna": entry.antenna,
        "calibrated": entry.calibrated,
        "antenna_disagreement": entry.disagreement,
        "receiver": entry.equipment.receiver,
        "epochs": pace.taken,
        "interval": pace.interval / SECOND,
        "delay": round(pace.delay / SECOND, 3),
        "satellites": tracked,
        "fixed": levelled,
        "dropped": dict(pace.dropped + decoder.dropped if decoder else pace.dropped),
    }
    if entry.row is not None:
        receiver = engine.network.links.receivers[entry.row]
        noise = receiver["noise"][receiver["noise"]["code_samples"].argmax()]
        facts["dropped"] |= {
            cause: n for cause, n in zip(CAUSES, receiver["counts"].tolist(), strict=True) if n
        }
        verdict = engine.network.watch.verdict(entry.row)
        facts["shift"], facts["shift_sigma"] = (v and [_number(x) for x in v] for v in verdict[:2])
        facts["alarm"] = facts["alarm"] or verdict.reason
        facts["code_noise"] = _number(math.sqrt(noise["code"]))
        facts["phase_noise"] = _number(math.sqrt(noise["phase"]))
    return facts


def _baselines(engine: EngineParts) -> list[dict[str, Any]]:
    graph, names = engine.network.graph, engine.registry.names
    high, fixed = graph.baselines["high"].tolist(), graph.baselines["high_fixed"].tolist()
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
        for (a, b), row in sorted(engine.network.edge_rows.items())
    ]


def describe(engine: EngineParts) -> dict[str, Any]:
    tracks, visible = engine.network.links.tracks, engine.network.visible
    tracked, levelled = (tracks[flag][:, visible].sum(axis=1).tolist() for flag in ("live", "valued"))
    stations = {}
    for name in sorted({*engine.registry.entries, *engine.synchroniser.timings, *engine.streams} - {""}):
        row = engine.registry.entries[name].row if name in engine.registry.entries else None
        stations[name] = _station(engine, name, *((0, 0) if row is None else (tracked[row], levelled[row])))
    served = visible[tracks["valued"][:, visible].any(axis=0)]
    return {
        "time": None if engine.time is None else to_text(engine.time),
        "stations": stations,
        "baselines": _baselines(engine),
        "satellites": dict(zip(SYSTEMS, np.bincount(served // PER_SYSTEM).tolist(), strict=False)),
        "unusable": {satellite_name(number): reason for number, reason in engine.sky.unusable().items()},
        "refused_ephemerides": dict(engine.refused + engine.sky.dropped),
        "alarms": [
            {"station": name, "text": facts["alarm"]} for name, facts in stations.items() if facts["alarm"]
        ],
    }
