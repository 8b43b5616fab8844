"""Records and arrays as bytes and back, exactly. Reading runs no code and checks every type.

One zlib stream holds the length of a JSON text (4 bytes), that text, and then the bytes of its arrays.
An array stands in the text as {"array": [dtype, shape, offset]}.
"""

import dataclasses
import json
import math
import zlib
from collections.abc import Mapping
from functools import cache
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

if TYPE_CHECKING:
    from pydantic import TypeAdapter

_T = TypeVar("_T")
_DTYPES = ("<f8", "<i8", "|u1")
# Bytes. It bounds the memory that a small, damaged or hostile message can unpack to.
MAX_UNPACKED = 1 << 28


def pack(value: object) -> bytes:
    """`value` is made of dataclasses, dicts, sequences, numbers, text and arrays of f8, i8 or u1."""
    arrays = bytearray()

    def plain(item: Any) -> object:
        if isinstance(item, np.ndarray):
            place = [item.dtype.str, item.shape, len(arrays)]
            arrays.extend(item.tobytes())
            return {"array": place}
        if isinstance(item, Mapping):
            return dict(item)
        if isinstance(item, np.generic):
            return item.item()
        return {field.name: getattr(item, field.name) for field in dataclasses.fields(item)}

    text = json.dumps(value, default=plain, separators=(",", ":")).encode()
    return zlib.compress(len(text).to_bytes(4, "little") + text + arrays, 1)


def unpack(data: bytes, kind: type[_T], limit: int = MAX_UNPACKED) -> _T:
    """The inverse of `pack`. Raises ValueError unless `data` is a `kind` of at most `limit` bytes."""
    try:
        inflater = zlib.decompressobj()
        raw = inflater.decompress(data, limit)
        if not inflater.eof:
            raise ValueError("it is cut short or too large")
        end = 4 + int.from_bytes(raw[:4], "little")
        arrays = memoryview(raw)[end:]
        tree = json.loads(raw[4:end], object_hook=lambda item: _array(item, arrays))
    except (zlib.error, TypeError, OverflowError, RecursionError) as error:
        raise ValueError(f"it cannot be unpacked ({error})") from None
    return _adapter(kind).validate_python([tree])[0]  # type: ignore[arg-type]


def _array(item: dict[str, Any], arrays: memoryview) -> object:
    if item.keys() != {"array"} or not isinstance(item["array"], list):
        return item
    dtype, shape, offset = item["array"]
    if dtype not in _DTYPES or not all(isinstance(size, int) and size >= 0 for size in shape):
        raise ValueError("it holds an array of an unknown type")
    return np.frombuffer(arrays, dtype, math.prod(shape), offset).reshape(shape).copy()


@cache
def _adapter(kind: Any) -> "TypeAdapter[Any]":
    # It is slow to import, and a replay of logs unpacks nothing.
    from pydantic import ConfigDict, TypeAdapter

    # A dataclass takes no configuration from outside, but a list of it does.
    return TypeAdapter(list[kind], config=ConfigDict(arbitrary_types_allowed=True))
