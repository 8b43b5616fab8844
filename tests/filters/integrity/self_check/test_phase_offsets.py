import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from filters.integrity.self_check.phase_offsets import LINK_OFFSET, follow_offsets
from filters.positioning.rtk.receiver import NO_SIGNAL, REDUCED_OBSERVATION
from protocols.gnss.signals import (
    BAND_COUNT,
    BAND_FREQUENCY,
    GPS,
    LIGHT_SPEED,
    MODELLED_SATELLITES,
    SIGNAL_INDEX,
)

WAVELENGTHS = LIGHT_SPEED / BAND_FREQUENCY[GPS, :2]
COUNT = 9


def checked(seed, noise, offsets, checks=5):
    """Each check has new clocks, integers and noise (m). `offsets` are cycles by satellite and band."""
    random = np.random.default_rng(seed)
    links = np.zeros((MODELLED_SATELLITES, BAND_COUNT), LINK_OFFSET)
    usual = np.zeros(BAND_COUNT)
    squares = []
    for check in range(checks):
        rover, stream = np.zeros((2, MODELLED_SATELLITES), REDUCED_OBSERVATION)
        for table in (rover, stream):
            table["signal"] = NO_SIGNAL
            table["signal"][:COUNT, :2] = SIGNAL_INDEX[GPS, "1C"], SIGNAL_INDEX[GPS, "2W"]
            table["elevation"][:COUNT] = np.linspace(1.4, 0.6, COUNT)
        cycles = random.integers(-999, 999, (COUNT, 2)) + random.uniform(0, 1, 2)
        for link, offset in offsets.items():
            cycles[link] += offset
        rover["phase"][:COUNT, :2] = cycles * WAVELENGTHS + random.normal(0, noise, (COUNT, 2))
        squares.append(follow_offsets(rover, stream, links, usual, 120.0 * check)[0])
    return links, np.sqrt(np.mean(squares))


@given(
    st.integers(0, 999),
    st.sets(st.integers(0, COUNT - 1), max_size=3),
    st.integers(0, 1),
    st.floats(0.2, 0.8),
)
def test_the_links_that_are_off_are_found_with_their_fraction(seed, satellites, band, fraction):
    links, _ = checked(seed, 0.002, {(satellite, band): fraction for satellite in satellites})
    assert np.argwhere(links["checks"] >= 4).tolist() == [
        [satellite, band] for satellite in sorted(satellites)
    ]
    for satellite in satellites:
        assert links["cycles"][satellite, band] % 1 == pytest.approx(fraction, abs=0.03)


@given(st.integers(0, 999), st.floats(0.001, 0.3))
def test_no_noise_however_large_is_an_offset(seed, noise):
    assert checked(seed, noise, {}, checks=20)[0]["checks"].max() < 4


def test_the_error_is_that_of_a_double_difference():
    assert checked(0, 0.004, {}, checks=100)[1] == pytest.approx(0.004 * np.sqrt(2), rel=0.1)
