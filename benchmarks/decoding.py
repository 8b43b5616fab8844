"""Decoding real MSM7 logs beside pyrtcm and RTKLIB's convbin, and encoding them: medians of CPU time."""

import io
import resource
import statistics
import subprocess
import tempfile
import time
import tracemalloc

from pyrtcm import RTCMReader

from harness.support import data_folder, program
from protocols.gnss.observations import Epoch
from protocols.gnss.time import to_datetime
from protocols.rtcm.decoder import Decoder
from protocols.rtcm.framing import split_frames
from protocols.rtcm.msm import encode_epoch

LOGS = ("streams/pair/str17_week_rollover.rtcm3", "netherlands-2021/rtcm/ZEGV.rtcm3")
PYRTCM_FRAMES = 1500  # It is given the start of a log, and its time is scaled by bytes.


def _children_time():
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def _seconds(call, repeats=9, clock=time.process_time):
    times = []
    for _ in range(repeats):
        start = clock()
        call()
        times.append(clock() - start)
    return statistics.median(times)


def _pyrtcm_seconds(log):
    part = b"".join(split_frames(log)[0][:PYRTCM_FRAMES])
    return _seconds(lambda: sum(1 for _ in RTCMReader(io.BytesIO(part))), 3) * len(log) / len(part)


def _convbin_seconds(path, start):
    """With every system left out of its output, so that it decodes but has next to no text to write."""
    with tempfile.TemporaryDirectory() as folder:
        command = [
            program("convbin"),
            "-r",
            "rtcm3",
            "-tr",
            *f"{to_datetime(start):%Y/%m/%d %H:%M:%S}".split(),
        ]
        command += [word for system in "GREJSCI" for word in ("-y", system)] + ["-o", f"{folder}/o.obs", path]
        return _seconds(lambda: subprocess.run(command, capture_output=True, check=True), 3, _children_time)


def _measure(path):
    log = path.read_bytes()
    epochs = [event for event in Decoder().feed(log) if isinstance(event, Epoch)]
    start, cells = epochs[0].time, sum(len(epoch.rows) for epoch in epochs)
    ours = _seconds(lambda: Decoder(start).feed(log))
    tracemalloc.start()
    Decoder(start).feed(log)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    pyrtcm, convbin = _pyrtcm_seconds(log), _convbin_seconds(path, start)
    print(
        f"| Decoding {path.name}, {cells:,} cells | {ours * 1e3:.0f} ms, {peak / 1e6:.0f} MB allocated "
        f"| pyrtcm {pyrtcm:.1f} s; convbin {convbin * 1e3:.0f} ms "
        f"| {pyrtcm / ours:.0f} and {convbin / ours:.0f} times as fast |"
    )
    pieces = [encode_epoch(epoch) for epoch in epochs]
    live = _seconds(lambda: list(map(Decoder(start).feed, pieces))) / len(epochs)
    encoding = _seconds(lambda: list(map(encode_epoch, epochs))) / len(epochs)
    print(
        f"| The same, an epoch a call ({cells // len(epochs)} cells) "
        f"| decoding {live * 1e6:.0f} µs, encoding {encoding * 1e6:.0f} µs | | |"
    )


def main():
    for name in LOGS:
        _measure(data_folder() / name)


if __name__ == "__main__":
    main()
