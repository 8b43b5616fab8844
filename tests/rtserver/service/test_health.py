"""The service's snapshot, and the alarms that come of it."""

import json
import time
from types import SimpleNamespace

from prometheus_client import generate_latest

from harness.made_up_base import east, stream
from harness.made_up_status import engine_status, station_status
from harness.serving import Peers, configured, until
from rtserver.conditions.codes import Code
from rtserver.conditions.condition import Condition
from rtserver.config.options import Config
from rtserver.engine.engine import Engine
from rtserver.engine.status.records import SurveyStatus
from rtserver.monitoring.web.metrics import Metrics
from rtserver.products.rinex_archive import Archive
from rtserver.service import local_network, worker
from rtserver.service.core import Service
from rtserver.service.local_network import LocalNetwork
from rtserver.service.state_folder import StateFolder


def fail(*_):
    raise ZeroDivisionError


def test_the_status_the_metric_and_the_log_have_the_same_alarms(caplog):
    service = Service(Config())
    unfixed = Condition(Code.UNFIXED, "DELF", {"minutes": 31.2})
    service.health.note_engine(engine_status(conditions=[unfixed, Condition(Code.NOT_FIXED_YET, "ROVN")]))
    service.watch.look(0.0, 1.0)
    text = "no baseline to it has fixed for 31 minutes: check its phases and position"
    facts = service.health.snapshot().to_json()
    assert facts["alarms"] == [f"DELF: {text}"]
    assert facts["engine"]["alarms"] == [{"station": "DELF", "text": text}]
    assert b"rtserver_alarms 1.0" in generate_latest(Metrics(service.health.snapshot()))
    assert caplog.messages == [f"Alarm at DELF: {text}"]
    alarm, other = facts["conditions"]
    assert alarm.pop("since") == other["since"] is not None and other["severity"] == "info"
    assert alarm == {
        "code": "unfixed",
        "about": "station",
        "subject": "DELF",
        "severity": "alarm",
        "values": {"minutes": 31.2},
        "text": text,
    }


def test_the_json_has_every_released_key():
    service = Service(configured())
    assert service.health.snapshot().to_json()["engine"] == {}
    survey = SurveyStatus("held", 1.0, None, None)
    service.health.note_engine(engine_status(stations={"AAAA": station_status(survey=survey)}))
    facts = json.loads(json.dumps(service.health.snapshot().to_json(), allow_nan=False))
    station = facts["engine"]["stations"]["AAAA"]
    released = [
        (facts, "healthy problem regions sources rovers counters uptime engine delay dropped forwards"),
        (facts, "recording alarms compiled"),
        (facts["counters"], "connections clients bytes_sent states"),
        (facts["sources"]["AAAA"], "address connected problem bytes connections age healthy listeners"),
        (facts["engine"], "time stations groups baselines ionosphere satellites unusable restart alarms"),
        (facts["engine"], "refused_ephemerides"),
        (station, "position group serving faulty surveying reason alarm notes shift survey antenna"),
        (station, "calibrated antenna_disagreement receiver epochs interval delay satellites fixed dropped"),
        (station, "shift_sigma code_noise phase_noise"),
        (station["survey"], "state progress sigma moved"),
    ]
    assert [key for section, keys in released for key in keys.split() if key not in section] == []
    assert station["reason"] == station["alarm"] == "" and "saved_state" not in facts


def test_the_headline_says_what_most_stations_wait_for_whatever_their_figures():
    service = Service(Config())
    service.compilation.done = True
    reasons = [Condition(Code.NO_OBSERVATIONS, "A")]
    reasons += [Condition(Code.SURVEYING, name, {"progress": p}) for name, p in {"B": 0.4, "C": 0.5}.items()]
    stations = {reason.subject: station_status(reason=reason) for reason in reasons}
    service.health.note_engine(engine_status(stations=stations))
    problem = service.health.snapshot().to_json()["problem"]
    assert problem == "the network is warming up: it is being surveyed: 40% done"


def test_the_headline_says_so_when_no_station_has_been_heard():
    service = Service(configured())
    service.compilation.done = True
    assert service.health.snapshot().to_json()["problem"] == "no station has sent observations yet"


def test_a_base_has_time_to_send_its_position(caplog):
    service = Service(Config())
    service.health.note_engine(engine_status(conditions=[Condition(Code.NO_POSITION, "BARN")]))
    service.watch.look(0.0, 1.0)
    service.watch.look(10.0, 1.0)
    assert not caplog.messages
    service.watch.look(20.0, 1.0)
    (message,) = caplog.messages
    assert message.startswith("Alarm at BARN: no position")


async def test_an_internal_error_is_an_alarm_until_ten_minutes_have_passed_without_one(monkeypatch):
    clock = SimpleNamespace(monotonic=lambda: start + elapsed)
    start = time.monotonic()
    monkeypatch.setattr(worker, "time", clock)
    service = Service(Config())
    service.gate.open()
    alarms = {}
    async with service.worker:
        for elapsed, job in [(0, list), (1, fail), (500, fail), (1099, list), (1101, list), (2000, fail)]:
            await service.worker.attempt(job)
            alarms[elapsed] = service.health.snapshot().to_json()["alarms"]
    one, two = ([f"{count} internal errors in the engine: see the log"] for count in (1, 2))
    assert alarms == {0: [], 1: one, 500: two, 1099: two, 1101: [], 2000: one}


async def test_faults_of_the_archive_and_of_the_saver_are_told_as_alarms(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(Archive, "feed", fail)
    monkeypatch.setattr(Archive, "problem", "No space left on device")
    monkeypatch.setattr(Engine, "save", lambda _: "a state")
    monkeypatch.setattr(StateFolder, "write", fail)
    monkeypatch.setattr(local_network, "_SAVE_EVERY", 0.05)
    folders = {"archive": {"folder": tmp_path / "rinex"}, "network": {"state": tmp_path / "state"}}
    service = Service(configured(["AAAA"], web={"enabled": False}, **folders))
    network = LocalNetwork(service)
    service.gate.open()

    def failing():
        return {alarm.subject for alarm in service.health.snapshot().alarms} >= {"archive", "saved state"}

    async with service.running() as addresses, network.running(), Peers() as peers:
        base = await peers.base(addresses["caster"].port, "AAAA")
        base.send(stream(east(0), [0]))
        await until(failing)
        service.watch.look(time.monotonic(), 1.0)
        service.watch.look(time.monotonic() + 20, 1.0)
    told = "\n".join(message for message in caplog.messages if message.startswith("Alarm: "))
    assert "internal errors in the archive" in told and "internal errors in the saved state" in told
    assert f"cannot archive in {tmp_path / 'rinex'}: No space left on device" in told
