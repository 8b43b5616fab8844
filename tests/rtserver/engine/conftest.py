import pytest

from tests.rtserver.engine.trial import Scene


@pytest.fixture(scope="package")
def dutch(data):
    """Four stations of three makes at 30 s, and a virtual station at ZEGV, 35 km from the nearest."""
    return Scene(data, "netherlands-2021", (60, 210), 140, "DELF", (30917, 16971, -126), exclude=["ZEGV"])


@pytest.fixture(scope="package")
def bay(data):
    """Two stations at 1 Hz."""
    return Scene(data, "bay-2016", (0, 33), 12, "TIBB", (5000, -5000, 0))


@pytest.fixture(scope="package")
def basque(data):
    """Two stations with four systems on up to five bands, under an active ionosphere."""
    return Scene(data, "basque-2026", (0, 90), 45, "SCOA", (-4000, -3000, 0))
