import pytest

from rtserver.simulator.scenario import Scenario
from tests.rtserver.engine.trial import real_scene, simulated_scene


@pytest.fixture(scope="package")
def dutch(data):
    """Four stations of three makes at 30 s, and a virtual station at ZEGV, 35 km from the nearest."""
    return real_scene(
        data, "netherlands-2021", (60, 210), 140, "DELF", (30917, 16971, -126), exclude=["ZEGV"]
    )


@pytest.fixture(scope="package")
def bay(data):
    """Two stations at 1 Hz."""
    return real_scene(data, "bay-2016", (0, 33), 12, "TIBB", (5000, -5000, 0))


@pytest.fixture(scope="package")
def basque(data):
    """Two stations with four systems on up to five bands, under an active ionosphere."""
    return real_scene(data, "basque-2026", (0, 90), 45, "SCOA", (-4000, -3000, 0))


@pytest.fixture(scope="package")
def simulated():
    """Four simulated stations 30 km apart at 30 s, and a virtual station 10 km from the nearest."""
    scenario = Scenario(4, 30_000, 300, duration=3000, interval=30, systems="GE", bands=2, mask=10)
    return simulated_scene(scenario, (0, 50), 30, "S001", (8000, 6000, 0))
