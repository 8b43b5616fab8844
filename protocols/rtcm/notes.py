"""What a stream's operator should know of what its decoder repaired or left out."""

from collections.abc import Iterator

import numpy as np

from protocols.gnss.signals import BEIDOU, GLONASS, SIGNALS, SYSTEM_NAMES
from protocols.gnss.time import HOUR, SECOND
from protocols.rtcm.assembly import KIND_OF, SYSTEM_OF, DecoderStateRecord
from protocols.rtcm.msm_fields import FIRST_TYPE
from protocols.rtcm.timetags import leaps_at


def leap_seconds_used(stream: DecoderStateRecord) -> tuple[int, int]:
    """The count that the sender's GLONASS tags imply, and ours."""
    ahead = (int(stream["clocks"]["ahead"][GLONASS]) + HOUR // 2) % HOUR - HOUR // 2
    ours = leaps_at(stream["leaps"], int(stream["time"]))
    return ours - ahead // SECOND, ours


def stream_notes(stream: DecoderStateRecord) -> list[str]:
    return [*_time_notes(stream), *_unread_types(stream), *_unknown_signals(stream)]


def _time_notes(stream: DecoderStateRecord) -> Iterator[str]:
    clocks = stream["clocks"]
    if clocks["ahead"][GLONASS]:
        theirs, ours = leap_seconds_used(stream)
        if theirs != ours:
            remedy = "Update the receiver's firmware" if theirs < ours else "If they are right, update pyerfa"
            counts = f"{theirs} leap seconds, not {ours}"
            yield f"its GLONASS time tags count {counts}, which is allowed for. {remedy}."
        if hours := round(clocks["ahead"][GLONASS] / HOUR):
            yield f"its GLONASS time tags are {hours:+d} h from Moscow time, which is allowed for."
    if ahead := clocks["ahead"][BEIDOU]:
        yield f"its BeiDou time tags are {ahead // SECOND:+d} s from BeiDou time, which is allowed for."
    for system in np.flatnonzero(clocks["misdated"]):
        yield (
            f"{SYSTEM_NAMES[system]} is left out of {clocks['misdated'][system]} epochs, in which its time "
            "tag disagrees with the other systems'. Messages were lost, or the sender's firmware is at fault."
        )


def _unread_types(stream: DecoderStateRecord) -> Iterator[str]:
    """Only of systems that come in no other way."""
    sent = np.flatnonzero(stream["messages"]).tolist()
    read = {SYSTEM_OF[number] for number in sent if KIND_OF[number]}
    for number in sent:
        if (system := SYSTEM_OF[number]) >= 0 and system not in read:
            name = f"MSM{number % 10}" if number > FIRST_TYPE[0] else "legacy"
            cause = "has one band only" if number in (1002, 1010) else "lacks the ranges' whole milliseconds"
            yield (
                f"message {number} ({SYSTEM_NAMES[system]} {name}) is not read, because it {cause}. "
                "Set the receiver to send MSM4 or MSM7."
            )


def _unknown_signals(stream: DecoderStateRecord) -> Iterator[str]:
    for system, mask in enumerate(stream["sources"]["doubtful_signals"].tolist()):
        known = {signal.msm for signal in SIGNALS if signal.system == system}
        if ids := [str(n) for n in range(1, 33) if mask >> 64 - n & 1 and n not in known]:
            yield f"{SYSTEM_NAMES[system]} signals with the unknown MSM id {', '.join(ids)} are left out."
