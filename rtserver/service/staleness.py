"""An engine's status as it holds now.

The engine has no clock. When all the stations of a group stop, its time stops with them, and it goes on
describing their last epoch. Only the service knows how long ago that was.
"""

import math
from dataclasses import replace

from rtserver.caster.streams import Streams
from rtserver.conditions.codes import Code
from rtserver.conditions.condition import Condition
from rtserver.engine.status.records import EngineStatus, StationStatus


def as_of_now(engine: EngineStatus, streams: Streams) -> EngineStatus:
    stalled = {
        name.partition(".")[2]: region.liveness.age
        for name, region in streams.regions.items()
        if not region.liveness.fresh and math.isfinite(region.liveness.age)
    }
    silences = {}
    for name, station in engine.stations.items():
        relay = streams.relays.get(name)
        if relay and not relay.liveness.fresh and math.isfinite(relay.liveness.age):
            silences[name] = relay.liveness.age
        elif station.serving and station.group in stalled:
            silences[name] = stalled[station.group]
    if not silences:
        return engine
    silent = {name: _silent(name, engine.stations[name], seconds) for name, seconds in silences.items()}
    stations = engine.stations | silent
    groups = []
    for group in engine.groups:
        serving = min(
            group.serving, sum(stations[name].serving for name in group.stations if name in stations)
        )
        groups.append(replace(group, serving=serving, satellites=group.satellites if serving else 0))
    served = any(group.serving for group in groups)
    former = {reason.key for name in silent if (reason := engine.stations[name].reason)}
    conditions = [condition for condition in engine.conditions if condition.key not in former]
    return replace(
        engine,
        stations=stations,
        groups=groups,
        satellites=engine.satellites if served else dict.fromkeys(engine.satellites, 0),
        conditions=conditions + [station.reason for station in silent.values() if station.reason],
    )


def _silent(name: str, station: StationStatus, seconds: float) -> StationStatus:
    """An alarm stays its reason, since silence does not mend it."""
    keeps_reason = station.reason is not None and station.reason is station.alarm
    reason = station.reason if keeps_reason else Condition(Code.SILENT, name, {"seconds": seconds})
    return replace(station, serving=False, reason=reason, satellites=0, fixed=0)
