import contextlib
import zlib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from filters.network.state import STATION_CHECK
from harness.made_up_network import CENTRE, START, Network
from protocols.gnss.errors import InputError
from rtserver.mqtt.codec import StateCodec
from rtserver.products.ssr.stream import SsrStream
from rtserver.products.vrs.stations import VirtualStations

TABLES = ("stations", "satellites", "links", "sky", "forcing")
# Made up. When the tables change, write it again: python -m tests.rtserver.mqtt.test_codec
SAMPLE = Path(__file__).with_name("version-1.state")


def products(states):
    stations, stream = VirtualStations(), SsrStream()
    stations.add(CENTRE, 7)
    return [(*stations.encode(state).values(), stream.encode(state)) for state in states]


def test_a_state_comes_back_to_the_bit_and_gives_the_same_products():
    network, sender, receiver = Network(wave=0.02, systems=(0, 2, 4)), StateCodec(), StateCodec()
    states = [network.state(second, run=2**62) for second in range(3)]
    copies = [receiver.decode(sender.encode(state)) for state in states]
    for state, copy in zip(states, copies, strict=True):
        assert all(getattr(state, name).tobytes() == getattr(copy, name).tobytes() for name in TABLES)
        assert all(
            getattr(state, name) == getattr(copy, name) for name in ("time", "run", "names", "ephemerides")
        )
    assert products(copies) == products(states) and all(products(states)[-1])
    assert len(sender.encode(states[0])) < sum(getattr(states[0], name).nbytes for name in TABLES) / 8


def test_the_stations_checks_come_back_and_the_stored_sample_has_none():
    state = Network().state(0)
    checks = np.zeros(len(state.stations), STATION_CHECK)
    checks[1] = True, True, 17, 3.5, -1.0, 2.0
    back = StateCodec().decode(StateCodec().encode(replace(state, checks=checks)))
    assert back.checks.tolist() == checks.tolist()
    assert StateCodec().decode(SAMPLE.read_bytes()).checks is None


def test_arcs_the_group_and_what_it_may_claim_come_back_and_have_defaults_in_the_stored_sample():
    state = Network().state(0)
    state.links["arc"] = 40_000 * state.links["levelled"]
    state = replace(state, glonass_aligned=False, group="TOKYO", distrust="they disagree")
    back, old = (StateCodec().decode(data) for data in (StateCodec().encode(state), SAMPLE.read_bytes()))
    assert (back.glonass_aligned, back.group, back.distrust) == (False, "TOKYO", "they disagree")
    assert back.links["arc"].max() == 40_000 and (back.links["arc"] == state.links["arc"]).all()
    assert (old.glonass_aligned, old.group, old.distrust, old.links["arc"].any()) == (True, "", "", False)


def test_the_stored_sample_still_reads_and_other_versions_are_named():
    sample = SAMPLE.read_bytes()
    state = StateCodec().decode(sample)
    assert (state.time, state.names[0], len(state.ephemerides)) == (START, "S000", 30)
    with pytest.raises(InputError, match="another version"):
        StateCodec().decode(sample[:4] + b"\xff" + sample[5:])
    with pytest.raises(InputError, match="not a network state"):
        StateCodec().decode(b"hello")


@pytest.mark.parametrize(
    ("table", "field", "value"),
    [
        ("satellites", "signal", 999),
        ("satellites", "signal", 60),
        ("sky", "system", 9),
        ("sky", "position", np.nan),
        ("links", "ionosphere", np.inf),
        ("stations", "position", np.nan),
    ],
)
def test_a_state_that_a_kernel_could_trip_over_is_refused(table, field, value):
    state = Network().state(0)
    getattr(state, table)[field] = value
    with pytest.raises(InputError, match="impossible"):
        StateCodec().decode(StateCodec().encode(state))


def test_tables_of_different_sizes_are_refused():
    state = Network().state(0)
    with pytest.raises(InputError):
        StateCodec().decode(StateCodec().encode(replace(state, names=state.names * 2)))


@given(st.integers(0, 900), st.binary(min_size=1, max_size=3), st.booleans())
def test_damage_is_an_input_error_at_worst(at, noise, inside):
    sample = SAMPLE.read_bytes()
    body = zlib.decompress(sample[10:]) if inside else sample[10:]
    body = body[:at] + noise + body[at + len(noise) :]
    with contextlib.suppress(InputError):
        state = StateCodec().decode(sample[:10] + (zlib.compress(body, 1) if inside else body))
        assert state.links.shape == (len(state.stations), len(state.satellites))


if __name__ == "__main__":
    SAMPLE.write_bytes(StateCodec().encode(Network().state(0)))
