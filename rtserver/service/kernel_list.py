"""The kernels that a server calls from Python, with their arguments' types.

Otherwise a kernel's types are known only when the one before it has run, and so one core would compile all.
`python -m rtserver.service.kernel_list` writes the list anew. An outdated one costs time, and nothing else.
"""

import importlib
import json
import re
import subprocess
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types

from rtserver.service.warm_up import warm_up

LIST = Path(__file__).with_name("kernels.jsonl")
_OURS = ("protocols.", "filters.", "rtserver.")


class Listed(NamedTuple):
    name: str
    kernel: Any  # numba's dispatcher
    signature: tuple[Any, ...]


def _named(name: str) -> Any:
    module, _, attribute = name.rpartition(".")
    return getattr(importlib.import_module(module), attribute)


def _typed(described: Any) -> Any:
    match described:
        case ["array", item, dimensions, layout, writable]:
            return types.Array(_typed(item), dimensions, layout, readonly=not writable)
        case ["tuple", kind, *items]:
            return types.BaseTuple.from_types(list(map(_typed, items)), _named(kind) if kind else None)
        case ["record", name]:
            return numba.from_dtype(_named(name))
        case ["omitted", default]:
            return types.Omitted(default)
    return getattr(types, described)


def _described(kind: Any, dtypes: dict[Any, str]) -> Any:
    """Records go by the name of their dtype, so that the list outlasts a change of their fields."""
    if isinstance(kind, types.Array):
        return ["array", _described(kind.dtype, dtypes), kind.ndim, kind.layout, kind.mutable]
    if isinstance(kind, types.BaseTuple):
        own = getattr(kind, "instance_class", None)
        return ["tuple", own and f"{own.__module__}.{own.__name__}", *(_described(k, dtypes) for k in kind)]
    if isinstance(kind, types.Record):
        return ["record", dtypes[kind]]
    return ["omitted", kind.value] if isinstance(kind, types.Omitted) else str(kind)


def read_list() -> list[Listed]:
    found = []
    for line in LIST.read_text(encoding="utf-8").splitlines():
        name, *arguments = json.loads(line)
        with suppress(ImportError, AttributeError):  # it has been renamed since
            found.append(Listed(name, _named(name), tuple(map(_typed, arguments))))
    return found


def _globals() -> Iterator[tuple[str, Any]]:
    """Under the name of the module that defines each."""
    for name, module in sorted(sys.modules.items()):
        if name.startswith(_OURS) and module.__file__:
            source = Path(module.__file__).read_text(encoding="utf-8")
            defined = re.findall(r"^(?:def )?(\w+)(?:\(| =|:)", source, re.MULTILINE)
            yield from ((f"{name}.{key}", vars(module).get(key)) for key in defined)


def loaded_kernels() -> dict[str, Any]:
    """Those of all modules that have been imported."""
    return {name: value for name, value in _globals() if hasattr(value, "py_func")}


def loaded_list() -> str | None:
    """Of a process that has warmed up. None if it compiled, for then the kernels' callees are loaded too."""
    dtypes = {numba.from_dtype(v): name for name, v in _globals() if isinstance(v, np.dtype) and v.names}
    kernels = loaded_kernels()
    if any(kernel.stats.cache_misses for kernel in kernels.values()):
        return None
    lines = {
        json.dumps([name, *(_described(kind, dtypes) for kind in signature)])
        for name, kernel in kernels.items()
        for signature in kernel.signatures
    }
    return "".join(f"{line}\n" for line in sorted(lines))


if __name__ == "__main__":
    warm_up()
    if (text := loaded_list()) is not None:
        Path(sys.argv[1] if sys.argv[1:] else LIST).write_text(text, encoding="utf-8")
    elif "--again" in sys.argv:
        sys.exit("The kernels cannot be cached. Set NUMBA_CACHE_DIR to a writable folder.")
    else:
        command = [sys.executable, "-m", __spec__.name, *(sys.argv[1:2] or [str(LIST)]), "--again"]
        sys.exit(subprocess.call(command))
