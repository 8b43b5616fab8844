"""Every product that rovers can get, by mountpoint: the broadcasts, and the streams made for each rover.

The configuration, the caster, its sourcetable, MQTT and `replay` all go by these two tables. So a new
broadcast format needs its codec (see `products/broadcasts.py`) and one entry here.
"""

from collections.abc import Mapping
from typing import NamedTuple

LEGACY = 0  # as in protocols/rtcm/legacy.py, which is not loaded just to read a configuration


class Broadcast(NamedTuple):
    """One stream for any number of rovers."""

    # "module:name" of what opens its codec. It is named and not imported, so that a configuration can be read
    # without loading the compiler.
    codec: str
    # What the sourcetable says of it:
    identifier: str
    format: str
    details: str
    options: Mapping[str, object] = {}  # keywords for the codec
    topic: str = ""  # under which an engine publishes it on MQTT, if it does
    file: str = ""  # to which `replay --out` writes it, if it does
    always: bool = False  # A server makes it from the start, and not only once a client has asked for it.


class RoverStream(NamedTuple):
    """A virtual station for each rover."""

    msm: int  # or LEGACY
    follows: bool  # a network stream: the base stands off, and the corrections follow the rover


_SSR = "rtserver.products.ssr.stream:open_stream"
_FULL = "State-space corrections"
_STANDARD = "State-space corrections, standard messages only"
_IGS_TYPES = "4076"
_RTCM_TYPES = "1057-1068,1240-1270"

BROADCASTS = {
    "SSR": Broadcast(
        _SSR, _FULL, "RTCM 3.2", _IGS_TYPES, {"flavour": "igs"}, topic="ssr", file="ssr.rtcm3", always=True
    ),
    "SSR_RTCM": Broadcast(_SSR, _FULL, "RTCM 3.2", _RTCM_TYPES, {"flavour": "rtcm"}, file="ssr.rtcm3"),
    "SSR_STD": Broadcast(_SSR, _STANDARD, "RTCM 3.2", _IGS_TYPES, {"flavour": "igs", "standard": True}),
    "SSR_RTCM_STD": Broadcast(
        _SSR, _STANDARD, "RTCM 3.2", _RTCM_TYPES, {"flavour": "rtcm", "standard": True}
    ),
    "SPARTN": Broadcast(
        "rtserver.products.spartn.stream:open_stream",
        "PPP-RTK corrections, unencrypted",
        "SPARTN 2.0",
        "OCB,HPAC,GAD",
        topic="spartn",
        file="ssr.spartn",
    ),
}

ROVER_STREAMS = {
    "NET": RoverStream(4, follows=True),
    "NET7": RoverStream(7, follows=True),
    "NET_LEGACY": RoverStream(LEGACY, follows=True),
    "VRS": RoverStream(4, follows=False),
    "VRS7": RoverStream(7, follows=False),
    "VRS_LEGACY": RoverStream(LEGACY, follows=False),
}
