import logging

from rtserver.conditions.codes import Code
from rtserver.conditions.condition import Condition
from rtserver.monitoring.alarm_log import AlarmLog


def unfixed(minutes):
    return [Condition(Code.UNFIXED, "DELF", {"minutes": minutes})]


def told(standing_at, seconds):
    """Each notice, after the second at which it came."""
    alarms = AlarmLog()
    return [(now, *notice) for now in range(seconds) for notice in alarms.update(standing_at(now), now)]


def test_an_alarm_is_logged_once_for_each_cause_and_once_when_it_ends(caplog):
    caplog.set_level(logging.INFO, "rtserver")
    alarms = AlarmLog()
    erratic = [Condition(Code.ERRATIC, "DELF", {"cause": "slip"})]
    course = [[], unfixed(31), unfixed(32), [], unfixed(33), erratic, unfixed(34)] + [[]] * 100
    for now, standing in enumerate(course):
        alarms.update(standing, now)
    alarms.update(unfixed(40), 107)
    text = "Alarm at DELF: no baseline to it has fixed for {} minutes: check its phases and position"
    assert [record.levelname for record in caplog.records] == ["WARNING", "WARNING", "INFO", "WARNING"]
    assert caplog.messages == [
        text.format(31),
        "Alarm at DELF: its observations are erratic (again and again a slip): check antenna and receiver",
        "The alarm at DELF is over",
        text.format(40),
    ]


def test_what_passes_by_itself_is_not_told_and_the_servers_own_alarms_are_told_apart():
    def standing(now):
        if now < 5 or 10 <= now < 40:
            yield Condition(Code.BROKER_PROBLEM, values={"problem": "refused"})
        if now >= 20:
            yield Condition(Code.CANNOT_RECORD, values={"problem": "full"})

    assert told(lambda now: list(standing(now)), 120) == [
        (25, "alarm", "", "broker: refused"),
        (35, "alarm", "", "cannot record: full"),
        (69, "over", "", "broker: refused"),
    ]


def test_the_same_alarm_of_two_groups_is_told_and_ended_for_each():
    def standing(now):
        groups = [name for name, span in {"BS001": range(20), "BS007": range(5, 60)}.items() if now in span]
        return [Condition(Code.ESTIMATOR_RESTARTED, name, {"error": "KeyError"}) for name in groups]

    text = "group {}: the estimator started afresh after an internal error (KeyError)"
    assert told(standing, 100) == [
        (0, "alarm", "", text.format("BS001")),
        (5, "alarm", "", text.format("BS007")),
        (49, "over", "", text.format("BS001")),
        (89, "over", "", text.format("BS007")),
    ]


def test_a_new_cause_is_told_even_if_only_its_digits_differ_but_not_without_end():
    def standing(now):
        return [Condition(Code.SOURCE_PROBLEM, "DELF", {"problem": f"status {400 + now // 20}"})]

    assert [notice[-1] for notice in told(standing, 1000)] == [f"status {n}" for n in range(400, 410)]
