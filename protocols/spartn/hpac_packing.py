"""HPAC payloads from arrays that hold several areas at once. `hpac.py` says what the values mean."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from protocols.gnss.jit import Bools, Bytes, Floats, Ints, lean_kernel
from protocols.gnss.signals import PER_SYSTEM
from protocols.rtcm.bits import BitWriter
from protocols.rtcm.words import SPILL, Cursor, put
from protocols.spartn.fields import IONOSPHERE_QUALITIES, LAYOUTS, TROPOSPHERE_QUALITIES, Scale
from protocols.spartn.framing import LONGEST_PAYLOAD
from protocols.spartn.gad import MOST_AREAS, write_area_header
from protocols.spartn.packing import put_mask, put_quality, put_scaled, put_steps, put_unsigned

# SF043 carries the hydrostatic delay's difference from the usual one.
HYDROSTATIC = Scale(8, 0.004)
USUAL_HYDROSTATIC = 2.3
TERMS = (1, 3, 4)  # by type of equation
_TERMS = np.array(TERMS)
_ROOM = 8 * LONGEST_PAYLOAD - 19  # bits after the header
_TROPOSPHERE_QUALITIES = np.array(TROPOSPHERE_QUALITIES)
_IONOSPHERE_QUALITIES = np.array(IONOSPHERE_QUALITIES)
_MASK_SIZES = {system: np.array(layout.mask_sizes) for system, layout in LAYOUTS.items()}


class SurfaceLayout(NamedTuple):
    origin: float  # of c00
    steps: tuple[float, ...]  # of the coefficients; residuals have the first
    coefficient_bits: tuple[tuple[int, ...], ...]  # the small ones, and the large
    residual_bits: tuple[int, ...]  # by size


WET = SurfaceLayout(0.252, (0.004, 0.001, 0.001, 0.0002), ((7, 7, 7, 9), (9, 9, 9, 11)), (6, 8))
SLANT = SurfaceLayout(0.0, (0.04, 0.008, 0.008, 0.002), ((12, 12, 12, 13), (14, 14, 14, 15)), (4, 7, 10, 14))


class Layer(NamedTuple):
    """Surfaces of one kind, by area and surface. Without terms, the areas have no such part."""

    qualities: Floats
    coefficients: Floats  # and by term
    residuals: Floats  # and by node, of which there may be none


class AreaStack(NamedTuple):
    """Areas that have as many nodes and terms as each other."""

    numbers: Ints
    nodes: int
    hydrostatic: Floats
    wet: Layer  # one surface for each area
    satellites: Ints  # ascending
    slants: Layer  # a surface for each of those


class PackedBlock(NamedTuple):
    length: int  # in bits
    bits: int


def pack_blocks(stack: AreaStack, system: int, present: Bools) -> list[PackedBlock]:
    """A block for each area. `present` says, by area and satellite, which of the system's slants it has."""
    areas, satellites = present.shape
    # No residual or coefficient takes more than two bytes.
    out = np.empty((areas, 2 * (satellites + 1) * (stack.nodes + 16) + SPILL), np.uint8)
    lengths = np.empty(areas, np.int64)
    _pack(stack, _MASK_SIZES[system], present.copy(), out, lengths)
    return [
        PackedBlock(length, int.from_bytes(row[: (length + 7) // 8].tobytes()) >> -length % 8)
        for length, row in zip(lengths.tolist(), out, strict=True)
    ]


def write_packed(issue: int, area_issue: int, blocks: Iterable[PackedBlock]) -> Iterator[bytes]:
    """As many payloads as the blocks need."""
    for batch in _batches(blocks):
        writer = BitWriter()
        write_area_header(writer, issue, area_issue, len(batch))
        for block in batch:
            writer.unsigned(*block)
        yield writer.payload()


def _batches(blocks: Iterable[PackedBlock]) -> Iterator[list[PackedBlock]]:
    batch: list[PackedBlock] = []
    length = 0
    for block in blocks:
        if len(batch) == MOST_AREAS or length + block.length > _ROOM:
            yield batch
            batch = []
            length = 0
        batch.append(block)
        length += block.length
    if batch:
        yield batch


@lean_kernel
def _pack(stack: AreaStack, mask_sizes: Ints, present: Bools, out: Bytes, lengths: Ints) -> None:
    """No area can span two frames: one that is too long loses its worst satellites from `present`."""
    for area in range(len(present)):
        while True:
            lengths[area] = _put_block(out[area], stack, area, mask_sizes, present[area])
            if lengths[area] <= _ROOM:
                break
            present[area, _worst(stack.slants.qualities[area], present[area])] = False


@lean_kernel
def _worst(qualities: Floats, present: Bools) -> int:
    worst = -1
    for k in range(len(qualities)):
        if present[k] and np.isnan(qualities[k]):
            return k
        if present[k] and (worst < 0 or qualities[k] > qualities[worst]):
            worst = k
    return worst


@lean_kernel
def _put_block(out: Bytes, stack: AreaStack, area: int, mask_sizes: Ints, present: Bools) -> int:
    """Returns its length in bits."""
    wet = stack.wet
    slants = stack.slants
    at = put_unsigned(out, (0, 0), 8, stack.numbers[area])
    at = put_unsigned(out, at, 7, stack.nodes)
    at = put(out, at, 4, _kind(wet) << 2 | _kind(slants))
    if _kind(wet):
        at = put(out, at, 3, _equation(wet))
        at = put_quality(out, at, _TROPOSPHERE_QUALITIES, wet.qualities[area, 0])
        at = put_scaled(out, at, HYDROSTATIC, stack.hydrostatic[area] - USUAL_HYDROSTATIC)
        at = _put_surface(out, at, wet.coefficients[area, 0], wet.residuals[area, 0], WET)
    if _kind(slants):
        places = 0
        for k in range(len(present)):
            if present[k]:
                places |= 1 << stack.satellites[k] % PER_SYSTEM
        at = put(out, at, 3, _equation(slants))
        at = put_mask(out, at, mask_sizes, places)
        for k in range(len(present)):
            if present[k]:
                at = put_quality(out, at, _IONOSPHERE_QUALITIES, slants.qualities[area, k])
                at = _put_surface(out, at, slants.coefficients[area, k], slants.residuals[area, k], SLANT)
    return at[0]


@lean_kernel
def _equation(layer: Layer) -> int:
    for equation in range(len(_TERMS)):
        if _TERMS[equation] == layer.coefficients.shape[2]:
            return equation
    raise ValueError("no type of equation has that many terms")


@lean_kernel
def _kind(layer: Layer) -> int:
    """0 for nothing, 1 for a polynomial, and 2 for one with residuals."""
    if layer.coefficients.shape[2] == 0:
        return 0
    return 2 if layer.residuals.shape[2] else 1


@lean_kernel
def _put_surface(
    out: Bytes, at: Cursor, coefficients: Floats, residuals: Floats, layout: SurfaceLayout
) -> Cursor:
    """The coefficients and then the residuals, each in the smallest size that holds them all."""
    size = 0
    for term in range(len(coefficients)):
        if abs(_steps(coefficients, term, layout)) >= 1 << layout.coefficient_bits[0][term] - 1:
            size = 1
    at = put(out, at, 1, size)
    for term in range(len(coefficients)):
        at = put_steps(out, at, layout.coefficient_bits[size][term], _steps(coefficients, term, layout))
    if len(residuals) == 0:
        return at
    size = 0
    largest = len(layout.residual_bits) - 1
    for residual in residuals:
        while (
            size < largest and abs(np.rint(residual / layout.steps[0])) >= 1 << layout.residual_bits[size] - 1
        ):
            size += 1
    at = put(out, at, len(layout.residual_bits) // 2, size)
    for residual in residuals:
        at = put_steps(out, at, layout.residual_bits[size], np.rint(residual / layout.steps[0]))
    return at


@lean_kernel
def _steps(coefficients: Floats, term: int, layout: SurfaceLayout) -> float:
    origin = layout.origin if term == 0 else 0.0
    return float(np.rint((coefficients[term] - origin) / layout.steps[term]))
