"""The mountpoints that the caster offers besides the stations' own."""

from protocols.gnss.corrections import BroadcastKind

VIRTUAL_MOUNTS = {"VRS": 4, "VRS7": 7}  # and the MSM that each sends
NEAREST_MOUNT = "NEAR"
SSR_MOUNTS: dict[str, BroadcastKind] = {
    "SSR": "igs",
    "SSR_RTCM": "rtcm",
    "SSR_STD": "igs_standard",
    "SSR_RTCM_STD": "rtcm_standard",
}
NETWORK_MOUNTS = (*VIRTUAL_MOUNTS, *SSR_MOUNTS, NEAREST_MOUNT)
