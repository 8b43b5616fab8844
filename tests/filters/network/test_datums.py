"""What a rover sees between GLONASS's channels, and between GPS and QZSS."""

from dataclasses import replace

import numpy as np
import pytest

from protocols.gnss.observations import Epoch
from protocols.gnss.signals import GLONASS, GPS, LIGHT_SPEED, PER_SYSTEM, QZSS, SIGNAL_BAND
from protocols.gnss.station import Equipment, GlonassBiases, Position
from protocols.gnss.time import SECOND, WEEK
from protocols.rtcm.decoder import Decoder
from rtserver.engine.engine import Engine
from rtserver.engine.setup import Setup
from rtserver.products.vrs.stations import VirtualStations
from rtserver.simulator.scenario import Scenario
from rtserver.simulator.simulation import Simulation


def served(setup, events, place):
    """The last state, the virtual station's rows at that time, and whether it ends by sending 1230."""
    engine, virtual, decoder, heard = Engine(setup), VirtualStations(), Decoder(), []
    handle = virtual.add(place, msm=7)
    for name, event in events:
        for state in engine.push(name, event):
            decoder.near = state.time
            heard += decoder.feed(virtual.encode(state).get(handle, b""))
    described = max(index for index, event in enumerate(heard) if isinstance(event, Position))
    rows = next(event.rows for event in reversed(heard) if isinstance(event, Epoch))
    return state, rows, any(isinstance(event, GlonassBiases) for event in heard[described:])


def off_whole_cycles(state, rows, rover, systems):
    """The worst double difference above 15° against a rover at the same place, and the satellites in it."""
    theirs = {
        (s, SIGNAL_BAND[signal]): phase
        for s, signal, phase in rover[["satellite", "signal", "phase"]].tolist()[::-1]
    }
    high, worst, seen = state.links["elevation"].max(axis=0) > np.radians(15), 0.0, set()
    rows = rows[np.isin(rows["satellite"] // PER_SYSTEM, systems) & high[rows["satellite"]]]
    for band in (0, 1):
        own = rows[(SIGNAL_BAND[rows["signal"]] == band) & np.isfinite(rows["phase"])]
        own = own[[(satellite, band) in theirs for satellite in own["satellite"]]]
        metres = own["phase"] - [theirs[satellite, band] for satellite in own["satellite"]]
        # The clock comes from the codes, for GLONASS's wavelengths differ. A fast clock measures early.
        codes = [rover["code"][rover["satellite"] == satellite][0] for satellite in own["satellite"]]
        clock = np.median(own["code"] - codes)
        metres -= clock * (1 - own["rate"] / LIGHT_SPEED)
        turns = np.exp(2j * np.pi * metres / state.sky["wavelength"][own["satellite"], band])
        worst = max(worst, np.abs(np.angle(turns[:, None] / turns)).max() / (2 * np.pi))
        seen |= set(own["satellite"].tolist())
    return worst, seen


def simulated(scenario, change=lambda name, event: event):
    simulation, decoders, events = Simulation(scenario), {}, []
    for moment in simulation:
        for name, data in moment.stations + moment.rovers:
            events += [(name, event) for event in decoders.setdefault(name, Decoder(moment.time)).feed(data)]
    rover = [event for name, event in events if name == "R001" and isinstance(event, Epoch)]
    events = [
        (name, new)
        for name, event in events
        if name != "R001" and (new := change(simulation.makes[name], event))
    ]
    state, rows, claims = served(Setup(simulation.stations), events, simulation.position("R001"))
    return state, rows, next(epoch.rows for epoch in rover if epoch.time == state.time), claims


NEAR = Scenario(stations=3, spacing=3e3, relief=0, duration=400, interval=10)


def test_qzss_and_gps_differ_by_whole_cycles():
    state, rows, rover, _ = simulated(replace(NEAR, centre=(35.0, 137.0), systems="GJ"))
    worst, seen = off_whole_cycles(state, rows, rover, (GPS, QZSS))
    assert worst < 0.12 and {satellite // PER_SYSTEM for satellite in seen} == {GPS, QZSS}


def only(letter, receiver=None):
    """Make `letter` keeps its 1230, or has `receiver` for a name instead. The others say nothing."""

    def change(make, event):
        own = make.name.endswith(letter)
        if isinstance(event, Equipment) and own and receiver:
            return replace(event, receiver=receiver)
        return None if isinstance(event, GlonassBiases) and (receiver or not own) else event

    return change


@pytest.mark.parametrize(
    "change", [only("A"), only("B"), only("B", "TRIMBLE NETR9"), only("C", "Leica GR50")]
)
def test_one_station_that_knows_its_glonass_bias_aligns_all(change):
    state, rows, rover, claims = simulated(replace(NEAR, systems="GR"), change)
    worst, seen = off_whole_cycles(state, rows, rover, (GLONASS,))
    assert state.glonass_aligned and claims and worst < 0.15 and len(seen) > 4


def test_without_such_a_station_nothing_is_claimed():
    state, rows, _, claims = simulated(replace(NEAR, systems="GR"), only("nobody"))
    assert not state.glonass_aligned and not claims and (rows["satellite"] // PER_SYSTEM == GLONASS).any()


def test_nor_is_it_where_the_stations_that_speak_disagree():
    def change(make, event):  # A is right, B is wrong and C is silent
        return GlonassBiases(True, {}) if isinstance(event, GlonassBiases) else event

    state, _, _, claims = simulated(replace(NEAR, systems="GR"), change)
    assert not state.glonass_aligned and not claims


@pytest.fixture(scope="module")
def pair(data):
    """A Trimble and a Septentrio 70 m apart: the events of each."""
    paths = (data / f"streams/pair/str{number}_week_rollover.rtcm3" for number in (24, 17))
    return [list(Decoder(2009 * WEEK + 604_000 * SECOND).feed(path.read_bytes()[:400_000])) for path in paths]


def test_a_real_trimble_without_its_1230_serves_a_real_septentrio(pair):
    trimble, septentrio = pair
    rover = {event.time: event.rows for event in septentrio if isinstance(event, Epoch)}
    events = [("", event) for event in septentrio if not isinstance(event, Epoch)]
    events += [
        ("BASE", event)
        for event in trimble
        if not isinstance(event, GlonassBiases) and not (isinstance(event, Epoch) and event.time not in rover)
    ]
    place = next(event.reference_point for event in septentrio if isinstance(event, Position))
    state, rows, claims = served(Setup(), events, place)
    worst, seen = off_whole_cycles(state, rows, rover[state.time], (GLONASS,))
    assert claims and worst < 0.2 and len(seen) > 4


def test_a_real_qzss_phase_that_is_half_a_cycle_off_stays_float_and_holds_up_nothing(pair):
    """The Trimble's L2 of J01, which is the highest satellite."""
    engine, streams = Engine(Setup(systems="GJ")), list(zip("TS", pair, strict=True))
    for name, events in streams:
        for event in (event for event in events if not isinstance(event, Epoch)):
            engine.push(name, event)
    epochs = [
        (event.time, name, event) for name, events in streams for event in events if isinstance(event, Epoch)
    ]
    states = [state for _, name, epoch in sorted(epochs)[:240] for state in engine.push(name, epoch)]
    links = states[-1].links[:2]
    assert links["elevation"][0].argmax() == QZSS * PER_SYSTEM and not links["levelled"][:, PER_SYSTEM:].any()
    assert links["levelled"].all(axis=0).sum() >= 8
