"""The service's snapshot as Prometheus metrics. No label names a rover or a user."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from rtserver.engine.status.records import EngineStatus, SelfCheckStatus, StationStatus
from rtserver.monitoring.snapshot import Snapshot

# Field in the snapshot, name of the metric, and its help. A name that ends in _total is a counter.
_SERVICE = (
    ("healthy", "healthy", "1 while rovers are served."),
    ("uptime", "uptime_seconds", "Time since the start."),
    ("compiled", "compiled_ratio", "How far the start has come, from 0 to 1."),
    ("delay", "epoch_delay_seconds", "From an epoch's last byte in to its corrections out."),
)
_COUNTS = (
    ("clients", "clients", "Clients connected now."),
    ("connections", "connections_total", "Connections accepted."),
    ("bytes_sent", "sent_bytes_total", "Bytes sent to clients."),
    ("states", "states_total", "Network states made or received."),
)
_STATION = (
    ("serving", "station_serving", "1 while the station adds to the corrections."),
    ("delay", "station_delay_seconds", "How late its epochs arrive."),
    ("satellites", "station_satellites", "Satellites that it tracks."),
    ("fixed", "station_fixed_satellites", "Satellites whose ambiguities are fixed."),
    ("epochs", "station_epochs_total", "Epochs taken from it."),
)
_SURVEY = (("progress", "station_survey_progress", "Of its self-survey, from 0 to 1."),)
_GROUP = (
    ("serving", "group_serving_stations", "Stations that serve in the group."),
    ("distrusted", "group_distrusted", "1 while no rover is served from it."),
    ("restarts", "group_restarts_total", "Times that it started afresh."),
)
_CHECKED = (
    ("error", "check_error_meters", "Measured error of the stream at stations that are left out."),
    ("right", "check_right_ratio", "Share of the checks with a right fix on that stream."),
    ("wrong", "check_wrong_ratio", "Share with a wrong fix."),
    ("base_right", "check_base_right_ratio", "Share with a right fix on the nearest real base."),
    ("base_wrong", "check_base_wrong_ratio", "Share with a wrong fix on that base."),
    ("checks", "checks", "How many checks those shares are of."),
)
_REGION = (("age", "state_age_seconds", "Time since the last network state."),)
_SOURCE = (
    ("connected", "source_connected", "1 while the source is connected."),
    ("age", "source_age_seconds", "Time since its last data."),
    ("bytes", "source_bytes_total", "Bytes received."),
    ("connections", "source_connections_total", "Connections made."),
)


def _family(name: str, text: str, labels: tuple[str, ...], samples: Iterable[tuple[Any, Any]]) -> Metric:
    """A sample is its label, or a tuple of labels, and a value. Those without a value are left out."""
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    family = kind(f"rtserver_{name}", text, labels=labels)
    for key, value in samples:
        if value is not None:
            family.add_metric(key if isinstance(key, tuple) else (key,), float(value))
    return family


def _table(rows: Iterable[tuple[str, str, str]], label: str, items: Mapping[str, Any]) -> Iterator[Metric]:
    for key, name, text in rows:
        yield _family(name, text, (label,), ((item, getattr(status, key)) for item, status in items.items()))


def _axes(vectors: Mapping[str, Iterable[float | None] | None]) -> Iterator[tuple[Any, Any]]:
    """The samples of each station's vector east, north and up."""
    for name, vector in vectors.items():
        for axis, value in zip("enu", vector or (), strict=False):
            yield (name, axis), value


class Metrics(Collector):
    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot

    def collect(self) -> Iterator[Metric]:
        if self._snapshot.engine:
            yield from _self_check(self._snapshot.engine)
        yield from _service(self._snapshot)
        yield from _network(self._snapshot)
        yield from _stations(self._snapshot.stations)


def _self_check(engine: EngineStatus) -> Iterator[Metric]:
    yield from _scores("", (), {(): engine.self_check})
    yield from _scores("group_", ("group",), {(group.name,): group.self_check for group in engine.groups})
    yield from _scores("station_", ("station",), {(n,): s.self_check for n, s in engine.stations.items()})


def _scores(prefix: str, labels: tuple[str, ...], checked: Mapping[Any, SelfCheckStatus]) -> Iterator[Metric]:
    """What is not known has no sample."""
    known = {
        (*subject, window): scores
        for subject, status in checked.items()
        for window, scores in (("recent", status.recent), ("total", status.total))
        if scores
    }
    for key, name, text in _CHECKED:
        samples = ((subject, getattr(scores, key)) for subject, scores in known.items())
        yield _family(prefix + name, text, (*labels, "window"), samples)


def _service(now: Snapshot) -> Iterator[Metric]:
    for key, name, text in _SERVICE:
        yield _family(name, text, (), [((), getattr(now, key))])
    for key, name, text in _COUNTS:
        yield _family(name, text, (), [((), getattr(now.counters, key))])
    yield from _table(_SOURCE, "source", now.sources)
    yield from _table(_REGION, "region", now.regions)
    yield _family("dropped_total", "Clients and data dropped.", ("reason",), now.dropped.items())
    rovers = Counter((rover["service"], rover["quality"]) for rover in now.rovers)
    yield _family("rovers", "Rovers, by the fix that they report.", ("service", "quality"), rovers.items())
    yield _family("alarms", "Open alarms.", (), [((), len(now.alarms))])
    age = now.saved_state.age if now.saved_state else None
    yield _family("saved_state_age_seconds", "Time since the state was saved.", (), [((), age)])


def _network(now: Snapshot) -> Iterator[Metric]:
    engine = now.engine
    satellites = engine.satellites if engine else {}
    yield _family("satellites", "Satellites served.", ("system",), satellites.items())
    index = engine.ionosphere.i95 if engine else None
    yield _family("ionosphere_i95_ppm", "The ionosphere index of the last hour.", (), [((), index)])
    groups = engine.groups if engine else []
    yield from _table(_GROUP, "group", {group.name: group for group in groups})


def _stations(stations: Mapping[str, StationStatus]) -> Iterator[Metric]:
    yield from _table(_STATION, "station", stations)
    shifts = _axes({name: station.shift for name, station in stations.items()})
    yield _family("station_shift_meters", "Offset from its stated position.", ("station", "axis"), shifts)
    drops = (((name, why), count) for name, s in stations.items() for why, count in s.dropped.items())
    yield _family("station_dropped_total", "Data passed over.", ("station", "reason"), drops)
    surveys = {name: station.survey for name, station in stations.items() if station.survey}
    yield from _table(_SURVEY, "station", surveys)
    sigmas = _axes({name: survey.sigma for name, survey in surveys.items()})
    yield _family("station_survey_sigma_meters", "Of its self-survey.", ("station", "axis"), sigmas)
    differing = ((name, bool(station.antenna_disagreement)) for name, station in stations.items())
    yield _family(
        "station_antenna_disagrees", "1 if list and stream name different ones.", ("station",), differing
    )
