"""`python -m rtserver.config.reference` prints the page docs/reference/configuration.md."""

import json
from collections.abc import Iterator
from typing import Literal, get_args, get_origin

from pydantic.fields import FieldInfo

from rtserver.config.load import section_of
from rtserver.config.options import Config
from rtserver.config.section import Section
from rtserver.config.values import Address

_INTRODUCTION = """\
# Configuration reference

<!-- Made by `python -m rtserver.config.reference` from the sections in rtserver/config/. -->

`rtserver serve` reads one TOML file. [A first network](../guides/first-network.md) writes one step by step.

The file may be in UTF-8, UTF-16 or a Windows code page, and keys in any letter case. Paths count from the
file's folder; those that the server writes count from `$STATE_DIRECTORY` where that is set, as it is under
systemd, unless they exist beside the file and are writable.
In a password within an address, write `%` as `%25`. An unknown key is an error, and errors
count repeated sections from 1, as in `station[2].source`.
[Running a network](../guides/running.md) says which keys SIGHUP reloads.
"""


def reference() -> str:
    parts = [_INTRODUCTION, *_section("Top level", Config)]
    for name, field in Config.model_fields.items():
        if section := section_of(field.annotation):
            repeats = get_origin(field.annotation) is tuple
            parts += _section(f"`[[{name}]]`" if repeats else f"`[{name}]`", section)
    return "\n".join(parts)


def _section(title: str, section: type[Section]) -> Iterator[str]:
    yield f"## {title}\n\n{section.__doc__}\n\n| Key | Default | Unit | Meaning |\n|---|---|---|---|"
    for name, field in sorted(section.model_fields.items(), key=lambda item: not item[1].is_required()):
        if isinstance(field.json_schema_extra, dict):
            yield f"| `{name}` | {_default(field)} | {field.json_schema_extra['unit']} | {_meaning(field)} |"
    yield ""


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    if field.default is None or field.default == "":
        return ""
    return f"`{json.dumps(str(field.default) if isinstance(field.default, Address) else field.default)}`"


def _meaning(field: FieldInfo) -> str:
    choices = get_args(field.annotation) if get_origin(field.annotation) is Literal else ()
    listed = ", ".join(f"`{json.dumps(choice)}`" for choice in choices)
    return f"{field.description} One of {listed}." if choices else str(field.description)


if __name__ == "__main__":
    print(reference(), end="")
