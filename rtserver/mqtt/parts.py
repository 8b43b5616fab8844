"""Joins the parts of a state that was too large for one of the broker's packets."""

from collections import Counter

# Bytes of unfinished states. It bounds the memory that whoever publishes on the broker can make us use.
_MOST_WAITING = 1 << 25
_OVERHEAD = 200  # bytes that a waiting part takes beyond its payload and topic


class Parts:
    """A topic's parts come in order, but any may be lost. Then the whole state is."""

    def __init__(self, dropped: Counter[str]) -> None:
        self._dropped = dropped
        self._waiting: dict[str, tuple[str, list[bytes]]] = {}  # by topic: when it was sent, and its parts
        self._bytes = 0

    def join(self, topic: str, sent: str, part: str, payload: bytes) -> bytes | None:
        """The whole, if this completes it. `part` is such as `2/3`, or empty for a message that is whole."""
        begun, parts = self._take(topic)
        if parts and (begun != sent or not part):
            self._dropped["network state of which a part was lost"] += 1
            parts = []
        if not part:
            return payload
        number, _, count = part.partition("/")
        if number != str(len(parts) + 1):
            self._dropped["part of a network state that is out of turn"] += 1
            return None
        parts.append(payload)
        if number == count:
            return b"".join(parts)
        if self._bytes + _size(topic, parts) > _MOST_WAITING:
            self._dropped["network state of which a part was lost"] += len(self._waiting) + 1
            self._waiting.clear()
            self._bytes = 0
        else:
            self._waiting[topic] = sent, parts
            self._bytes += _size(topic, parts)
        return None

    def _take(self, topic: str) -> tuple[str, list[bytes]]:
        sent, parts = self._waiting.pop(topic, ("", []))
        self._bytes -= _size(topic, parts)
        return sent, parts


def _size(topic: str, parts: list[bytes]) -> int:
    return sum(map(len, parts)) + len(parts) * (len(topic) + _OVERHEAD)
