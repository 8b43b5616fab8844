"""Bit fields of the rare messages, described by tables. Observations have kernels of their own."""

from collections.abc import Iterable, Mapping
from typing import Any, Literal, NamedTuple


class MalformedMessageError(ValueError):
    """A frame whose checksum is right, but whose content cannot be."""


class Field(NamedTuple):
    """A value is its integer times `scale`, so it stays an `int` where the scale is one."""

    name: str  # empty for bits that are skipped when read, and written as zeros
    bits: int
    # "magnitude" is sign and magnitude; "angle" is two's complement, and wraps round when written
    kind: Literal["unsigned", "signed", "magnitude", "angle"] = "unsigned"
    scale: float = 1

    @property
    def limits(self) -> tuple[int, int]:
        """The least and the greatest integer."""
        if self.kind == "unsigned":
            return 0, (1 << self.bits) - 1
        half = 1 << self.bits - 1
        if self.kind == "magnitude":  # It spends one code on minus zero.
            return 1 - half, half - 1
        return -half, half - 1

    def fits(self, value: float) -> bool:
        """Whether `value` can be written. NaN cannot."""
        low, high = self.limits
        return low - 0.5 < value / self.scale < high + 0.5


class BitReader:
    """Reads a payload from its first bit. Reading past its end raises MalformedMessageError."""

    def __init__(self, payload: bytes) -> None:
        self._bits = int.from_bytes(payload)
        self.remaining = 8 * len(payload)

    def unsigned(self, bits: int) -> int:
        if bits > self.remaining:
            raise MalformedMessageError("the message ends before its last field")
        self.remaining -= bits
        return self._bits >> self.remaining & (1 << bits) - 1

    def signed(self, bits: int) -> int:
        value = self.unsigned(bits)
        return value - (value >> bits - 1 << bits)

    def value(self, field: Field) -> Any:
        if field.kind == "unsigned":
            return self.unsigned(field.bits) * field.scale
        if field.kind == "magnitude":
            sign = -1 if self.unsigned(1) else 1
            return sign * self.unsigned(field.bits - 1) * field.scale
        return self.signed(field.bits) * field.scale

    def read(self, layout: Iterable[Field]) -> dict[str, Any]:
        values = {field.name: self.value(field) for field in layout}
        values.pop("", None)
        return values

    def counted(self) -> bytes:
        """A byte that gives a length, and then so many bytes."""
        count = self.unsigned(8)
        return self.unsigned(8 * count).to_bytes(count)


class BitWriter:
    """Builds a payload. A value that does not fit raises OverflowError: nothing is cut silently."""

    def __init__(self) -> None:
        self._bits = 0
        self.length = 0  # in bits

    def unsigned(self, bits: int, value: int) -> None:
        if not 0 <= value < 1 << bits:
            raise OverflowError(f"{value} does not fit in {bits} bits")
        self._bits = self._bits << bits | int(value)
        self.length += bits

    def signed(self, bits: int, value: int) -> None:
        self.value(Field("a value", bits, "signed"), value)

    def value(self, field: Field, value: float) -> None:
        if field.kind != "angle" and not field.fits(value):
            raise OverflowError(f"{field.name} of {value} does not fit in {field.bits} bits")
        integer = round(float(value) / field.scale)
        if field.kind == "magnitude" and integer < 0:
            integer = 1 << field.bits - 1 | -integer
        self.unsigned(field.bits, integer & (1 << field.bits) - 1)

    def write(self, layout: Iterable[Field], values: Mapping[str, Any]) -> None:
        for field in layout:
            self.value(field, values[field.name] if field.name else 0)

    def counted(self, data: bytes) -> None:
        self.unsigned(8, len(data))
        self.unsigned(8 * len(data), int.from_bytes(data))

    def payload(self) -> bytes:
        """All that was written, padded with zeros to a whole byte."""
        return (self._bits << -self.length % 8).to_bytes((self.length + 7) // 8)


def message_type(payload: bytes) -> int:
    return int.from_bytes(payload[:2]) >> 4


def pack(layout: Iterable[Field], values: Mapping[str, Any]) -> bytes:
    """The payload of a message that is one table of fields."""
    writer = BitWriter()
    writer.write(layout, values)
    return writer.payload()
