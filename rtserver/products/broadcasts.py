"""What the codec of a broadcast must be, and how the one that the registry names is opened."""

import pkgutil
import sys
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple, Protocol

from filters.interpolation.calibration import Calibration
from filters.network.state import NetworkState
from rtserver.products.corrections import CorrectionSource
from rtserver.registry import BROADCASTS


class Codec(Protocol):
    """Follows one stream of states."""

    dropped: Counter[str]  # what it has left out of its messages, by reason

    def encode(self, state: NetworkState) -> bytes:
        """One epoch's frames; none where nothing is due. May raise CannotCarryError."""

    def greeting(self) -> bytes:
        """What a new client should not wait for."""


class CannotCarryError(Exception):
    """The format has no way to state this epoch. The text says why, for the operator."""


class CodecContext(NamedTuple):
    """What a codec is opened with, before the options of its entry in the registry."""

    atmosphere: bool = True  # The operator wants our own atmosphere message in RTCM.
    frame: str = ""  # of the states, where it is known
    regional: bool = False  # That frame is not ITRF.
    # Shared with the other products of these states, so that each is worked out once for a state:
    calibration: Calibration | None = None
    corrections: CorrectionSource | None = None


def open_broadcast(name: str, context: CodecContext | None = None) -> Codec:
    return _opener(name)(context or CodecContext(), **BROADCASTS[name].options)


def warm_up() -> None:
    """Compile, or load from the cache, the kernels of every codec whose module has a `warm_up`."""
    for module in dict.fromkeys(sys.modules[_opener(name).__module__] for name in BROADCASTS):
        if hasattr(module, "warm_up"):
            module.warm_up()


def _opener(name: str) -> Callable[..., Codec]:
    opener: Callable[..., Codec] = pkgutil.resolve_name(BROADCASTS[name].codec)
    return opener
