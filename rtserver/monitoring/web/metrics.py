"""The service's snapshot as Prometheus metrics. No label names a rover or a user."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

# Key in the snapshot, name of the metric, and its help. A name that ends in _total is a counter.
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
        yield _family(name, text, (label,), ((item, facts.get(key)) for item, facts in items.items()))


class Metrics(Collector):
    def __init__(self, snapshot: Mapping[str, Any]) -> None:
        self._snapshot = snapshot

    def collect(self) -> Iterator[Metric]:
        now = self._snapshot
        engine = self._snapshot["engine"]
        stations = engine.get("stations", {})
        for key, name, text in _SERVICE:
            yield _family(name, text, (), [((), now.get(key))])
        for key, name, text in _COUNTS:
            yield _family(name, text, (), [((), now["counters"].get(key))])
        yield from _table(_STATION, "station", stations)
        yield from _table(_SOURCE, "source", now["sources"])
        yield from _table(
            [("age", "state_age_seconds", "Time since the last network state.")], "region", now["regions"]
        )
        shifts = (
            ((name, axis), m)
            for name, s in stations.items()
            for axis, m in zip("enu", s.get("shift") or (), strict=False)
        )
        yield _family("station_shift_meters", "Offset from its stated position.", ("station", "axis"), shifts)
        drops = (((name, why), count) for name, s in stations.items() for why, count in s["dropped"].items())
        yield _family("station_dropped_total", "Data passed over.", ("station", "reason"), drops)
        yield _family("dropped_total", "Clients and data dropped.", ("reason",), now["dropped"].items())
        yield _family("satellites", "Satellites served.", ("system",), engine.get("satellites", {}).items())
        rovers = Counter((rover["service"], rover["quality"]) for rover in now["rovers"])
        yield _family(
            "rovers", "Rovers, by the fix that they report.", ("service", "quality"), rovers.items()
        )
        yield _family("alarms", "Open alarms.", (), [((), len(now["alarms"]))])
        yield from _network(now)


def _network(now: Mapping[str, Any]) -> Iterator[Metric]:
    engine = now["engine"]
    index = (engine.get("ionosphere") or {}).get("i95")
    yield _family("ionosphere_i95_ppm", "The ionosphere index of the last hour.", (), [((), index)])
    groups = {g["name"]: g | {"distrusted": bool(g["distrust"])} for g in engine.get("groups", ())}
    yield from _table(_GROUP, "group", groups)
    stations = engine.get("stations", {})
    yield from _table(
        _SURVEY, "station", {name: s["survey"] for name, s in stations.items() if s.get("survey")}
    )
    sigmas = (
        ((name, axis), sigma)
        for name, s in stations.items()
        for axis, sigma in zip("enu", (s.get("survey") or {}).get("sigma") or (), strict=False)
    )
    yield _family("station_survey_sigma_meters", "Of its self-survey.", ("station", "axis"), sigmas)
    differing = ((name, bool(s.get("antenna_disagreement"))) for name, s in stations.items())
    yield _family(
        "station_antenna_disagrees", "1 if list and stream name different ones.", ("station",), differing
    )
    age = now.get("saved_state", {}).get("age")
    yield _family("saved_state_age_seconds", "Time since the state was saved.", (), [((), age)])
