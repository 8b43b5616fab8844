"""Messages to bytes, and bytes to messages with their GPS time."""

from collections import Counter
from typing import NamedTuple, TypeAlias

from protocols.gnss.signals import GPS, SYSTEM_NAMES
from protocols.rtcm.bits import BitReader, MalformedMessageError
from protocols.spartn.fields import LAYOUTS, SYSTEM_OF_SUBTYPE
from protocols.spartn.framing import Frame, Framer, time_of, time_tag, write_frame
from protocols.spartn.gad import Gad, read_gad, write_gad
from protocols.spartn.hpac import Hpac, read_hpac, write_hpac
from protocols.spartn.ocb import Ocb, read_ocb, write_ocb

Content: TypeAlias = Ocb | Hpac | Gad
OCB, HPAC, GAD = range(3)
_NAMES = {OCB: "OCB", HPAC: "HPAC", GAD: "GAD", 3: "BPAC", 4: "EAS"}


class Message(NamedTuple):
    time: int
    content: Content
    solution: int = 0  # corrections of different solutions do not go together
    processor: int = 0


class Payloads(NamedTuple):
    """Those of one message, which takes a frame for each."""

    type: int
    system: int
    parts: list[bytes]


def encode_message(message: Message) -> bytes:
    """One frame, or as many as it needs."""
    content = message.content
    if isinstance(content, Gad):
        payloads = Payloads(GAD, GPS, write_gad(content))
    elif isinstance(content, Hpac):
        payloads = Payloads(HPAC, content.system, list(write_hpac(content)))
    else:
        payloads = Payloads(OCB, content.system, write_ocb(content))
    return encode_payloads(message.time, payloads, message.solution, message.processor)


def encode_payloads(time: int, payloads: Payloads, solution: int = 0, processor: int = 0) -> bytes:
    head = payloads.type, LAYOUTS[payloads.system].subtype, time_tag(time, payloads.system)
    return b"".join([write_frame(Frame(*head, part, solution, processor)) for part in payloads.parts])


def _system(frame: Frame) -> int | None:
    """Whose time it has; None for a frame that we do not read."""
    if frame.type in (OCB, HPAC):
        return SYSTEM_OF_SUBTYPE.get(frame.subtype)
    return GPS if (frame.type, frame.subtype) == (GAD, 0) else None


def _name(frame: Frame) -> str:
    system = _system(frame)
    if system is not None and frame.type != GAD:
        return f"{_NAMES[frame.type]} {SYSTEM_NAMES[system]}"
    return (
        _NAMES[frame.type] if frame.type in _NAMES and not frame.subtype else f"{frame.type}-{frame.subtype}"
    )


def _content(frame: Frame, system: int) -> Content:
    reader = BitReader(frame.payload)
    content: Content
    if frame.type == GAD:
        content = read_gad(reader)
    else:
        content = read_ocb(reader, system) if frame.type == OCB else read_hpac(reader, system)
    if reader.remaining > 8:
        raise MalformedMessageError("the message goes on after its last field")
    return content


class SpartnDecoder:
    """`near` dates tags that count from noon or midnight. It follows the data; the caller may set it."""

    def __init__(self, near: int | None = None) -> None:
        self.near = near
        self.messages: Counter[str] = Counter()
        self.dropped: Counter[str] = Counter()
        self._framer = Framer()

    def feed(self, data: bytes, last: bool = False) -> list[Message]:
        before = self._framer.skipped
        messages = [message for frame in self._framer.feed(data, last) if (message := self._decode(frame))]
        if skipped := self._framer.skipped - before:
            self.dropped["bytes outside any SPARTN frame"] += skipped
        return messages

    def _decode(self, frame: Frame) -> Message | None:
        self.messages[_name(frame)] += 1
        if (system := _system(frame)) is None:
            return None
        time = time_of(frame, system, self.near)
        self.near = self.near if time is None else time
        if frame.encrypted:
            self.dropped["encrypted SPARTN message"] += 1
        elif time is None:
            self.dropped["corrections before the date is known"] += 1
        else:
            try:
                return Message(time, _content(frame, system), frame.solution, frame.processor)
            except MalformedMessageError as error:
                self.dropped[f"{_name(frame)}: {error}"] += 1
        return None
