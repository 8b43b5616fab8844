"""High-precision atmosphere corrections (HPAC): for each area, polynomials and what they leave at its nodes.

value = c00 + c01·Δlatitude + c10·Δlongitude + c11·Δlatitude·Δlongitude + residual

The differences are in degrees from the middle of the area. The troposphere is in metres at the zenith, and
the ionosphere in TECU along each satellite's slant.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from protocols.gnss.grids import Area
from protocols.gnss.jit import Bytes, Floats, Ints, kernel
from protocols.gnss.signals import PER_SYSTEM
from protocols.rtcm.bits import BitReader, BitWriter, MalformedMessageError
from protocols.spartn.fields import (
    IONOSPHERE_QUALITIES,
    LAYOUTS,
    TROPOSPHERE_QUALITIES,
    Scale,
    quality_code,
    read_mask,
    write_mask,
)
from protocols.spartn.framing import LONGEST_PAYLOAD
from protocols.spartn.gad import MOST_AREAS, read_area_header, write_area_header

# SF043 carries the hydrostatic delay's difference from the usual one.
HYDROSTATIC = Scale(8, 0.004)
USUAL_HYDROSTATIC = 2.3
_TERMS = (1, 3, 4)  # by type of equation
_ROOM = 8 * LONGEST_PAYLOAD - 19  # bits after the header


class SurfaceLayout(NamedTuple):
    origin: float  # of c00
    steps: tuple[float, ...]  # of the coefficients; residuals have the first
    coefficient_bits: tuple[tuple[int, ...], ...]  # the small ones, and the large
    residual_bits: tuple[int, ...]  # by size


WET = SurfaceLayout(0.252, (0.004, 0.001, 0.001, 0.0002), ((7, 7, 7, 9), (9, 9, 9, 11)), (6, 8))
SLANT = SurfaceLayout(0.0, (0.04, 0.008, 0.008, 0.002), ((12, 12, 12, 13), (14, 14, 14, 15)), (4, 7, 10, 14))


class Surfaces(NamedTuple):
    """A row for each. NaN stands for an invalid value."""

    coefficients: Floats  # 1, 3 or 4 columns
    residuals: Floats  # a column for each node, or none

    def at_nodes(self, area: Area) -> Floats:
        """The polynomial is bilinear, so interpolating these values is exact."""
        values = self.coefficients @ node_terms(area)[:, : self.coefficients.shape[1]].T
        return values + self.residuals if self.residuals.shape[1] else values


class Troposphere(NamedTuple):
    quality: float
    hydrostatic: float
    wet: Surfaces  # one


class Ionosphere(NamedTuple):
    satellites: Ints  # ascending
    qualities: Floats
    slants: Surfaces


class AreaBlock(NamedTuple):
    area: int
    nodes: int  # how many have residuals
    troposphere: Troposphere | None
    ionosphere: Ionosphere | None


class Hpac(NamedTuple):
    system: int
    issue: int  # SIOU
    area_issue: int  # AIOU
    blocks: Sequence[AreaBlock]


@lru_cache(maxsize=512)
def node_terms(area: Area) -> Floats:
    """What each coefficient is multiplied by, a row for each node."""
    nodes = area.nodes()
    north, east = (nodes - nodes.mean(axis=0)).T
    return np.column_stack([np.ones(len(nodes)), north, east, north * east])


def fit_planes(terms: Floats, values: Floats, layout: SurfaceLayout) -> Surfaces:
    """For rows of values at the nodes. Residuals take up the planes' rounding; one beyond reach is NaN.

    `terms` are an area's `node_terms`. Both arrays may be stacks, for several areas.
    """
    terms = terms[..., :3]
    steps = np.array(layout.steps[:3])
    origin = np.array([layout.origin, 0, 0])
    most = _half(np.array(layout.coefficient_bits[-1][:3]))
    best = values @ terms / np.maximum((terms**2).sum(axis=-2, keepdims=True), 1e-9)  # they are orthogonal
    planes = origin + np.clip(np.rint((best - origin) / steps), -most, most) * steps
    left = np.rint((values - planes @ terms.swapaxes(-1, -2)) / steps[0])
    return Surfaces(planes, np.where(abs(left) < 1 << layout.residual_bits[-1] - 1, left * steps[0], np.nan))


def _half(bits: Ints) -> Ints:
    return (1 << bits - 1) - 1


@kernel
def _append(out: Bytes, at: int, bits: int, value: int) -> int:
    for shift in range(bits - 1, -1, -1):
        out[at >> 3] |= (value >> shift & 1) << 7 - (at & 7)
        at += 1
    return at


@kernel
def _append_sized(out: Bytes, at: int, steps: Floats, sizes: Ints) -> int:
    """Which row of `sizes` is the first that holds the steps, and then these. −1 if none does."""
    for size in range(len(sizes)):
        fits = True
        for k in range(len(steps)):
            fits = fits and not abs(steps[k]) >= 1 << sizes[size, k] - 1
        if fits:
            at = _append(out, at, len(sizes) // 2, size)
            for k in range(len(steps)):
                half = (1 << sizes[size, k] - 1) - 1
                at = _append(out, at, sizes[size, k], -1 if np.isnan(steps[k]) else int(steps[k]) + half)
            return at
    return -1


@kernel
def _pack_surfaces(
    qualities: Ints, coefficients: Floats, sizes: Ints, residuals: Floats, residual_sizes: Ints, out: Bytes
) -> int:
    at = 0
    for row in range(len(coefficients)):
        if len(qualities):
            at = _append(out, at, 4, qualities[row])
        at = _append_sized(out, at, coefficients[row], sizes)
        if at >= 0 and residuals.shape[1]:
            at = _append_sized(out, at, residuals[row], residual_sizes)
        if at < 0:
            break
    return at


@lru_cache(maxsize=256)
def _sizes(layout: SurfaceLayout, nodes: int) -> tuple[Ints, Ints]:
    return np.array(layout.coefficient_bits), np.repeat(
        np.array(layout.residual_bits)[:, None], nodes, axis=1
    )


def _write_surfaces(
    writer: BitWriter, surfaces: Surfaces, layout: SurfaceLayout, qualities: list[int]
) -> None:
    count, terms = surfaces.coefficients.shape
    nodes = surfaces.residuals.shape[1]
    steps = np.rint((surfaces.coefficients - (layout.origin, 0, 0, 0)[:terms]) / layout.steps[:terms])
    sizes, residual_sizes = _sizes(layout, nodes)
    left = np.rint(surfaces.residuals / layout.steps[0])
    out = np.zeros(2 * count * (nodes + 5), np.uint8)
    bits = _pack_surfaces(np.array(qualities, np.int64), steps, sizes, left, residual_sizes, out)
    if bits < 0:
        raise OverflowError("a delay is beyond the largest field")
    writer.unsigned(bits, int.from_bytes(out.tobytes()) >> 8 * len(out) - bits)


def _write_block(block: AreaBlock, system: int) -> BitWriter:
    writer = BitWriter()
    area, nodes, troposphere, ionosphere = block
    writer.unsigned(8, area)
    writer.unsigned(7, nodes)
    for surfaces in (troposphere and troposphere.wet, ionosphere and ionosphere.slants):
        writer.unsigned(2, 1 + bool(surfaces.residuals.shape[1]) if surfaces else 0)
    if troposphere:
        writer.unsigned(3, _TERMS.index(troposphere.wet.coefficients.shape[1]))
        writer.unsigned(3, quality_code(TROPOSPHERE_QUALITIES, troposphere.quality))
        HYDROSTATIC.write(writer, troposphere.hydrostatic - USUAL_HYDROSTATIC)
        _write_surfaces(writer, troposphere.wet, WET, [])
    if ionosphere:
        writer.unsigned(3, _TERMS.index(ionosphere.slants.coefficients.shape[1]))
        write_mask(writer, LAYOUTS[system].mask_sizes, (ionosphere.satellites % PER_SYSTEM).tolist())
        qualities = [quality_code(IONOSPHERE_QUALITIES, sigma) for sigma in ionosphere.qualities.tolist()]
        _write_surfaces(writer, ionosphere.slants, SLANT, qualities)
    return writer


def _fitting(block: AreaBlock, system: int) -> BitWriter:
    """No area can span two frames: one that is too long loses its worst satellites."""
    while (writer := _write_block(block, system)).length > _ROOM and block.ionosphere:
        satellites, qualities, slants = block.ionosphere
        kept = np.arange(len(satellites)) != qualities.argmax()
        slants = Surfaces(slants.coefficients[kept], slants.residuals[kept])
        block = block._replace(ionosphere=Ionosphere(satellites[kept], qualities[kept], slants))
    return writer


def _batches(parts: Iterable[BitWriter]) -> Iterator[list[BitWriter]]:
    batch: list[BitWriter] = []
    for part in parts:
        if len(batch) == MOST_AREAS or sum(other.length for other in batch) + part.length > _ROOM:
            yield batch
            batch = []
        batch.append(part)
    if batch:
        yield batch


def write_hpac(message: Hpac) -> Iterator[bytes]:
    """As many payloads as its areas need."""
    for batch in _batches(_fitting(block, message.system) for block in message.blocks):
        writer = BitWriter()
        write_area_header(writer, message.issue, message.area_issue, len(batch))
        for part in batch:
            writer.unsigned(part.length, int.from_bytes(part.payload()) >> -part.length % 8)
        yield writer.payload()


def read_hpac(reader: BitReader, system: int) -> Hpac:
    issue, area_issue, count = read_area_header(reader)
    return Hpac(system, issue, area_issue, [_read_block(reader, system) for _ in range(count)])


def _read_block(reader: BitReader, system: int) -> AreaBlock:
    area, nodes, tropospheric, ionospheric = map(reader.unsigned, (8, 7, 2, 2))
    if max(tropospheric, ionospheric) > 2:
        raise MalformedMessageError("an atmosphere is of an unknown kind")
    troposphere = _read_troposphere(reader, nodes if tropospheric == 2 else None) if tropospheric else None
    ionosphere = (
        _read_ionosphere(reader, system, nodes if ionospheric == 2 else None) if ionospheric else None
    )
    return AreaBlock(area, nodes, troposphere, ionosphere)


def _read_terms(reader: BitReader) -> int:
    if (kind := reader.unsigned(3)) >= len(_TERMS):
        raise MalformedMessageError("a polynomial is of an unknown kind")
    return _TERMS[kind]


def _read_surface(reader: BitReader, layout: SurfaceLayout, terms: int, nodes: int | None) -> list[float]:
    bits = layout.coefficient_bits[reader.unsigned(1)]
    values = [Scale(bits[k], layout.steps[k]).read(reader) for k in range(terms)]
    values[0] += layout.origin
    if nodes is not None:
        scale = Scale(layout.residual_bits[reader.unsigned(len(layout.residual_bits) // 2)], layout.steps[0])
        values += [scale.read(reader) for _ in range(nodes)]
    return values


def _read_troposphere(reader: BitReader, nodes: int | None) -> Troposphere:
    terms = _read_terms(reader)
    quality = TROPOSPHERE_QUALITIES[reader.unsigned(3)]
    hydrostatic = USUAL_HYDROSTATIC + HYDROSTATIC.read(reader)
    row = np.array([_read_surface(reader, WET, terms, nodes)])
    return Troposphere(quality, hydrostatic, Surfaces(row[:, :terms], row[:, terms:]))


def _read_ionosphere(reader: BitReader, system: int, nodes: int | None) -> Ionosphere:
    terms = _read_terms(reader)
    numbers = read_mask(reader, LAYOUTS[system].mask_sizes)
    rows = np.empty((len(numbers), 1 + terms + (nodes or 0)))
    for row in rows:
        row[:] = IONOSPHERE_QUALITIES[reader.unsigned(4)], *_read_surface(reader, SLANT, terms, nodes)
    satellites = system * PER_SYSTEM + np.array(numbers, np.int64)
    return Ionosphere(satellites, rows[:, 0], Surfaces(rows[:, 1 : 1 + terms], rows[:, 1 + terms :]))
