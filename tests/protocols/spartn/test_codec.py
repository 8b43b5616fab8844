import math
from datetime import datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyspartn import SPARTNReader

from harness.spartn_fields import compare_with_pyspartn
from protocols.gnss.ephemeris import KeplerEphemeris
from protocols.gnss.grids import Area
from protocols.gnss.signals import BEIDOU, GLONASS, GPS, LIGHT_SPEED, PER_SYSTEM
from protocols.gnss.time import HOUR, from_datetime
from protocols.rtcm.decoder import Decoder
from protocols.spartn.codec import Message, SpartnDecoder, encode_message
from protocols.spartn.fields import CODE_BIAS, CONTINUITIES, CORRECTION, LAYOUTS, RANGE_ERRORS, SLOT_SIGNALS
from protocols.spartn.framing import (
    Frame,
    Framer,
    _checksum,
    _header_check,
    holds_spartn,
    time_tag,
    write_frame,
)
from protocols.spartn.gad import Gad
from protocols.spartn.hpac import AreaBlock, Hpac, Ionosphere, Troposphere, fit_planes, node_terms
from protocols.spartn.hpac_packing import SLANT, WET
from protocols.spartn.ocb import Biases, Clock, Ocb, Orbit, PhaseBias, SatelliteBlock
from protocols.spartn.translation import Translator

TIME = from_datetime(datetime(2024, 4, 30, 19, 21))
AREA = Area(7, 52.1, 179.5, 3, 4, 0.4, 0.7)
GAD = encode_message(Message(TIME, Gad(1, 2, [AREA])))


@pytest.fixture(scope="module")
def sample(data):
    return (data / "other/pointperfect_ntrip.spartn").read_bytes()


def round_trip(content):
    data = encode_message(Message(TIME, content, 5, 11))
    compare_with_pyspartn(data)
    messages = SpartnDecoder().feed(data)
    assert {(m.time, m.solution, m.processor) for m in messages} == {(TIME, 5, 11)}
    return [message.content for message in messages]


def test_the_real_sample_reads_as_in_pyspartn_and_all_its_systems_have_one_time(sample):
    assert compare_with_pyspartn(sample)[0] == 10
    assert {message.time for message in SpartnDecoder().feed(sample)} == {TIME}


def test_the_real_samples_frames_and_orbits_are_written_again_to_the_byte(sample):
    frames = list(Framer().feed(sample))
    assert b"".join(map(write_frame, frames)) == sample
    again = b"".join(encode_message(m) for m in SpartnDecoder().feed(sample) if isinstance(m.content, Ocb))
    assert len(again) > 500 and sample.endswith(again)


def test_the_real_samples_biases_are_delays_and_its_clocks_have_the_same_sign(sample, data):
    """A code bias that is a delay grows with the broadcast TGD. A phase clock's offset goes against it."""
    events = Decoder(None).feed((data / "streams/ssr/galileo_has_idd_2023229.rtcm3").read_bytes()[:50_000])
    delays = {e.satellite: e.group_delays[0] for e in events if isinstance(e, KeplerEphemeris)}
    blocks = next(m.content.blocks for m in SpartnDecoder().feed(sample) if isinstance(m.content, Ocb))
    rows = [(delays[b.satellite], b.clock.correction, *list(b.biases.code.values())[:2]) for b in blocks]
    tgd, clock, first, second = np.array(rows).T
    gamma = (77 / 60) ** 2
    assert np.polyfit((gamma - 1) * LIGHT_SPEED * tgd, second - first, 1)[0] == pytest.approx(1, abs=0.2)
    assert np.corrcoef(clock, (gamma * first - second) / (gamma - 1))[0, 1] < -0.7


def steps(scale):
    return st.integers(-scale.half, scale.half).map(lambda count: count * scale.step)


@st.composite
def ocbs(draw):
    system, continuity = draw(st.sampled_from(list(LAYOUTS))), st.sampled_from(CONTINUITIES)
    layout, metres = LAYOUTS[system], steps(CORRECTION)
    yaw = st.integers(0, 59).map(lambda n: n * math.tau / 60) if draw(st.booleans()) else st.none()

    def by_slot(values):
        slots = st.integers(0, len(SLOT_SIGNALS[system]) - 1)
        return st.dictionaries(slots, values).map(lambda found: dict(sorted(found.items())))

    parts = (
        st.builds(Orbit, st.integers(0, 2**layout.iod_bits - 1), st.tuples(metres, metres, metres), yaw),
        st.builds(Clock, continuity, metres, st.sampled_from(RANGE_ERRORS[1:])),
        st.builds(
            Biases,
            by_slot(st.builds(PhaseBias, st.booleans(), continuity, metres)),
            by_slot(steps(CODE_BIAS)),
        ),
    )
    blocks = [
        SatelliteBlock(system * PER_SYSTEM + n, True, draw(continuity), *(draw(st.none() | p) for p in parts))
        if draw(st.integers(0, 5))
        else SatelliteBlock(system * PER_SYSTEM + n)
        for n in sorted(draw(st.sets(st.integers(0, layout.mask_sizes[-1] - 1), max_size=8)))
    ]
    return Ocb(system, draw(st.integers(0, 511)), blocks, 1, draw(st.booleans()), draw(st.booleans()))


@given(ocbs())
def test_any_orbits_clocks_and_biases_come_back_as_written(message):
    assert round_trip(message) == [message]


def test_a_crowded_sky_takes_several_frames_and_only_the_last_ends_the_set():
    biases = Biases(dict.fromkeys(range(7), PhaseBias(True, 5, 0.0)), dict.fromkeys(range(7), 0.0))
    parts = True, 5, Orbit(1, (0.0, 0.0, 0.0)), Clock(5, 0.0, 0.01), biases
    blocks = [SatelliteBlock(BEIDOU * PER_SYSTEM + n, *parts) for n in range(40)]
    first, second = round_trip(Ocb(BEIDOU, 0, blocks, 0))
    assert first.blocks + second.blocks == blocks and (first.last, second.last) == (False, True)


@pytest.mark.parametrize("value", [16.384, -16.384])
def test_a_value_beyond_its_field_is_refused(value):
    block = SatelliteBlock(0, True, 0, None, Clock(0, value, 0.01))
    with pytest.raises(OverflowError):
        encode_message(Message(TIME, Ocb(GPS, 0, [block], 0)))


def test_continuities_are_rounded_down_and_accuracies_up():
    (ocb,) = round_trip(Ocb(GPS, 0, [SatelliteBlock(0, True, 119, None, Clock(1e6, 0.0, 0.0201))], 0))
    assert (ocb.blocks[0].continuity, ocb.blocks[0].clock) == (60, Clock(320, 0.0, 0.05))


def air(area, slants, qualities, wet=0.1):
    troposphere = Troposphere(
        0.011, 2.312, fit_planes(node_terms(area), np.full((1, slants.shape[1]), wet), WET)
    )
    ionosphere = Ionosphere(np.arange(len(slants)), qualities, fit_planes(node_terms(area), slants, SLANT))
    return AreaBlock(area.number, slants.shape[1], troposphere, ionosphere)


@given(st.integers(0, 99), st.sampled_from([0.05, 1, 8, 70]), st.floats(-330, 330), st.floats(-0.5, 1.2))
def test_any_atmosphere_comes_back_within_half_a_step(seed, roughness, level, wet):
    slants = level + roughness * np.random.default_rng(seed).uniform(-1, 1, (3, 12))
    (hpac,) = round_trip(Hpac(GPS, 1, 2, [air(AREA, slants, np.array([0.01, 0.1, 200]), wet)]))
    _, _, troposphere, ionosphere = hpac.blocks[0]
    assert abs(ionosphere.slants.at_nodes(AREA) - slants).max() <= 0.0201
    assert abs(troposphere.wet.at_nodes(AREA) - wet).max() <= 0.00201
    assert (troposphere.quality, *ionosphere.qualities) == (0.02, 0.03, 0.14, math.inf)


def test_areas_spread_over_frames_and_one_too_long_loses_its_worst_satellites():
    areas = [Area(n, 10.0, n - 60.0, 5, 5, 0.1, 0.1) for n in range(70)]
    assert [area for gad in round_trip(Gad(0, 0, areas)) for area in gad.areas] == areas
    slants = np.random.default_rng(1).uniform(-99, 99, (30, 25))
    parts = round_trip(Hpac(GPS, 0, 0, [air(area, slants, np.arange(30.0)) for area in areas[:2]]))
    assert [part.blocks[0].ionosphere.satellites.tolist() for part in parts] == [list(range(19))] * 2


def test_a_grid_is_interpolated_across_the_date_line_and_not_beyond_its_edge():
    assert AREA.weights(51.8, -179.0) @ AREA.nodes() == pytest.approx([51.8, 181.0])
    assert [AREA.weights(*place) for place in ((52.2, 180), (51.2, 180), (52, 179), (52, -178))] == [None] * 4


@pytest.mark.parametrize("checksum", range(4))
@pytest.mark.parametrize("system", [GPS, GLONASS, BEIDOU])
def test_every_checksum_and_tags_without_a_date_are_read(checksum, system):
    (frame,) = Framer().feed(encode_message(Message(TIME, Ocb(system, 0, [], 0))))
    data = write_frame(frame._replace(tag=time_tag(TIME, system) % 43200, dated=False), checksum)
    assert SPARTNReader.parse(data).crcType == checksum
    assert [message.time for message in SpartnDecoder(TIME + 5 * HOUR).feed(data)] == [TIME]
    undated = SpartnDecoder()
    assert not undated.feed(data) and undated.dropped == {"corrections before the date is known": 1}


@given(st.lists(st.binary(max_size=30), min_size=3, max_size=3), st.integers(1, 40))
def test_frames_are_found_among_other_bytes_however_they_are_cut(noise, size):
    data, decoder = (b"s" + GAD).join(noise), SpartnDecoder()
    messages = [m for at in range(0, len(data), size) for m in decoder.feed(data[at : at + size])]
    assert [m.content.areas for m in messages + decoder.feed(b"", last=True)] == [[AREA]] * 2
    assert decoder.dropped.total() == len(data) - 2 * len(GAD)


@given(st.integers(0, 4), st.integers(0, 5), st.binary(max_size=60))
def test_no_payload_raises(kind, subtype, payload):
    decoder, translator = SpartnDecoder(), Translator()
    for message in decoder.feed(GAD + write_frame(Frame(kind, subtype, 1, payload))):
        translator.translate(message)
    assert decoder.messages.total() == 2


def test_an_encrypted_frame_is_counted_and_passed_over():
    head = bytearray(GAD[:10])
    head[3] = head[3] & 0xF0 | 0x40
    head[3] |= _header_check(head)
    body = bytes(head) + b"\x10\x10" + GAD[10:-3] + bytes(8)  # with eight bytes of authentication
    decoder = SpartnDecoder()
    assert len(decoder.feed(body + _checksum(body[1:], 2) + GAD)) == 1
    assert decoder.dropped == {"encrypted SPARTN message": 1}


def test_spartn_is_told_from_other_files():
    assert holds_spartn(GAD) and holds_spartn(GAD[7:] + GAD * 3)
    assert not holds_spartn(b"") and not holds_spartn(np.random.default_rng(1).bytes(1 << 16) + GAD)
