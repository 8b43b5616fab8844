"""A PPP rover of the demo's network, on the broadcast in ITRF and on that in ETRF2000."""

import numpy as np
import pytest
from pyproj import Transformer

from filters.positioning.ppp.rover import FixQuality, Settings
from harness.serving import configured, parsed
from harness.support import ROOT
from protocols.gnss.observations import Epoch
from rtserver.commands.replay.states import engine_for, states_of
from rtserver.commands.rover.session import Session
from rtserver.ingest.files import open_inputs
from rtserver.products.deliveries import BroadcastFrames
from rtserver.service.core import Service

NATIONAL = {"frame": {"epoch": 2026.2}, "mountpoint": [{"name": "SSR_RTCM", "frame": "ETRF2000"}]}


def broadcast(states, **sections):
    service = Service(configured(**sections))
    service.router.requests.broadcasts = frozenset(["SSR_RTCM"])
    deliveries = (delivery for state in states for delivery in service._pipeline.run(state, "MAIN"))
    return [delivery.data for delivery in deliveries if isinstance(delivery, BroadcastFrames)]


def last_fix(epochs):
    rover = open_inputs([ROOT / "replay_logs/rovers/R001.rtcm3"], systems="GE")
    session = Session(rover, "R001", Settings(), iter(epochs))
    solutions = [session.take(event) for _, event in rover.events() if isinstance(event, Epoch)]
    assert solutions[-1].quality == FixQuality.FIXED
    return np.array(solutions[-1].position)


@pytest.mark.slow
def test_the_rover_lands_in_the_national_frame_and_the_datum_flag_says_regional():
    network = open_inputs([ROOT / "replay_logs/rtcm"], systems="GE")
    states = list(states_of(network, engine_for(network)))
    plain, national = broadcast(states), broadcast(states, **NATIONAL)
    assert [parsed(epochs[-1], 1060)[0].DF375 for epochs in (plain, national)] == [0, 1]
    assert "ETRF2000" in parsed(national[0], 1029)[0].DF140
    expected = Transformer.from_crs("EPSG:9988", "EPSG:7930").transform(*last_fix(plain), 2026.2)[:3]
    assert np.linalg.norm(last_fix(national) - expected) < 0.005
