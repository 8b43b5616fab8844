"""Broadcast ephemerides, both ways: 1019, 1020, 1042, 1044, 1045 and 1046."""

import math
from bisect import bisect_left
from dataclasses import fields as dataclass_fields
from datetime import datetime
from functools import lru_cache
from typing import Any, Literal, NamedTuple

from protocols.gnss.ephemeris import Ephemeris, GlonassEphemeris, KeplerEphemeris
from protocols.gnss.signals import BEIDOU, GALILEO, GLONASS, GPS, PER_SYSTEM, QZSS
from protocols.gnss.time import (
    BEIDOU_BEHIND_GPS,
    DAY,
    HOUR,
    MINUTE,
    MOSCOW_AHEAD_OF_UTC,
    SECOND,
    WEEK,
    from_datetime,
    from_utc,
    nearest,
    to_utc,
)
from protocols.rtcm.bits import BitReader, Field, MalformedMessageError, message_type, pack
from protocols.rtcm.framing import frame
from protocols.rtcm.msm_fields import CHANNEL_OFFSET, LAST_CHANNEL

WEEK_ROLLOVER = 1024 * WEEK
# An ephemeris this close to the turn of the week may carry the number of the week in which it was sent.
WEEK_EDGE = 4 * HOUR


def _signed(name: str, bits: int, exponent: int, unit: float = 1.0) -> Field:
    return Field(name, bits, "signed", unit * 2.0**exponent)


def _angle(name: str) -> Field:
    return Field(name, 32, "angle", math.pi * 2.0**-31)


def _orbit(toe: Field, harmonic_bits: int = 16) -> tuple[Field, ...]:
    """The run of fields that every Keplerian message has. Two more bits make the harmonics finer."""
    finer = harmonic_bits - 16
    cuc, cus, cic, cis = (_signed(name, harmonic_bits, -29 - finer) for name in ("cuc", "cus", "cic", "cis"))
    crs, crc = (_signed(name, harmonic_bits, -5 - finer // 2) for name in ("crs", "crc"))
    return (
        crs, _signed("delta_n", 16, -43, math.pi), _angle("m0"), cuc, Field("e", 32, scale=2.0**-33), cus,
        Field("sqrt_a", 32, scale=2.0**-19), toe, cic, _angle("omega0"), cis, _angle("i0"), crc,
        _angle("omega"), _signed("omega_dot", 24, -43, math.pi),
    )  # fmt: skip


_TYPE = Field("type", 12)
_NUMBER = Field("number", 6)
_I_DOT = _signed("i_dot", 14, -43, math.pi)
_LNAV_CLOCK = (
    Field("toc", 16, scale=16 * SECOND), _signed("af2", 8, -55), _signed("af1", 16, -43),
    _signed("af0", 22, -31),
)  # fmt: skip
_LNAV_ORBIT = _orbit(Field("toe", 16, scale=16 * SECOND))
_GPS = (
    _TYPE, _NUMBER, Field("week", 10), Field("accuracy", 4), Field("l2_codes", 2), _I_DOT, Field("iode", 8),
    *_LNAV_CLOCK, Field("iodc", 10), *_LNAV_ORBIT, _signed("delay", 8, -31), Field("health", 6), Field("", 1),
    Field("long_fit", 1),
)  # fmt: skip
_QZSS = (
    _TYPE, Field("number", 4), *_LNAV_CLOCK, Field("iode", 8), *_LNAV_ORBIT, _I_DOT, Field("l2_codes", 2),
    Field("week", 10), Field("accuracy", 4), Field("health", 6), _signed("delay", 8, -31), Field("iodc", 10),
    Field("long_fit", 1),
)  # fmt: skip
_BEIDOU = (
    _TYPE, _NUMBER, Field("week", 13), Field("accuracy", 4), _I_DOT, Field("iode", 5),
    Field("toc", 17, scale=8 * SECOND), _signed("af2", 11, -66), _signed("af1", 22, -50),
    _signed("af0", 24, -33), Field("iodc", 5), *_orbit(Field("toe", 17, scale=8 * SECOND), 18),
    _signed("delay", 10, 0, 1e-10), _signed("second_delay", 10, 0, 1e-10), Field("health", 1),
)  # fmt: skip
_GALILEO = (
    _TYPE, _NUMBER, Field("week", 12), Field("iode", 10), Field("accuracy", 8), _I_DOT,
    Field("toc", 14, scale=MINUTE), _signed("af2", 6, -59), _signed("af1", 21, -46), _signed("af0", 31, -34),
    *_orbit(Field("toe", 14, scale=MINUTE)), _signed("delay", 10, -32),
)  # fmt: skip
_FNAV = (*_GALILEO, Field("e5a_health", 3), Field("", 7))
_INAV = (
    *_GALILEO,
    _signed("second_delay", 10, -32),
    Field("e5b_health", 3),
    Field("health", 3),
    Field("", 2),
)

_QUARTER_HOUR = 15 * MINUTE
_STATE = (
    ("velocity", 24, -20),
    ("position", 27, -11),
    ("acceleration", 5, -30),
)  # bits, and km as a power of 2
_VECTORS = [
    Field(name + axis, bits, "magnitude", 1000 * 2.0**power) for axis in "xyz" for name, bits, power in _STATE
]
_GLONASS_DELAY = Field("group_delay", 5, "magnitude", 2.0**-30)
_GLONASS = (
    _TYPE, _NUMBER, Field("channel", 5), Field("", 4), Field("hour", 5), Field("half_minute", 7),
    Field("health", 1), Field("odd", 1), Field("toe", 7, scale=_QUARTER_HOUR), *_VECTORS, Field("", 1),
    Field("clock_rate", 11, "magnitude", 2.0**-40), Field("", 3),
    Field("clock", 22, "magnitude", -(2.0**-30)), _GLONASS_DELAY, Field("age", 5), Field("", 5),
    Field("day", 11), Field("modernised", 2), Field("", 79),
)  # fmt: skip
_FOUR_YEARS = 1461 * DAY
_FIRST_FOUR_YEARS = from_datetime(datetime(1996, 1, 1))

# Metres by index: what an index stands for, and for URA the most that it covers.
_URA = (2.0, 2.8, 4.0, 5.7, 8.0, 11.3, *(2.0**n for n in range(4, 13)))
_URA_BOUNDS = (2.4, 3.4, 4.85, 6.85, 9.65, 13.65, *(24.0 * 2**n for n in range(9)))
_SISA = tuple(cm / 100 for cm in (*range(50), *range(50, 100, 2), *range(100, 200, 4), *range(200, 601, 16)))


class _Format(NamedTuple):
    system: int
    message: Literal["LNAV", "INAV", "FNAV", "D1D2"]
    layout: tuple[Field, ...]
    origin: int = 0  # the GPS time at which the system's week 0 began


_FORMATS = {
    1019: _Format(GPS, "LNAV", _GPS),
    1042: _Format(BEIDOU, "D1D2", _BEIDOU, 1356 * WEEK + BEIDOU_BEHIND_GPS),
    1044: _Format(QZSS, "LNAV", _QZSS),
    1045: _Format(GALILEO, "FNAV", _FNAV, 1024 * WEEK),
    1046: _Format(GALILEO, "INAV", _INAV, 1024 * WEEK),
}
_TYPE_OF = {(form.system, form.message): number for number, form in _FORMATS.items()}
_ELEMENTS = [field.name for field in dataclass_fields(KeplerEphemeris) if field.type is float]
EPHEMERIS_TYPES = frozenset({1020, *_FORMATS})


@lru_cache(maxsize=2048)
def _read(payload: bytes) -> dict[str, Any]:
    number = message_type(payload)
    fields = BitReader(payload).read(_GLONASS if number == 1020 else _FORMATS[number].layout)
    if fields["number"] == 0 or max(fields["toe"], fields.get("toc", 0)) >= WEEK:
        raise MalformedMessageError("an ephemeris has no satellite, or a time beyond the week")
    return fields


def stated_time(payload: bytes) -> int:
    """A Keplerian ephemeris's toe by its own week number, which for GPS and QZSS rolls over."""
    fields = _read(payload)
    return _FORMATS[fields["type"]].origin + fields["week"] * WEEK + fields["toe"]


def _decode_kepler(payload: bytes, near: int) -> KeplerEphemeris:
    fields = _read(payload)
    form = _FORMATS[fields["type"]]
    # The week number is kept, so that a stale ephemeris stays stale. Some senders give Galileo the GPS week.
    toe = nearest(stated_time(payload), WEEK_ROLLOVER, near)
    if fields["toe"] < WEEK_EDGE and abs(toe + WEEK - near) < DAY:
        toe += WEEK
    elif fields["toe"] > WEEK - WEEK_EDGE and abs(toe - WEEK - near) < DAY:
        toe -= WEEK
    metres = _SISA if form.system == GALILEO else _URA
    accuracy = metres[fields["accuracy"]] if fields["accuracy"] < len(metres) else math.inf
    elements: dict[str, Any] = {name: fields[name] for name in _ELEMENTS} | {"accuracy": accuracy}
    return KeplerEphemeris(
        satellite=form.system * PER_SYSTEM + fields["number"] - 1,
        message=form.message,
        iode=fields["iode"],
        iodc=fields.get("iodc", fields["iode"]),
        toe=toe,
        toc=nearest(form.origin + fields["toc"], WEEK, toe),
        group_delays=(fields["delay"], fields.get("second_delay", 0.0)),
        health=fields.get("health", 0) | fields.get("e5a_health", 0) << 3 | fields.get("e5b_health", 0) << 6,
        long_fit=bool(fields.get("long_fit")),
        **elements,
    )


def _decode_glonass(payload: bytes, near: int) -> GlonassEphemeris:
    fields = _read(payload)
    if fields["toe"] > DAY or fields["channel"] - CHANNEL_OFFSET > LAST_CHANNEL:
        raise MalformedMessageError("a GLONASS ephemeris has no such time or channel")
    moscow = nearest(fields["toe"], DAY, to_utc(near) + MOSCOW_AHEAD_OF_UTC)
    state: dict[str, Any] = {name: tuple(fields[name + axis] for axis in "xyz") for name, *_ in _STATE}
    return GlonassEphemeris(
        satellite=GLONASS * PER_SYSTEM + fields["number"] - 1,
        channel=fields["channel"] - CHANNEL_OFFSET,
        toe=from_utc(moscow - MOSCOW_AHEAD_OF_UTC),
        **state,
        **{name: fields[name] for name in ("clock", "clock_rate", "group_delay", "health", "age")},
    )


@lru_cache(maxsize=2048)
def _decode(payload: bytes, near: int) -> Ephemeris:
    return (_decode_glonass if message_type(payload) == 1020 else _decode_kepler)(payload, near)


def decode_ephemeris(payload: bytes, near: int) -> Ephemeris:
    """`near` settles the week, or for GLONASS the day. A repeat, from any stream, costs a look-up."""
    return _decode(payload, near - near % HOUR)


def _kepler_payload(e: KeplerEphemeris) -> bytes:
    system, number = divmod(e.satellite, PER_SYSTEM)
    kind = _TYPE_OF[system, e.message]
    form = _FORMATS[kind]
    week, toe = divmod(e.toe - form.origin, WEEK)
    fields: dict[str, Any] = {
        name: getattr(e, name) for name in (*_ELEMENTS, "iode", "iodc", "health", "long_fit")
    }
    fields |= {
        "type": kind,
        "number": number + 1,
        "week": week,
        "toe": toe,
        "toc": (e.toc - form.origin) % WEEK,
    }
    fields |= {"delay": e.group_delays[0], "second_delay": e.group_delays[1]}
    fields["accuracy"] = bisect_left(_URA_BOUNDS, e.accuracy)
    if system == GALILEO:
        fields |= {"health": e.health & 7, "e5a_health": e.health >> 3 & 7, "e5b_health": e.health >> 6 & 7}
        fields["accuracy"] = bisect_left(_SISA, e.accuracy - 1e-6) if 0 <= e.accuracy <= _SISA[-1] else 255
    elif system == BEIDOU:
        fields |= {"iode": e.iode % 32, "iodc": e.iodc % 32, "health": e.health != 0}
    else:
        fields |= {"week": week % 1024, "l2_codes": 1 if system == GPS else 2}
    return pack(form.layout, fields)


def _glonass_payload(e: GlonassEphemeris) -> bytes:
    moscow = to_utc(e.toe) + MOSCOW_AHEAD_OF_UTC
    day, toe = divmod((moscow - _FIRST_FOUR_YEARS) % _FOUR_YEARS, DAY)
    fields = {
        "type": 1020,
        "number": e.satellite % PER_SYSTEM + 1,
        "channel": e.channel + CHANNEL_OFFSET,
        "hour": toe // HOUR,
        "half_minute": toe % HOUR // (30 * SECOND),
        "health": e.health != 0,
        "odd": toe // _QUARTER_HOUR % 2,
        "toe": toe,
        "clock": e.clock,
        "clock_rate": e.clock_rate,
        "group_delay": e.group_delay if _GLONASS_DELAY.fits(e.group_delay) else 0.0,
        "age": e.age,
        "day": day + 1,
        "modernised": 1,
    }
    state = {name + axis: getattr(e, name)[k] for k, axis in enumerate("xyz") for name, *_ in _STATE}
    return pack(_GLONASS, fields | state)


@lru_cache(maxsize=1024)
def encode_ephemeris(e: Ephemeris) -> bytes:
    """One frame. Raises OverflowError for a value that no satellite could have broadcast."""
    return frame(_glonass_payload(e) if isinstance(e, GlonassEphemeris) else _kepler_payload(e))
