"""The typed sections of a status, and their JSON."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from protocols.gnss.time import to_text
from rtserver.conditions.condition import Condition
from rtserver.conditions.wording import sentence


class Section:
    """The base of a status's dataclasses. Each field is a key of the JSON, in the order of the fields."""

    def to_json(self) -> dict[str, Any]:
        return {name: plain(value) for name, value in vars(self).items()}


def plain(value: object) -> Any:
    """As JSON holds it."""
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, Section):
        return value.to_json()
    if isinstance(value, Condition):
        return _condition_json(value)
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(f"a status cannot hold a {type(value).__name__}")


def alarms_json(alarms: Iterable[Condition]) -> list[dict[str, str]]:
    """As the engine's status and the MQTT topic `alarms` list them."""
    return [{"station": alarm.station, "text": sentence(alarm)} for alarm in alarms]


def _condition_json(condition: Condition) -> dict[str, Any]:
    return {
        "code": condition.code.name.lower(),
        "about": condition.entry.about.value,
        "subject": condition.subject,
        "severity": condition.severity.value,
        "values": plain(dict(condition.values)),
        "since": None if condition.since is None else to_text(condition.since),
        "text": sentence(condition),
    }
