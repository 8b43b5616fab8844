"""Made-up epochs, and RTKLIB's reading of a stream."""

import subprocess
from datetime import datetime, timedelta

import numpy as np

from harness.support import program
from protocols.gnss.observations import Epoch, blank_observations
from protocols.gnss.signals import PER_SYSTEM, SIGNAL_INDEX, satellite_index
from protocols.gnss.time import MILLISECOND, SECOND, WEEK, from_datetime, to_datetime
from protocols.rtcm.bits import BitWriter
from protocols.rtcm.decoder import Decoder
from protocols.rtcm.framing import frame, payload_of
from protocols.rtcm.msm import encode_epoch

NOON = from_datetime(datetime(2024, 3, 13, 12))


def make_epoch(time=NOON, names=("G05 1C", "G05 2W", "R03 1C", "E11 1C", "C20 2I"), lock=1000.0):
    rows = blank_observations(len(names))
    for row, name in zip(rows, names, strict=True):
        satellite = satellite_index(name[:3])
        row["satellite"], row["signal"] = satellite, SIGNAL_INDEX[satellite // PER_SYSTEM, name[4:]]
        row["code"] = 2.1e7 + 1234.567 * satellite + 0.3 * row["signal"]
    rows["phase"], rows["rate"], rows["strength"], rows["lock"] = rows["code"] + 17.25, -321.5, 45, lock
    return Epoch(time, rows)


def with_bits(whole_frame, at, width, value):
    """The frame with one field of its payload replaced."""
    payload = payload_of(whole_frame)
    shift = 8 * len(payload) - at - width
    bits = int.from_bytes(payload) & ~((1 << width) - 1 << shift) | value << shift
    return frame(bits.to_bytes(len(payload)))


def message(system, time, more):
    """An MSM7 of one satellite."""
    name = f"{system}03 {'2I' if system == 'C' else '1C'}"
    return with_bits(encode_epoch(make_epoch(time, [name])), 54, 1, int(more))


def legacy(time, more=False):
    """A 1004 of G03, from the table of its fields."""
    writer = BitWriter()
    head = (12, 1004), (12, 0), (30, time % WEEK // MILLISECOND), (1, more), (5, 1), (4, 0)
    first = (6, 3), (1, 0), (24, 500_000), (20, 100), (7, 127), (8, 70), (8, 180)
    for field in (*head, *first, (2, 3), (14, 50), (20, 200), (7, 127), (8, 160)):
        writer.unsigned(*field)
    return frame(writer.payload())


def epochs_of(events):
    return [event for event in events if isinstance(event, Epoch)]


def decode(data, near=NOON):
    decoder = Decoder(near)
    return decoder.feed(data) + decoder.flush()


def convbin(data, near, folder):
    """The text of RTKLIB's RINEX 3 observation and navigation files; empty where it wrote none."""
    log, obs, nav = folder / "log.rtcm3", folder / "out.obs", folder / "out.nav"
    log.write_bytes(data)
    start = f"{to_datetime(near):%Y/%m/%d %H:%M:%S}".split()
    command = [
        program("convbin"),
        "-r",
        "rtcm3",
        "-tr",
        *start,
        "-f",
        "7",
        "-od",
        "-os",
        "-o",
        obs,
        "-n",
        nav,
        log,
    ]
    subprocess.run(command, check=True, capture_output=True)
    return tuple(path.read_text("latin-1") if path.exists() else "" for path in (obs, nav))


def rinex_values(text):
    """{(time, satellite, "L1C"): value}, read here so that no reader of ours takes part in the comparison."""
    head, _, body = text.partition("END OF HEADER")
    kinds, values = {}, {}
    for line in head.splitlines():
        if "SYS / # / OBS TYPES" in line:
            if line[0] != " ":
                current = kinds[line[0]] = []
            current += line[7:60].split()
    for block in body.split("\n>")[1:]:
        first, *lines = block.splitlines()
        if first[30] != "0":
            continue
        *minute, second = first[:28].split()
        time = from_datetime(datetime(*map(int, minute)) + timedelta(seconds=float(second)))
        for line in lines:
            satellite = satellite_index(line[:3])
            for column, kind in enumerate(kinds[line[0]]):
                if (field := line[3 + 16 * column : 17 + 16 * column]).strip():
                    values[time, satellite, kind] = float(field)
    return values


def seconds(epochs):
    return np.array([(epoch.time - NOON) / SECOND for epoch in epochs]).tolist()
