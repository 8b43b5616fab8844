import gzip

import pytest

from harness.serving import epochs_of


@pytest.fixture(scope="session")
def antex(data, tmp_path_factory):
    """Unpacked, for RTKLIB."""
    path = tmp_path_factory.mktemp("models") / "igs14.atx"
    path.write_bytes(gzip.decompress((data / "models/igs14.atx.gz").read_bytes()))
    return path


@pytest.fixture(scope="session")
def pair(data):
    """Two real stations, 70 m apart, by name and second of the week."""
    logs = {f"ST{number}": data / f"streams/pair/str{number}_week_rollover.rtcm3" for number in (17, 24)}
    return {name: epochs_of(path.read_bytes()) for name, path in logs.items()}
