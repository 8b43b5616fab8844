"""The table of docs/evidence/faults.md: a virtual station with a fault nearby, against one without."""

from dataclasses import replace
from functools import partial

import pytest

from protocols.gnss.signals import satellite_name
from protocols.gnss.time import MINUTE
from tests.rtserver.engine import faults
from tests.rtserver.engine.trial import L1_CYCLE, compare, own_step

LARGEST_STEP = 0.04  # m, of a phase whose lock time runs on
ALL, NETWORKS = ("simulated", "dutch", "bay", "basque"), ("simulated", "dutch")
# The fault, where it is injected, and words that the nearest station's status has five minutes later.
TABLE = {
    "outage": (faults.outage, ALL, "no epoch in time"),
    "slip 1,0": (partial(faults.slip, cycles=(1, 0)), NETWORKS, ""),
    "slip 1,1": (partial(faults.slip, cycles=(1, 1)), ALL, ""),
    "slip 1,1 low": (partial(faults.slip, cycles=(1, 1), rank=6), NETWORKS, ""),
    "slip 9,7": (partial(faults.slip, cycles=(9, 7)), NETWORKS, ""),
    "slip 77,60": (partial(faults.slip, cycles=(77, 60)), ALL, ""),
    "half cycle": (partial(faults.slip, cycles=(0.5, 0)), ALL, ""),
    "clock jump": (faults.clock_jump, ALL, ""),
    "clock jump in codes": (partial(faults.clock_jump, phases=False), NETWORKS, ""),
    "moved east": (partial(faults.move, shift=(0.1, 0, 0)), NETWORKS, "survey it again"),
    "moved up": (partial(faults.move, shift=(0, 0, 0.1)), NETWORKS, "check the antenna's type and height"),
    "random phases": (partial(faults.nonsense, code=5, phase=5), ALL, "erratic"),
    "noisy phases": (partial(faults.nonsense, code=1, phase=0.03), NETWORKS, "erratic"),
    "noisy codes": (partial(faults.nonsense, code=30, phase=0), NETWORKS, "erratic"),
    "random codes": (partial(faults.nonsense, code=1000, phase=5), NETWORKS, "codes do not fit its position"),
    "orbit 1 km off": (partial(faults.new_ephemeris, m0=4e-5), ALL, ""),
    "orbit 10 m off": (partial(faults.new_ephemeris, m0=4e-7), ALL, ""),
    "clock 9 m off": (partial(faults.new_ephemeris, af0=3e-8), NETWORKS, ""),
    "unhealthy": (partial(faults.new_ephemeris, health=63), NETWORKS, ""),
    "duplicates": (faults.duplicates, ALL, ""),
    "reordered": (faults.reordered, ALL, ""),
    "a day ahead": (partial(faults.future, seconds=86400), ALL, ""),
    "two minutes ahead": (partial(faults.future, seconds=120), ("bay",), ""),
    "garbage": (faults.garbage, NETWORKS, ""),
}
CASES = [(name, fault) for name in ALL for fault, (_, names, _) in TABLE.items() if name in names]
CLOSER = {
    "outage",
    "slip 1,1",
    "slip 77,60",
    "half cycle",
    "orbit 1 km off",
    "unhealthy",
    "duplicates",
    "moved east",
}


@pytest.fixture(scope="module")
def suffered():
    """Runs are kept for the Dutch scene alone, on which the later tests look closer."""
    kept = {}

    def run(scene, fault):
        found = kept.get((scene, fault)) or scene.play(TABLE[fault][0](scene))
        if len(scene.setup.stations) > 2 and fault in CLOSER:
            kept[scene, fault] = found
        return found

    return run


@pytest.mark.parametrize(("name", "fault"), CASES)
def test_the_virtual_station_carries_on_without_a_hidden_step(request, suffered, name, fault):
    scene = request.getfixturevalue(name)
    run = suffered(scene, fault)
    outcome = compare(run, scene.clean, scene.at)
    step = own_step(run, scene)
    print(f"\n{fault}, {name}: {1e3 * step:.0f} ({1e3 * outcome.step:.0f}) mm, {outcome.thin} thin")
    assert outcome.silent == 0 and run.engine.groups.run == 0
    # Satellites are held back while the nearest station disagrees with the others.
    assert outcome.thin * scene.interval <= (MINUTE if fault.startswith("noisy") else 0)
    assert step < LARGEST_STEP and outcome.common < LARGEST_STEP
    # Without DELF the nearest station is 100 km off, and a low ionosphere there differs by 8 cm in 30 s.
    assert outcome.step < L1_CYCLE / (2 if name == "dutch" or fault == "noisy phases" else 4)
    if name == "bay":  # elsewhere the lost station's atmosphere alone is a good part of a cycle
        assert outcome.error < 0.25
    facts, words = run.station(scene.nearest, scene.at + 5 * MINUTE), TABLE[fault][2]
    assert words in facts["reason"] + facts["alarm"] and bool(words) == bool(
        facts["reason"] or facts["alarm"]
    )


def test_the_comparison_would_see_a_hidden_step(dutch):
    rows = {time: rows.copy() for time, rows in dutch.clean.rows.items()}
    for time in (time for time in rows if time >= dutch.at):
        rows[time]["phase"] += 0.06 + 0.1 * (rows[time]["satellite"] == dutch.highest())
    stepped = replace(dutch.clean, rows=rows)
    outcome = compare(stepped, dutch.clean, dutch.at)
    assert own_step(stepped, dutch) == pytest.approx(0.16, abs=0.01)
    assert (outcome.step, outcome.common) == pytest.approx((0.16, 0.06)) and outcome.error > 0.4


def test_the_far_stations_atmosphere_is_not_taken_for_a_step(dutch, suffered):
    run = suffered(dutch, "outage")
    assert own_step(run, dutch) < LARGEST_STEP < compare(run, dutch.clean, dutch.at).step


def test_the_undisturbed_stations_are_never_blamed(dutch, bay, suffered):
    for scene in (dutch, bay):
        assert not any(status["alarms"] for status in scene.clean.statuses.values())
    statuses = suffered(dutch, "moved east").statuses.values()
    assert {alarm["station"] for status in statuses for alarm in status["alarms"]} == {"DELF"}


def test_when_one_of_two_stations_moves_nothing_wrong_is_sent_and_the_other_serves_on(bay):
    run = bay.play(faults.move(bay, (0.1, 0, 0)))
    outcome = compare(run, bay.clean, bay.at)
    assert outcome.step < LARGEST_STEP and outcome.error < 0.25
    (alarm,) = run.statuses[bay.at + 10 * MINUTE]["alarms"]
    assert alarm["station"] == bay.nearest and alarm["text"].startswith("set aside")
    assert run.serving(bay.at + 10 * MINUTE) == set(bay.setup.stations) - {bay.nearest}


def test_a_station_that_was_lost_serves_again_within_five_minutes(dutch, suffered):
    run = suffered(dutch, "outage")
    assert "DELF" not in run.serving(dutch.at + 9 * MINUTE)
    assert "DELF" in run.serving(dutch.at + 15 * MINUTE)


def levelled(run, scene, minute):
    state = run.states[scene.at + minute * MINUTE]
    return state.links["levelled"][state.names.index(scene.nearest), scene.highest()]


@pytest.mark.parametrize(
    ("fault", "test"), [("slip 1,1", "geometry-free"), ("slip 77,60", "time-differenced")]
)
def test_a_slip_is_found_and_repaired_at_once(dutch, suffered, fault, test):
    run, cause = suffered(dutch, fault), f"slip in the {test} phase"
    found, usual = (r.station("DELF", dutch.at)["dropped"].get(cause, 0) for r in (run, dutch.clean))
    assert found == usual + 1 and levelled(run, dutch, 0) and levelled(run, dutch, 10)
    assert compare(run, dutch.clean, dutch.at).error < 0.1


def test_a_phase_that_is_half_a_cycle_off_is_never_used(dutch, suffered):
    run = suffered(dutch, "half cycle")
    assert not any(levelled(run, dutch, minute) for minute in range(60))


def test_a_corrupt_ephemeris_and_repeated_epochs_change_nothing(dutch, suffered):
    for fault in ("orbit 1 km off", "duplicates"):
        assert compare(suffered(dutch, fault), dutch.clean, dutch.at) == pytest.approx((0, 0, 0, 0, 0))
    refused = suffered(dutch, "orbit 1 km off").engine.status()["refused_ephemerides"]
    assert refused["orbit disagrees with other sources"] == 1


def test_an_unhealthy_satellite_is_dropped_at_once(dutch, suffered):
    run, satellite = suffered(dutch, "unhealthy"), dutch.highest()
    assert satellite in run.satellites(dutch.at - dutch.interval) - run.satellites(dutch.at)
    assert "unhealthy" in run.statuses[dutch.at]["unusable"][satellite_name(satellite)]
