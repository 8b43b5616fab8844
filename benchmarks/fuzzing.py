"""Feeds a reader damaged input for a while. Anything but an InputError, and any slow input, is a finding.

    python -m benchmarks.fuzzing rtcm|rinex|archive|ntrip [SECONDS] [SEED]

Kernels check their bounds, warnings count as errors, and memory is capped. No socket is opened.
"""

import os

os.environ["NUMBA_BOUNDSCHECK"] = "1"

import bz2
import faulthandler
import gzip
import json
import logging
import lzma
import random
import resource
import sys
import tempfile
import time
import traceback
import warnings
import zipfile
from contextlib import suppress
from pathlib import Path

import hatanaka
import ncompress

from harness import made_up_rinex as rinex
from harness.made_up_archives import bnc_log, tarred, zipped
from harness.made_up_base import east, stream
from harness.made_up_epochs import NOON, legacy, make_epoch, with_bits
from harness.made_up_raw import ublox
from protocols.gnss.errors import InputError
from protocols.gnss.observations import Epoch
from protocols.gnss.time import SECOND
from protocols.nmea import GgaReader, format_gga
from protocols.ntrip import client, server
from protocols.ntrip.chunks import Dechunker, chunk
from protocols.ntrip.sourcetable import parse_sourcetable
from protocols.ntrip.url import parse_url
from protocols.rtcm.decoder import Decoder
from protocols.rtcm.framing import LONGEST_PAYLOAD, frame, payload_of, split_frames
from protocols.rtcm.stations import encode_physical_station, encode_station_name
from rtserver.commands.convert import to_rinex, to_rtcm
from rtserver.commands.inspect.files import Inspection
from rtserver.commands.inspect.text import as_text
from rtserver.commands.onboarding.choosing import Area, choose
from rtserver.ingest.files import open_inputs

LOG = Path(__file__).parents[1] / "replay_logs/rtcm/S001.rtcm3"
SLOW, HUNG = 5.0, 300  # s of CPU, and of the wall clock
MEMORY = 2 << 30
TOKENS = (
    *(
        b"\0",
        b"\xff\xff\xff\xff",
        b"\0\0\0\0",
        b"\x7f\xff",
        b"\x80",
        b"\n",
        b"\r\n\r\n",
        b" ",
        b"-",
        b">",
        b";",
    ),
    *(b"9999999999", b"0", b"nan", b"inf", b"1e308", b"E+99", b"%", b"\xef\xbb\xbf", b"../", b"\xc3\xa9"),
)


def mutated(rng, data, others):
    data = bytearray(data)
    for _ in range(rng.choice((1, 1, 2, 3, 8))):
        at, size, token = rng.randrange(len(data) + 1), 1 << rng.randrange(9), rng.choice(TOKENS)
        match rng.randrange(8):
            case 0 | 1 if at < len(data):
                data[at] ^= 1 << rng.randrange(8)
            case 2:
                data[at : at + len(token)] = token
            case 3:
                data[at:at] = token
            case 4:
                del data[at : at + size]
            case 5:
                data[at:at] = data[at : at + size] * rng.choice((1, 2, 100))
            case 6:
                other = rng.choice(others)
                start = rng.randrange(len(other) + 1)
                data[at : at + size] = other[start : start + size]
            case _:
                data[at:] = b"" if rng.random() < 0.2 else rng.randbytes(1) + data[at + 1 :]
    return bytes(data)


def read_file(path):
    """As `inspect` and `convert` do."""
    for report in json.loads(json.dumps(Inspection([path]).reports(), allow_nan=False)):
        if "error" not in report:
            as_text(report)
    convert = (to_rinex, to_rtcm)[path.stat().st_size % 2]
    convert(open_inputs([path]), path.parent / "out")


class Rtcm:
    """Most damage gets a valid checksum, or it would end at the framing."""

    def __init__(self):
        self.frames = split_frames(LOG.read_bytes()[:9000])[0]
        self.frames += [legacy(NOON), with_bits(legacy(NOON), 0, 12, 1012), encode_station_name("X", NOON)]
        self.frames += [encode_physical_station(1, 2, east(0))]
        self.seeds = [b"".join(self.frames)]

    def make(self, rng):
        frames, payloads = list(self.frames), [payload_of(whole) for whole in self.frames]
        for _ in range(rng.choice((1, 3, 20))):
            payload = mutated(rng, rng.choice(payloads), payloads)[:LONGEST_PAYLOAD]
            whole = frame(payload)
            if len(payload) > 1 and rng.random() < 0.3:
                whole = with_bits(whole, 0, 12, rng.randrange(1001, 1305))
            at = rng.randrange(len(frames))
            frames[at : at + rng.randrange(3)] = [whole]
        data = b"".join(frames)
        return mutated(rng, data, self.seeds) if rng.random() < 0.3 else data

    def run(self, data, path):
        decoder, step = Decoder((None, NOON)[len(data) % 2]), 1 + len(data) % 1000
        events = [event for at in range(0, len(data), step) for event in decoder.feed(data[at : at + step])]
        assert all(len(event.rows) for event in events + decoder.flush() if isinstance(event, Epoch))
        assert all(decoder.notes)
        if len(data) % 5 == 0:
            read_file(path)


class Rinex:
    def __init__(self):
        change = rinex.line("2                   OTHER", "ANT # / TYPE")
        texts = [
            rinex.observations(version, [0, 1])
            + rinex.event_record(version, change)
            + rinex.epoch(version, 2)
            for version in (2.11, 3.04)
        ]
        texts += [text.replace("  0 14", " 0 14") for text in texts]
        texts += [
            texts[0].replace("C1    L1", "CA    LA"),
            rinex.header(3.04) + rinex.observations(2.11, [0]),
        ]
        records = rinex.kepler(), rinex.kepler("E01"), rinex.kepler("C20"), rinex.glonass()
        texts += [rinex.navigation(*records)] * 3
        self.seeds = [text.encode() for text in texts] + [hatanaka.rnx2crx(texts[1].encode())]

    def make(self, rng):
        return mutated(rng, rng.choice(self.seeds), self.seeds)

    def run(self, data, path):
        read_file(path)


class Archive(Rinex):
    def __init__(self):
        log, text = stream(east(0), range(3)), rinex.observations(3.04, [0]).encode()
        files = {
            "a/aaaa.obs.gz": gzip.compress(text),
            "é" * 60 + "/2022-03-06.rtcm3": log,
            "x": rinex.antex("A"),
        }
        plain = [zipped(files), zipped(files, zipfile.ZIP_STORED), tarred(files).rstrip(b"\0") + bytes(1500)]
        plain += [bnc_log([("A", log), ("B", log), ("A", log)]), zipped({"z": plain[0]}, zipfile.ZIP_STORED)]
        raw = b"".join(ublox(make_epoch(NOON + n * SECOND)) for n in range(3))
        self.seeds = plain * 8 + [zipped({"base.ubx": raw}, zipfile.ZIP_STORED)]
        self.packers = (
            gzip.compress,
            bz2.compress,
            lambda data: lzma.compress(data, preset=0),
            ncompress.compress,
        )

    def make(self, rng):
        data, pack, way = rng.choice(self.seeds), rng.choice(self.packers), rng.randrange(4)
        if way == 0:
            return mutated(rng, pack(data), self.seeds)
        data = _with_tar_checksums(mutated(rng, data, self.seeds))
        return pack(data) if way == 1 else data


def _with_tar_checksums(data):
    data = bytearray(data)
    for at in range(0, len(data) - 511, 512):
        if data[at + 257 : at + 262] == b"ustar":
            data[at + 148 : at + 156] = b" " * 8
            data[at + 148 : at + 155] = b"%06o\0" % sum(data[at : at + 512])
    return bytes(data)


class Ntrip(Rinex):
    def __init__(self):
        address, gga = "ntrip://me:secret@[::1]:2101/BASE", format_gga(east(0))
        url, body = parse_url(address), chunk(stream(east(0))) + chunk(gga) + b"0\r\n\r\n"
        table = b"STR;FARM1;;RTCM 3;1077(1);2;GPS;;NLD;52.10;5.10;1;0;x;none;B;N;9600;\r\nENDSOURCETABLE\r\n"
        self.seeds = [
            *(client.download_request(url, gga), client.upload_request(url, 1), address.encode()),
            *(client.upload_request(url, 2) + body, b"GET /VRS HTTP/1.0\r\n" + gga + b"\r\n" + gga),
            *(b"ICY 200 OK\r\nServer: x\r\n\r\n" + gga, b"SOURCETABLE 200 OK\r\n\r\n" + table),
            b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n" + body,
        ]

    def run(self, data, path):
        rests = [data]
        try:
            if request := server.read_request(data, 8192):
                assert server.acceptance(request) and server.table_reply(request, b"")
                rests.append(request.rest)
        except server.RefusedError as error:
            server.refusal(None, error)
        with suppress(InputError):
            rests += [reply.rest] if (reply := client.read_reply(data)) else []
        with suppress(InputError):
            client.download_request(parse_url(data.decode("latin-1")))
        choose(parse_sourcetable(data), Area(52, 5, 1e5), {})
        for gga in GgaReader().feed(rests[-1]):
            gga.position(0.0)
        Dechunker().feed(rests[-1])


def _cpu():
    return sum(os.times()[:4])


def main(name, seconds="600", seed="1"):
    target, rng = (
        {"rtcm": Rtcm, "rinex": Rinex, "archive": Archive, "ntrip": Ntrip}[name](),
        random.Random(seed),
    )
    folder = Path(tempfile.mkdtemp(prefix="fuzzing-"))
    path, findings, count, slowest = folder / "input_2026-03-03", set(), 0, 0.0
    refused = 0
    logging.disable()
    for data in set(target.seeds) if name != "ntrip" else ():  # This compiles the kernels.
        for padding in (b"", b"\n"):
            path.write_bytes(data + padding)
            with suppress(InputError):
                read_file(path)
    warnings.simplefilter("error")
    resource.setrlimit(resource.RLIMIT_DATA, (MEMORY, MEMORY))
    print(f"Findings, and the input that is being read, are kept in {folder}.")
    started, cpu = time.monotonic(), _cpu()
    while time.monotonic() - started < float(seconds):
        path.write_bytes(data := target.make(rng))
        count, before, finding = count + 1, time.process_time(), ""
        faulthandler.dump_traceback_later(HUNG, exit=True)
        try:
            target.run(data, path)
        except InputError:
            refused += 1
        except Exception as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            finding, detail = (
                f"{type(error).__name__} at {place.filename}:{place.lineno}",
                traceback.format_exc(-4),
            )
        slowest = max(slowest, taken := time.process_time() - before)
        if taken > SLOW:
            finding, detail = f"input {count} is slow", f"{taken:.1f} s"
        if finding and finding not in findings:
            findings.add(finding)
            (folder / f"{count}_2026-03-03").write_bytes(data)
            print(f"{count}: {finding}\n{detail}", flush=True)
    faulthandler.cancel_dump_traceback_later()
    print(
        f"{name}: {count} inputs ({refused} refused) in {time.monotonic() - started:.0f} s, "
        f"{_cpu() - cpu:.0f} s of CPU; the slowest took {slowest:.2f} s; {len(findings)} findings."
    )
    return bool(findings)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
