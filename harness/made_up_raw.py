"""Logs in receivers' own formats, laid out after the makers' message tables. GPS only."""

import binascii
import math
import struct
import zlib
from functools import reduce
from operator import xor

from protocols.gnss.signals import BAND_FREQUENCY, LIGHT_SPEED, SIGNAL_BAND, SIGNAL_INDEX
from protocols.gnss.time import DAY, MILLISECOND, MINUTE, SECOND, WEEK, to_datetime

L1, L2 = SIGNAL_INDEX[0, "1C"], SIGNAL_INDEX[0, "2L"]


def _cells(epoch, signals=(L1,)):
    """PRN, band, code and phase in cycles."""
    for row in epoch.rows[["satellite", "signal", "code", "phase"]].tolist():
        if row[1] in signals and math.isfinite(row[2] + row[3]):
            band = SIGNAL_BAND[row[1]]
            yield row[0] + 1, band, row[2], row[3] * BAND_FREQUENCY[0, band] / LIGHT_SPEED


def _ubx(kind, payload):
    body, a, b = struct.pack("<BBH", 2, kind, len(payload)) + payload, 0, 0
    for byte in body:
        a = (a + byte) % 256
        b = (b + a) % 256
    return b"\xb5\x62" + body + bytes([a, b])


def ublox(epoch, second_signal=L2, more=()):
    """RXM-RAWX. `second_signal` is sent as L2C. `more` are cells, by u-blox's system, number and signal."""
    cells = [
        struct.pack("<ddfBBBBHBBBBBx", code, cycles, 0, 0, prn, 3 * band, 0, 64_500, 45, 3, 1, 3, 7)
        for prn, band, code, cycles in _cells(epoch, (L1, second_signal))
    ]
    cells += [
        struct.pack("<ddfBBBBHBBBBBx", 2.2e7, 1.1e8, 0, *ids, 0, 64_500, 45, 3, 1, 3, 7) for ids in more
    ]
    head = struct.pack("<dHbBBBxx", epoch.time % WEEK / SECOND, epoch.time // WEEK, 18, len(cells), 1, 1)
    return _ubx(0x15, head + b"".join(cells))


def ublox_ephemeris(e, time):
    """RXM-SFRBX with subframes 1 to 3 of the LNAV message. A field is its width, its value and its step."""
    angle, rate, toe = math.pi * 2**-31, math.pi * 2**-43, e.toe % WEEK / SECOND
    subframes = (
        [(10, time // WEEK, 1), (12, 0, 1), (2, e.iodc >> 8, 1), (88, 0, 1), (8, e.group_delays[0], 2**-31),
         (8, e.iodc, 1), (16, toe, 16), (8, e.af2, 2**-55), (16, e.af1, 2**-43), (22, e.af0, 2**-31),
         (2, 0, 1)],
        [(8, e.iode, 1), (16, e.crs, 2**-5), (16, e.delta_n, rate), (32, e.m0, angle), (16, e.cuc, 2**-29),
         (32, e.e, 2**-33), (16, e.cus, 2**-29), (32, e.sqrt_a, 2**-19), (16, toe, 16), (8, 0, 1)],
        [(16, e.cic, 2**-29), (32, e.omega0, angle), (16, e.cis, 2**-29), (32, e.i0, angle),
         (16, e.crc, 2**-5), (32, e.omega, angle), (24, e.omega_dot, rate), (8, e.iode, 1),
         (14, e.i_dot, rate), (2, 0, 1)],
    )  # fmt: skip
    out = b""
    for number, fields in enumerate(subframes, 1):
        bits, start = 0, [(8, 0x8B, 1), (16, 0, 1), (17, time % WEEK / SECOND, 6), (5, number, 1), (2, 0, 1)]
        for width, value, step in start + fields:
            bits = bits << width | round(value / step) % (1 << width)
        words = [(bits >> 24 * (9 - n) & 0xFFFFFF) << 6 for n in range(10)]
        out += _ubx(0x13, struct.pack("<8B10I", 0, e.satellite + 1, 0, 0, 10, 0, 2, 0, *words))
    return out


_LOCKED = 4 | 0b111 << 10  # the tracking state of NovAtel and Unicore


def _with_crc32(data):
    return data + struct.pack("<I", zlib.crc32(data, 0xFFFFFFFF) ^ 0xFFFFFFFF)


def _week_and_milliseconds(epoch):
    return epoch.time // WEEK, epoch.time % WEEK // MILLISECOND


def novatel(epoch):
    """RANGEB."""
    cells = [
        struct.pack("<HHdfdffffI", prn, 0, code, 0.1, -cycles, 0.01, 0, 45, 1000, _LOCKED)
        for prn, _, code, cycles in _cells(epoch)
    ]
    body = struct.pack("<I", len(cells)) + b"".join(cells)
    head = struct.pack("<HBBHHBBHI8x", 43, 0, 0, len(body), 0, 0, 180, *_week_and_milliseconds(epoch))
    return _with_crc32(b"\xaa\x44\x12\x1c" + head + body)


def unicore(epoch):
    """OBSVMB."""
    cells = [
        struct.pack("<HHddHHfHxxfI", 0, prn, code, -cycles, 10, 100, 0, 4500, 1000, _LOCKED)
        for prn, _, code, cycles in _cells(epoch)
    ]
    body = struct.pack("<I", len(cells)) + b"".join(cells)
    head = struct.pack("<BHHBBHI8x", 90, 12, len(body), 0, 160, *_week_and_milliseconds(epoch))
    return _with_crc32(b"\xaa\x44\xb5" + head + body)


def septentrio(epoch):
    """MeasEpoch."""
    cells = [
        struct.pack(
            "<BBBBIiHbBHBB", prn, 0, prn, *divmod(round(code * 1000), 1 << 32), 0, 1, 0, 140, 1000, 0, 0
        )
        for prn, _, code, _ in _cells(epoch)
    ]
    body = struct.pack("<IHBBB3x", *_week_and_milliseconds(epoch)[::-1], len(cells), 20, 12) + b"".join(cells)
    block = struct.pack("<HH", 4027, len(body) + 8) + body
    return b"$@" + struct.pack("<H", binascii.crc_hqx(block, 0)) + block


def _greis(name, body):
    def turned(byte):
        return (byte << 2 | byte >> 6) & 0xFF

    message = b"%b%03X%b" % (name, len(body) + 1, body)
    return message + bytes([turned(reduce(lambda total, byte: turned(total) ^ byte, message, 0))]) + b"\n"


def javad(epoch):
    """Time, date, satellites, C/A codes and the end of the epoch."""
    date, cells = to_datetime(epoch.time), list(_cells(epoch))
    of_day = struct.pack("<I", epoch.time % DAY // MILLISECOND)
    messages = {
        b"~~": of_day,
        b"RD": struct.pack("<HBBB", date.year, date.month, date.day, 0),
        b"SI": bytes(prn for prn, *_ in cells),
        b"RC": b"".join(struct.pack("<d", code / LIGHT_SPEED) for _, _, code, _ in cells),
        b"::": of_day,
    }
    return b"".join(_greis(*message) for message in messages.items())


def binex(epoch):
    """Record 0x7f-05 of up to eight satellites, so that one byte gives its length and one its checksum."""
    cells = [
        bytes([prn, 0x10, 1, 110]) + round(code * 1000).to_bytes(5) + bytes(3)
        for prn, _, code, _ in _cells(epoch)
    ][:8]
    body = struct.pack(">BIHB", 5, epoch.time // MINUTE, epoch.time % MINUTE // MILLISECOND, len(cells) - 1)
    record = bytes([0x7F, len(body) + 12 * len(cells)]) + body + b"".join(cells)
    return b"\xe2" + record + bytes([reduce(xor, record)])
