from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from filters.interpolation.calibration import BLOCK
from harness.made_up_network import RING, Network, place
from protocols.gnss.errors import InputError
from protocols.gnss.signals import BEIDOU, GALILEO, GPS, SIGNAL_INDEX
from protocols.gnss.station import Position
from protocols.gnss.time import SECOND
from protocols.rtcm.stations import encode_physical_station, encode_position
from rtserver.products.vrs import stations as virtual
from rtserver.products.vrs.description import write_description
from rtserver.products.vrs.stations import VirtualStations
from tests.rtserver.products.vrs.following import (
    HERE,
    Rover,
    column,
    messages,
    restarted,
    rows_of,
    unannounced_steps,
)


def test_every_system_and_band_is_the_model_plus_the_fields():
    seen = Rover(Network(systems=(GPS, GALILEO, BEIDOU))).see(0)
    assert {(key[0] // 64, key[1]) for key in seen} == {
        *((GPS, code) for code in ("1C", "2W", "2L", "5Q")),
        *((GALILEO, code) for code in ("1C", "5Q", "7Q")),
        *((BEIDOU, code) for code in ("2I", "6I", "5P")),
    }
    assert len(seen) > 60
    assert abs(column(seen, 0)).max() < 0.005
    assert abs(column(seen, 1)).max() < 0.005


def test_beside_a_station_the_waves_between_stations_do_not_matter():
    beside = Rover(Network(wave=0.05), (RING[0][0] + 0.005, RING[0][1], 0)).see(0)
    between = Rover(Network(wave=0.05)).see(0)
    errors = [abs(column(seen, 1, "1C") - column(seen, 1, "2W")).max() for seen in (beside, between)]
    assert errors[0] < 0.001 < 0.02 < errors[1]


def test_the_zenith_delay_follows_the_height():
    hills = [(20, 5, 0), (-45, 30, 900), (-30, -50, 100), (50, -45, 1200), (35, 65, 300), (-5, -15, 50)]
    seen = Rover(Network(hills, slope=0), (0, 0, 1000)).see(0)
    assert np.ptp(column(seen, 1, "1C")) < 0.01  # the nearest stations are 30 mm off at the zenith


def test_station_offsets_cancel_between_satellites_that_different_stations_have():
    network = Network(slope=0, offsets=0.3)
    network.zenith = lambda places: np.zeros(len(places))
    some = np.flatnonzero(network.state(0).satellites["stations"])[:3]
    seen = Rover(network).see(0, unlevelled=[(2, some)])
    assert {key[0] for key in seen} > set(some)
    assert np.ptp(column(seen, 1, "2W")) < 0.001


def test_the_description_comes_first_and_again_every_ten_seconds():
    network, stations = Network(), VirtualStations()
    handle = stations.add(place(*HERE))
    epochs = [messages(stations.encode(network.state(second))[handle]) for second in range(11)]

    whole = ["1006", "1008", "1033", "1230", "1032", "1030", "1074"]
    assert [[m.identity for m in epoch] for epoch in epochs] == [whole, *[["1074"]] * 9, whole]
    position, antenna, _, glonass, physical, errors, observations = epochs[-1]
    assert pytest.approx(place(*HERE), abs=1e-4) == (position.DF025, position.DF026, position.DF027)
    assert (position.DF141, glonass.DF421) == (1, 1)
    assert b"ADVNULLANTENNA" in antenna.payload
    assert pytest.approx(place(*RING[0])[0], abs=1e-4) == physical.DF025
    assert position.DF003 == observations.DF003 == errors.DF003 != physical.DF226
    sigmas = stations.sigmas(handle)
    assert (3 * 86400 + 12 * 3600 + 10, len(RING)) == (errors.DF224, errors.DF223)
    assert errors.DF006 == np.isfinite(sigmas[:, 0]).sum() > 5
    for k in range(1, errors.DF006 + 1):
        satellite, *stated = (getattr(errors, f"DF{field}_{k:02d}") for field in ("009", 221, 218))
        assert stated == pytest.approx(1e3 * sigmas[satellite - 1], abs=0.26)


@given(
    st.integers(0, 4095), st.integers(0, 4095), st.lists(st.integers(-(2**36), 2**36), min_size=6, max_size=6)
)
def test_the_description_is_what_the_general_encoders_write(station_id, physical_id, steps):
    here, there = np.reshape(steps, (2, 3)) * 1e-4
    out = np.full(400, 255, np.uint8)
    written = out[7 : write_description(out, 7, station_id, here, physical_id, there, True)].tobytes()
    assert written.startswith(encode_position(Position(tuple(here), 0.0, True, station_id)))
    assert written.endswith(encode_physical_station(station_id, physical_id, tuple(there)))
    assert {message.DF003 for message in messages(written)} == {station_id}


def test_ephemerides_go_once_to_a_rover_that_wants_them():
    network, stations = Network(), VirtualStations()
    handle = stations.add(place(*HERE), ephemerides=True)
    states = [network.state(second) for second in range(3)]
    renewed = {**states[2].ephemerides, 3: replace(states[2].ephemerides[3], iode=2, iodc=2)}
    states[2] = replace(states[2], ephemerides=renewed)
    counts = [
        [m.identity for m in messages(stations.encode(state)[handle])].count("1019") for state in states
    ]
    assert counts == [30, 0, 1]


def test_losing_and_regaining_the_nearest_station_leaves_no_step_on_any_band():
    rover = Rover(Network(wave=0.01, offsets=0.3))
    epochs = [rover.see(second, unlevelled=[0] if 3 <= second < 8 else []) for second in range(12)]
    assert not any(restarted(seen) for seen in epochs[1:])
    assert max(max(unannounced_steps(*pair)) for pair in pairwise(epochs)) < 0.001


def test_a_carry_fades():
    network = Network(wave=0.01)
    carried, fresh = Rover(network), Rover(network)
    carried.see(-1)
    gaps = []
    for second in range(0, 601, 30):
        a, b = carried.see(second, unlevelled=[0]), fresh.see(second, unlevelled=[0])
        gaps.append(np.ptp([a[key][1] - b[key][1] for key in a.keys() & b.keys() if key[1] == "1C"]))
    assert gaps[0] > 0.01
    assert gaps[-1] < 0.001


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.sampled_from([0.005, 0.03, 0.1]))
def test_whatever_links_come_and_go_every_step_is_announced(seed, wave):
    rover, random = Rover(Network(wave=wave, offsets=0.3)), np.random.default_rng(seed)
    before, steps = rover.see(0), []
    for second in range(1, 14):
        after = rover.see(second, unlevelled=[random.random((5, 320)) < 0.2, random.random(5) < 0.2])
        assert restarted(after) >= after.keys() - before.keys()
        steps += unannounced_steps(before, after)
        before = after
    assert max(steps) < 0.005


def test_a_discontinuity_restarts_its_band_alone():
    rover = Rover(Network())
    satellite = next(iter(rover.see(0)))[0]
    rover.network.satellites["discontinuity"][satellite, 1] += 1
    assert restarted(rover.see(1)) == {(satellite, "2W"), (satellite, "2L")}
    assert rover.see(2)[satellite, "2W"][2] == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(("second", "run"), [(2, 1), (0, 1), (200, 0), (-200, 0)])
def test_a_new_run_or_a_long_gap_restarts_every_lock(second, run):
    rover = Rover(Network())
    rover.see(0)
    assert not restarted(rover.see(1))
    seen = rover.see(second, run=run)
    assert restarted(seen) == seen.keys() != set()


def test_a_repeated_or_late_state_sends_nothing_and_breaks_nothing():
    rover = Rover(Network())
    assert [bool(rover.see(second)) for second in (0, 2, 2, 1)] == [True, True, False, False]
    assert not restarted(rover.see(3))


def test_a_phase_that_leaves_its_code_is_moved_by_whole_cycles_with_a_restart():
    rover = Rover(Network())
    satellite = next(iter(rover.see(0)))[0]
    rover.network.satellites["phase_bias"][satellite, 0] += 54_321.0
    seen = rover.see(1)
    assert abs(seen[satellite, "1C"][1]) < 0.005
    assert {key[0] for key in restarted(seen)} == {satellite}
    assert not restarted(rover.see(2))


def test_a_satellite_levelled_only_far_away_is_left_out():
    network = Network([*RING, (300, 0, 0)], wave=0.02)
    rover = Rover(network)
    satellite = next(iter(rover.see(0)))[0]
    assert (satellite, "1C") not in rover.see(1, unlevelled=[(slice(5), satellite)])
    assert (satellite, "1C") in restarted(rover.see(2))
    assert rover.see(3, unlevelled=[slice(None)]) == {}


def test_a_near_station_that_returns_with_few_satellites_takes_none_away():
    network = Network([(3, 0, 0), *((3 * east, 3 * north, up) for east, north, up in RING)], wave=0.02)
    rover, late = Rover(network), Rover(network)
    for second in range(30):
        before = rover.see(second, unlevelled=[0])
    missing = [(0, sorted({key[0] for key in before})[3:])]
    after = rover.see(30, unlevelled=missing)
    assert after.keys() == before.keys() and len(late.see(30, unlevelled=missing)) < len(after) / 2


def test_a_system_that_only_a_far_station_has_is_left_out():
    rover = Rover(Network([*RING, (150, 0, 0)], wave=0.01, systems=(GPS, GALILEO)))
    assert {key[0] // 64 for key in rover.see(0, unlevelled=[np.s_[:5, 128:]])} == {GPS}
    assert {key[0] // 64 for key in rover.see(1, unlevelled=[np.s_[:1, 128:]])} == {GPS, GALILEO}


def test_a_satellite_with_a_wrong_integer_at_one_station_is_left_out_at_the_next_sample():
    network, stations = (
        Network([*RING, (-70, -10, 0), (0, -80, 0)], slope=3e-4, wave=0.005),
        VirtualStations(),
    )
    handle = stations.add(place(*HERE))
    for second in range(0, 110, 10):
        state = network.state(second)
        satellite = state.links["elevation"][0].argmax()
        state.links["ionosphere"][1, satellite] += 0.57 * (second == 100)  # 4 cycles on L1 and 3 on L5
        before = stations.sigmas(handle)[:, 0]
        stations.encode(state)
    after = stations.sigmas(handle)[:, 0]
    assert np.flatnonzero(np.isfinite(before) & np.isnan(after)).tolist() == [satellite]
    assert np.nanmedian(after / before) < 1.5


def test_a_signal_that_most_satellites_lack_gives_way_to_one_that_they_have():
    network = Network(systems=(GALILEO,))
    network.satellites["signal"][128:192, 3] = SIGNAL_INDEX[GALILEO, "1X"]
    network.satellites["trackers"][128:192, 3] = len(RING)
    network.satellites["code_bias"][128:192:2, 0] = network.satellites["code_bias"][129:192:4, 0] = np.nan
    assert {key[1] for key in Rover(network).see(0)} == {"1X", "5Q", "7Q"}


def with_siblings(network, votes):
    """Galileo's E1 is tracked as 1X by `votes` stations too, whose code is 0.7 m longer."""
    galileo = network.satellites[128:192]
    galileo["signal"][:, 3], galileo["trackers"][:, 3] = SIGNAL_INDEX[GALILEO, "1X"], votes
    galileo["code_bias"][:, 3] = galileo["code_bias"][:, 0] + 0.7
    return galileo


def test_one_station_on_other_signals_that_misses_satellites_takes_none_away():
    network = Network(systems=(GALILEO,))
    galileo, everyone = with_siblings(network, 6), {key[0] for key in Rover(network).see(0)}
    galileo["trackers"][:, 0] = 1
    galileo["signal"][[satellite - 128 for satellite in sorted(everyone)[:2]], 0] = -1
    assert {key for key in Rover(network).see(0) if key[1][0] == "1"} == {(s, "1X") for s in everyone}


def test_a_satellite_without_the_chosen_signal_is_filled_in_from_its_sibling():
    network = Network(systems=(GALILEO,))
    galileo, rovers = with_siblings(network, 1), [Rover(network), Rover(network)]
    satellite = next(iter(rovers[0].see(0)))[0]
    galileo["signal"][satellite - 128, 0] = -1
    rovers[1].stations.encode(state := network.state(0))
    whole, filled = rows_of(rovers[0].data), rows_of(rovers[1].stations.encode(replace(state, run=1))[0])
    assert filled["signal"].tolist() == whole["signal"].tolist()
    assert filled["code"] == pytest.approx(whole["code"], abs=0.002)


def test_the_choice_of_signal_is_held_until_another_has_twice_the_links():
    network = Network(systems=(GALILEO,))
    rover, chosen = Rover(network), []
    for second, votes in enumerate((4, 9, 4, 11, 4)):
        with_siblings(network, votes)
        chosen += {key[1] for key in rover.see(second) if key[1][0] == "1"}
    assert chosen == ["1C", "1C", "1C", "1X", "1X"]


@pytest.mark.parametrize("aligned", [True, False])
def test_1230_is_sent_only_when_the_network_knows_glonass_to_be_aligned(aligned):
    rover = Rover(Network())
    rover.take(replace(rover.network.state(0), glonass_aligned=aligned))
    assert ("1230" in [message.identity for message in messages(rover.data)]) == aligned


def test_integers_that_changed_in_a_lost_state_never_pass_with_the_lock_running():
    rover = Rover(Network())
    before = rover.see(0)
    state = rover.network.state(2)  # in the state of second 1 the links were not levelled
    one, every = sorted({key[0] for key in before})[:2]
    for links in (state.links[:1, one], state.links[:, every]):
        links["arc"] += 1
        links["residual"] += 0.107
    after = rover.take(state)
    assert {key[0] for key in restarted(after)} >= {every}
    assert max(unannounced_steps(before, after)) < 0.002


def test_a_lock_restarts_when_the_lost_stations_leave_its_error_unknown_to_4_cm():
    places = [(2, 0, 0), *((2 * east, 2 * north, up) for east, north, up in RING)]
    restarts = []
    for wave in (0.002, 0.08):
        rover = Rover(Network(places, wave=wave))
        for second in range(30):
            rover.see(second)
        seen = rover.see(30, unlevelled=[0])
        restarts.append(len(restarted(seen)) / len(seen))
    assert restarts == [0, 1]


def test_sigma_grows_with_the_waves_and_matches_the_error():
    random = np.random.default_rng(3)
    grid = [
        (x + random.normal(0, 4), y + random.normal(0, 4), 0)
        for x in range(-60, 61, 40)
        for y in range(-60, 61, 40)
    ]
    found = []
    for wave in (0.02, 0.1):
        rover = Rover(Network(grid, wave=wave, systems=(GPS, GALILEO, BEIDOU)))
        seen = [rover.see(second) for second in range(0, 100, 10)][-1]
        errors = column(seen, 1, "5Q") / 1.79
        found.append((errors.std(), np.nanmean(rover.stations.sigmas(rover.handle)[:, 0] ** 2) ** 0.5))
    assert found[1][1] > 3 * found[0][1]
    assert all(0.4 < sigma / error < 2.5 for error, sigma in found), found


def test_casters_that_began_at_different_times_send_the_same_bytes():
    network, early, late = Network(wave=0.03), VirtualStations(), VirtualStations()
    early.add(place(9, 9))
    agreed = 2 * BLOCK // SECOND
    for second in range(-200, agreed + 30, 7):
        network.wave = 0.03 + second * 1e-4
        state = network.state(second)
        if agreed <= second < agreed + 7:
            handles = early.add(place(*HERE)), late.add(place(*HERE))
        sent = early.encode(state), late.encode(state) if second > 0 else None
        if second >= agreed:
            assert sent[0][handles[0]] == sent[1][handles[1]] != b""


def test_rovers_do_not_affect_each_other(monkeypatch):
    monkeypatch.setattr(virtual, "_BUFFER", 72_000)  # so that the kernel is called more than once
    network, crowd, alone = Network(wave=0.02), VirtualStations(), VirtualStations()
    gone = crowd.add(place(1, 1))
    crowd.encode(state := network.state(0))
    alone.encode(state)
    crowd.remove(gone)
    handles = crowd.add(place(*HERE)), alone.add(place(*HERE))
    for second in range(1, 4):
        others = [crowd.add(place(second, north)) for north in range(20)]
        sent = crowd.encode(state := network.state(second))
        assert sent[handles[0]] == alone.encode(state)[handles[1]]
        assert gone not in sent
        assert all(len(rows_of(sent[other])) > 20 for other in others)


def test_a_station_that_replaces_another_has_a_new_id():
    state, stations = Network().state(0), VirtualStations()
    kept, old = stations.add(place(*HERE)), stations.add(place(*HERE))
    new = stations.add(place(*HERE), replacing=old)
    sent = stations.encode(state)
    assert sent.keys() == {kept, new}
    assert messages(sent[kept])[0].DF003 != messages(sent[new])[0].DF003


@pytest.mark.parametrize("position", [(0, 0, 0), (52.0, 4.0, 10.0), (np.nan, 0, 6.4e6)])
def test_a_position_off_the_earth_is_refused(position):
    with pytest.raises(InputError, match="X,Y,Z in metres"):
        VirtualStations().add(position)
