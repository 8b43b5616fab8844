"""The broadcast products, each one stream for any number of rovers, behind one interface."""

from collections import Counter
from typing import NamedTuple, Protocol

from filters.network.state import NetworkState
from protocols.gnss.corrections import BroadcastKind
from protocols.rtcm.ssr_layouts import Flavour
from rtserver.products.spartn import stream as spartn
from rtserver.products.ssr import stream as ssr


class Broadcast(Protocol):
    """Follows one stream of states. `greeting` may be called from another thread than `encode`."""

    dropped: Counter[str]

    def encode(self, state: NetworkState) -> bytes:
        """One epoch's frames; none where nothing is due."""

    def greeting(self) -> bytes:
        """What a new client should not wait for."""


class Listing(NamedTuple):
    """What a sourcetable says of a broadcast, under the names of `SourcetableEntry`."""

    identifier: str
    format: str
    details: str


_IGS = "4076"
_RTCM = "1057-1068,1240-1270"
LISTINGS: dict[BroadcastKind, Listing] = {
    "igs": Listing("State-space corrections", "RTCM 3.2", _IGS),
    "rtcm": Listing("State-space corrections", "RTCM 3.2", _RTCM),
    "igs_standard": Listing("State-space corrections, standard messages only", "RTCM 3.2", _IGS),
    "rtcm_standard": Listing("State-space corrections, standard messages only", "RTCM 3.2", _RTCM),
    "spartn": Listing("PPP-RTK corrections, unencrypted", "SPARTN 2.0", "OCB,HPAC,GAD"),
}
# The kinds that an engine publishes on MQTT, and their topics.
TOPICS: dict[BroadcastKind, str] = {"igs": "ssr", "spartn": "spartn"}


def open_broadcast(
    kind: BroadcastKind, atmosphere: bool = True, frame: str = "", regional: bool = False
) -> Broadcast:
    """`atmosphere` says whether "igs" and "rtcm" carry our own atmosphere message.

    `frame` names that of the states, where it is known, and `regional` says that it is not ITRF.
    """
    if kind == "spartn":
        return spartn.SpartnStream(regional)
    flavour: Flavour = "igs" if kind.startswith("igs") else "rtcm"
    return ssr.SsrStream(flavour, atmosphere and kind == flavour, frame, regional)


def warm_up() -> None:
    """Compile, or load from the cache, the kernels of every broadcast."""
    ssr.warm_up()
    spartn.warm_up()
