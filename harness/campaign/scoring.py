"""RTKLIB's rovers on what a live rover got, with the options and the score of the data's judge.

RTKLIB's post-processing knows one base position. So the stream is cut wherever its base changes, and the
rover starts afresh there, as a real one does.
"""

import calendar
import gzip
import re
import subprocess
import sys
from datetime import datetime, timedelta
from functools import cache
from importlib import import_module

from harness.campaign.scenes import ANTEX
from harness.support import data_folder, program
from protocols.gnss.time import SECOND
from protocols.rtcm.framing import payload_of, split_frames
from protocols.rtcm.relay import frame_type
from protocols.rtcm.stations import decode_position

ROVERS = ("instant", "cold")  # one of each RTKLIB
_GPS_EPOCH = datetime(1980, 1, 6)


@cache
def _judge():
    sys.path.append(str(data_folder().parent / "judge"))
    return import_module("score_rtk")


def _moment(time):
    return _GPS_EPOCH + timedelta(seconds=time // SECOND)


def _words(time):
    return _moment(time).strftime("%Y/%m/%d %H:%M:%S").split()


@cache
def _calibrations(antenna):
    """An ANTEX file of that one model, which RTKLIB reads far sooner than all of them."""
    head, body = (
        gzip.decompress((data_folder() / ANTEX).read_bytes()).decode("latin-1").split("END OF HEADER")
    )
    blocks = re.findall(r" {60}START OF ANTENNA.*?END OF ANTENNA *\n", body, re.DOTALL)
    own = [block for block in blocks if block.split("\n", 2)[1].startswith(antenna[:16])]
    return f"{head}END OF HEADER\n{''.join(own)}"


def stretches(frames):
    """The first and last time and the bytes of each stretch with one base."""
    found = []
    base = None
    for time, data in sorted(frames.items()):
        for frame in split_frames(data)[0]:
            if frame_type(frame) in (1005, 1006) and (position := decode_position(payload_of(frame))) != base:
                base = position
                found.append([time, time, bytearray()])
        if found:
            found[-1][1] = time
            found[-1][2] += data
    return found


class Scorer:
    """For one scene. `work` is a folder of its own."""

    def __init__(self, scene, work):
        judge = _judge()
        program("rnx2rtkp")
        folder = data_folder() / scene.name
        self._scene = scene
        self._work = work
        self._rover = judge.datasets.stations(folder)[scene.rover.name]
        self._navigation = sorted((folder / "nav").iterdir())
        self._observations = work / "rover.obs"
        span = "-ts", *_words(scene.start), "-te", *_words(scene.end - SECOND)
        whole = judge.unpack(folder, scene.rover.name, work)
        command = ["convbin", "-r", "rinex", *span, "-y", "R", "-o", self._observations, whole]
        subprocess.run(command, check=True, capture_output=True, cwd=work)
        self._times = judge.epoch_times(self._observations)
        (work / "rover.atx").write_text(_calibrations(self._rover.antenna), "latin-1")
        self._options = judge.ROVER_OPTIONS | judge.antenna_options(1, self._rover)
        self._options |= {"pos1-navsys": 1, "pos1-frequency": 2, "ant2-postype": "rinexhead"}
        self._options["file-rcvantfile"] = work / "rover.atx"

    def solve(self, frames, since, rovers=ROVERS):
        """By rover, its solutions in the stretches that reach beyond that time."""
        judge = _judge()
        rows = {rover: [] for rover in rovers}
        for first, last, data in stretches(frames):
            if last < since or last == first:
                continue
            (self._work / "stream.rtcm3").write_bytes(data)
            base = judge.to_rinex(self._work / "stream.rtcm3", _moment(first), self._work)
            for rover in rovers:
                command, options = judge.ROVERS[rover]
                if command == judge.CLASSIC:
                    span = ["-ts", *_words(first), "-te", *_words(last)]
                else:
                    every = judge.COLD_SECONDS if rover == "cold" else 0
                    seconds = (calendar.timegm(_moment(time).timetuple()) for time in (first, last))
                    span = ["--restart", str(every), *map(str, seconds)]
                files = [*span, self._observations, base, *self._navigation]
                rows[rover] += judge.solve(command, self._work / "rover.conf", self._options | options, files)
        return rows

    def score(self, rows, since):
        """By rover: its good and wrong fixes in percent of its epochs from that time on, and their errors."""
        scored = [time for time in self._times if time >= _moment(since)]
        return {rover: _judge().score(own, self._rover, scored) for rover, own in rows.items()}
