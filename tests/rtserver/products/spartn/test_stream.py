from dataclasses import replace

import numpy as np
import pytest
from cssrlib import gnss

from filters.models.link import LINK, observe
from filters.models.niell import niell_excess
from filters.models.placement import make_site, move_site
from filters.models.sky import Sky
from filters.models.troposphere import mapping, zenith_delays
from filters.positioning.ppp.corrector import Corrector
from harness import made_up_network
from harness import spartn_outside as outside
from harness.made_up_network import RING, Network, place
from harness.real_days import ANTEX, DUTCH, network_states
from harness.spartn_fields import compare_with_pyspartn
from harness.support import program
from protocols.gnss.geodesy import from_geodetic, to_geodetic
from protocols.gnss.signals import BEIDOU, GALILEO, GLONASS, GPS, PER_SYSTEM, SIGNAL_BAND, SIGNAL_INDEX
from protocols.gnss.time import SECOND, WEEK
from protocols.spartn.codec import SpartnDecoder
from protocols.spartn.gad import Gad
from protocols.spartn.hpac import Hpac
from protocols.spartn.ocb import Ocb, SatelliteBlock
from protocols.spartn.ocb_packing import OCB_ROW
from rtserver.commands.rover.feed import CorrectionFeed
from rtserver.products.broadcasts import CodecContext, open_broadcast
from rtserver.products.spartn.stream import SpartnStream

HERE = (10, -5, 0)


def seen_from(position, table, forcing, satellites):
    (site, pattern), links = make_site(position), np.zeros(len(satellites), LINK)
    move_site(site[0], forcing[0])
    for link, satellite in zip(links, satellites, strict=True):
        observe(site[0], pattern[0], table[satellite], link)
    return links


def cssrlibs_niell_excess(position, time, forcing, elevations):
    site, moment = make_site(position)[0][0], gnss.gpst2time(time // WEEK, time % WEEK / SECOND)
    move_site(site, forcing[0])
    place = np.array(to_geodetic(position))
    excess = [np.subtract(gnss.tropmapfNiell(moment, place, e), mapping(site, np.sin(e))) for e in elevations]
    return excess @ np.array(zenith_delays(place[0], place[2]))


class Trial:
    """A made-up network, its stream, and a rover's corrector that hears it."""

    def __init__(self, systems=(GPS,), places=RING):
        self.network, self.stream = Network(places, slope=0.0003, systems=systems), SpartnStream()
        self.corrector = Corrector(Sky())
        self.feed = CorrectionFeed(self.corrector)

    def step(self, second, lost=False, change=lambda state: state):
        self.state = state = change(self.network.state(second))
        self.data = self.stream.encode(state)
        for ephemeris in state.ephemerides.values():
            self.corrector.sky.add(ephemeris)
        self.feed.receive(b"" if lost else self.data)
        self.feed.release(state.time)
        self.corrector.sky.update(state.time)
        self.contents = [message.content for message in SpartnDecoder().feed(self.data)]
        return {b.satellite: b for ocb in self.contents if isinstance(ocb, Ocb) for b in ocb.blocks}

    def visible(self, system=GPS):
        found = np.flatnonzero(self.state.satellites["stations"])
        return found[found // PER_SYSTEM == system]

    def usable(self):
        return self.corrector.accuracy(self.state.time) < 1

    def misfits(self, code, system=GPS, where=HERE):
        """What a receiver measures, by the state's own equations, minus the rover's model: m and cycles."""
        state, s, position = self.state, self.visible(system), np.array(place(*where))
        signal, network = SIGNAL_INDEX[system, code], state.satellites[s]
        band, slot = SIGNAL_BAND[signal], network["signal"][0].tolist().index(signal)
        true, model = (
            seen_from(position, t, state.forcing, s) for t in (state.sky, self.corrector.sky.table)
        )
        prior, biases = self.corrector.prior(state.time, position)[0], self.corrector.biases
        common = true["range"] + network["clock"] - model["range"]
        common -= cssrlibs_niell_excess(position, state.time, state.forcing, true["elevation"])
        common += true["mapping"] * (self.network.zenith([where])[0] - prior.zenith)
        delay = state.sky["mu"][s, band] * (self.network.ionosphere([where])[0, s] - prior.ionosphere[s])
        codes = common + delay + network["code_bias"][:, slot] + biases.code["bias"][s, signal]
        phases = common - delay + network["phase_bias"][:, band] + biases.phase["bias"][s, band]
        cycles = phases / state.sky["wavelength"][s, band] + true["windup"] - model["windup"]
        return codes - np.median(codes), cycles - cycles[true["elevation"].argmax()]

    def check(self, code="2W", system=GPS, where=HERE):
        codes, cycles = self.misfits(code, system, where)
        assert len(codes) > 4 and abs(codes).max() < 0.04 and abs(cycles - np.rint(cycles)).max() < 0.1
        assert self.usable()[self.visible(system)].all()


def test_a_corrected_rover_has_integers_on_every_signal_and_pyspartn_reads_the_same():
    trial = Trial((GPS, GALILEO, BEIDOU))
    trial.step(0)
    for system, codes in ((GPS, "1C 2W 2L 5Q"), (GALILEO, "1C 5Q 7Q"), (BEIDOU, "2I 6I 5P")):
        for code in codes.split():
            trial.check(code, system)
    assert compare_with_pyspartn(trial.data)[0] >= 7
    ends = [(ocb.system, ocb.last) for ocb in trial.contents if isinstance(ocb, Ocb)]
    assert ends == [(BEIDOU, False), (GPS, False), (GALILEO, True)]
    assert not trial.stream.dropped and not trial.feed.dropped


def test_the_troposphere_holds_on_a_mountain():
    trial = Trial(places=[(east, north, 2000) for east, north, _ in RING])
    trial.step(0)
    trial.check(where=(10, -5, 2000))


def test_the_hydrostatic_delay_is_that_of_the_ellipsoid_and_the_wet_that_of_the_ground():
    trial = Trial(places=[(east, north, 2000) for east, north, _ in RING])
    trial.step(0)
    latitude, longitude, height = to_geodetic(place(0, 0, 2000))
    where = np.degrees([latitude, longitude])
    area = next(area for area in trial.contents[0].areas if area.weights(*where) is not None)
    hpac = next(content for content in trial.contents if isinstance(content, Hpac))
    sent = next(block.troposphere for block in hpac.blocks if block.area == area.number)
    wet = zenith_delays(latitude, height)[1] + trial.network.zenith([(0, 0, 0)])[0] - 0.06
    assert sent.hydrostatic == pytest.approx(zenith_delays(latitude, 0.0)[0], abs=0.003)
    assert sent.wet.at_nodes(area)[0] @ area.weights(*where) == pytest.approx(wet, abs=0.004)


@pytest.mark.parametrize("where", [(0.1, 2.0, 0), (0.75, 2.4, 1500), (-0.6, 0.3, 200), (-1.4, 3.0, 50)])
def test_niells_functions_are_those_of_cssrlib(where):
    state, elevations = Network().state(0), np.radians([5, 10, 30, 90])
    site = make_site(position := from_geodetic(*where))[0][0]
    move_site(site, state.forcing[0])
    theirs = cssrlibs_niell_excess(position, state.time, state.forcing, elevations)
    assert [niell_excess(site, sine) for sine in np.sin(elevations)] == pytest.approx(theirs, abs=1e-3)


def test_the_clocks_suit_niells_functions_where_those_differ_from_the_networks(monkeypatch):
    def low(state):
        seen = trial.network.model(place(*HERE))["elevation"] > np.radians(4)
        state.links["levelled"], state.links["residual"], state.links["ionosphere"] = seen, 0.0, 3.0
        state.satellites["stations"] = len(RING) * seen
        return state

    monkeypatch.setattr(made_up_network, "CENTRE", from_geodetic(-1.2, 1.2, 200.0))  # in Antarctica
    trial = Trial((GPS, GALILEO))
    trial.step(0, change=low)
    state, here = trial.state, np.array(place(*HERE))
    s = np.flatnonzero(state.satellites["stations"])
    true, model = (seen_from(here, t, state.forcing, s) for t in (state.sky, trial.corrector.sky.table))
    excess = cssrlibs_niell_excess(here, state.time, state.forcing, true["elevation"])
    assert abs(excess).max() > 0.008
    assert true["range"] + state.satellites["clock"][s] - model["range"] == pytest.approx(excess, abs=0.002)


def test_galileo_has_biases_on_e5_and_e6():
    trial = Trial((GALILEO,))
    satellites = trial.network.satellites
    for slot, code in enumerate(("8Q", "6C"), 3):
        satellites["signal"][:, slot] = signal = SIGNAL_INDEX[GALILEO, code]
        satellites["trackers"][:, slot] = len(RING)
        for column, k in (("code_bias", slot), ("phase_bias", SIGNAL_BAND[signal])):
            satellites[column][:, k] = trial.network.random.normal(size=len(satellites))
    assert all(list(block.biases.phase) == [0, 1, 2, 3, 4] for block in trial.step(0).values())
    trial.check("8Q", GALILEO)
    trial.check("6C", GALILEO)
    assert compare_with_pyspartn(trial.data)[0] >= 3


def test_beidous_geostationary_satellites_have_a_message_that_names_d2():
    blocks = [SatelliteBlock(BEIDOU * PER_SYSTEM + number - 1) for number in (5, 6, 58, 59)]
    rows = np.zeros(len(blocks), OCB_ROW)
    rows["satellite"] = [block.satellite for block in blocks]
    stream = SpartnStream()
    data = stream._frames(Network().state(0), stream._by_system(rows))
    first, second = (message.content for message in SpartnDecoder().feed(data))
    assert (first.ephemeris_type, first.blocks, first.last) == (1, blocks[::3], False)
    assert (second.ephemeris_type, second.blocks, second.last) == (0, blocks[1:3], True)


def test_clocks_and_biases_far_beyond_their_fields_keep_their_integers():
    trial = Trial()
    trial.step(0)
    satellites, s = trial.network.satellites, trial.visible()
    mu = trial.state.sky["mu"][0][SIGNAL_BAND[satellites["signal"][0]]]
    satellites["clock"] += 150.0
    satellites["clock"][s[0]] += 25.0
    satellites["phase_bias"][s[1], :3] += 45.0
    satellites["code_bias"][s[2]] -= 30.0 * mu
    satellites["code_bias"][:, 3] += 60.0
    trial.step(1, change=lambda state: replace(state, run=1))
    for code in ("1C", "2W", "5Q"):
        trial.check(code)
    assert not trial.stream.dropped


def test_a_receivers_bias_on_a_third_band_is_not_taken_for_ionosphere():
    trial = Trial((BEIDOU,))
    trial.network.satellites["code_bias"][:, 2] += 40.0
    trial.step(0)
    assert not trial.stream.dropped and max(abs(b.biases.code[0]) for b in trial.contents[-1].blocks) < 12
    trial.check("5P", BEIDOU)


def test_a_clock_that_drifts_out_of_its_field_stays_continuous():
    trial, series = Trial(), []
    for second in range(40):
        blocks = trial.step(second)
        series.append(trial.misfits("2W")[1])
        s = trial.visible()[0]
        trial.network.satellites["clock"][s] += 1.3 if second < 20 else -1.3
        if second == 0:
            breaks = trial.corrector.biases.breaks.copy()
    assert np.ptp(series, axis=0).max() < 0.1 and (trial.corrector.biases.breaks == breaks).all()
    assert blocks[s].continuity == 30 and not trial.feed.dropped


def test_what_cannot_be_brought_into_range_is_marked_unusable_and_counted():
    trial = Trial()
    trial.step(0)
    s = trial.visible()[0]
    trial.network.satellites["clock"][s] += 100.0
    assert not trial.step(1)[s].usable and not trial.usable()[s] and trial.stream.dropped


def test_the_yaw_in_the_biases_stays_continuous_for_an_hour():
    trial, first = Trial(), {}
    for second in range(0, 3600, 60):
        trial.step(second)
        trial.check()
        for s in trial.visible().tolist():
            bias, breaks = trial.corrector.biases.phase["bias"][s, 0], trial.corrector.biases.breaks[s, 0]
            assert abs(bias - first.get((s, breaks), bias)) < 0.02
            first[s, breaks] = bias


def test_orbits_and_biases_come_every_ten_seconds_and_clocks_every_second():
    trial = Trial()
    blocks = [next(iter(trial.step(second).values())) for second in range(21)]
    assert all(block.clock for block in blocks)
    assert [second for second, block in enumerate(blocks) if block.biases] == [*range(11), 20]
    assert not trial.stream.encode(trial.network.state(21.5))
    assert not any(isinstance(m.content, Ocb) for m in SpartnDecoder().feed(trial.stream.greeting()))


@pytest.mark.parametrize("lost", [(), (21, 22, 30), range(21, 38)])
def test_a_discontinuity_reaches_the_rover_whichever_frames_are_lost(lost):
    trial = Trial()
    for second in range(21):
        trial.step(second)
    s, before = trial.visible()[0], trial.corrector.biases.breaks.copy()
    trial.network.satellites["discontinuity"][s] += 1
    trial.network.satellites["code_bias"][s, :5] += 3.0 * trial.state.sky["mu"][s, [0, 0, 1, 1, 2]]
    for second in range(21, 41):
        blocks = trial.step(second, second in lost)
        assert blocks[s].usable == (second >= 30)  # it waits for an atmosphere that suits its new biases
        broken = trial.corrector.biases.breaks[s, 0] > before[s, 0]
        slant = trial.corrector.prior(trial.state.time, np.array(place(*HERE)))[0].ionosphere[s]
        if broken and np.isfinite(slant):
            trial.check()
    assert (trial.corrector.biases.breaks != before).any(axis=1).nonzero()[0].tolist() == [s]
    trial.check()


def test_a_clock_is_not_applied_to_the_orbit_of_another_ephemeris():
    trial = Trial()
    for second in range(21):
        trial.step(second)
    s = trial.visible()[0]
    renamed = trial.state.ephemerides | {s: replace(trial.state.ephemerides[s], iode=2)}
    for second in range(21, 33):
        trial.step(second, second < 32, lambda state: replace(state, ephemerides=renamed))
    assert trial.feed.dropped == {"clock without the orbit of its ephemeris": 1}


def test_a_distrusted_network_marks_all_unusable_and_returns_with_new_phases():
    trial = Trial()
    trial.step(0)
    s, before = trial.visible(), trial.corrector.biases.breaks.copy()
    blocks = trial.step(1, change=lambda state: replace(state, distrust="The stations disagree."))
    assert list(blocks) == s.tolist() and not any(block.usable for block in blocks.values())
    assert len(trial.contents) == 1 and not trial.stream.greeting() and not trial.usable()[s].any()
    trial.step(2)
    trial.check()
    assert (trial.corrector.biases.breaks[s, :3] > before[s, :3]).all()


def test_the_solution_id_tells_the_group_and_the_datum_bit_the_frame():
    state = Network().state(0)
    first, other = (
        SpartnDecoder().feed(
            open_broadcast("SPARTN", CodecContext(regional=bool(name))).encode(replace(state, group=name))
        )
        for name in ("", "DELF")
    )
    assert {m.solution for m in first} == {0} and len({m.solution for m in other} - {0}) == 1
    assert (first[-1].content.regional, other[-1].content.regional) == (False, True)


def test_a_dropout_keeps_the_areas_and_a_new_station_changes_their_issue():
    network, stream = Network([*RING, (200, 0, 0)]), SpartnStream()
    gads = [
        SpartnDecoder().feed(stream.encode(network.state(30 * k, unlevelled=out)))[0].content
        for k, out in enumerate(([5], [], [5]))
    ]
    assert all(isinstance(gad, Gad) for gad in gads) and gads[1][1:] == gads[2][1:]
    assert gads[0].areas != gads[1].areas and gads[0].area_issue != gads[1].area_issue


def test_an_orbit_error_that_the_stations_see_goes_into_the_orbit_correction():
    trial = Trial(places=[(8 * east, 8 * north, 0) for east, north, _ in RING])
    state = trial.network.state(0)
    s = state.links["elevation"][0].argmax()
    moved = state.sky.copy()
    moved["position"][s] += 2.0 * moved["axes"][s, 0]

    def errors(table):
        return np.array(
            [
                (
                    seen_from(p, moved, state.forcing, [s])["range"]
                    - seen_from(p, table, state.forcing, [s])["range"]
                )[0]
                for p in state.stations["position"]
            ]
        )

    state.links["residual"][:, s] = errors(state.sky)
    trial.step(0, change=lambda _: state)
    assert np.ptp(errors(state.sky)) > 0.05 and np.ptp(errors(trial.corrector.sky.table)) < 0.005


def test_the_clock_makes_up_for_a_precise_orbit_that_moves_while_its_correction_is_held():
    def precise(state):
        state.sky["position"] += 3.0 + 0.01 * second
        return state

    trial = Trial()
    for second in range(20):
        blocks = trial.step(second, change=precise)
        trial.check()
    assert not any(block.orbit for block in blocks.values())


def test_a_signal_that_no_station_tracks_borrows_from_its_band():
    trial = Trial()
    trial.network.satellites["signal"][:, 3] = -1  # L2C, which is all that an F9 has on that band
    biases = next(iter(trial.step(0).values())).biases
    assert biases.code[2] == biases.code[1] and biases.phase[2] == biases.phase[1]


@pytest.fixture(scope="module")
def dutch(data):
    return list(network_states(data, DUTCH, ["ZEGV"], 300, "GR"))


def test_glonass_is_integer_only_where_the_network_knows_its_bias(dutch):
    for aligned in (True, False):
        data = SpartnStream().encode(replace(dutch[-1], glonass_aligned=aligned))
        ocb = SpartnDecoder().feed(data)[-1].content
        assert ocb.system == GLONASS and any(b.biases.phase[0].integer for b in ocb.blocks) == aligned


def test_other_peoples_code_finds_integers_at_a_left_out_station_and_none_by_a_wrong_recipe(
    data, dutch, tmp_path
):
    program("convbin")
    parts = list(map(SpartnStream().encode, dutch))
    assert compare_with_pyspartn(b"".join(parts[::100]))[0] > 6
    right = outside.Recipe()
    wrong = [right._replace(**{name: -1}) for name in ("clock", "bias", "ionosphere", "nominal_yaw")]
    found = outside.double_differences(
        b"".join(parts[40:]), data / DUTCH, "ZEGV", data / ANTEX, tmp_path, [right, *wrong], every=20
    )
    rms = {recipe: np.sqrt(np.mean(rows[:, :2] ** 2)) for recipe, rows in found.items()}
    assert len(found[right]) > 50 and rms[right] < 0.1 and min(rms[recipe] for recipe in wrong) > 0.18
