"""Orbits, clocks and biases (OCB), in metres and with SPARTN's own signs:

position = broadcast position − offset        clock = broadcast clock − clock correction / c
code = raw code − code bias                   phase = raw phase − phase bias

A continuity is in seconds. It is rounded down when it is written, and an accuracy up.
"""

import math
from typing import NamedTuple

from protocols.gnss.ephemeris import Vector
from protocols.gnss.signals import PER_SYSTEM
from protocols.rtcm.bits import BitReader, BitWriter
from protocols.spartn.fields import (
    CODE_BIAS,
    CONTINUITIES,
    CORRECTION,
    LAYOUTS,
    RANGE_ERRORS,
    SystemLayout,
    continuity_code,
    quality_code,
    read_mask,
    write_mask,
)
from protocols.spartn.framing import LONGEST_PAYLOAD

_YAW_STEPS = 60  # in a turn; a greater number stands for none


class Orbit(NamedTuple):
    iod: int
    offset: Vector  # radial, along, cross
    yaw: float | None = None  # rad, if the message has yaws; NaN for an unknown one


class Clock(NamedTuple):
    continuity: float  # of the IOD
    correction: float
    accuracy: float


class PhaseBias(NamedTuple):
    integer: bool
    continuity: float
    bias: float


class Biases(NamedTuple):
    """By slot of the mask."""

    phase: dict[int, PhaseBias]
    code: dict[int, float]


class SatelliteBlock(NamedTuple):
    satellite: int
    usable: bool = False
    continuity: float = 0
    orbit: Orbit | None = None
    clock: Clock | None = None
    biases: Biases | None = None


class Ocb(NamedTuple):
    system: int
    issue: int  # SIOU
    blocks: list[SatelliteBlock]  # in the order of their satellites
    ephemeris_type: int
    last: bool = True  # of this epoch's
    regional: bool = False  # the datum is not ITRF


def write_ocb(message: Ocb) -> list[bytes]:
    """As many payloads as its satellites need."""
    if len(payload := _write_part(message)) <= LONGEST_PAYLOAD:
        return [payload]
    half = len(message.blocks) // 2
    first = message._replace(blocks=message.blocks[:half], last=False)
    return write_ocb(first) + write_ocb(message._replace(blocks=message.blocks[half:]))


def _write_part(message: Ocb) -> bytes:
    writer = BitWriter()
    layout = LAYOUTS[message.system]
    yaws = any(block.orbit and block.orbit.yaw is not None for block in message.blocks)
    for bits, value in ((9, message.issue), (1, message.last), (1, 0), (1, yaws), (1, message.regional)):
        writer.unsigned(bits, value)
    writer.unsigned(layout.ephemeris_bits, message.ephemeris_type)
    write_mask(writer, layout.mask_sizes, (block.satellite % PER_SYSTEM for block in message.blocks))
    for _, usable, continuity, orbit, clock, biases in message.blocks:
        writer.unsigned(1, not usable)
        if not usable:
            continue
        writer.unsigned(3, bool(orbit) << 2 | bool(clock) << 1 | bool(biases))
        writer.unsigned(3, continuity_code(continuity))
        if orbit:
            _write_orbit(writer, layout, orbit, yaws)
        if clock:
            writer.unsigned(3, continuity_code(clock.continuity))
            CORRECTION.write(writer, clock.correction)
            writer.unsigned(3, quality_code(RANGE_ERRORS, clock.accuracy))
        if biases:
            _write_biases(writer, layout, biases)
    return writer.payload()


def _write_orbit(writer: BitWriter, layout: SystemLayout, orbit: Orbit, yaws: bool) -> None:
    writer.unsigned(layout.iod_bits, orbit.iod)
    for value in orbit.offset:
        CORRECTION.write(writer, value)
    if yaws:
        turns = math.nan if orbit.yaw is None else orbit.yaw / math.tau
        writer.unsigned(6, 63 if math.isnan(turns) else round(turns * _YAW_STEPS) % _YAW_STEPS)


def _write_biases(writer: BitWriter, layout: SystemLayout, biases: Biases) -> None:
    write_mask(writer, layout.bias_mask_sizes, biases.phase)
    for integer, continuity, bias in biases.phase.values():
        writer.unsigned(4, integer << 3 | continuity_code(continuity))
        CORRECTION.write(writer, bias)
    write_mask(writer, layout.bias_mask_sizes, biases.code)
    for bias in biases.code.values():
        CODE_BIAS.write(writer, bias)


def read_ocb(reader: BitReader, system: int) -> Ocb:
    layout = LAYOUTS[system]
    issue, last, _, yaws, regional, ephemeris = map(reader.unsigned, (9, 1, 1, 1, 1, layout.ephemeris_bits))
    blocks = [
        _read_block(reader, layout, system * PER_SYSTEM + number, bool(yaws))
        for number in read_mask(reader, layout.mask_sizes)
    ]
    return Ocb(system, issue, blocks, ephemeris, bool(last), bool(regional))


def _read_block(reader: BitReader, layout: SystemLayout, satellite: int, yaws: bool) -> SatelliteBlock:
    if reader.unsigned(1):
        return SatelliteBlock(satellite)
    has_orbit, has_clock, has_biases, continuity = map(reader.unsigned, (1, 1, 1, 3))
    orbit = _read_orbit(reader, layout, yaws) if has_orbit else None
    clock = _read_clock(reader) if has_clock else None
    biases = _read_biases(reader, layout) if has_biases else None
    return SatelliteBlock(satellite, True, CONTINUITIES[continuity], orbit, clock, biases)


def _read_orbit(reader: BitReader, layout: SystemLayout, yaws: bool) -> Orbit:
    iod = reader.unsigned(layout.iod_bits)
    offset = CORRECTION.read(reader), CORRECTION.read(reader), CORRECTION.read(reader)
    if not yaws:
        return Orbit(iod, offset)
    steps = reader.unsigned(6)
    return Orbit(iod, offset, steps * math.tau / _YAW_STEPS if steps < _YAW_STEPS else math.nan)


def _read_clock(reader: BitReader) -> Clock:
    return Clock(CONTINUITIES[reader.unsigned(3)], CORRECTION.read(reader), RANGE_ERRORS[reader.unsigned(3)])


def _read_biases(reader: BitReader, layout: SystemLayout) -> Biases:
    phase = {
        slot: PhaseBias(bool(reader.unsigned(1)), CONTINUITIES[reader.unsigned(3)], CORRECTION.read(reader))
        for slot in read_mask(reader, layout.bias_mask_sizes)
    }
    return Biases(phase, {slot: CODE_BIAS.read(reader) for slot in read_mask(reader, layout.bias_mask_sizes)})
