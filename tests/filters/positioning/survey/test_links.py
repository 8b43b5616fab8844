import numpy as np
import pytest

from filters.positioning.survey.links import gather_links, lane, lane_wavelength, on_grid
from protocols.gnss.observations import Epoch, blank_observations
from protocols.gnss.signals import BAND_FREQUENCY, GPS, LIGHT_SPEED, SIGNAL_INDEX
from protocols.gnss.time import MILLISECOND, SECOND

WAVES = LIGHT_SPEED / BAND_FREQUENCY[GPS, :2]


@pytest.mark.parametrize(
    ("m", "metres", "ionosphere", "noise"), [(-1, 0.862, -1.28, 6.4), (1, 0.107, 1.28, 0.80)]
)
def test_wide_and_narrow_lane_figures(m, metres, ionosphere, noise):
    assert lane_wavelength(WAVES, 1, m) == pytest.approx(metres, abs=0.001)
    assert lane((WAVES / WAVES[0]) ** 2, WAVES, 1, m) == pytest.approx(ionosphere, abs=0.005)
    # Both phases have the same noise in cycles.
    assert np.linalg.norm(lane(np.diag(WAVES / WAVES[0]), WAVES, 1, m)) == pytest.approx(noise, rel=0.01)


def station(codes, step=30):
    rows = blank_observations(len(codes))
    rows["signal"] = [SIGNAL_INDEX[GPS, code] for code in codes]
    rows["code"] = rows["phase"] = np.arange(len(codes))
    return [Epoch(second * SECOND - MILLISECOND, rows) for second in range(120, 600, step)]


def test_takes_the_preferred_signals_of_the_bands_that_all_have():
    links = gather_links([station(["1C", "2L", "2W", "5Q"]), station(["1C", "2X"])])
    assert links["phase"][:2].tolist() == [[0, 2], [0, 1]]
    assert gather_links([station(["1C", "2W", "5Q"]), station(["1C", "5X"])])["band"][0].tolist() == [0, 2]


def test_the_slowest_station_sets_the_pace():
    links = gather_links([station(["1C", "2W"]), station(["1C", "2W"], step=60)])
    assert np.bincount(links["station"]).tolist() == [8, 8]
    assert links["late"] == pytest.approx(-0.001)


def test_a_tag_may_be_milliseconds_off_the_half_minute():
    assert [on_grid(30 * SECOND + ms * MILLISECOND) for ms in (-200, -1, 1, 200)] == [
        False,
        True,
        True,
        False,
    ]
