"""The mountpoints that the caster offers besides the stations' own."""

from typing import NamedTuple

from protocols.gnss.corrections import BroadcastKind

LEGACY = 0  # as in protocols/rtcm/legacy.py, which is not loaded just to read a configuration


class VirtualMount(NamedTuple):
    msm: int  # or LEGACY
    follows: bool  # a network stream: the base stands off, and the corrections follow the rover


VIRTUAL_MOUNTS = {
    "NET": VirtualMount(4, True),
    "NET7": VirtualMount(7, True),
    "NET_LEGACY": VirtualMount(LEGACY, True),
    "VRS": VirtualMount(4, False),
    "VRS7": VirtualMount(7, False),
    "VRS_LEGACY": VirtualMount(LEGACY, False),
}
NEAREST_MOUNT = "NEAR"
SSR_MOUNTS: dict[str, BroadcastKind] = {
    "SSR": "igs",
    "SSR_RTCM": "rtcm",
    "SSR_STD": "igs_standard",
    "SSR_RTCM_STD": "rtcm_standard",
    "SPARTN": "spartn",
}
ALL_MOUNTS = (*VIRTUAL_MOUNTS, *SSR_MOUNTS, NEAREST_MOUNT)
# No station may have these names. One that has the name of another of ALL_MOUNTS keeps that mountpoint.
RESERVED_MOUNTS = ("VRS", "VRS7", NEAREST_MOUNT, *(name for name in SSR_MOUNTS if name.startswith("SSR")))
