"""The mountpoints that the caster offers besides the stations' own."""

from rtserver.registry import BROADCASTS, ROVER_STREAMS

NEAREST_MOUNT = "NEAR"
# No station may have these names. The list never grows, so that a new product breaks no configuration: a
# station that has the name of another product keeps that mountpoint.
RESERVED_MOUNTS = ("VRS", "VRS7", NEAREST_MOUNT, "SSR", "SSR_RTCM", "SSR_STD", "SSR_RTCM_STD")


def is_own_mount(name: str) -> bool:
    return name in ROVER_STREAMS or name in BROADCASTS or name == NEAREST_MOUNT
