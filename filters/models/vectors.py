"""Three-vectors as tuples, which kernels keep in registers."""

import math

from protocols.gnss.ephemeris import Vector
from protocols.gnss.jit import Floats, kernel

EARTH_SPIN = 7.2921151467e-5  # rad/s


@kernel
def vector(values: Floats) -> Vector:
    return values[0], values[1], values[2]


@kernel
def row(matrix: Floats, index: int) -> Vector:
    return matrix[index, 0], matrix[index, 1], matrix[index, 2]


@kernel
def store(target: Floats, a: Vector) -> None:
    target[0], target[1], target[2] = a


@kernel
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@kernel
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@kernel
def scaled(a: Vector, factor: float) -> Vector:
    return a[0] * factor, a[1] * factor, a[2] * factor


@kernel
def plus(a: Vector, b: Vector, factor: float) -> Vector:
    """a + factor·b."""
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@kernel
def norm(a: Vector) -> float:
    return math.sqrt(dot(a, a))


@kernel
def unit(a: Vector) -> Vector:
    return scaled(a, 1.0 / norm(a))


@kernel
def turned(a: Vector, angle: float) -> Vector:
    """`a` turned anticlockwise about the z axis."""
    sine = math.sin(angle)
    cosine = math.cos(angle)
    return cosine * a[0] - sine * a[1], sine * a[0] + cosine * a[1], a[2]


@kernel
def spin(a: Vector) -> Vector:
    """ω × a, for the Earth's rotation ω."""
    return -EARTH_SPIN * a[1], EARTH_SPIN * a[0], 0.0


@kernel
def track_axes(position: Vector, velocity: Vector) -> tuple[Vector, Vector, Vector]:
    """Radial, along-track and cross-track as SSR defines them, from the Earth-fixed velocity."""
    along = unit(velocity)
    across = unit(cross(position, velocity))
    return cross(along, across), along, across
