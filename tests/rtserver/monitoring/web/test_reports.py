"""The report of a replay that went badly, in Chromium."""

import json
import sys

import pytest

from rtserver.cli import main
from rtserver.simulator.scenario import Scenario
from rtserver.simulator.simulation import Simulation
from tests.rtserver.monitoring.web.visiting import Operator

EPOCHS = 240
USELESS = range(30, 90)  # S002 sends nothing
DARK = range(150, 180)  # nor does any


async def test_it_shows_a_stations_share_its_trouble_and_the_gap(browser, tmp_path, monkeypatch, capsys):
    scenario = Scenario(stations=4, interval=30, duration=30 * EPOCHS, systems="GE", bands=2, spacing=30_000)
    (tmp_path / "logs").mkdir()
    for number, moment in enumerate(Simulation(scenario)):
        for name, data in moment.stations:
            if number not in DARK and not (name == "S002" and number in USELESS):
                with (tmp_path / f"logs/{name}.rtcm3").open("ab") as log:
                    log.write(data)
    monkeypatch.setattr(
        sys, "argv", ["rtserver", "replay", f"{tmp_path}/logs", "--no-spartn", "--out", str(tmp_path)]
    )
    with pytest.raises(SystemExit):
        main()
    assert "No station had data for 0:15:30, from 2026-03-03 11:14:30" in capsys.readouterr().out
    stations = json.loads((tmp_path / "summary.json").read_text())["stations"]
    assert stations["S002"]["serving"]
    assert stations["S001"]["serving_share"] == pytest.approx(1 - len(DARK) / EPOCHS, abs=0.05)
    assert stations["S002"]["serving_share"] == pytest.approx(
        1 - (len(DARK) + len(USELESS)) / EPOCHS, abs=0.05
    )
    operator = Operator(browser, tmp_path)
    operator.open((tmp_path / "report.html").as_uri())
    assert operator.texts("h2")[0] == "Self-check"
    await operator.sees(".warning", "served for less of the time", "S002")
    await operator.sees("tr", "2026-03-03 10:1", "|2026-03-03 10:4", "|S002|", "no epoch in time")
    curve = "figure:nth-of-type(2) path[stroke='#2f7ed8']"
    assert operator.find(curve).get_attribute("d").count("M") == 2
    hidden = (
        "return [...document.querySelectorAll('.table')].filter(e => e.scrollWidth > e.clientWidth).length"
    )
    assert operator.script(hidden) == 0
    await operator.looks("report")
