from string import Formatter

import pytest

from rtserver.conditions.codes import Code
from rtserver.conditions.condition import Condition, Onsets
from rtserver.conditions.wording import COMMAND_LINE, line, sentence


@pytest.mark.parametrize("code", Code)
def test_every_entry_of_the_table_can_be_worded(code):
    entry = code.value
    fields = {name: form for _, name, form, _ in Formatter().parse(entry.text) if name}
    values = {name: 1.5 if form else "word" for name, form in fields.items() if "." not in name}
    values.pop("subject", None)
    text = sentence(Condition(code, "NAME", values), COMMAND_LINE)
    assert text and "{" not in text and entry.clauses.keys() <= fields.keys()
    assert "network.hold" not in text and "network.antex" not in text


def test_a_remedy_names_the_setting_as_its_reader_knows_it():
    shift = {"east_cm": 12.04, "north_cm": -3.0, "up_cm": 0.0, "uncalibrated": True}
    shift |= {"east_sigma": 0.42, "north_sigma": 0.5, "up_sigma": 5.1}
    aside = Condition(Code.SET_ASIDE, "DELF", {"reason": Condition(Code.MOVED, "DELF", shift)})
    assert line(aside) == (
        "DELF: set aside: its antenna is +12.0 cm east, -3.0 cm north and +0.0 cm up from its coordinates "
        "(σ 0.4, 0.5 and 5.1 cm), which is more than an antenna that is not in network.antex explains: "
        "survey it again, or set network.hold"
    )
    assert sentence(aside, COMMAND_LINE).endswith("not in --antex explains: survey it again, or set --hold")


def test_words_from_outside_stay_as_they_are():
    problem = "{subject} {0} network.hold: 100%"
    assert sentence(Condition(Code.SOURCE_PROBLEM, "A", {"problem": problem}), COMMAND_LINE) == problem


def test_a_list_of_names_is_worded_and_is_no_new_cause():
    few, more = (Condition(Code.SOURCE_PROBLEM, "A", {"problem": n}) for n in [("G01",), ("G01", "G07")])
    assert sentence(more) == "G01, G07" and few.cause == more.cause


def test_a_condition_keeps_its_onset_while_its_values_change_and_loses_it_at_a_break():
    onsets = Onsets()

    def since(now, *names):
        silent = [Condition(Code.SILENT, name, {"seconds": now}) for name in names]
        return [condition.since for condition in onsets.stamp(silent, now)]

    found = [since(1, "A"), since(2, "A", "B"), since(3, "B"), since(4, "A", "B")]
    assert found == [[1], [1, 2], [2], [4, 2]]
