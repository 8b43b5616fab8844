"""The mountpoints that the caster offers besides the stations' own."""

from typing import Literal

VIRTUAL_MOUNTS = {"VRS": 4, "VRS7": 7}  # and the MSM that each sends
NEAREST_MOUNT = "NEAR"
SSR_MOUNTS: dict[str, Literal["igs", "rtcm"]] = {"SSR": "igs", "SSR_RTCM": "rtcm"}
NETWORK_MOUNTS = (*VIRTUAL_MOUNTS, *SSR_MOUNTS, NEAREST_MOUNT)
