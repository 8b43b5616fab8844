import logging

from rtserver.config.options import Config
from rtserver.monitoring.alarm_log import AlarmLog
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


def test_the_service_logs_the_alarms_that_its_status_shows(caplog):
    service = Service(Config())
    service.note_engine({"stations": {}, "alarms": moved(3)})
    assert service.snapshot()["engine"]["alarms"] == moved(3)
    assert caplog.messages == ["Alarm at DELF: its antenna is +3.0 cm east"]
