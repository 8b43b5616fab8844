"""Reading real RINEX and ANTEX files beside RTKLIB's readers: medians of CPU time."""

import gzip
import tempfile
import tracemalloc
from pathlib import Path

import hatanaka
import pyrtklib

from benchmarks.decoding import _seconds
from harness.support import data_folder
from protocols.files.antex import read_antex
from protocols.files.rinex.observations import ObservationReader
from protocols.files.source import Source

OBSERVATIONS = ("europe-2016/obs/brux0050.16o.Z", "netherlands-2021/obs/zegv0010.21d")


def _ours(path):
    return sum(1 for _ in ObservationReader(Source(path, lambda _: None)).events())


def _rtklib(path):
    observations = pyrtklib.obs_t()
    pyrtklib.readrnx(str(path), 1, "", observations, pyrtklib.nav_t(), pyrtklib.sta_t())
    assert observations.n
    pyrtklib.freeobs(observations)


def _observations(packed, plain):
    """Unpacked first, because RTKLIB leaves that to other programs."""
    plain.write_bytes(hatanaka.decompress(packed.read_bytes()))
    _ours(plain)
    ours, theirs = _seconds(lambda: _ours(plain), 5), _seconds(lambda: _rtklib(plain), 5)
    tracemalloc.start()
    _ours(packed)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    print(
        f"| Reading {packed.name}, {plain.stat().st_size / 1e6:.0f} MB of RINEX "
        f"| {ours * 1e3:.0f} ms, {peak / 1e6:.1f} MB allocated | RTKLIB {theirs * 1e3:.0f} ms "
        f"| {theirs / ours:.1f} times as fast |"
    )


def _antennas(packed, plain):
    plain.write_bytes(gzip.decompress(packed.read_bytes()))
    ours = _seconds(lambda: read_antex(plain), 5)
    theirs = _seconds(lambda: pyrtklib.readpcv(str(plain), pyrtklib.pcvs_t()), 5)
    print(
        f"| Opening {packed.stem} | {ours * 1e3:.0f} ms "
        f"| RTKLIB {theirs * 1e3:.0f} ms | {theirs / ours:.1f} times as fast |"
    )


def main():
    with tempfile.TemporaryDirectory() as folder:
        for name in OBSERVATIONS:
            _observations(data_folder() / name, Path(folder, "plain.obs"))
        _antennas(data_folder() / "models/igs14.atx.gz", Path(folder, "plain.atx"))


if __name__ == "__main__":
    main()
