import os

import pytest
from hypothesis import HealthCheck, settings

from harness.support import data_folder
from tests.slow import is_slow

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# No deadline: a kernel's first call compiles it.
settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=50, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    return data_folder()


@pytest.hookimpl(tryfirst=True)  # before `-m` selects
def pytest_collection_modifyitems(items):
    for item in items:
        if is_slow(item):
            item.add_marker(pytest.mark.slow)
