"""High-precision atmosphere corrections (HPAC): for each area, polynomials and what they leave at its nodes.

value = c00 + c01·Δlatitude + c10·Δlongitude + c11·Δlatitude·Δlongitude + residual

The differences are in degrees from the middle of the area. The troposphere is in metres at the zenith, and
the ionosphere in TECU along each satellite's slant.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from protocols.gnss.grids import Area
from protocols.gnss.jit import Floats, Ints, lean_kernel
from protocols.gnss.signals import PER_SYSTEM
from protocols.rtcm.bits import BitReader, MalformedMessageError
from protocols.spartn.fields import IONOSPHERE_QUALITIES, LAYOUTS, TROPOSPHERE_QUALITIES, Scale, read_mask
from protocols.spartn.gad import read_area_header
from protocols.spartn.hpac_packing import (
    HYDROSTATIC,
    SLANT,
    TERMS,
    USUAL_HYDROSTATIC,
    WET,
    AreaStack,
    Layer,
    PackedBlock,
    SurfaceLayout,
    pack_blocks,
    write_packed,
)

_PLANE = 3  # terms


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
    planes = np.empty((*values.shape[:-1], _PLANE))
    residuals = np.empty(values.shape)
    stacks = [array.reshape(-1, *array.shape[-2:]) for array in (terms, values, planes, residuals)]
    _fit_planes(stacks[0], stacks[1], layout, stacks[2], stacks[3])
    return Surfaces(planes, residuals)


@lean_kernel
def _fit_planes(
    terms: Floats, values: Floats, layout: SurfaceLayout, planes: Floats, residuals: Floats
) -> None:
    step = layout.steps[0]
    reach = 1 << layout.residual_bits[-1] - 1
    for area in range(len(values)):
        for row in range(values.shape[1]):
            plane = planes[area, row]
            for term in range(_PLANE):
                plane[term] = _coefficient(terms[area], values[area, row], term, layout)
            for node in range(values.shape[2]):
                fitted = 0.0
                for term in range(_PLANE):
                    fitted += plane[term] * terms[area, node, term]
                left = np.rint((values[area, row, node] - fitted) / step)
                residuals[area, row, node] = left * step if abs(left) < reach else np.nan


@lean_kernel
def _coefficient(terms: Floats, values: Floats, term: int, layout: SurfaceLayout) -> float:
    """The nearest to the least-squares one that its field holds. The terms are orthogonal."""
    product = 0.0
    square = 0.0
    for node in range(len(values)):
        product += values[node] * terms[node, term]
        square += terms[node, term] ** 2
    best = product / max(square, 1e-9)  # A single row or column has no slope across it.
    origin = layout.origin if term == 0 else 0.0
    most = (1 << layout.coefficient_bits[-1][term] - 1) - 1
    steps = np.rint((best - origin) / layout.steps[term])
    if abs(steps) > most:
        steps = np.copysign(most, steps)
    return float(origin + steps * layout.steps[term])


def write_hpac(message: Hpac) -> Iterator[bytes]:
    """As many payloads as its areas need."""
    blocks = (_packed(block, message.system) for block in message.blocks)
    return write_packed(message.issue, message.area_issue, blocks)


def _packed(block: AreaBlock, system: int) -> PackedBlock:
    nothing = Layer(np.zeros((1, 0)), np.zeros((1, 0, 0)), np.zeros((1, 0, 0)))
    stack = AreaStack(np.array([block.area]), block.nodes, np.zeros(1), nothing, np.zeros(0, int), nothing)
    if troposphere := block.troposphere:
        wet = _layer(np.array([troposphere.quality]), troposphere.wet)
        stack = stack._replace(hydrostatic=np.array([troposphere.hydrostatic]), wet=wet)
    if ionosphere := block.ionosphere:
        slants = _layer(ionosphere.qualities, ionosphere.slants)
        stack = stack._replace(satellites=ionosphere.satellites, slants=slants)
    return pack_blocks(stack, system, np.ones((1, len(stack.satellites)), bool))[0]


def _layer(qualities: Floats, surfaces: Surfaces) -> Layer:
    """Of a single area."""
    return Layer(*(np.array([part], float) for part in (qualities, *surfaces)))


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
    if (kind := reader.unsigned(3)) >= len(TERMS):
        raise MalformedMessageError("a polynomial is of an unknown kind")
    return TERMS[kind]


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
