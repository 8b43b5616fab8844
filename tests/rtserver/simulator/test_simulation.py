"""The simulator's streams, read back with the decoder."""

import math
from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from filters.models.sky import Sky
from protocols.gnss.ephemeris import GlonassEphemeris, KeplerEphemeris
from protocols.gnss.errors import InputError
from protocols.gnss.geodesy import local_axes, to_geodetic
from protocols.gnss.observations import SLIP, Epoch
from protocols.gnss.signals import LIGHT_SPEED, SIGNAL_BAND, SIGNAL_INDEX, SIGNALS, satellite_index
from protocols.gnss.time import DAY, SECOND
from protocols.rtcm.decoder import Decoder
from rtserver.simulator.scenario import FAULT_SIZES, Fault, Scenario, parse_fault
from rtserver.simulator.simulation import Simulation

SMALL = Scenario(stations=3, duration=8, systems="GR")
L1, L2 = LIGHT_SPEED / 1575.42e6, LIGHT_SPEED / 1227.6e6


def streams(simulation):
    """Each receiver's bytes, epoch by epoch."""
    moments = [dict(moment.stations + moment.rovers) for moment in simulation]
    return {name: [moment.get(name, b"") for moment in moments] for name in simulation.names}


def events(chunks, kind=Epoch):
    return [event for event in Decoder(None).feed(b"".join(chunks)) if isinstance(event, kind)]


def of_signal(epoch, system, code):
    return epoch.rows[epoch.rows["signal"] == SIGNAL_INDEX[system, code]]


def with_fault(text):
    """S002's chunks without and with the fault, and the simulation that had it."""
    simulation = Simulation(replace(SMALL, faults=(parse_fault(f"{text} station=S002 at=3"),)))
    clean, spoilt = streams(Simulation(SMALL)), streams(simulation)
    if not text.startswith("unhealthy"):
        assert [name for name in clean if clean[name] != spoilt[name]] == ["S002"]
    assert clean["S002"][:3] == spoilt["S002"][:3]
    return clean["S002"], spoilt["S002"], simulation


def test_a_seed_decides_every_byte():
    first, again, other = (streams(Simulation(replace(SMALL, seed=seed))) for seed in (1, 1, 2))
    assert first == again and first["S001"][0] != other["S001"][0]


@pytest.mark.parametrize("count", [1, 2, 3, 12, 1100])
def test_the_layout_has_the_spacing_and_relief_asked_for(count):
    simulation = Simulation(Scenario(stations=count, rovers=2, moving=1))
    places = np.array([station.marker for station in simulation.stations.values()])
    assert len({name[:4] for name in simulation.names}) == count + 3
    nearest = simulation.stations[simulation.nearest_station("R001")]
    assert 25e3 < math.dist(nearest.marker, simulation.position("R001")) < 40e3
    if count > 1:
        distances = np.sort(np.linalg.norm(places[:, None] - places, axis=2))[:, 1]
        assert np.median(distances) == pytest.approx(60e3, rel=0.15)
        assert np.ptp([to_geodetic(place)[2] for place in places]) == pytest.approx(1000, abs=0.01)


def test_ephemerides_are_accepted_and_a_metre_or_so_off_across_a_week_rollover():
    start = datetime(2026, 3, 7, 18)
    simulation = Simulation(Scenario(stations=1, centre=(30, 130), start=start, duration=43200, interval=600))
    sky, decoder, errors = Sky(), Decoder(None), {}
    for moment in simulation:
        for event in decoder.feed(moment.stations[0][1]):
            if isinstance(event, KeplerEphemeris | GlonassEphemeris):
                assert sky.add(event) is None
        sky.update(moment.time)
        assert event.time == moment.time and sky.table["usable"][event.rows["satellite"]].all()
        for s in np.unique(event.rows["satellite"]):
            true = simulation._world.table["position"][s]
            errors.setdefault(s // 64, []).append(math.dist(sky.table["position"][s], true))
    assert len(errors) == 5 and not decoder.dropped
    assert all(np.mean(values) > 0.1 and max(values) < 10 for values in errors.values())


@pytest.mark.parametrize(("conditions", "gradient"), [("quiet", 1), ("active", 3), ("storm", 9)])
def test_the_ionosphere_has_a_realistic_size(conditions, gradient):
    simulation = Simulation(Scenario(stations=2, duration=7200, interval=240, conditions=conditions))
    places, variances = [station.marker for station in simulation.stations.values()], []
    for _ in simulation:
        first, second = map(simulation.truth, places)
        variances.append(2 * np.var((first["ionosphere"] - second["ionosphere"])[first["elevation"] > 0.26]))
    assert 1e6 * np.sqrt(np.mean(variances)) / math.dist(*places) == pytest.approx(gradient, rel=0.35)


def test_phases_are_the_truth_plus_noise_that_is_correlated_in_time():
    simulation = Simulation(Scenario(stations=1, systems="G", duration=900, interval=2, rovers=0, moving=1))
    decoder, errors = Decoder(None), {}
    for moment in simulation:
        rows = of_signal(decoder.feed(moment.rovers[0][1])[-1], 0, "1C")
        truth = simulation.truth(simulation.position("M001"))[rows["satellite"]]
        for s, error in zip(
            rows["satellite"], rows["phase"] - truth["range"] + truth["ionosphere"], strict=True
        ):
            errors.setdefault(s, []).append(error)
    first, second, *_ = sorted(
        (np.array(e) for e in errors.values() if len(e) == 450), key=lambda e: np.diff(e).var()
    )
    time = np.linspace(-1, 1, 450)
    noise = first - second - np.polyval(np.polyfit(time, first - second, 2), time)  # less wind-up
    assert 0.001 < noise.std() < 0.008 and np.corrcoef(noise[1:], noise[:-1])[0, 1] > 0.4
    assert math.dist(simulation.position("M001"), simulation.rovers["M001"].marker) > 10_000


def test_makes_differ_in_signals_quarter_cycles_and_glonass_slopes():
    simulation = Simulation(Scenario(stations=4, makes=4, spacing=10.0, relief=0, duration=1, rovers=0))
    epochs = {
        simulation.makes[name].name[-1]: events(chunks)[0] for name, chunks in streams(simulation).items()
    }
    codes = {
        make: {SIGNALS[signal].code for signal in epoch.rows["signal"]} for make, epoch in epochs.items()
    }
    assert len({frozenset(found) for found in codes.values()}) == 4
    for make, code, expected in (("B", "2X", 0.0), ("C", "2L", 0.25)):
        civil, legacy = of_signal(epochs[make], 0, code), of_signal(epochs[make], 0, "2W")
        legacy = legacy[np.isin(legacy["satellite"], civil["satellite"])]
        assert np.median(civil["phase"] - legacy["phase"]) / L2 == pytest.approx(expected, abs=0.02)
    # Adding the bias, as 1230 prescribes, makes double differences whole.
    a, c = (of_signal(epochs[make], 1, "1C") for make in "AC")
    clock = np.mean(of_signal(epochs["C"], 0, "1C")["code"] - of_signal(epochs["A"], 0, "1C")["code"])
    places = {make.name[-1]: simulation.position(name) for name, make in simulation.makes.items()}
    geometry = (simulation.truth(places["C"])["range"] - simulation.truth(places["A"])["range"])[
        a["satellite"]
    ]
    cycles = (c["phase"] - a["phase"] - geometry - clock) * (1602e6 + 562.5e3 * a["channel"]) / LIGHT_SPEED
    slope = -71.94 * 562.5e3 / LIGHT_SPEED * a["channel"]
    assert (
        abs(np.exp(2j * np.pi * (cycles + slope)).mean())
        > 0.95
        > 0.7
        > abs(np.exp(2j * np.pi * cycles).mean())
    )


@pytest.mark.parametrize("cycles", [(1, 1), (77, 60), (0.5, 0)])
def test_a_slip_is_unflagged_and_stays(cycles):
    clean, spoilt, simulation = with_fault("slip size={},{}".format(*cycles))
    before, after = events(clean)[-1].rows, events(spoilt)[-1].rows
    hit = before["satellite"] == satellite_index(simulation.faults[0].satellite)
    expected = hit * np.array([cycles[0] * L1, cycles[1] * L2, 0])[SIGNAL_BAND[before["signal"]]]
    assert after["phase"] - before["phase"] == pytest.approx(expected, abs=3e-4)
    assert hit.any() and not any((epoch.rows["flags"] & SLIP).any() for epoch in events(spoilt)[1:])


def test_a_clock_jump_moves_codes_and_phases_by_a_millisecond():
    before, after = (events(chunks)[-1].rows for chunks in with_fault("clock-jump")[:2])
    for name in ("code", "phase"):
        assert after[name] - before[name] == pytest.approx(
            LIGHT_SPEED / 1000 - before["rate"].astype(float) / 1000, abs=0.05
        )


def test_a_moved_antenna_changes_the_ranges_but_not_the_announced_position():
    clean, spoilt, simulation = with_fault("move size=0,0,0.1")
    marker, rows = simulation.stations["S002"].marker, events(clean)[-1].rows
    assert local_axes(marker) @ np.subtract(simulation.position("S002"), marker) == pytest.approx(
        (0, 0, 0.1), abs=1e-8
    )
    sines = np.sin(simulation.truth(marker)["elevation"][rows["satellite"]])
    assert events(spoilt)[-1].rows["phase"] - rows["phase"] == pytest.approx(-0.1 * sines, abs=1e-3)


def test_nonsense_lasts_as_long_as_asked():
    clean, spoilt, _ = with_fault("nonsense duration=2")
    assert [a != b for a, b in zip(clean, spoilt, strict=True)] == [n in (3, 4) for n in range(8)]


@pytest.mark.parametrize(
    ("fault", "expected"),
    [
        ("outage duration=3", [0, 1, 2, 6, 7]),
        ("sparse size=2", [0, 1, 2, 4, 6]),
        ("duplicate", [0, 1, 2, 3, 3, 4, 5, 6, 7]),
        ("reorder", [0, 1, 2, 4, 3, 5, 6, 7]),
    ],
)
def test_faults_of_delivery(fault, expected):
    simulation = Simulation(replace(SMALL, systems="G", faults=(parse_fault(f"{fault} station=S002 at=3"),)))
    data = b"".join(streams(simulation)["S002"])
    epochs = [chunk[-40:] for chunk in streams(Simulation(replace(SMALL, systems="G")))["S002"]]
    found = {at: n for n, tail in enumerate(epochs) for at in (data.find(tail), data.rfind(tail)) if at >= 0}
    assert [found[at] for at in sorted(found)] == expected


def test_an_epoch_from_the_future():
    _, spoilt, simulation = with_fault("future")
    time = simulation.start + 3 * SECOND + DAY
    assert [e.time for e in Decoder(time).feed(spoilt[3]) if isinstance(e, Epoch)] == [time]


def test_a_bad_ephemeris_is_one_that_the_sky_refuses():
    _, spoilt, _ = with_fault("bad-ephemeris")
    sky = Sky()
    assert len([reason for reason in map(sky.add, events(spoilt, KeplerEphemeris)) if reason]) == 1


def test_a_satellite_is_unhealthy_for_a_while():
    _, spoilt, simulation = with_fault("unhealthy duration=2")
    satellite = satellite_index(simulation.faults[0].satellite)
    assert [e.health for e in events(spoilt, KeplerEphemeris) if e.satellite == satellite][:3] == [0, 1, 0]


@pytest.mark.parametrize(
    "change",
    [
        {"stations": 0},
        {"spacing": math.nan},
        {"interval": 0.0},
        {"interval": 0.0015},
        {"duration": math.inf},
        {"systems": "GX"},
        {"conditions": "calm"},
        {"faults": (Fault("slip", 9999),)},
        {"faults": (Fault("slip", 1, station="NONE"),)},
        {"faults": (Fault("slip", 1, satellite="E01"),)},
    ],
)
def test_an_impossible_scenario_is_refused(change):
    with pytest.raises(InputError, match=r"--|fault"):
        Simulation(replace(SMALL, **change))


_NUMBERS = st.lists(st.floats(-3e5, 3e5) | st.sampled_from([math.nan, math.inf, 0]), min_size=1, max_size=3)


@given(
    st.sampled_from([*FAULT_SIZES, "", "x"]),
    _NUMBERS,
    st.sampled_from(["", "duration=3", "satellite=r01", "?"]),
)
def test_any_fault_runs_or_is_refused(kind, size, more):
    try:
        fault = parse_fault(f"{kind} at=1 size={','.join(map(str, size))} {more}")
        simulation = Simulation(replace(SMALL, duration=3, faults=(fault,)))
    except InputError:
        return
    assert len(list(simulation)) == 3
