import logging

from prometheus_client import generate_latest

from harness.serving import configured
from rtserver.config.options import Config
from rtserver.monitoring.alarm_log import AlarmLog
from rtserver.monitoring.web.metrics import Metrics
from rtserver.service.core import Service


def moved(east):
    return [{"station": "DELF", "text": f"its antenna is {east:+.1f} cm east"}]


def test_an_alarm_is_logged_once_for_each_cause_and_once_when_it_ends(caplog):
    caplog.set_level(logging.INFO, "rtserver")
    alarms, aside = AlarmLog(), [{"station": "DELF", "text": "set aside"}]
    for now, standing in enumerate([[], moved(3), moved(-12.5), [], moved(3), aside, moved(3)] + [[]] * 100):
        alarms.update(standing, now)
    alarms.update(moved(4), 107)
    assert [(record.levelname, record.message) for record in caplog.records] == [
        ("WARNING", "Alarm at DELF: its antenna is +3.0 cm east"),
        ("WARNING", "Alarm at DELF: set aside"),
        ("INFO", "The alarm at DELF is over"),
        ("WARNING", "Alarm at DELF: its antenna is +4.0 cm east"),
    ]


def test_what_passes_by_itself_is_not_told_and_the_servers_own_alarms_are_told_apart():
    alarms, told = AlarmLog(), []
    broker, disk = ({"station": "", "text": text} for text in ("broker: refused", "cannot record: full"))
    for now in range(120):
        standing = [broker] * (now < 5 or 10 <= now < 40) + [disk] * (now >= 20)
        told += [(now, *notice[::2]) for notice in alarms.update([], now, standing)]
    assert told == [(25, "alarm", broker["text"]), (35, "alarm", disk["text"]), (69, "over", broker["text"])]


def test_the_status_the_metric_and_the_log_have_the_same_alarms(caplog):
    service = Service(Config())
    service.health.note_engine({"stations": {}, "alarms": moved(3)})
    service.watch.look(0.0, 1.0)
    assert service.health.snapshot()["alarms"] == ["DELF: its antenna is +3.0 cm east"]
    assert b"rtserver_alarms 1.0" in generate_latest(Metrics(service.health.snapshot()))
    assert caplog.messages == ["Alarm at DELF: its antenna is +3.0 cm east"]


def test_the_headline_says_what_the_network_waits_for():
    service, reasons = Service(Config()), ["no observations yet", "no ephemerides", "no ephemerides"]
    service.compilation.done = True
    service.health.note_engine(
        {"stations": {f"S{n}": {"reason": text, "position": None} for n, text in enumerate(reasons)}}
    )
    assert service.health.snapshot()["problem"] == "the network is warming up: no ephemerides"


def test_the_headline_says_so_when_no_station_has_been_heard():
    service = Service(configured())
    service.compilation.done = True
    assert service.health.snapshot()["problem"] == "no station has sent observations yet"


def test_a_base_has_time_to_send_its_position(caplog):
    service, alarm = Service(Config()), {"station": "BARN", "text": "no position"}
    service.health.note_engine({"stations": {"BARN": {"position": None}}, "alarms": [alarm]})
    service.watch.look(0.0, 1.0)
    service.watch.look(10.0, 1.0)
    assert not caplog.messages
    service.watch.look(20.0, 1.0)
    assert caplog.messages == ["Alarm at BARN: no position"]
