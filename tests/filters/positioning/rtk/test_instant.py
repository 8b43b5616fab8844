import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from filters.models.sky import Sky
from filters.positioning.rtk.differences import double_differences, phase_errors, single_differences
from filters.positioning.rtk.instant import instant_fix
from filters.positioning.rtk.receiver import NO_SIGNAL, REDUCED_OBSERVATION, RtkReceiver
from protocols.gnss.ephemeris import Ephemeris
from protocols.gnss.observations import Epoch
from protocols.gnss.signals import BAND_FREQUENCY, GPS, LIGHT_SPEED, MODELLED_SATELLITES, SIGNAL_INDEX
from protocols.gnss.station import Position
from protocols.gnss.time import MILLISECOND, SECOND
from rtserver.ingest.files import open_inputs

WAVELENGTHS = LIGHT_SPEED / BAND_FREQUENCY[GPS, :2]
MU = (WAVELENGTHS / WAVELENGTHS[0]) ** 2
COUNT = 9


def tables(random, shift=(0, 0, 0), ionosphere=0.0, troposphere=0.0):
    """A rover's and a base's, without noise. Satellite 0 is the highest."""
    rover, base = np.zeros((2, MODELLED_SATELLITES), REDUCED_OBSERVATION)
    elevation, azimuth = np.linspace(1.4, 0.3, COUNT), 2.4 * np.arange(COUNT)
    across = np.cos(elevation)
    for table in (rover, base):
        table["signal"] = NO_SIGNAL
        own = table[:COUNT]
        own["signal"][:, :2] = SIGNAL_INDEX[GPS, "1C"], SIGNAL_INDEX[GPS, "2W"]
        own["elevation"] = elevation
        own["direction"] = np.c_[across * np.sin(azimuth), across * np.cos(azimuth), np.sin(elevation)]
        own["code"][:, :2] = random.normal(0, 1e3, 2)
        own["phase"][:, :2] = random.normal(0, 1e3, 2) + random.integers(-999, 999, (COUNT, 2)) * WAVELENGTHS
    common = (troposphere - rover["direction"][:COUNT] @ shift)[:, None]
    rover["code"][:COUNT, :2] += common + np.outer(ionosphere, MU)
    rover["phase"][:COUNT, :2] += common - np.outer(ionosphere, MU)
    return rover, base


@given(seed=st.integers(0, 1000))
def test_the_errors_are_the_atmosphere_that_was_put_in(seed):
    random = np.random.default_rng(seed)
    ionosphere, troposphere = random.uniform(-0.14, 0.14, COUNT), random.uniform(-0.025, 0.025, COUNT)
    shift = random.normal(0, 2, 3)
    singles = single_differences(*tables(random, shift, ionosphere, troposphere))
    errors = phase_errors(double_differences(singles), shift)
    assert errors.ionosphere == pytest.approx(ionosphere[1:] - ionosphere[0], abs=1e-9)
    assert errors.non_dispersive == pytest.approx(troposphere[1:] - troposphere[0], abs=1e-9)
    assert errors.first_band == pytest.approx(errors.non_dispersive - errors.ionosphere)


def test_only_like_signals_above_the_mask_are_differenced():
    rover, base = tables(np.random.default_rng(0))
    rover["signal"][3:6, 1] = SIGNAL_INDEX[GPS, "2L"]
    rover["phase"][3:6, 1] += WAVELENGTHS[1] / 4
    rover["elevation"][8], base["signal"][7, 1] = 0.2, NO_SIGNAL
    differences = double_differences(single_differences(rover, base))
    assert len(differences.phase) == 7 - 2
    assert phase_errors(differences, np.zeros(3)).first_band == pytest.approx(0, abs=1e-9)


@pytest.fixture(scope="module")
def pair(data):
    """Two real receivers 70 m apart: their positions, and an epoch of each for every half minute."""
    points, epochs, sky = {}, {}, Sky()
    for number in (17, 24):
        for _, event in open_inputs([data / f"streams/pair/str{number}_week_rollover.rtcm3"]).events():
            if isinstance(event, Position):
                points[number] = event.reference_point
            elif isinstance(event, Epoch) and event.time % (30 * SECOND) == 0:
                epochs.setdefault(event.time, []).append(event)
            elif isinstance(event, Ephemeris):
                sky.add(event)
    return points[17], points[24], [both for both in epochs.values() if len(both) == 2], sky


def fixes(pair, change=lambda epoch: epoch):
    start, _, epochs, sky = pair
    base, rover = RtkReceiver(start), RtkReceiver(start)
    for theirs, ours in epochs:
        sky.update(theirs.time)
        model = theirs.time, sky.table, sky.forcing
        yield instant_fix(rover, change(ours), base.reduce(theirs, *model), *model)


def test_a_real_short_baseline_fixes_from_the_position_of_the_base(pair):
    positions = np.array([fix.position for fix in fixes(pair) if fix.fixed])
    assert len(positions) > 0.9 * len(pair[2]) > 30
    assert positions.std(axis=0).max() < 0.01
    assert np.linalg.norm(positions.mean(axis=0) - pair[1]) < 0.15  # no antenna is calibrated here


def test_a_receiver_clock_that_is_a_millisecond_off_changes_nothing(pair):
    def early(epoch):
        rows = epoch.rows.copy()
        for name in ("code", "phase"):
            rows[name] -= LIGHT_SPEED / 1000
        return Epoch(epoch.time - MILLISECOND, rows)

    for fix, other in zip(fixes(pair), fixes(pair, early), strict=True):
        assert other.position == pytest.approx(fix.position, abs=1e-4)


def test_too_few_satellites_give_no_solution(pair):
    for count in (0, 8):
        assert not any(fixes(pair, lambda epoch, count=count: Epoch(epoch.time, epoch.rows[:count])))
