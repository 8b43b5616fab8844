"""Compiled kernels on disk, each under a fingerprint of all that went into it.

Numba's own cache watches only a kernel's file, and so would keep the old code of a changed callee or the old
value of a changed table. Its index is also unsafe for processes that compile side by side. This one keeps a
file per kernel and signature. It uses private names of numba: see its test, and the bound in pyproject.toml.
"""

import hashlib
import inspect
import logging
import os
import pickle
import sys
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from enum import Enum
from functools import cache
from pathlib import Path
from tempfile import TemporaryFile
from types import CodeType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

# Another installation that shares the folder may still use an outdated file, so it is kept this long, s.
_KEPT = 7 * 86_400
_CALLEE_ONLY = "no_cpython_wrapper"


def _walk(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _walk(constant)


def _described(value: Any, names: list[str]) -> str:
    """A value that is frozen into a kernel, as text. `names` are the attributes that may be read of it."""
    if hasattr(value, "py_func"):
        return fingerprint(value)
    if isinstance(value, np.ndarray):
        return f"{value.dtype} {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}"
    if isinstance(value, tuple):
        return f"{type(value).__name__}({','.join(_described(item, names) for item in value)})"
    if isinstance(value, frozenset):
        return repr(sorted(value))
    if isinstance(value, ModuleType):
        if value.__name__.partition(".")[0] in ("numpy", "numba", "math"):
            return value.__name__
        return repr([(name, _described(vars(value)[name], [])) for name in names if name in vars(value)])
    if isinstance(value, type):
        members = list(value) if issubclass(value, Enum) else getattr(value, "_fields", "")
        return f"{value.__module__}.{value.__qualname__} {members}"
    if callable(value):
        inner = inspect.unwrap(value)
        return inspect.getsource(inner) if inspect.isfunction(inner) else value.__name__
    return "code" if isinstance(value, CodeType) else repr(value)


@cache
def fingerprint(dispatcher: Any) -> str:
    """A hash of a kernel's code and options, and of every constant, table and kernel that it names."""
    function = dispatcher.py_func
    codes = list(_walk(function.__code__))
    names = sorted({name for code in codes for name in code.co_names})
    known = function.__globals__
    parts = (
        function.__module__,
        function.__qualname__,
        [
            (key, sorted(v) if isinstance(v, set) else v)
            for key, v in sorted(dispatcher.targetoptions.items())
            if key != _CALLEE_ONLY
        ],
        [(code.co_code, code.co_names, code.co_varnames, _described(code.co_consts, [])) for code in codes],
        _described(function.__defaults__, []),
        _described(tuple(cell.cell_contents for cell in function.__closure__ or ()), names),
        [(n, _described(known[n], names)) for n in names if n in known and known[n] is not dispatcher],
    )
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def code_size(dispatcher: Any) -> int:
    """The bytecode of a kernel and of all that it calls by name, which foretells the time to compile it."""
    seen = {dispatcher}
    waiting = [dispatcher]
    size = 0
    while waiting:
        function = waiting.pop().py_func
        for code in _walk(function.__code__):
            size += len(code.co_code)
            named = (function.__globals__.get(name) for name in code.co_names)
            called = {value for value in named if hasattr(value, "py_func")} - seen
            seen |= called
            waiting += called
    return size


def _folders(function: Callable[..., Any]) -> list[Path]:
    """Where a kernel is looked for. It is written to the first that takes it."""
    chosen = [Path(numba.config.CACHE_DIR)] if numba.config.CACHE_DIR else []
    personal = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111 (never raises)
    return [*chosen, Path(function.__code__.co_filename).with_name("__pycache__"), Path(personal, "rtserver")]


@cache
def _note_uncached() -> None:
    logging.getLogger("rtserver").warning(
        "No cache folder can be written, so each start compiles. Set NUMBA_CACHE_DIR to a writable folder."
    )


class KernelCache:
    """What a numba dispatcher asks of its cache."""

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher
        function = dispatcher.py_func
        self._folders = _folders(function)
        self._stem = f"{function.__module__}.{function.__name__}"
        self.cache_path = str(self._folders[0])

    def _name(self, signature: Any, codegen: Any) -> str:
        versions = numba.__version__, np.__version__, sys.version, numba.config.BOUNDSCHECK, numba.config.OPT
        variant = hashlib.sha256(repr((str(signature), codegen.magic_tuple(), versions)).encode())
        variant.update(b"callee" if self._dispatcher.targetoptions.get(_CALLEE_ONLY) else b"")
        return f"{self._stem}-{fingerprint(self._dispatcher)[:16]}-{variant.hexdigest()[:16]}.kernel"

    def compile_as_callee(self) -> None:
        """Spare the code by which Python enters it, a sixth of the time. This process must never call it."""
        self._dispatcher.targetoptions[_CALLEE_ONLY] = True

    def holds(self, signature: Any) -> bool:
        name = self._name(signature, self._dispatcher.targetctx.codegen())
        return any(os.access(folder / name, os.R_OK) for folder in self._folders)

    def is_writable(self) -> bool:
        for folder in self._folders:
            with suppress(OSError):
                folder.mkdir(parents=True, exist_ok=True)
                TemporaryFile(dir=folder).close()
                return True
        return False

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)  # loading needs only that of the compiler's start, which is slow
        name = self._name(signature, context.codegen())
        for folder in self._folders:
            try:
                content = (folder / name).read_bytes()
            except OSError:
                continue
            if hashlib.sha256(content[32:]).digest() == content[:32]:  # a power cut can leave a file short
                return CompileResult._rebuild(context, *pickle.loads(content[32:]))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if compiled.library.has_dynamic_globals:  # it holds addresses of this process
            return
        name = self._name(signature, compiled.codegen)
        content = dumps(compiled._reduce())
        for folder in self._folders:
            draft = folder / f"{uuid.uuid4().hex}.tmp"
            try:
                folder.mkdir(parents=True, exist_ok=True)
                draft.write_bytes(hashlib.sha256(content).digest() + content)
                self._remove_outdated(draft.replace(folder / name))
                return
            except OSError:
                with suppress(OSError):
                    draft.unlink()
        _note_uncached()

    def _remove_outdated(self, newest: Path) -> None:
        current = newest.name.rpartition("-")[0]
        limit = newest.stat().st_mtime - _KEPT
        for path in newest.parent.glob(f"{self._stem}-*.kernel"):
            with suppress(OSError):
                if not path.name.startswith(current) and path.stat().st_mtime < limit:
                    path.unlink()
