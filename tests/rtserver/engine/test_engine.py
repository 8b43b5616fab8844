"""Networks of every shape and pace, and streams of any date."""

import json
from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest

from protocols.gnss.geodesy import displaced
from protocols.gnss.observations import SLIP, Epoch
from protocols.gnss.signals import GPS, LIGHT_SPEED, PER_SYSTEM, SIGNAL_INDEX
from protocols.gnss.station import NULL_ANTENNA, Equipment, Position
from protocols.gnss.time import DAY, HOUR, MILLISECOND, MINUTE, SECOND, WEEK, from_datetime
from protocols.rtcm.decoder import Decoder
from rtserver.commands.replay.states import engine_for, states_of
from rtserver.engine.engine import Engine
from rtserver.engine.setup import Setup
from rtserver.ingest.files import open_inputs
from rtserver.simulator.scenario import Fault, Scenario
from rtserver.simulator.simulation import Simulation
from tests.rtserver.engine.trial import L1_CYCLE, LATENCY, Piece, compare, encoded, play

TODAY = from_datetime(datetime(2030, 6, 5, 4, 3, 2))


def fingerprint(states):
    return [(s.time, s.names, s.satellites["clock"].tobytes(), s.links["residual"].tobytes()) for s in states]


def only(scene, names):
    return [piece for piece in scene.pieces if piece.station in ("", *names)]


def minutes(scene, first, last):
    return [time for time in scene.times if scene.at + first * MINUTE <= time < scene.at + last * MINUTE]


def simulated(scenario, names, rover):
    """The named stations' run with a virtual station at another receiver, and that one's rows by epoch."""
    simulation, pieces, decoder, rows = Simulation(scenario), [], Decoder(), {}
    for moment in simulation:
        streams = dict([*moment.stations, *moment.rovers])
        pieces += [Piece(moment.time + LATENCY, name, streams.get(name, b"")) for name in names]
        rows |= {event.time: event.rows for event in decoder.feed(streams[rover]) if isinstance(event, Epoch)}
    return play(Setup(), pieces, simulation.position(rover)), rows


def rover_misfits(run, rover, time):
    """Cycles by which the double differences of GPS L1 above 20° are off an integer, at zero baseline."""
    high = np.flatnonzero(run.states[time].links["elevation"][:, :PER_SYSTEM].max(axis=0) > np.radians(20))
    ours, its = (rows[rows["signal"] == SIGNAL_INDEX[GPS, "1C"]] for rows in (run.rows[time], rover[time]))
    both = np.intersect1d(high, np.intersect1d(ours["satellite"], its["satellite"]))
    ours, its = (rows[np.isin(rows["satellite"], both)] for rows in (ours, its))
    early = np.median(its["code"] - ours["code"]) / LIGHT_SPEED  # by the rover's clock
    differences = its["phase"] + early * ours["rate"] - ours["phase"]
    turns = np.exp(2j * np.pi * differences / run.states[time].sky["wavelength"][both, 0])
    return np.angle(turns / turns.sum()) / (2 * np.pi)


def test_a_station_joins_and_another_leaves(dutch):
    pieces = [
        piece
        for piece in encoded(dutch.pieces)
        if (piece.station != "WSRA" or piece.arrival > dutch.at - 30 * MINUTE)
        and (piece.station != "EIJS" or piece.arrival < dutch.at + 20 * MINUTE)
    ]
    run = dutch.play([*pieces, Piece(dutch.at + 20 * MINUTE, "", lambda engine: engine.remove("EIJS"))])
    assert run.serving(dutch.at - 31 * MINUTE) == {"DELF", "EIJS", "ROVN"}
    assert run.serving(dutch.at) == {"DELF", "EIJS", "ROVN", "WSRA"}
    assert run.serving(dutch.times[-1]) == set(run.engine.status()["stations"]) == {"DELF", "ROVN", "WSRA"}
    assert len(run.engine.status()["baselines"]) == 3
    outcome = compare(run, dutch.clean, dutch.at - 40 * MINUTE)
    assert outcome.step < L1_CYCLE / 2 and outcome.common < L1_CYCLE / 4 and outcome.silent == 0


def test_new_coordinates_restart_that_station_alone(dutch):
    stations = dict(dutch.setup.stations)
    stations["WSRA"] = replace(stations["WSRA"], marker=displaced(stations["WSRA"].marker, (0.005, 0, 0)))
    run = dutch.play([Piece(dutch.at, "", lambda engine: engine.survey(stations)), *encoded(dutch.pieces)])
    assert run.serving(dutch.at) == {"DELF", "EIJS", "ROVN"} and "WSRA" in run.serving(dutch.times[-1])
    outcome = compare(run, dutch.clean, dutch.at)
    assert outcome.step < 0.02 and outcome.silent == 0


@pytest.mark.parametrize("names", [["DELF"], ["DELF", "EIJS"]], ids=["one", "two"])
def test_the_smallest_networks_serve(dutch, names):
    run = dutch.play(encoded(only(dutch, names)))
    assert all(run.serving(time) == set(names) for time in minutes(dutch, -40, 70))
    outcome = compare(run, dutch.clean, dutch.at)
    assert outcome.silent == 0 and outcome.common < L1_CYCLE / 4


def test_stations_on_a_line_close_their_triangle():
    scenario = Scenario(16, spacing=30_000, relief=0, duration=1500, interval=15, systems="G")
    names = ["S001", "S002", "S004"]
    run, rover = simulated(scenario, names, "S003")
    short, middle, long = sorted(baseline["length"] for baseline in run.engine.status()["baselines"])
    assert short + middle < 1.02 * long
    assert run.serving(max(run.states)) == set(names)
    assert [baseline["fixed"]["G"] > 0.7 for baseline in run.engine.status()["baselines"]] == [True] * 3
    misfits = rover_misfits(run, rover, max(run.rows))
    assert len(misfits) >= 5 and np.abs(misfits).max() < 0.2


def test_rates_of_5_hz_and_1_5_and_30_seconds_work_together():
    slower = {"S002": 1, "S003": 5, "S004": 30}
    faults = tuple(Fault("sparse", 0, name, size=(seconds,)) for name, seconds in slower.items())
    scenario = Scenario(4, 40_000, 200, duration=900, interval=0.2, systems="G", faults=faults)
    run, rover = simulated(scenario, ["S001", *slower], "R001")
    stations, times = run.engine.status()["stations"], sorted(run.states)
    assert np.diff(times).tolist() == [SECOND] * 899
    assert {name: facts["interval"] for name, facts in stations.items()} == {"S001": 1, **slower}
    assert stations["S001"]["dropped"]["between whole seconds"] == 4 * 900
    for time in times[-120:]:
        assert run.serving(time) == {"S001", *slower}
        assert not (run.rows[time]["flags"] & SLIP).any()
        misfits = rover_misfits(run, rover, time)
        assert len(misfits) >= 5 and np.abs(misfits).max() < 0.2


def test_a_station_that_is_always_late_is_told_so_and_holds_up_nobody(dutch):
    def delayed(piece):
        late = piece.station == "WSRA" and piece.arrival > dutch.at
        return piece._replace(arrival=piece.arrival + 2 * SECOND * late)

    engine, waits = Engine(dutch.setup), {}
    for arrival, station, data in sorted(
        map(delayed, encoded(dutch.pieces)), key=lambda piece: piece.arrival
    ):
        for now in (arrival - 1500 * MILLISECOND, arrival):
            states = engine.feed(station, data, now) if now == arrival else engine.tick(now)
            waits |= {state.time: now - LATENCY - state.time for state in states}
    assert [waits[time] for time in minutes(dutch, 0, 5)] == [SECOND // 2] * 3 + [0] * 7
    assert (
        engine.status()["stations"]["WSRA"]["reason"]
        == "its epochs come 2.0 s after the others': raise the deadline"
    )


def test_states_depend_neither_on_ticks_nor_on_how_the_bytes_are_cut(dutch):
    random, pieces = np.random.default_rng(1), [p for p in encoded(dutch.pieces) if p.arrival < dutch.at]
    lags = random.choice([0, 300, 700], len(pieces), p=[0.8, 0.15, 0.05]) * MILLISECOND
    lag_of = {(piece.arrival, piece.station): int(lag) for piece, lag in zip(pieces, lags, strict=True)}
    pieces = sorted((p._replace(arrival=p.arrival + lag_of[p[:2]]) for p in pieces), key=lambda p: p.arrival)
    plain, busy, whole, cut, before = Engine(dutch.setup), Engine(dutch.setup), [], [], pieces[0].arrival
    for arrival, station, data in pieces:
        whole += plain.feed(station, data, arrival)
        for now in sorted(random.integers(before, arrival + 1, 2).tolist()):
            cut += busy.tick(now)
        at, before = random.integers(len(data) + 1), arrival
        cut += busy.feed(station, data[:at], arrival) + busy.feed(station, data[at:], arrival)
    assert fingerprint(whole + plain.finish()) == fingerprint(cut + busy.finish())
    assert whole[-1].stations["serving"].any() and plain.status() == busy.status()


@pytest.mark.parametrize("source", ["", "ROVN"], ids=["a stream of their own", "one station"])
def test_streams_of_another_year_are_dated_by_anyones_ephemerides(dutch, source):
    pieces = [p._replace(station=p.station or source) for p in encoded(dutch.pieces) if p.arrival < dutch.at]
    run = dutch.play([piece._replace(arrival=piece.arrival - dutch.start + TODAY) for piece in pieces])
    assert sorted(run.states) == [time for time in dutch.times if time < dutch.at]
    assert run.serving(max(run.states)) == set(dutch.setup.stations)


def test_streams_of_another_year_without_ephemerides_wait_for_a_date(dutch):
    pieces = [p for p in encoded(dutch.pieces) if p.station and p.arrival < dutch.start + 3 * MINUTE]
    pieces = [piece._replace(arrival=piece.arrival - dutch.start + TODAY) for piece in pieces]
    undated = dutch.play(pieces)
    assert not undated.states and "date" in undated.engine.status()["stations"]["DELF"]["reason"]
    dated = dutch.play([Piece(0, "", lambda engine: engine.date(dutch.start + DAY)), *pieces])
    assert sorted(dated.states) == dutch.times[:6]
    assert "no ephemerides" in dated.engine.status()["stations"]["DELF"]["reason"]


def test_logs_that_start_over_give_a_new_run_with_new_locks(dutch):
    pieces = [piece for piece in encoded(dutch.pieces) if piece.arrival < dutch.start + HOUR]
    again = [piece._replace(arrival=piece.arrival + HOUR) for piece in pieces]
    first, both = dutch.play(pieces), dutch.play(pieces + again)
    end = max(first.states)
    assert (first.states[end].run, both.states[end].run) == (0, 1)
    assert both.serving(end) == first.serving(end) == set(dutch.setup.stations)
    assert both.rows[end]["lock"].max() < 3600


def test_a_station_without_a_position_waits_for_it(dutch):
    def withheld(piece):
        late = piece.station == "WSRA" and isinstance(piece.content, Position)
        return (
            piece._replace(
                arrival=dutch.at, content=Position(dutch.clean.engine.registry.entries["WSRA"].point)
            )
            if late
            else piece
        )

    stations = {name: station for name, station in dutch.setup.stations.items() if name != "WSRA"}
    run = play(
        replace(dutch.setup, stations=stations), encoded(list(map(withheld, dutch.pieces))), dutch.place
    )
    facts = run.station("WSRA", dutch.at - MINUTE)
    assert facts["reason"].startswith("no position") and facts["dropped"]["no position"] > 100
    assert "WSRA" in run.serving(dutch.times[-1])


def test_the_status_is_strict_json_from_the_start(dutch):
    engine = Engine(Setup())
    statuses = [engine.status()]
    engine.feed("A", b"<html>", TODAY)
    statuses += [engine.status(), *dutch.clean.statuses.values()]
    assert json.loads(json.dumps(statuses, allow_nan=False)) == statuses
    assert statuses[1]["stations"]["A"]["reason"] == "no observations yet"


def test_a_baseline_at_1_hz_fixes_within_ten_minutes_and_keeps_its_integers(data):
    inputs = open_inputs([data / "bay-2016"], antex=data / "models/igs14.atx.gz")
    engine, integers, first_fix = engine_for(inputs), {}, None
    for second, state in enumerate(states_of(inputs, engine)):
        carriers = engine.network.links.tracks["carriers"][:2, :PER_SYSTEM, :2]
        both, arcs = carriers["levelled"].all(axis=0), carriers["arc"].sum(axis=0)
        differences = carriers["integer"][0] - carriers["integer"][1]
        for satellite, band in np.argwhere(both).tolist():
            key = satellite, band, arcs[satellite, band]
            assert integers.setdefault(key, differences[satellite, band]) == differences[satellite, band]
        if first_fix is None and (state.satellites["stations"] == 2).sum() >= 5:
            first_fix = second
    assert first_fix <= 600 and second == 3600 and len(integers) >= 16


def test_a_real_week_rollover_restarts_no_lock(data):
    pieces, positions = [], []
    for name in ("str17", "str24"):
        decoder, log = Decoder(2010 * WEEK), (data / f"streams/pair/{name}_week_rollover.rtcm3").read_bytes()
        for at in range(0, len(log) * 3 // 4, 1000):
            positions += [event for event in decoder.feed(log[at : at + 1000]) if isinstance(event, Position)]
            pieces.append(Piece(decoder.near + SECOND, name, log[at : at + 1000]))
    run = play(Setup(deadline=2.5), pieces, displaced(positions[0].reference_point, (300, 200, 0)))
    times = range(2010 * WEEK - 30 * SECOND, 2010 * WEEK + 30 * SECOND, SECOND)
    state = run.states[times[0]]
    high = run.satellites(times[0]) & set(np.flatnonzero(state.links["elevation"].min(axis=0) > 0.3).tolist())
    assert {satellite // PER_SYSTEM for satellite in high} >= {0, 1, 2, 4}
    series = [{key: value for key, value in run.phases(time).items() if key[0] in high} for time in times]
    assert all(
        phases.keys() == series[0].keys() and all(locked for _, locked in phases.values())
        for phases in series
    )
    phases = np.array([[phases[key][0] for key in series[0]] for phases in series])
    # Third differences leave the steps, and the noise times 4.5.
    assert np.abs(np.diff(phases, 3, axis=0)).max() < 0.09


def test_a_streams_null_antenna_yields_to_the_list_and_is_shown(dutch):
    def renamed(piece):
        named = isinstance(piece.content, Equipment)
        return piece._replace(content=replace(piece.content, antenna=NULL_ANTENNA)) if named else piece

    pieces = encoded([renamed(piece) for piece in dutch.pieces if piece.arrival < dutch.start + 10 * MINUTE])
    run = dutch.play(pieces)
    assert fingerprint(run.states.values()) == fingerprint(dutch.clean.states.values())[:20]
    facts = run.engine.status()["stations"]["DELF"]
    assert facts["antenna"].startswith("TRM29659") and NULL_ANTENNA in facts["antenna_disagreement"]
    # The first release's survey wrote this name, with coordinates that hold the antenna's offsets.
    listed = {name: replace(own, antenna=NULL_ANTENNA) for name, own in dutch.setup.stations.items()}
    engine = play(replace(dutch.setup, stations=listed), pieces, dutch.place).engine
    facts = engine.status()["stations"]["DELF"]
    assert (facts["antenna"], facts["calibrated"], facts["antenna_disagreement"]) == (NULL_ANTENNA, True, "")
    assert engine.registry.entries["DELF"].calibration is None
