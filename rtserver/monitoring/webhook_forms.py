"""The body of a webhook's post, in the form that each service asks for."""

import json
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

from protocols.files.text import printable
from rtserver.monitoring.alarm_log import Notice

VERSION = 1
_MOST_LINES = 15  # in the text: chat services refuse long ones
_LONGEST_LINE = 500  # bytes, where the whole has a limit, so that one line cannot crowd out the rest
# A stream's own words may be in a line, and chat services would read these as links and mentions.
_HARMLESS = str.maketrans("<>@[]", "‹›＠()")
# Bytes of text, a little within what each service takes.
_DISCORD_ROOM = 1900  # of 2,000 characters
_NTFY_ROOM = 4000  # of 4,096 bytes; more becomes an attachment
_CHAT_ROOM = 4000  # Google Chat, Slack and Teams take more, but fold it away or split it

Changes: TypeAlias = Sequence[tuple[str, Notice]]  # each with its time


class Post(NamedTuple):
    body: bytes
    headers: dict[str, str]


def _lines(network: str, changes: Changes, room: int | None = None) -> list[str]:
    """As many as fit in `room` bytes, and then how many more there are."""
    lines: list[str] = []
    for _, notice in changes[:_MOST_LINES]:
        line = printable(f"{network}: {notice}").translate(_HARMLESS)
        if room and len(line.encode()) > _LONGEST_LINE:
            line = line.encode()[:_LONGEST_LINE].decode(errors="ignore") + "…"
        if room and len("\n".join([*lines, line]).encode()) > room:
            break
        lines.append(line)
    if len(lines) < len(changes):
        lines.append(f"and {len(changes) - len(lines)} more")
    return lines


def _json(message: object) -> Post:
    return Post(json.dumps(message).encode(), {"Content-Type": "application/json"})


def _own(network: str, changes: Changes) -> Post:
    text = "\n".join(_lines(network, changes))
    listed = [{"time": time, **notice._asdict()} for time, notice in changes]
    return _json({"version": VERSION, "network": network, "text": text, "changes": listed})


def _text_alone(network: str, changes: Changes) -> Post:
    """Google Chat refuses a message with any field that it does not know."""
    return _json({"text": "\n".join(_lines(network, changes, _CHAT_ROOM))})


def _teams(network: str, changes: Changes) -> Post:
    """A workflow of Teams answers 202 to anything, but shows only an Adaptive Card."""
    card = {
        "$schema": "http://adaptivecards.io/schemas/adaptive-card.json",
        "type": "AdaptiveCard",
        "version": "1.2",
        "body": [
            {"type": "TextBlock", "text": line, "wrap": True} for line in _lines(network, changes, _CHAT_ROOM)
        ],
    }
    attachment = {
        "contentType": "application/vnd.microsoft.card.adaptive",
        "contentUrl": None,
        "content": card,
    }
    return _json({"type": "message", "attachments": [attachment]})


def _discord(network: str, changes: Changes) -> Post:
    text = "\n".join(_lines(network, changes, _DISCORD_ROOM))
    return _json({"content": text, "allowed_mentions": {"parse": []}})


def _ntfy(network: str, changes: Changes) -> Post:
    """At a topic's address the body is the message itself."""
    raised = any(notice.kind == "alarm" for _, notice in changes)
    headers = {"Content-Type": "text/plain; charset=utf-8", "Priority": "high" if raised else "default"}
    return Post("\n".join(_lines(network, changes, _NTFY_ROOM)).encode(), headers)


# By the value of `alarms.format`.
FORMS: dict[str, Callable[[str, Changes], Post]] = {
    "json": _own,
    "slack": _text_alone,
    "google-chat": _text_alone,
    "teams": _teams,
    "discord": _discord,
    "ntfy": _ntfy,
}
