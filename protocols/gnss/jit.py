"""The one way to compile a kernel: cached on disk, without the GIL, with NumPy's rules for division."""

from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from protocols.gnss.kernel_cache import KernelCache

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]
Bytes: TypeAlias = NDArray[np.uint8]
# One element of a structured array, and such an array. Kernels reach fields as attributes.
# Each dtype has aliases of these beside it, such as `TrackRecord` and `TrackArray` for TRACK.
Record: TypeAlias = Any
Records: TypeAlias = Any

_Function = TypeVar("_Function", bound=Callable[..., Any])
_REORDER = {"reassoc", "contract", "nsz"}


def _compiler(**options: Any) -> Callable[[_Function], _Function]:
    def compile_(function: _Function) -> _Function:
        dispatcher = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)(function)
        if dispatcher is not function:  # NUMBA_DISABLE_JIT returns the function itself
            dispatcher._cache = KernelCache(dispatcher)
        return cast(_Function, dispatcher)

    return compile_


def kernel(function: _Function) -> _Function:
    """Compile `function` on its first call."""
    return _compiler(_nrt=True)(function)


def lean_kernel(function: _Function) -> _Function:
    """As `kernel`, without reference counts, which cost more than the work where tuples of arrays are passed.

    It must neither allocate an array nor call a kernel that returns one.
    """
    return _compiler(_nrt=False)(function)


def vector_kernel(function: _Function) -> _Function:
    """As `kernel`, but sums may be reordered so that loops vectorise. NaN keeps its meaning."""
    return _compiler(_nrt=True, fastmath=_REORDER)(function)


def lean_vector_kernel(function: _Function) -> _Function:
    return _compiler(_nrt=False, fastmath=_REORDER)(function)
