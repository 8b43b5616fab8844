import math
from itertools import islice

import pytest

from filters.positioning.rough_position import RoughPositioner
from harness.support import ROOT
from protocols.gnss.ephemeris import Ephemeris
from protocols.gnss.observations import Epoch
from rtserver.ingest.files import open_inputs


def first_epoch(*paths):
    """With a positioner, and the station's marker."""
    inputs = open_inputs(paths)
    events = list(islice(inputs.events(), 1000))
    name, epoch = next(item for item in events if isinstance(item[1], Epoch))
    return (
        epoch,
        RoughPositioner(e for _, e in events if isinstance(e, Ephemeris)),
        inputs.stations[name].marker,
    )


def test_a_blunder_is_left_out_and_too_few_codes_give_nothing():
    epoch, positioner, marker = first_epoch(ROOT / "replay_logs/rtcm")
    epoch.rows["code"][epoch.rows["satellite"] == epoch.rows["satellite"][0]] += 3000
    assert math.dist(positioner.locate(epoch), marker) < 10
    assert positioner.locate(Epoch(epoch.time, epoch.rows[:6])) is None
    assert RoughPositioner().locate(epoch) is None


@pytest.mark.parametrize("name", ["basque-2026", "java-2026"])
def test_real_stations(data, name):
    epoch, positioner, marker = first_epoch(data / name)
    assert math.dist(positioner.locate(epoch), marker) < 10
