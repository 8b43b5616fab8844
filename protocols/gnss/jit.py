"""The one way to compile a kernel: cached on disk, without the GIL, with NumPy's rules for division."""

import hashlib
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]
Bytes: TypeAlias = NDArray[np.uint8]
# One element of a structured array, and such an array. Kernels reach fields as attributes.
Record: TypeAlias = Any
Records: TypeAlias = Any

_Function = TypeVar("_Function", bound=Callable[..., Any])
_REORDER = {"reassoc", "contract", "nsz"}
_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(rb"^from ((?:filters|protocols|rtserver)[\w.]*) import (\([^)]*|.*)", re.MULTILINE)


@cache
def _imports(module: str) -> tuple[bytes, frozenset[str]]:
    path = _ROOT / f"{module.replace('.', '/')}.py"
    source = path.read_bytes() if path.is_file() else b""
    found = set()
    for parent, names in _IMPORT.findall(source):
        found |= {parent, *(parent + b"." + name for name in re.findall(rb"\b[a-z]\w+", names))}
    return source, frozenset(name.decode() for name in found)


@cache
def _digest(module: str) -> str:
    """A hash of a module's source and of all that it imports from this project."""
    seen, waiting = set(), {module}
    while waiting:
        seen |= waiting
        waiting = {name for parent in waiting for name in _imports(parent)[1]} - seen
    return hashlib.sha256(b"".join(_imports(name)[0] for name in sorted(seen))).hexdigest()


class _Cache(FunctionCache):  # type: ignore[misc]
    """Numba watches only a kernel's own file, and so would keep the old code of a changed callee."""

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        return super()._index_key(sig, codegen), _digest(self._py_func.__module__)


def _compiler(**options: Any) -> Callable[[_Function], _Function]:
    def compile_(function: _Function) -> _Function:
        dispatcher = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)(function)
        if dispatcher is not function:  # NUMBA_DISABLE_JIT returns the function itself
            dispatcher._cache = _Cache(function)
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
