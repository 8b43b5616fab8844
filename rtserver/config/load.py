"""Reading a configuration file, with errors that name the key."""

import difflib
import re
import tomllib
from pathlib import Path
from typing import Any, get_args

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from protocols.files.limits import MIB, in_mib
from protocols.files.text import decode_text, printable
from protocols.gnss.errors import InputError
from rtserver.config.mountpoints import is_own_mount
from rtserver.config.options import Config
from rtserver.config.products import NO_POSITION
from rtserver.config.section import Section
from rtserver.config.values import written_path

_LARGEST = 16 * MIB  # 70,000 users
_WORDING = {
    "missing": "is missing",
    "model_type": "should be a section, with its name in brackets on a line of its own",
    "string_type": "should be text, in quotes",
    "path_type": "should be a path, in quotes",
    "tuple_type": "should be a list in brackets; a repeating section takes two, as in [[station]]",
}
# What a line that is not TOML is likely to suffer from.
_HINTS = (
    (r"[^\S \t]", "It has a special space, as web pages do: type an ordinary one."),
    (r"[“”„‘’]", "Use straight quotes."),
    (r'"[^"]*\\', "Write a path with forward slashes, or in single quotes."),
    (r"=\s*-?\d+,\d", "Write numbers with a decimal point."),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in small letters."),
    (r"^\s*(;|//)", "A comment starts with #."),
    (r"^\s*\[[^\[]", "A section that repeats takes double brackets, as in [[station]]."),
    (r"=\s*[^\s\"'\[]", "Text goes in quotes."),
    (r"^[^=\[]*$", "A line is `key = value`, a [section], or a comment that starts with #."),
)


def read_text(path: Path) -> str:
    return decode_text(read_bytes(path))


def read_bytes(path: Path) -> bytes:
    with path.open("rb") as file:
        data = file.read(_LARGEST + 1)
    if len(data) > _LARGEST:
        raise InputError(f"{path} is over {in_mib(_LARGEST)}, the limit for a configuration.")
    return data


def load_config(path: Path) -> Config:
    """A configuration that `serve` can run."""
    config = parse_config(read_text(path), path)
    if problem := _unfit_to_serve(config):
        raise InputError(f"{path}: {problem}")
    file = config.history.file or written_path(path.absolute().parent, Path(f"{path.stem}.history.sqlite"))
    return config.model_copy(update={"history": config.history.model_copy(update={"file": file})})


def parse_config(text: str, path: Path) -> Config:
    """A configuration whose every key is right, though it may not be complete yet."""
    try:
        table = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}. {_hint(text, str(error))}".strip()) from None
    try:
        return Config.model_validate(table, context={"folder": path.absolute().parent})
    except ValidationError as error:
        problems = [_describe(details) for details in error.errors()]
        # Under another version, the other complaints mean nothing.
        problems = [problem for problem in problems if problem.startswith("version:")] or problems
        raise InputError(f"{path}: " + "\n  ".join(problems)) from None


def _unfit_to_serve(config: Config) -> str:
    caster = config.caster
    if not config.station and not config.mqtt.broker:
        return (
            "station: there is none. Add a [[station]], or set mqtt.broker to serve another engine's network."
        )
    for key, address in (("listen", caster.listen), ("tls_listen", caster.tls_listen)):
        if address and not address.loopback and not config.user and not caster.public:
            return (
                f"caster.{key}: {address} is open to other machines, and there is no user. "
                "Add one with `rtserver user add`, or set caster.public = true to serve anyone."
            )
    if problem := _unfit_frames(config):
        return problem
    if config.stateless:
        given = set(config.model_fields_set)
        if config.network.model_fields_set == {"antex"}:  # for rovers that fall back on a real station
            given.remove("network")
        unused = [key for key in ("network", "ephemeris", "orbits", "recording") if key in given]
        return (
            f"{unused[0]}: a caster without stations runs no engine. Remove this section." if unused else ""
        )
    stations = {station.name for station in config.station}
    framed = {entry.name: entry.stream for entry in config.mountpoint}
    for number, forward in enumerate(config.forward, 1):
        if not is_own_mount(forward.mountpoint) and forward.mountpoint not in (*stations, *framed):
            return f"forward[{number}].mountpoint: {forward.mountpoint} is none of ours."
        needs_position = forward.lacks_position or (framed.get(forward.mountpoint) and not forward.place)
        if needs_position and forward.mountpoint not in stations:
            return f"forward[{number}]: {NO_POSITION}."
    return ""


def _unfit_frames(config: Config) -> str:
    """A wrong epoch would shift every rover by the plate's motion, some centimetres a year."""
    frame = config.frame
    stations = {station.name for station in config.station}
    for number, entry in enumerate(config.mountpoint, 1):
        if taken := stations & {entry.name, entry.source}:
            return f"mountpoint[{number}]: {taken.pop()} is a station's name. Choose another."
    if config.mountpoint and not (frame.epoch or frame.follows_the_present):
        return (
            "frame.epoch: is missing. A [[mountpoint]] in another frame needs the year in which the "
            "stations' ITRF coordinates were valid, such as 2026.4; "
            "or name their national frame in frame.stations."
        )
    if config.mountpoint and config.mqtt.broker and frame.follows_the_present and not frame.network_epoch:
        return "frame.network_epoch: is missing. Give an engine and its casters the same, such as this year."
    return ""


def _hint(text: str, error: str) -> str:
    """The line itself is never shown: it may hold a password."""
    number = re.search(r"at line (\d+)", error)
    line = text.split("\n")[int(number[1]) - 1 if number else -1]
    if "overwrite" in error and "=" in line:
        return "This key is there twice; each station needs its own [[station]] line."
    return next((hint for pattern, hint in _HINTS if re.search(pattern, line)), "")


def _describe(error: ErrorDetails) -> str:
    parts = (f"[{part + 1}]" if isinstance(part, int) else f".{printable(part)}" for part in error["loc"])
    key = "".join(parts).lstrip(".")
    if error["type"] == "extra_forbidden":
        return f"{key}: there is no such key. {_suggestion(error['loc'])}"
    message = _WORDING.get(error["type"], re.sub(r"^(Value error, |Input )", "", error["msg"]))
    return f"{key}: {message}.".removeprefix(": ")


def section_of(annotation: Any) -> type[Section] | None:
    """The section that a field holds, alone or repeated."""
    kinds = (annotation, *get_args(annotation))
    return next((kind for kind in kinds if isinstance(kind, type) and issubclass(kind, Section)), None)


def _suggestion(location: tuple[int | str, ...]) -> str:
    key = str(location[-1])
    section = section_of(Config)
    if len(location) > 1:
        section = section_of(Config.model_fields[str(location[0])].annotation)
    known = list(section.model_fields) if section else []
    if key in Config.model_fields and not section_of(Config.model_fields[key].annotation):
        return "It belongs before the first section."
    if close := difflib.get_close_matches(key, known, 1):
        return f"Did you mean {close[0]}?"
    return f"The keys here are {', '.join(known)}."
