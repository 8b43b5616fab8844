"""The RTCM messages that `inspect` does not decode itself, named and shown by pyrtcm."""

from collections.abc import Collection, Iterable
from typing import Any

from protocols.files.text import printable
from protocols.rtcm.bits import message_type
from protocols.rtcm.decoder import DECODED_TYPES
from protocols.rtcm.framing import payload_of, split_frames
from rtserver.commands.inspect.tally import Report


def other_messages(types: Collection[int], pieces: Iterable[bytes]) -> Report:
    """By type: its name, and the fields of its first message in `pieces`."""
    wanted = set(types) - DECODED_TYPES
    samples: dict[int, bytes] = {}
    tail = b""
    for piece in pieces if wanted else ():
        frames, tail = split_frames(tail + piece)
        for payload in (payload for payload in map(payload_of, frames) if len(payload) >= 2):
            samples.setdefault(message_type(payload), payload)
        if wanted <= samples.keys():
            break
    found = {str(number): _described(number, samples.get(number, b"")) for number in sorted(wanted)}
    return {"other_messages": found} if found else {}


def _described(number: int, payload: bytes) -> Report:
    import pyrtcm

    names = pyrtcm.RTCM_MSGIDS
    try:
        message = pyrtcm.RTCMMessage(payload=payload)
    except Exception:  # pyrtcm raises errors of many types, on real messages too
        return {"name": names.get(str(number), "unknown"), "fields": [], "problem": "pyrtcm cannot read it"}
    fields = [
        {"field": key, "meaning": _meaning(key), "value": _plain(value)}
        for key, value in vars(message).items()
        if not key.startswith("_") and key != "DF002"
    ]
    return {"name": names.get(message.identity) or names.get(str(number), "unknown"), "fields": fields}


def _meaning(key: str) -> str:
    """A repeated field has its index after an underscore."""
    from pyrtcm import RTCM_DATA_FIELDS

    while key and key not in RTCM_DATA_FIELDS:
        key = key.rpartition("_")[0]
    return str(RTCM_DATA_FIELDS[key][-1]).strip() if key else ""


def _plain(value: Any) -> int | float | str:
    return value if isinstance(value, int | float) else printable(str(value))
