import numpy as np
import pytest

from filters.integrity.ionosphere_index import IonosphereIndex, outlook
from filters.network.state import LINK_STATE
from filters.network.tables import EDGE
from protocols.gnss.signals import MODELLED_SATELLITES

SATELLITES = np.r_[0:11, 128:139]


def fed(index, ppm, minutes, length=50e3):
    """Each system's ten lower satellites have a tenth to the whole of `ppm`, on an offset of its own."""
    edges, links = np.zeros(1, EDGE), np.zeros((2, MODELLED_SATELLITES), LINK_STATE)
    edges["used"], edges["b"], edges["length"] = True, 1, length
    links["levelled"], links["elevation"][:, SATELLITES] = True, np.tile(np.linspace(1.5, 0.3, 11), 2)
    links["ionosphere"][0, SATELLITES] = (
        np.tile(np.linspace(0, -ppm * 1e-6 * length, 11), 2) + SATELLITES // 64
    )
    for minute in minutes:
        index.update(edges, links, SATELLITES, 60.0 * minute)
    return index


@pytest.mark.parametrize(
    ("ppm", "level"), [(1.05, "quiet"), (3.05, "moderate"), (5.05, "high"), (20.05, "severe")]
)
def test_the_index_is_the_gradient_that_few_exceed(ppm, level):
    facts = outlook([IonosphereIndex(), fed(IonosphereIndex(), ppm, range(3))])
    assert facts["i95"] == pytest.approx(ppm + 0.05) and facts["level"] == level
    assert ("rovers" in facts["notice"]) == (ppm > 4)


def test_a_storm_shows_within_minutes_and_is_forgotten_in_an_hour():
    index = fed(fed(IonosphereIndex(), 1.0, range(60)), 20.0, range(60, 66))
    assert index.value() > 8
    assert fed(index, 1.05, range(66, 126)).value() == pytest.approx(1.1)


def test_short_baselines_give_no_index():
    assert outlook([fed(IonosphereIndex(), 5.0, range(9), 500.0)]) == {"i95": None, "level": "", "notice": ""}
