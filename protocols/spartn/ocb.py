"""Orbits, clocks and biases (OCB), in metres and with SPARTN's own signs:

position = broadcast position − offset        clock = broadcast clock − clock correction / c
code = raw code − code bias                   phase = raw phase − phase bias

A continuity is in seconds. It is rounded down when it is written, and an accuracy up.
"""

import math
from typing import NamedTuple

import numpy as np

from protocols.gnss.ephemeris import Vector
from protocols.gnss.signals import PER_SYSTEM
from protocols.rtcm.bits import BitReader
from protocols.spartn.fields import (
    CODE_BIAS,
    CONTINUITIES,
    CORRECTION,
    LAYOUTS,
    RANGE_ERRORS,
    SystemLayout,
    read_mask,
)
from protocols.spartn.ocb_packing import OCB_ROW, YAW_STEPS, OcbHeader, OcbRowRecord, write_ocb_rows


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
    rows = np.zeros(len(message.blocks), OCB_ROW)
    for block, row in zip(message.blocks, rows, strict=True):
        _fill_row(block, row)
    yaws = any(block.orbit and block.orbit.yaw is not None for block in message.blocks)
    header = OcbHeader(
        message.system, message.issue, message.ephemeris_type, message.last, message.regional, yaws
    )
    return write_ocb_rows(header, rows, np.arange(len(rows)))


def _fill_row(block: SatelliteBlock, row: OcbRowRecord) -> None:
    row["satellite"] = block.satellite
    row["usable"] = block.usable
    row["continuity"] = block.continuity
    if orbit := block.orbit:
        row["has_orbit"] = True
        row["iod"] = orbit.iod
        row["offset"] = orbit.offset
        row["yaw"] = math.nan if orbit.yaw is None else orbit.yaw
    if block.clock:
        row["has_clock"] = True
        row["iod_continuity"], row["clock"], row["accuracy"] = block.clock
    if biases := block.biases:
        row["has_biases"] = True
        for slot, phase in biases.phase.items():
            row["phase_slots"] |= 1 << slot
            row["integer"][slot], row["phase_continuity"][slot], row["phase_bias"][slot] = phase
        for slot, code in biases.code.items():
            row["code_slots"] |= 1 << slot
            row["code_bias"][slot] = code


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
    return Orbit(iod, offset, steps * math.tau / YAW_STEPS if steps < YAW_STEPS else math.nan)


def _read_clock(reader: BitReader) -> Clock:
    return Clock(CONTINUITIES[reader.unsigned(3)], CORRECTION.read(reader), RANGE_ERRORS[reader.unsigned(3)])


def _read_biases(reader: BitReader, layout: SystemLayout) -> Biases:
    phase = {
        slot: PhaseBias(bool(reader.unsigned(1)), CONTINUITIES[reader.unsigned(3)], CORRECTION.read(reader))
        for slot in read_mask(reader, layout.bias_mask_sizes)
    }
    return Biases(phase, {slot: CODE_BIAS.read(reader) for slot in read_mask(reader, layout.bias_mask_sizes)})
