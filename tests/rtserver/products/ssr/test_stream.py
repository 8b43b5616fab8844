from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from filters.models.link import LINK, observe
from filters.models.placement import make_site, move_site
from filters.models.sky import Sky
from harness import real_days
from harness import ssr_peers as peers
from harness.made_up_network import START, Network
from harness.support import program
from protocols.gnss.corrections import Atmosphere, Corrections
from protocols.gnss.ephemeris import Ephemeris
from protocols.gnss.signals import BEIDOU, GALILEO, GPS, SIGNAL_BAND, SIGNAL_INDEX, SIGNALS
from protocols.gnss.time import SECOND
from protocols.rtcm.bits import message_type
from protocols.rtcm.decoder import Decoder, Message
from protocols.rtcm.framing import payload_of, split_frames
from protocols.rtcm.ssr import SsrDecoder
from rtserver.products.broadcasts import open_broadcast
from rtserver.products.ssr.atmosphere import BYTES_PER_SECOND, MOST_STATIONS
from rtserver.products.ssr.stream import SsrStream
from tests.ssr_fields import check_with_cssrlib, check_with_pyrtcm

THREE = (GPS, GALILEO, BEIDOU)


class Listener:
    """A rover's side of the stream. It is told no date."""

    def __init__(self):
        self.sky, self.frames, self.records = Sky(), Decoder(None), SsrDecoder(None)

    def hear(self, data):
        """Each kind's rows, of all systems together."""
        heard = {}
        for event in self.frames.feed(data):
            self.records.near = self.records.near or self.frames.near
            if isinstance(event, Ephemeris):
                self.sky.add(event)
            elif isinstance(event, Message) and (record := self.records.decode(event.payload)):
                heard["issue"] = record.issue
                if isinstance(record, Atmosphere):
                    heard["atmosphere"] = record
                    continue
                heard[record.kind] = np.concatenate([heard.get(record.kind, record.rows[:0]), record.rows])
                for s, *orbit, clock in record.rows.tolist() if record.kind == "combined" else ():
                    assert self.sky.correct(s, orbit[0], record.reference_time, *orbit[1:], clock)
        assert not self.records.dropped
        return heard


def seen_from(position, table, forcing, satellite):
    (site, pattern), link = make_site(position), np.zeros(1, LINK)
    move_site(site[0], forcing[0])
    observe(site[0], pattern[0], table[satellite], link[0])
    return link[0]


def misfits(state, listener, heard, position):
    """By kind, what the network says a receiver sees, once corrected, minus what the rover models."""
    listener.sky.update(state.time)
    found = {"code_bias": [], "phase_bias": []}
    for kind, errors in found.items():
        for s, signal, bias in heard[kind][["satellite", "signal", "bias"]].tolist():
            network, band = state.satellites[s], SIGNAL_BAND[signal]
            ours = seen_from(position, state.sky, state.forcing, s)
            theirs = seen_from(position, listener.sky.table, state.forcing, s)
            own = network["phase_bias"][band]
            if kind == "code_bias":
                own = network["code_bias"][network["signal"].tolist().index(signal)]
            raw = ours["range"] + ours["antenna"][band] + network["clock"] + own
            errors.append(raw + bias - theirs["range"] - theirs["antenna"][band])
    return {kind: np.abs(errors).max() for kind, errors in found.items()}


def rows_of(heard, kind, satellite):
    return heard[kind][heard[kind]["satellite"] == satellite]


@pytest.fixture(scope="module")
def dutch(data):
    return list(real_days.network_states(data, real_days.DUTCH, ["ZEGV"], 600, "GR"))


@pytest.fixture(scope="module")
def europe(data):
    return list(real_days.network_states(data, real_days.EUROPE, [], 840))


@pytest.mark.parametrize(("name", "flavour"), [("dutch", "igs"), ("dutch", "rtcm"), ("europe", "igs")])
def test_a_corrected_rover_models_what_the_network_saw_across_ephemeris_changes(request, name, flavour):
    stream, listener, iods, changes = SsrStream(flavour), Listener(), {}, 0
    for number, state in enumerate(request.getfixturevalue(name)[20:280]):
        heard = listener.hear(stream.encode(state))
        named = dict(heard["combined"][["satellite", "iod"]].tolist())
        assert len(named) == np.count_nonzero(state.satellites["stations"])
        changed = sum(iods.get(s, iod) != iod for s, iod in named.items())
        iods, changes = named, changes + changed
        if changed or number % 50 == 0:
            places = state.stations["position"][state.stations["serving"]]
            middle = places.mean(axis=0) * np.linalg.norm(places[0]) / np.linalg.norm(places.mean(axis=0))
            worst = misfits(state, listener, heard, middle)
            limit = 0.001 if name == "europe" else 0.0004  # only one nadir angle's variation is carried
            assert worst["phase_bias"] < limit and worst["code_bias"] < limit + 0.005
    assert changes >= 5
    assert (np.abs(heard["combined"]["offset"]).max() > 0.5) == (name == "europe")


@pytest.mark.parametrize("flavour", ["igs", "rtcm"])
def test_pyrtcm_and_cssrlib_decode_it_to_our_values(europe, dutch, flavour):
    checked = Counter()
    for state in (europe[100], dutch[100], Network(systems=THREE).state(0)):
        for frame, record in peers.records(SsrStream(flavour).encode(state), state.time):
            if isinstance(record, Corrections):
                checked.update(
                    pyrtcm=check_with_pyrtcm(frame, record), cssrlib=check_with_cssrlib(frame, record)
                )
    assert min(checked.values()) >= 14


def test_rtklib_and_cssrlib_find_a_left_out_station_with_it(data, dutch, tmp_path):
    program("rnx2rtkp")
    station, rinex, antex = real_days.zegv(data, tmp_path)
    stream = b"".join(map(SsrStream().encode, dutch))
    (tmp_path / "ssr.rtcm3").write_bytes(stream)
    files = [rinex, data / real_days.DUTCH / "nav/brdc0010.21n", tmp_path / "ssr.rtcm3"]
    assert peers.rtklib_errors(files, station, antex, tmp_path, "-te", "2021/01/01", "04:55:00")[-1] < 0.05
    gps = [pair for pair in peers.records(stream, dutch[0].time) if pair[0][3:5] != b"\x3f\xc0"]
    with peers.standard_relativity():
        [run] = peers.cssrlib_runs(rinex, gps, station, antex, [3], every=3)
    assert run[-1, 2] and run[-1, 1] < 0.03


def test_wide_lanes_agree_with_cnes(data, europe):
    pairs = peers.records(b"".join(map(SsrStream().encode, europe)), europe[0].time)
    means = [peers.circular_mean(each) for each in real_days.against_cnes(data, pairs) if len(each) >= 120]
    assert len(means) >= 15
    assert peers.scatter(means) < 0.1


def test_counters_step_on_the_band_that_jumped_and_on_all_in_a_new_run():
    network, stream, listener = Network(), SsrStream(), Listener()
    first = listener.hear(stream.encode(network.state(0)))
    satellite = first["combined"]["satellite"][0]
    network.satellites["discontinuity"][satellite, 1] += 16  # as much as the field holds
    second = listener.hear(stream.encode(network.state(1)))
    rows = second["phase_bias"]
    stepped = rows["discontinuity"] != first["phase_bias"]["discontinuity"]
    assert np.array_equal(stepped, (rows["satellite"] == satellite) & (SIGNAL_BAND[rows["signal"]] == 1))
    assert "code_bias" in second and second["issue"] == first["issue"]
    third = listener.hear(stream.encode(network.state(2, run=16)))
    assert (third["phase_bias"]["discontinuity"] != rows["discontinuity"]).all()
    assert third["issue"] != first["issue"]


def test_an_unmodelled_turn_is_flagged_and_its_end_is_a_discontinuity():
    network, stream, listener, heard = Network(), SsrStream(), Listener(), []
    for second in range(3):
        state = network.state(second)
        satellite = np.flatnonzero(state.satellites["stations"])[0]
        state.sky["turning"], state.sky["turning"][satellite] = False, second == 1
        state.sky["yaw"][satellite], state.sky["yaw_rate"][satellite] = -1.0, 0.2
        heard.append(listener.hear(stream.encode(state)))
    phases = [rows_of(each, "phase_bias", satellite)[0] for each in heard]
    assert [row["integer"] for row in phases] == [True, False, True]
    assert [rows_of(each, "accuracy", satellite)["sigma"][0] >= 0.1 for each in heard] == [False, True, False]
    assert phases[0]["discontinuity"] == phases[1]["discontinuity"] != phases[2]["discontinuity"]
    assert phases[0]["yaw"] == pytest.approx(2 * np.pi - 1, abs=0.007)


def test_a_satellite_that_cannot_be_stated_is_in_no_message():
    network, stream = Network(systems=THREE), SsrStream()
    state = network.state(0)
    far, *_ = live = np.flatnonzero(state.satellites["stations"])
    unnamed = live[live // 64 == GALILEO][0]
    state.satellites["clock"][far] = 210.0
    state = replace(
        state, ephemerides={**state.ephemerides, unnamed: replace(state.ephemerides[unnamed], message="FNAV")}
    )
    heard = Listener().hear(stream.encode(state))
    for kind in ("combined", "accuracy", "code_bias", "phase_bias"):
        assert set(heard[kind]["satellite"]) == set(live) - {far, unnamed}
    assert stream.dropped == {"correction out of range": 1, "no ephemeris that a correction can name": 1}


@pytest.mark.parametrize(("flavour", "sent"), [("igs", {"1C", "5Q"}), ("rtcm", {"1X", "5Q", "5X"})])
def test_a_signal_without_an_id_stands_in_for_its_pilot_only_where_that_is_absent(flavour, sent):
    network = Network(systems=(GALILEO,))
    network.satellites["signal"][128:192, :3] = [SIGNAL_INDEX[GALILEO, code] for code in ("1X", "5X", "5Q")]
    rows = Listener().hear(SsrStream(flavour).encode(network.state(0)))["code_bias"]
    assert {SIGNALS[signal].code for signal in rows["signal"]} == sent
    pilots = rows[rows["signal"] == SIGNAL_INDEX[GALILEO, "5Q"]]
    assert -pilots["bias"] == pytest.approx(
        network.satellites["code_bias"][pilots["satellite"], 2], abs=0.005
    )


def test_a_late_client_needs_only_the_greeting_which_holds_no_clock(dutch):
    state, stream, late = dutch[100], SsrStream(), Listener()
    assert stream.greeting() == b""
    stream.encode(replace(state, time=state.time - SECOND))
    assert stream.encode(replace(state, time=state.time - SECOND // 2)) == b""
    assert b"phase centre" in stream.greeting()
    greeted = late.hear(stream.greeting())
    assert greeted.keys() == {"issue", "accuracy", "code_bias", "atmosphere"}
    heard = late.hear(stream.encode(state))
    assert "code_bias" not in heard
    assert misfits(state, late, greeted | heard, state.stations["position"][0])["phase_bias"] < 0.0004
    assert "atmosphere" not in Listener().hear(SsrStream(atmosphere=False).encode(state))


def test_the_atmosphere_of_a_thousand_stations_is_thinned_evenly_and_keeps_to_its_rate():
    grid = [(40 * east - 640, 40 * north - 640, 0) for east in range(32) for north in range(32)]
    state, stream, listener = Network(grid, systems=THREE, slope=1e-4).state(0), SsrStream(), Listener()
    sent = [stream.encode(replace(state, time=START + second * SECOND)) for second in range(60)]
    heard = [each["atmosphere"] for each in map(listener.hear, sent) if "atmosphere" in each]
    places = heard[-1].stations["position"]
    frames = [frame for frame, _ in peers.records(b"".join(sent), START) if frame[3:5] == b"\x05\xa1"]
    assert len(heard) >= 4 and sum(map(len, frames)) <= 60 * BYTES_PER_SECOND
    assert len(places) == MOST_STATIONS
    gaps = np.linalg.norm(state.stations["position"][:, None] - places, axis=2).min(axis=1)
    assert gaps.max() < 100e3


def test_a_distrusted_network_withdraws_its_corrections_says_why_and_returns_with_a_new_issue():
    network, stream, listener = Network(), SsrStream(), Listener()
    before = listener.hear(stream.encode(network.state(0)))
    data = stream.encode(replace(network.state(1), distrust="The stations disagree."))
    during = listener.hear(data)
    assert during.keys() == {"issue", "accuracy"} and np.isinf(during["accuracy"]["sigma"]).all()
    assert (during["accuracy"]["satellite"] == before["combined"]["satellite"]).all()
    assert b"The stations disagree." in data and b"The stations disagree." in stream.greeting()
    assert not Listener().hear(stream.greeting())
    after = listener.hear(stream.encode(network.state(2)))
    assert after["issue"] != before["issue"] and (after["accuracy"]["sigma"] < 0.1).all()
    assert b"disagree" not in stream.greeting()


def test_a_stream_says_which_group_it_is_of():
    state, providers = Network().state(0), []
    for group in ("", "DELF", "ZEGV"):
        data = SsrStream().encode(replace(state, group=group))
        assert (f"Group of stations: {group}.".encode() in data) == bool(group)
        providers.append(peers.records(data, state.time)[-1][1].provider)
    assert providers[0] == 0 and len(set(providers)) == 3


@pytest.mark.parametrize("kind", ["SSR", "SSR_RTCM"])
def test_the_standard_streams_are_the_others_without_our_own_message(kind):
    state = Network(systems=THREE).state(0)
    full, standard = (split_frames(open_broadcast(k).encode(state))[0] for k in (kind, f"{kind}_STD"))
    assert [frame for frame in full if message_type(payload_of(frame)) != 90] == standard != full
