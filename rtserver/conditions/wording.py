"""Conditions as text, for whatever leaves the program. Nothing reads this text back."""

from typing import NamedTuple

from rtserver.conditions.codes import About
from rtserver.conditions.condition import Condition


class Settings(NamedTuple):
    """What the reader calls the settings that a remedy names."""

    hold: str
    antex: str


CONFIGURATION = Settings(hold="network.hold", antex="network.antex")
COMMAND_LINE = Settings(hold="--hold", antex="--antex")


def sentence(condition: Condition | None, settings: Settings = CONFIGURATION) -> str:
    """It names a group or a region, but not a station, which every format has a place for. None gives ""."""
    if condition is None:
        return ""
    entry = condition.entry
    words: dict[str, object] = {}
    for name, value in condition.values.items():
        if name in entry.clauses:
            words[name] = entry.clauses[name].format(settings=settings) if value else ""
        elif isinstance(value, Condition):
            words[name] = sentence(value, settings)
        elif isinstance(value, tuple):
            words[name] = ", ".join(value)
        else:
            words[name] = value
    text = entry.text.format(subject=condition.subject, settings=settings, **words)
    if condition.subject and entry.about in (About.GROUP, About.REGION):
        return f"{entry.about} {condition.subject}: {text}"
    return text


def line(condition: Condition) -> str:
    """The sentence after its station's name, for a list that has no column for that."""
    text = sentence(condition)
    return f"{condition.station}: {text}" if condition.station else text
