import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from filters.integrity.quality.conditions import CODE_WEIGHTS, PHASE_WEIGHTS
from filters.integrity.quality.meter import QualityMeter
from protocols.gnss.observations import SLIP, Epoch, blank_observations
from protocols.gnss.signals import BAND_FREQUENCY, GPS, SIGNAL_INDEX
from protocols.gnss.time import SECOND

MU = (BAND_FREQUENCY[GPS, 0] / BAND_FREQUENCY[GPS, :3]) ** 2


def epochs(step, span=1800):
    """Eight satellites on three bands: 0.3 m and 1 mm at unit weight, 2 m + 1 cm/min of ionosphere."""
    rng = np.random.default_rng(3)
    for second in range(0, span, step):
        rows = blank_observations(24)
        rows["satellite"] = np.arange(8).repeat(3)
        rows["signal"] = [SIGNAL_INDEX[GPS, code] for code in ("1C", "2W", "5Q")] * 8
        distance, delay = 2.2e7 + 500.0 * second, MU * (2 + 0.01 * (second - span / 2) / 60)
        rows["code"] = (distance + delay + rng.normal(0, 0.3 / np.sqrt(CODE_WEIGHTS), (8, 3))).ravel()
        rows["phase"] = (distance - delay + rng.normal(0, 0.001 / np.sqrt(PHASE_WEIGHTS), (8, 3))).ravel()
        yield Epoch(second * SECOND, rows)


def measured(stream):
    meter = QualityMeter()
    for epoch in stream:
        meter.add(epoch)
    quality = meter.result()
    return {(len(a.bands), a.kind): a for a in quality.agreements}, {m.band: m for m in quality.multipath}


@pytest.mark.parametrize("step", [1, 30])
@pytest.mark.parametrize("bands", [2, 3])
def test_noise_and_systematic_term_at_any_rate(step, bands):
    agreements, multipath = measured(epochs(step))
    code, phase = agreements[bands, "code"], agreements[bands, "phase"]
    assert (code.noise, phase.noise) == pytest.approx((0.3, 0.001), rel=0.12)
    assert code.systematic == pytest.approx(2 * (MU[1] - 1), abs=0.1)
    assert phase.systematic == pytest.approx(0.01 * (MU[1] - 1), rel=0.1)
    assert code.outliers == phase.outliers == 0
    assert multipath["L1"].rms == pytest.approx(0.3, rel=0.12)


def test_outliers_and_slips_are_counted_and_left_out():
    stream = list(epochs(30))
    stream[14].rows["code"][0] += 30
    stream[44].rows["flags"][7] = SLIP
    for epoch in stream[25:]:
        epoch.rows["phase"][3] += 0.19
    for epoch in stream[44:]:
        epoch.rows["phase"][7] += 24.4
    agreements, multipath = measured(stream)
    assert agreements[2, "code"].outliers == agreements[2, "phase"].outliers == 1
    assert agreements[2, "phase"].noise == pytest.approx(0.001, rel=0.12)
    assert [m.slips for m in multipath.values()] == [0, 1, 0]


@given(st.lists(st.tuples(st.integers(-2, 40), st.integers(0, 24)), max_size=60))
def test_any_order_and_any_gaps_give_finite_figures(steps):
    time, stream = 0, []
    for (step, count), epoch in zip(steps, epochs(30), strict=False):
        time += step * SECOND
        stream.append(Epoch(time, epoch.rows[:count]))
    assert all(np.isfinite(a.noise + a.systematic) for a in measured(stream)[0].values())
